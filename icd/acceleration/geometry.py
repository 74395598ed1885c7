"""Reads the geometries of a build out of Vulkan's structs, into the records that kernels take."""

import struct
from array import array
from collections.abc import Sequence

from ...kernels.bvh.batches.orders import Encoding
from ...kernels.bvh.building.inputs import Instance, MicromapSource, Sweep
from ...kernels.bvh.format.layout import (
    BOXES,
    INSTANCES,
    KIND_NAMES,
    SPHERES,
    SWEPT_SPHERES,
    TRIANGLES,
    Header,
    is_round,
)
from ...kernels.language import address_of
from ...kernels.limits import MAX_GEOMETRIES, MAX_INSTANCES, MAX_PRIMITIVES
from ...shim import vk
from ...shim._bridge import ffi
from ...shim.structs import (
    VkAccelerationStructureGeometryKHR,
    VkAccelerationStructureTrianglesOpacityMicromapEXT,
    VkAccelerationStructureTrianglesOpacityMicromapKHR,
)
from ..devices.vertex_formats import VERTEX_FORMATS
from ..runtime.errors import Misuse
from ..runtime.objects import optional
from ..runtime.structs import MEMORY, extension, memory_at, reader, struct_at
from .structures import BOTTOM_LEVEL, TOP_LEVEL, AccelerationStructure, Holder, Micromap

_Geometry = VkAccelerationStructureGeometryKHR
_RULE = "VkAccelerationStructureBuildGeometryInfoKHR-"
_GEOMETRY_SIZE = ffi.sizeof(str(_Geometry))
_BOX_SIZE = 24
_KINDS = {
    vk.GEOMETRY_TYPE_TRIANGLES_KHR: TRIANGLES,
    vk.GEOMETRY_TYPE_AABBS_KHR: BOXES,
    vk.GEOMETRY_TYPE_INSTANCES_KHR: INSTANCES,
    vk.GEOMETRY_TYPE_SPHERES_NV: SPHERES,
    vk.GEOMETRY_TYPE_LINEAR_SWEPT_SPHERES_NV: SWEPT_SPHERES,
}
_INDEX_SIZES = {
    vk.INDEX_TYPE_NONE_KHR: 0,
    vk.INDEX_TYPE_UINT8: 1,
    vk.INDEX_TYPE_UINT16: 2,
    vk.INDEX_TYPE_UINT32: 4,
}

_pack_encoding = struct.Struct("=f4B").pack  # the fields of an Encoding
_pack_source = struct.Struct(f"=4Q{Encoding.SIZE}s2I{Sweep.SIZE}x").pack  # and those of a Source
_ENCODINGS = {
    format_: _pack_encoding(each.divisor, each.component, each.components, each.size, False)
    for format_, each in VERTEX_FORMATS.items()
}
_MESH = "pNext vertexFormat vertexData vertexStride indexType indexData transformData"
_read_mesh = reader(
    _Geometry, "geometryType", *(f"geometry.triangles.{name}" for name in _MESH.split()), "flags"
)
_read_boxes = reader(_Geometry, "geometry.aabbs.data", "geometry.aabbs.stride")
_read_instances = reader(_Geometry, "geometry.instances.arrayOfPointers", "geometry.instances.data")
read_head = reader(_Geometry, "geometryType", "geometry.triangles.pNext")


def places_of(count: int, in_a_row: int, pointers: int) -> Sequence[int]:
    """Where the geometries of a build lie."""
    if count > MAX_GEOMETRIES:
        message = f"{count} geometries are more than the limit of {MAX_GEOMETRIES}"
        raise Misuse(_RULE + "type-03793", message)
    if in_a_row or not count:
        return range(in_a_row, in_a_row + count * _GEOMETRY_SIZE, _GEOMETRY_SIZE)
    if not pointers:
        raise Misuse(_RULE + "pGeometries-03788", "pGeometries and ppGeometries are both null")
    places = memory_at(pointers, 8 * count).cast("Q").tolist()
    if 0 in places:
        raise Misuse(_RULE + "ppGeometries-parameter", f"ppGeometries[{places.index(0)}] is null")
    return places


def kind_of(type_: int, places: Sequence[int]) -> int:
    return kind_for(type_, {read_head(MEMORY, place)[0] for place in places}, len(places))


def kind_for(type_: int, geometry_types: set[int], count: int) -> int:
    kinds = set(map(_KINDS.get, geometry_types))
    if type_ == TOP_LEVEL:
        if count > 1 or kinds - {INSTANCES}:
            raise Misuse(_RULE + "type-03789", "a top level takes one geometry, of instances")
        return INSTANCES
    if type_ != BOTTOM_LEVEL:
        raise Misuse(_RULE + "type-03654", "a build must be for a top level or a bottom level")
    kind = kinds.pop() if kinds else TRIANGLES
    if kinds or kind is None or kind == INSTANCES:
        message = "a bottom level takes only triangles, only boxes, or only one kind of spheres"
        raise Misuse(_RULE + "type-03792", message)
    return kind


