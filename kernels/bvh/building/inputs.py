"""Reads the application's triangles, boxes and instances."""

from ...language import (
    Address,
    Ptr,
    Rows,
    Struct,
    array,
    boolean,
    exported,
    f16,
    f32,
    f32x4,
    f64,
    i8,
    i16,
    i32,
    inline,
    is_nan,
    load,
    local,
    outlined,
    u8,
    u16,
    u32,
    u64,
    unlikely,
    unrolled,
)
from ..format.boxes import load_point
from .components import Component

_COMPONENT_TYPES = (f32, f16, f64, i8, u8, i16, u16)  # in the order of Component


class Sweep(Struct):
    """What spheres and swept spheres have beside vertices and indices."""

    radii: Address
    radius_stride: u32
    index_stride: u32
    radius_size: u8
    listed: u8  # the indices of one primitive, or its vertices if there are no indices
    is_successive: u8  # a primitive ends at the vertex after the one that is listed
    has_caps: u8
    unused: u32


class Geometry(Struct):
    """One geometry of a build. Offsets are already added to its addresses."""

    data: Address  # vertices, boxes, instances, or pointers to instances
    stride: u64
    indices: Address
    transform: Ptr[f32]  # three rows of four, or null
    sweep: Sweep
    first: u32  # the ordinal of its first primitive
    count: u32
    flags: u32
    divisor: f32  # makes normalized components fractions; 0 for other formats
    index_size: u8  # 0 without indices
    component: u8
    component_count: u8
    by_pointer: u8


class MicromapSource(Struct):
    """The opacity micromap of one geometry. All zero for a geometry that has none."""

    micromap: Address  # null if all indices are special
    indices: Address
    stride: u32
    base: u32  # added to each index that is not special
    index_size: u32  # 0 without indices


class Instance(Struct):
    """VkAccelerationStructureInstanceKHR."""

    transform: Ptr[f32] = array(12)
    index_and_mask: u32
    offset_and_flags: u32
    reference: u64


@inline
def vertex_indices(geometry: Geometry, triangle: u32) -> Rows:
    first = u64(triangle) * 3
    if geometry.index_size == 4:
        return [Ptr[u32](geometry.indices)[first + corner] for corner in unrolled(3)]
    if geometry.index_size == 2:
        return [u32(Ptr[u16](geometry.indices)[first + corner]) for corner in unrolled(3)]
    if geometry.index_size == 1:
        return [u32(geometry.indices[first + corner]) for corner in unrolled(3)]
    return [triangle * 3 + corner for corner in unrolled(3)]


@inline
def is_plain(geometry: Geometry) -> boolean:
    """Whether vertices are three floats that need no transform."""
    return (
        (geometry.component == Component.FLOAT32)
        & (geometry.component_count == 3)
        & (not geometry.transform)
    )


@inline
def triangle_vertices(geometry: Geometry, indices: Rows) -> Rows:
    places = [geometry.data + index * geometry.stride for index in indices]
    if unlikely(not is_plain(geometry)):
        return [_decode_vertex(geometry, place) for place in places]
    return [load_point(place) for place in places]


@inline
def vertex_from(geometry: Geometry, place: Address) -> f32x4:
    return load_point(place) if is_plain(geometry) else _decode_vertex(geometry, place)


@inline
def _decode_component(component: u8, source: Address, axis: u32) -> f32:
    for code, type_ in enumerate(_COMPONENT_TYPES):
        if component == code:
            return f32(Ptr[type_](source)[axis])
    field = load(u32, source) << (22 - 10 * axis)
    return f32(i32(field) >> 22) if component == Component.SIGNED10 else f32(field >> 22)


@outlined
def _decode_vertex(geometry: Geometry, source: Address) -> f32x4:
    point = local(f32, 3)
    point[2] = 0.0
    for axis in range(u32(geometry.component_count)):
        point[axis] = _decode_component(geometry.component, source, axis)
        if geometry.divisor != 0:
            point[axis] = max(point[axis] / geometry.divisor, -1.0)
    x, y, z, matrix = point[0], point[1], point[2], geometry.transform
    if not matrix or is_nan(x):
        return f32x4(x, y, z, 0)
    columns = [f32x4(matrix[at], matrix[at + 4], matrix[at + 8], 0) for at in unrolled(4)]
    return columns[0] * x + columns[1] * y + columns[2] * z + columns[3]


@inline
def box_corners(geometry: Geometry, index: u32) -> tuple[f32x4, f32x4]:
    source = geometry.data + index * geometry.stride
    return load_point(source), load_point(source + 12)


@inline
def instance_at(geometry: Geometry, index: u32) -> Instance:
    if geometry.by_pointer:
        return Instance.at(Ptr[Address](geometry.data)[index])
    return Instance.at(geometry.data, u64(index) * Instance.SIZE)


@exported
def list_references(geometry: Geometry, references: Ptr[u64]) -> None:
    """Copies out what each instance refers to, for the caller to check and translate."""
    for index in range(geometry.count):
        references[index] = instance_at(geometry, index).reference


@exported
def farthest_triangle(geometry: Geometry) -> u64:
    """For checked mode: the highest index, above the first triangle that has it."""
    highest, triangle = u32(0), u32(0)
    for index in range(geometry.count):
        own = max(*vertex_indices(geometry, index))
        if own > highest:
            highest, triangle = own, index
    return u64(highest) << 32 | u64(triangle)
