"""Reads the application's spheres and swept spheres."""

from ...language import (
    Ptr,
    boolean,
    exported,
    f16,
    f32,
    f32x4,
    inline,
    load,
    select,
    u16,
    u32,
    u64,
    with_lane,
)
from .inputs import Geometry, vertex_from


@inline
def _listed(geometry: Geometry, number: u32) -> u32:
    place = geometry.indices + u64(number) * geometry.sweep.index_stride
    if geometry.index_size == 4:
        return load(u32, place)
    return u32(load(u16, place)) if geometry.index_size else number


@inline
def end_indices(geometry: Geometry, primitive: u32) -> tuple[u32, u32]:
    """Of its start and its end, which are the same for a plain sphere."""
    if geometry.sweep.listed == 2:
        return _listed(geometry, 2 * primitive), _listed(geometry, 2 * primitive + 1)
    start = _listed(geometry, primitive)
    return start, start + u32(geometry.sweep.is_successive)


@inline
def _radius(geometry: Geometry, index: u32) -> f32:
    place = geometry.sweep.radii + u64(index) * geometry.sweep.radius_stride
    return load(f32, place) if geometry.sweep.radius_size == 4 else f32(Ptr[f16](place)[0])


@inline
def sphere_at(geometry: Geometry, index: u32) -> f32x4:
    center = vertex_from(geometry, geometry.data + index * geometry.stride)
    return with_lane(center, 3, _radius(geometry, index))


@inline
def starts_chain(geometry: Geometry, primitive: u32, start: u32) -> boolean:
    if not geometry.sweep.is_successive or not primitive:
        return True
    return _listed(geometry, primitive - 1) + 1 != start


@exported
def last_sphere(geometry: Geometry) -> u64:
    """The highest index that a build reads, of a geometry that is not empty."""
    count, highest = geometry.count * u32(geometry.sweep.listed), u32(0)
    for number in range(select(geometry.index_size != 0, u32(0), count - 1), count):
        highest = max(_listed(geometry, number), highest)
    return u64(highest) + u64(geometry.sweep.is_successive)


@exported
def first_negative_radius(geometry: Geometry) -> u32:
    """For checked mode: the primitive that has it, or else the count."""
    for primitive in range(geometry.count):
        start, end = end_indices(geometry, primitive)
        if _radius(geometry, start) < 0 or _radius(geometry, end) < 0:
            return primitive
    return geometry.count
