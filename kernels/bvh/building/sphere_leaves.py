"""Writes leaves of spheres and of swept spheres."""

from ...language import (
    all_lanes,
    as_kind,
    count_bits,
    f32x4,
    f32x8,
    inline,
    load,
    mask_bits,
    outlined,
    select,
    store,
    u8,
    u32,
    u32x8,
    u64,
)
from ..format.boxes import empty_box, padded
from ..format.layout import ALLOW_UPDATE, OPAQUE_GEOMETRY, SWEPT_SPHERES, SphereLeaf
from ..format.spheres import clear_padding, put_primitive, sphere_ordinals, swept_box, used_bits
from .job import Job, geometry_of
from .sphere_inputs import end_indices, sphere_at, starts_chain


@inline
def start_spheres(job: Job, leaf: SphereLeaf, begin: u32, end: u32) -> None:
    """Sorts the ordinals, so that neighbours in a chain lie side by side."""
    store(leaf, 0, u64(0))
    leaf.count, leaf.is_swept = end - begin, u8(job.kind == SWEPT_SPHERES)
    clear_padding(leaf)
    ordinals = load(u32x8, job.order + begin)
    for index in range(begin, end):
        rank = count_bits(mask_bits(ordinals < job.order[index]) & used_bits(leaf))
        sphere_ordinals(leaf)[rank] = job.order[index]


@outlined
def write_spheres(job: Job, leaf: SphereLeaf) -> f32x8:
    """If spheres can move, a primitive joins the one before it only by having its index."""
    box, last, last_name = empty_box(), f32x4(0), u64(0)
    opaque, start_caps, end_caps, joinable = u32(0), u32(0), u32(0), u32(0)
    for lane in range(u32(leaf.count)):
        ordinal = sphere_ordinals(leaf)[lane]
        geometry = geometry_of(job, ordinal)
        primitive, names = ordinal - geometry.first, u64(geometry.first) << 32
        first, second = end_indices(geometry, primitive)
        start, end = sphere_at(geometry, first), sphere_at(geometry, second)
        put_primitive(leaf, lane, start, end)
        is_equal = all_lanes(as_kind(start, "u") == as_kind(last, "u"))
        joins = select(job.flags & ALLOW_UPDATE != 0, names | u64(first) == last_name, is_equal)
        joinable |= u32(joins) << lane
        opaque |= (geometry.flags & OPAQUE_GEOMETRY) << lane
        if geometry.sweep.has_caps:
            start_caps |= u32(starts_chain(geometry, primitive, first)) << lane
            end_caps |= 1 << lane
        box, last, last_name = max(swept_box(start, end), box), end, names | u64(second)
    leaf.opaque, leaf.start_caps, leaf.end_caps = opaque, start_caps, end_caps
    if leaf.is_swept and not job.updating:
        leaf.joinable = joinable & ~u32(1)
    return padded(box)
