"""Traces rays together while they run close beside one another.

One slab test that bounds all the rays serves them all (Boulos et al. 2006), and each triangle is
then tested against eight rays at once, with the same arithmetic as for one. Only opaque triangles
are taken here: a ray that meets any other candidate drops out, and starts over by itself.
"""

from ...language import (
    INFINITY,
    Address,
    Mask8,
    Rows,
    as_kind,
    bits_mask,
    boolean,
    count_bits,
    f32,
    f32x4,
    f32x8,
    highest_lane,
    inline,
    lowest_bit,
    lowest_lane,
    mask_bits,
    multiply_add,
    outlined,
    select,
    set_bits,
    sqrt,
    u32,
    u64,
    unlikely,
    unrolled,
)
from ..format.boxes import extent
from ..format.geometries import locate_primitive
from ..format.layout import INSTANCES, MAGIC, TRIANGLES, Header, InstanceLeaf, TriangleLeaf
from ..format.triangles import ordinal_at
from .candidates import cull, opacity, wins_tie
from .descent import next_leaf, stack_entry
from .query import FIRST_HIT, FLIP_FACING, MISSED, PAUSED, TRIANGLE, Query, assign, terminate
from .slabs import SlabRay, slab_terms, spread_terms
from .walk import bottom_level, is_skipped, walk_bottom
from .watertight import ShearedRay, TriangleHits, hit_with_rays, sheared_rays

_FEWEST = 3  # rays that are worth a bundle
# A bundle's width, in the edges of an average triangle, and of an average instance.
_WIDEST_BELOW, _WIDEST_ABOVE = 12.0, 1.0


@inline
def _extremes(rows: Rows, mask: Mask8) -> tuple[f32x4, f32x4]:
    lows = [lowest_lane(select(mask, row, INFINITY)) for row in rows]
    return f32x4(*lows, 0), f32x4(*[highest_lane(select(mask, row, -INFINITY)) for row in rows], 0)


@inline
def _length(vector: f32x4) -> f32:
    size = abs(vector)
    return size[0] + size[1] + size[2]


@inline
def _same_signs(direction: Rows, lanes: u32) -> boolean:
    agree = count_bits(lanes) >= _FEWEST
    for row in direction:
        negative = mask_bits(as_kind(row, "i") < 0) & lanes
        agree &= (negative == 0) | (negative == lanes)
    return agree


@inline
def _bound_rays(
    header: Header, origin: Rows, direction: Rows, lanes: u32
) -> tuple[boolean, SlabRay]:
    """Whether the rays stay close within a structure, and a slab ray that bounds them."""
    first, last = _extremes(origin, bits_mask(lanes))
    low, high = _extremes(direction, bits_mask(lanes))
    backward, bounds = as_kind(low, "i") < 0, header.bounds
    size, distance = _length(extent(bounds)), _length((bounds[4:] - bounds[:4]) * 0.5 - first)
    width = _length(last - first) + _length(high - low) / _length(high) * (distance + 0.25 * size)
    near = slab_terms(select(backward, first, last), select(backward, low, high))
    far = slab_terms(select(backward, last, first), select(backward, high, low))
    widest = select(header.kind == INSTANCES, f32(_WIDEST_ABOVE), _WIDEST_BELOW)
    close = width * sqrt(f32(header.active_count)) < size * widest
    return close, spread_terms(near._replace(far_scale=far.far_scale, far_shift=far.far_shift), low)


@inline
def _meet_bounds(header: Header, origin: Rows, direction: Rows, near: f32x8, far: f32x8) -> u32:
    for axis in unrolled(3):
        terms, backward = (
            slab_terms(origin[axis], direction[axis]),
            as_kind(direction[axis], "i") < 0,
        )
        low, high = -header.bounds[axis], header.bounds[axis + 4]
        near = max(terms.near(select(backward, high, low)), near)
        far = min(terms.far(select(backward, low, high)), far)
    return mask_bits(near <= far)


@inline
def _reach(query: Query, lanes: u32) -> f32:
    return highest_lane(select(bits_mask(lanes), query.committed.t, -INFINITY))


@inline
def _commit(
    query: Query,
    bottom: Header,
    instance: InstanceLeaf,
    leaf: TriangleLeaf,
    which: u32,
    found: TriangleHits,
) -> None:
    geometry, primitive = locate_primitive(bottom, ordinal_at(leaf, which))
    hits, mask = query.committed, bits_mask(found.lanes)
    for field, value in (
        *(("t", found.t), ("u", found.u), ("v", found.v), ("kind", TRIANGLE)),
        *(("detail", bits_mask(found.front)), ("geometry", geometry), ("primitive", primitive)),
        *(("lane", which), ("leaf", u64(leaf)), ("instance", u64(instance))),
    ):
        assign(hits, field, value, mask)


