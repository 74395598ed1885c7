"""Reads the geometries of a build out of Vulkan's structs."""

from typing import NamedTuple

from ...kernels.bvh.building import inputs
from ...kernels.bvh.format.layout import BOXES, INSTANCES, KIND_NAMES, TRIANGLES
from ...kernels.language import overwrite
from ...kernels.limits import MAX_GEOMETRIES, MAX_INSTANCES, MAX_PRIMITIVES
from ...shim import vk
from ...shim.structs import (
    VkAccelerationStructureBuildGeometryInfoKHR,
    VkAccelerationStructureGeometryKHR,
)
from ..devices.vertex_formats import VERTEX_FORMATS, VertexEncoding
from ..runtime.errors import Misuse
from ..runtime.structs import items

BuildInfo = VkAccelerationStructureBuildGeometryInfoKHR
GeometryInfo = VkAccelerationStructureGeometryKHR

_RULE = "VkAccelerationStructureBuildGeometryInfoKHR-"
_KINDS = {
    vk.GEOMETRY_TYPE_TRIANGLES_KHR: TRIANGLES,
    vk.GEOMETRY_TYPE_AABBS_KHR: BOXES,
    vk.GEOMETRY_TYPE_INSTANCES_KHR: INSTANCES,
}
_INDEX_SIZES = {
    vk.INDEX_TYPE_NONE_KHR: 0,
    vk.INDEX_TYPE_UINT8: 1,
    vk.INDEX_TYPE_UINT16: 2,
    vk.INDEX_TYPE_UINT32: 4,
}
_BOX_SIZE = 24
_TRANSFORM_SIZE = 48


class BuildRange(NamedTuple):
    """A copy of a VkAccelerationStructureBuildRangeInfoKHR."""

    primitives: int
    offset: int
    first_vertex: int
    transform_offset: int


class Span(NamedTuple):
    name: str
    start: int
    size: int


class Source(NamedTuple):
    """A geometry before its range is known, which for an indirect build is when it runs."""

    flags: int
    data: int
    stride: int
    indices: int = 0
    index_size: int = 0
    transform: int = 0
    encoding: VertexEncoding = VertexEncoding()
    by_pointer: bool = False
    max_vertex: int = 0

    def place(self, kind: int, part: BuildRange, first: int, target: inputs.Geometry) -> list[Span]:
        """Fills in a kernel's Geometry. Gives the memory that the build is sure to read."""
        count, offset, first_vertex, transform_offset = part
        data, indices = self.data + offset, 0
        if kind == TRIANGLES:
            data = self.data + first_vertex * self.stride + (0 if self.index_size else offset)
            indices = self.index_size and self.indices + offset
        transform = self.transform and self.transform + transform_offset
        component, components, divisor, vertex_size = self.encoding
        overwrite(
            target,
            *(data, self.stride, indices, transform, first, count, self.flags, divisor),
            *(self.index_size, component, components, self.by_pointer),
        )
        if not count:
            return []
        if self.index_size:
            read = [
                Span("vertices", data, 1),
                Span("indices", indices, 3 * count * self.index_size),
            ]
        else:
            last = (3 * count if kind == TRIANGLES else count) - 1
            size = {TRIANGLES: vertex_size, BOXES: _BOX_SIZE}.get(kind, self.stride)
            read = [
                Span(
                    "vertices" if kind == TRIANGLES else KIND_NAMES[kind],
                    data,
                    last * self.stride + size,
                )
            ]
        return [*read, Span("transform", transform, _TRANSFORM_SIZE)] if transform else read


def geometries_of(info: BuildInfo) -> list[GeometryInfo]:
    if info.geometryCount > MAX_GEOMETRIES:
        message = f"{info.geometryCount} geometries are more than the limit of {MAX_GEOMETRIES}"
        raise Misuse(_RULE + "type-03793", message)
    if info.geometryCount and not (info.pGeometries or info.ppGeometries):
        raise Misuse(_RULE + "pGeometries-03788", "pGeometries and ppGeometries are both null")
    return items(info.pGeometries or info.ppGeometries, info.geometryCount)


def kind_of(info: BuildInfo, geometries: list[GeometryInfo]) -> int:
    kinds = {_KINDS.get(geometry.geometryType) for geometry in geometries}
    if info.type == vk.ACCELERATION_STRUCTURE_TYPE_TOP_LEVEL_KHR:
        if len(geometries) > 1 or kinds - {INSTANCES}:
            raise Misuse(_RULE + "type-03789", "a top level takes one geometry, of instances")
        return INSTANCES
    if info.type != vk.ACCELERATION_STRUCTURE_TYPE_BOTTOM_LEVEL_KHR:
        raise Misuse(_RULE + "type-03654", "a build must be for a top level or a bottom level")
    if kinds not in (set(), {TRIANGLES}, {BOXES}):
        raise Misuse(_RULE + "type-03792", "a bottom level takes only triangles, or only boxes")
    return BOXES if BOXES in kinds else TRIANGLES


def check_count(kind: int, count: int) -> None:
    limit, vuid = {
        TRIANGLES: (MAX_PRIMITIVES, _RULE + "type-03795"),
        BOXES: (MAX_PRIMITIVES, _RULE + "type-03794"),
        INSTANCES: (MAX_INSTANCES, "vkCmdBuildAccelerationStructuresKHR-pInfos-03801"),
    }[kind]
    if count > limit:
        raise Misuse(vuid, f"{count} {KIND_NAMES[kind]} are more than the limit of {limit}")


def source_of(kind: int, geometry: GeometryInfo) -> Source:
    if kind == BOXES:
        boxes = geometry.geometry.aabbs
        return Source(geometry.flags, boxes.data.deviceAddress, boxes.stride)
    if kind == INSTANCES:
        instances = geometry.geometry.instances
        by_pointer = bool(instances.arrayOfPointers)
        stride = 8 if by_pointer else inputs.Instance.SIZE
        return Source(geometry.flags, instances.data.deviceAddress, stride, by_pointer=by_pointer)
    mesh, rule = geometry.geometry.triangles, "VkAccelerationStructureGeometryTrianglesDataKHR-"
    if mesh.vertexFormat not in VERTEX_FORMATS:
        raise Misuse(rule + "vertexFormat-03797", f"format {mesh.vertexFormat} is not for vertices")
    if mesh.indexType not in _INDEX_SIZES:
        raise Misuse(rule + "indexType-03798", f"there is no index type {mesh.indexType}")
    return Source(
        geometry.flags,
        mesh.vertexData.deviceAddress,
        mesh.vertexStride,
        mesh.indexData.deviceAddress,
        _INDEX_SIZES[mesh.indexType],
        mesh.transformData.deviceAddress,
        VERTEX_FORMATS[mesh.vertexFormat],
        max_vertex=mesh.maxVertex,
    )