def check_count(kind: int, count: int) -> None:
    limit, vuid = {
        TRIANGLES: (MAX_PRIMITIVES, _RULE + "type-03795"),
        BOXES: (MAX_PRIMITIVES, _RULE + "type-03794"),
        INSTANCES: (MAX_INSTANCES, "vkCmdBuildAccelerationStructuresKHR-pInfos-03801"),
    }.get(kind, (MAX_PRIMITIVES, ""))
    if count > limit:
        raise Misuse(vuid, f"{count} {KIND_NAMES[kind]} are more than the limit of {limit}")


def add_sources(sources: "array[int]", type_: int, places: Sequence[int]) -> tuple[int, int]:
    """Appends a Source for each geometry. Gives their kind, and whether any has a pNext."""
    kind, chained = TRIANGLES if type_ == BOTTOM_LEVEL else kind_of(type_, places), 0
    for number, place in enumerate(places):
        given, more, format_, data, stride, index_type, indices, transform, flags = _read_mesh(
            MEMORY, place
        )
        if given != vk.GEOMETRY_TYPE_TRIANGLES_KHR:
            kind = kind_of(type_, places) if kind == TRIANGLES else kind
            sources.frombytes(_other_source(kind, number, place, flags))
            continue
        try:
            encoding, index_size = _ENCODINGS[format_], _INDEX_SIZES[index_type]
        except KeyError:
            raise _bad_mesh(format_, index_type) from None
        sources.frombytes(
            _pack_source(data, stride, indices, transform, encoding, index_size, flags)
        )
        chained |= more
    return kind, chained


def _other_source(kind: int, number: int, place: int, flags: int) -> bytes:
    if is_round(kind):
        from .spheres import sphere_source

        return sphere_source(kind, number, place)
    if kind == BOXES:
        (data, stride), size, by_pointer = _read_boxes(MEMORY, place), _BOX_SIZE, 0
    else:
        by_pointer, data = _read_instances(MEMORY, place)
        stride = size = 8 if by_pointer else Instance.SIZE
    return _pack_source(
        data, stride, 0, 0, _pack_encoding(0, 0, 0, size, bool(by_pointer)), 0, flags
    )


def _bad_mesh(format_: int, index_type: int) -> Misuse:
    rule = "VkAccelerationStructureGeometryTrianglesDataKHR-"
    if format_ not in _ENCODINGS:
        return Misuse(rule + "vertexFormat-03797", f"format {format_} is not for vertices")
    return Misuse(rule + "indexType-03798", f"there is no index type {index_type}")


def max_vertex(place: int) -> int:
    return struct_at(_Geometry, place).geometry.triangles.maxVertex


Link = (
    VkAccelerationStructureTrianglesOpacityMicromapKHR
    | VkAccelerationStructureTrianglesOpacityMicromapEXT
)


def link_of(place: int) -> Link | None:
    """What ties a geometry of triangles to a micromap."""
    if not read_head(MEMORY, place)[1]:
        return None
    mesh = struct_at(_Geometry, place).geometry.triangles
    return extension(mesh, VkAccelerationStructureTrianglesOpacityMicromapKHR) or extension(
        mesh, VkAccelerationStructureTrianglesOpacityMicromapEXT
    )


def is_ext(link: Link) -> bool:
    """Only in the EXT form may the indices be on the host."""
    return not isinstance(link.indexBuffer, int)


def micromap_source(link: Link | None) -> tuple[bytes, Holder | None]:
    """A MicromapSource, and the micromap that it names."""
    if not link:
        return bytes(MicromapSource.SIZE), None
    micromap: Holder | None
    if isinstance(indices := link.indexBuffer, int):
        rule = "VkAccelerationStructureTrianglesOpacityMicromapKHR-"
        micromap = optional(AccelerationStructure, link.micromap)
    else:
        rule, indices = "VkAccelerationStructureTrianglesOpacityMicromapEXT-", indices.deviceAddress
        micromap = optional(Micromap, link.micromap)
    if link.indexType not in _INDEX_SIZES:
        raise Misuse(rule + "indexType-parameter", f"there is no index type {link.indexType}")
    index_size = _INDEX_SIZES[link.indexType]
    if micromap:
        micromap.check_backed("")
        micromap.check_room(Header.SIZE, "")
    elif not index_size and rule.endswith("KHR-"):
        raise Misuse(rule + "micromap-11579", "a geometry has neither a micromap nor indices")
    source = MicromapSource.new(
        micromap=micromap.address if micromap else 0,
        indices=indices,
        stride=link.indexStride,
        base=link.baseTriangle,
        index_size=index_size,
    )
    return memory_at(address_of(source), MicromapSource.SIZE).tobytes(), micromap