@inline
def _take_leaf(
    query: Query,
    flags: u32,
    bottom: Header,
    instance: InstanceLeaf,
    leaf: TriangleLeaf,
    sheared: ShearedRay,
    lanes: u32,
    packed: bool,
) -> tuple[u32, u32]:
    """Gives the lanes that go on, and those that drop out."""
    dropped = u32(0)
    for which in set_bits(u32(leaf.live)):
        found = hit_with_rays(leaf, which, packed, lanes, sheared, query.t_min, query.committed.t)
        if found.lanes:
            front = found.front ^ -u32((instance.offset_and_flags >> 24) & FLIP_FACING != 0)
            opaque = -((opacity(flags, instance, leaf.opaque) >> which) & 1)
            hit = cull(flags, instance, found.lanes, opaque, front)
            if unlikely(tied := hit & mask_bits(found.t == query.committed.t)):
                hit &= ~tied | wins_tie(query.committed, instance, leaf)
            if unlikely(not opaque):
                lanes, dropped = lanes & ~hit, dropped | hit
            else:
                _commit(
                    query, bottom, instance, leaf, which, found._replace(lanes=hit, front=front)
                )
                if flags & FIRST_HIT:
                    lanes &= ~hit
    return lanes, dropped


@inline
def _walk_together(
    query: Query,
    flags: u32,
    bottom: Header,
    instance: InstanceLeaf,
    ray: SlabRay,
    sheared: ShearedRay,
    lanes: u32,
    packed: bool,
) -> u32:
    stack, dropped = query.walks[lowest_bit(lanes)].bottom, u32(0)
    stack[0] = stack_entry(bottom.root, f32(-INFINITY))
    top = stack + 1
    while lanes:
        leaf, top = next_leaf(bottom, packed, ray, 0.0, _reach(query, lanes), stack, top)
        if not leaf:
            break
        lanes, more = _take_leaf(query, flags, bottom, instance, leaf, sheared, lanes, packed)
        dropped |= more
    return dropped


@outlined
def _enter(query: Query, flags: u32, header: Header, instance: InstanceLeaf, lanes: u32) -> u32:
    """Takes the rays through one instance. Gives the lanes that drop out."""
    lanes &= mask_bits(query.cull_mask & (instance.index_and_mask >> 24) != 0)
    if not lanes or is_skipped(bottom_level(header, instance), flags):
        return 0
    bottom, matrix = bottom_level(header, instance), instance.to_object
    origin, direction = [f32x8(matrix[9 + row]) for row in unrolled(3)], [f32x8(0)] * 3
    for axis in unrolled(3):
        origin = [
            multiply_add(matrix[3 * axis + row], query.origin[axis], origin[row])
            for row in unrolled(3)
        ]
        direction = [
            multiply_add(matrix[3 * axis + row], query.direction[axis], direction[row])
            for row in unrolled(3)
        ]
    lanes &= _meet_bounds(bottom, origin, direction, query.t_min, query.committed.t)
    if bottom.kind == TRIANGLES and _same_signs(direction, lanes):
        close, ray = _bound_rays(bottom, origin, direction, lanes)
        one_axis, sheared = sheared_rays(origin, direction, lanes)
        if close & one_axis:
            if bottom.packed:
                return _walk_together(query, flags, bottom, instance, ray, sheared, lanes, True)
            return _walk_together(query, flags, bottom, instance, ray, sheared, lanes, False)
    dropped = u32(0)
    for lane in set_bits(lanes):
        dropped |= u32(walk_bottom(query, lane, instance, bottom, False) == PAUSED) << lane
    return dropped


@inline
def _still_looking(query: Query, flags: u32) -> u32:
    return mask_bits(query.committed.kind == MISSED) if flags & FIRST_HIT else 255


@inline
def _walk_top(
    query: Query, flags: u32, header: Header, ray: SlabRay, lanes: u32, packed: bool
) -> u32:
    stack, dropped = query.walks[lowest_bit(lanes)].top, u32(0)
    stack[0] = stack_entry(header.root, f32(-INFINITY))
    top = stack + 1
    while lanes:
        leaf, top = next_leaf(header, packed, ray, 0.0, _reach(query, lanes), stack, top)
        if not leaf:
            break
        dropped |= _enter(query, flags, header, leaf, lanes)
        lanes &= ~dropped & _still_looking(query, flags)
    return dropped


@inline
def trace_bundle(query: Query, lanes: u32) -> None:
    """Finishes those of the fresh `lanes` that it can."""
    direction = [query.direction[axis] for axis in unrolled(3)]
    if not _same_signs(direction, lanes):
        return
    flags, structure = query.flags[lowest_bit(lanes)], query.structure[lowest_bit(lanes)]
    lanes &= mask_bits((query.flags == flags) & (query.structure == structure) & (query.t_min >= 0))
    header = Header.at(Address(structure))
    if not lanes or header.magic != MAGIC or header.kind != INSTANCES:
        return
    if header.active_count == 1:
        dropped = _enter(query, flags, header, InstanceLeaf.at(header, header.leaves), lanes)
    else:
        close, ray = _bound_rays(
            header, [query.origin[axis] for axis in unrolled(3)], direction, lanes
        )
        if not close:
            return
        if header.packed:
            dropped = _walk_top(query, flags, header, ray, lanes, True)
        else:
            dropped = _walk_top(query, flags, header, ray, lanes, False)
    terminate(query, bits_mask(lanes & ~dropped))
