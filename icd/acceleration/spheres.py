"""Reads a geometry of spheres or of swept spheres, whose data is chained to it."""

from ...kernels.bvh.batches.orders import Source
from ...kernels.bvh.format.layout import SPHERES, SWEPT_SPHERES
from ...kernels.language import address_of
from ...shim import vk
from ...shim.structs import (
    VkAccelerationStructureGeometryKHR,
    VkAccelerationStructureGeometryLinearSweptSpheresDataNV,
    VkAccelerationStructureGeometrySpheresDataNV,
)
from ..devices.device import Device
from ..devices.vertex_formats import RADIUS_SIZES, VERTEX_FORMATS
from ..runtime.errors import Misuse
from ..runtime.structs import memory_at, required_extension, struct_at

_Plain = VkAccelerationStructureGeometrySpheresDataNV
_Swept = VkAccelerationStructureGeometryLinearSweptSpheresDataNV
_INDEX_SIZES = {vk.INDEX_TYPE_NONE_KHR: 0, vk.INDEX_TYPE_UINT16: 2, vk.INDEX_TYPE_UINT32: 4}
_RULES = {  # the numbers for plain spheres, then for swept ones
    "None": (10429, 10419),
    "vertexStride": (10432, 10422),
    "vertexFormat": (10434, 10423),
    "radiusFormat": (10435, 10424),
    "radiusData": (10436, 10426),
    "indexData": (10437, 10428),
    "indexingMode": (0, 10427),
}


def rule(kind: int, member: str) -> str:
    is_swept = kind == SWEPT_SPHERES
    return f"{_Swept if is_swept else _Plain}-{member}-{_RULES[member][is_swept]}"


def require_feature(device: Device, kind: int) -> None:
    device.require("spheres" if kind == SPHERES else "linearSweptSpheres", rule(kind, "None"))


def _check(kind: int, number: int, data: _Plain | _Swept, is_successive: bool) -> None:
    stride = max(data.vertexStride, data.radiusStride, data.indexStride)
    for member, is_wrong, fault in (
        (
            "vertexFormat",
            data.vertexFormat not in VERTEX_FORMATS,
            f"format {data.vertexFormat} is not for vertices",
        ),
        (
            "radiusFormat",
            data.radiusFormat not in RADIUS_SIZES,
            f"format {data.radiusFormat} is not for radii",
        ),
        (
            "indexData",
            data.indexType not in _INDEX_SIZES,
            f"index type {data.indexType} is not for spheres",
        ),
        ("vertexStride", stride >> 32, f"a stride of {stride} does not fit 32 bits"),
        (
            "indexingMode",
            is_successive and data.indexType == vk.INDEX_TYPE_NONE_KHR,
            "successive indexing has no indices",
        ),
    ):
        if is_wrong:
            raise Misuse(rule(kind, member), f"in geometry {number}, {fault}")


def sphere_source(kind: int, number: int, place: int) -> bytes:
    geometry = struct_at(VkAccelerationStructureGeometryKHR, place)
    source = Source.new(flags=geometry.flags)
    sweep, encoding = source.sweep, source.encoding
    data: _Plain | _Swept
    if kind == SPHERES:
        data = required_extension(geometry, _Plain)
        sweep.listed, sweep.has_caps = 1, True
    else:
        data = required_extension(geometry, _Swept)
        sweep.is_successive = data.indexingMode == vk.RAY_TRACING_LSS_INDEXING_MODE_SUCCESSIVE_NV
        sweep.listed = 1 if sweep.is_successive else 2
        sweep.has_caps = data.endCapsMode != vk.RAY_TRACING_LSS_PRIMITIVE_END_CAPS_MODE_NONE_NV
    _check(kind, number, data, sweep.is_successive)
    source.data, source.stride = data.vertexData.deviceAddress, data.vertexStride
    source.indices, source.index_size = data.indexData.deviceAddress, _INDEX_SIZES[data.indexType]
    vertex = VERTEX_FORMATS[data.vertexFormat]
    encoding.component, encoding.component_count, encoding.divisor, encoding.size = vertex
    sweep.radii, sweep.radius_stride = data.radiusData.deviceAddress, data.radiusStride
    sweep.radius_size = RADIUS_SIZES[data.radiusFormat]
    sweep.index_stride = data.indexStride or source.index_size
    return memory_at(address_of(source), Source.SIZE).tobytes()
