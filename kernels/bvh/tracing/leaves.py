"""What one ray does at a leaf: it enters an instance, commits a hit, or stops at a candidate."""

from functools import partial

from ...language import (
    Address,
    Rows,
    as_kind,
    boolean,
    f32,
    f32x4,
    inline,
    load,
    lowest_bit,
    multiply_add,
    prefetch,
    set_bits,
    shuffle,
    u32,
    u64,
    unlikely,
    unrolled,
)
from ..format.geometries import locate_primitive, micromap_indices
from ..format.layout import EMPTY, LEAF, LINK_UNIT, BoxLeaf, Header, InstanceLeaf, TriangleLeaf
from ..format.triangles import ordinal_at
from .candidates import bottom_level, cull, is_skipped, mapped_opacity, opacity, place, wins_tie
from .query import ALL_LANES, BOX, FIRST_HIT, TRIANGLE, Hits, Query
from .slabs import SlabTerms, box_slabs, overlap, set_level, slab_terms
from .stacks import END, INSIDE, keep_within, push
from .walks import Walk
from .watertight import ShearedRay, hit_triangles, ray_axes

GO_ON, OFFERED, ENDED = range(3)  # what comes of a leaf


def only_instance(top: Header) -> u32:
    """The link that leads to it, if there is just one."""
    return u32(top.leaves // LINK_UNIT) + LEAF


@inline
def start_walk(query: Query, walk: Walk, lane: u32) -> Header:
    """Leaves the stack empty. Gives the top level."""
    top = Header.at(Address(query.structure[lane]))
    walk.lane, walk.flags, walk.untested = lane, query.flags[lane], ALL_LANES
    walk.t_min, walk.t_max = max(query.t_min[lane], 0.0), query.committed.t[lane]
    walk.levels[0].header, walk.depth = top, push(walk, u32(0), END, EMPTY)
    if top.active_count != 1:
        origin, direction = [
            f32x4(rows[0][lane], rows[1][lane], rows[2][lane], 1)
            for rows in (query.origin, query.direction)
        ]
        terms = slab_terms(origin, direction)
        set_level(walk.levels[0], top, 0, terms, terms)
    return top


@inline
def object_ray(instance: InstanceLeaf, origin: Rows, direction: Rows) -> tuple[f32x4, f32x4]:
    columns = [load(f32x4, instance.to_object, 12 * column) for column in unrolled(4)]
    start, step = shuffle(columns[3], (0, 1, 2, 2)), f32x4(0)
    for axis in unrolled(3):
        start = multiply_add(columns[axis], origin[axis], start)
        step = multiply_add(columns[axis], direction[axis], step)
    return start, step


@inline
def aim(walk: Walk, bottom: Header, origin: f32x4, direction: f32x4) -> None:
    terms, axes = slab_terms(origin, direction), ray_axes(direction)
    set_level(walk.levels[1], bottom, INSIDE, terms, terms)
    walk.origin, walk.direction = origin, direction
    walk.z_scale = z_scale = 1.0 / walk.direction[axes[2]]
    walk.shear = -direction * z_scale
    for axis in unrolled(3):
        walk.axes[axis] = axes[axis]


@inline
def aim_at_instance(query: Query, walk: Walk, instance: InstanceLeaf, bottom: Header) -> None:
    lane = walk.lane
    origin = [query.origin[axis][lane] for axis in unrolled(3)]
    direction = [query.direction[axis][lane] for axis in unrolled(3)]
    aim(walk, bottom, *object_ray(instance, origin, direction))
    place(walk.placement, instance, bottom, walk.flags)


@inline
def enter_instance(query: Query, walk: Walk, instance: InstanceLeaf) -> None:
    if (instance.index_and_mask >> 24) & query.cull_mask[walk.lane]:
        bottom = bottom_level(walk.levels[0].header, instance)
        if not is_skipped(bottom, walk.flags):
            aim_at_instance(query, walk, instance, bottom)
            walk.depth = push(walk, walk.depth, INSIDE, bottom.root)


@inline
def sheared_ray(walk: Walk) -> ShearedRay:
    axes = [u64(walk.axes[axis]) for axis in unrolled(3)]
    origin, shear = [walk.origin[axis] for axis in axes], [walk.shear[axis] for axis in axes[:2]]
    return ShearedRay(axes, origin, shear, walk.z_scale)


@inline
def _record(hits: Hits, walk: Walk, kind: int, t: f32, detail: u32, names: Rows) -> None:
    lane = walk.lane
    hits.kind[lane], hits.instance[lane] = kind, u64(walk.placement.instance)
    hits.t[lane], hits.detail[lane] = t, detail
    hits.geometry[lane], hits.primitive[lane] = names


@inline
def _fetch_micromap_index(walk: Walk, leaf: TriangleLeaf, lanes: u32) -> None:
    """It lies far from the leaf, and comes while the hit is worked out."""
    if walk.placement.micromap_states:
        prefetch(micromap_indices(walk.levels[1].header) + ordinal_at(leaf, lowest_bit(lanes)))


@inline
def visit_triangles(query: Query, walk: Walk, leaf: TriangleLeaf, link: u32) -> u32:
    lanes, level, placement = leaf.live & walk.untested, walk.levels[1], walk.placement
    walk.untested = ALL_LANES
    ray, fetch = sheared_ray(walk), partial(_fetch_micromap_index, walk, leaf)
    found = hit_triangles(leaf, level.packed, lanes, ray, walk.t_min, walk.t_max, fetch)
    for which in set_bits(found.lanes):
        t, u, v, ordinal = found.t[which], found.u[which], found.v[which], ordinal_at(leaf, which)
        names, counts = locate_primitive(level.header, ordinal), u32(t <= walk.t_max)
        front, opaque = (found.front ^ placement.flips) >> which & 1, u32(leaf.opaque) >> which & 1
        if placement.micromap_states:
            shown, opaque = mapped_opacity(placement, level.header, names[0], ordinal, u, v, opaque)
            counts &= shown
        opaque = opacity(placement, opaque) & 1
        if not cull(placement, counts & (opaque | found.owned >> which), opaque, front):
            continue
        if unlikely(t == walk.t_max) and not (
            opaque & wins_tie(query.committed, placement.instance, *names) >> walk.lane
        ):
            continue
        hits, lane = query.committed if opaque else query.candidate, walk.lane
        _record(hits, walk, TRIANGLE, t, front, names)
        hits.u[lane], hits.v[lane], hits.leaf[lane], hits.lane[lane] = u, v, u64(leaf), which
        if not opaque:
            if unlikely(left := found.lanes & (u32(-2) << which)):
                walk.untested, walk.depth = left, push(walk, walk.depth, INSIDE, link)
            return OFFERED
        if walk.flags & FIRST_HIT:
            return ENDED
        keep_within(walk, walk, t)
    return GO_ON


@inline
def meets_box(walk: Walk, leaf: BoxLeaf) -> tuple[boolean, f32]:
    """Tests the exact box, so that a ray has the same candidates in either encoding."""
    level = walk.levels[1]
    low, high = [shuffle(load(f32x4, corner), (0, 1, 2, 2)) for corner in (leaf.low, leaf.high)]
    terms = SlabTerms(level.near_scale, level.near_shift, level.far_shift)
    near, far = box_slabs(terms, low, high, walk.origin, walk.direction)
    rows = [[side[axis] for axis in unrolled(3)] for side in (near, far)]
    meets, enters = overlap(rows[0], rows[1], walk.t_min, walk.t_max)
    return meets, as_kind(enters, "f")


@inline
def visit_box(query: Query, walk: Walk, leaf: BoxLeaf) -> u32:
    meets, t = meets_box(walk, leaf)
    opaque = opacity(walk.placement, leaf.opaque) & 1
    if not cull(walk.placement, u32(meets), opaque, 0):
        return GO_ON
    names = locate_primitive(walk.levels[1].header, leaf.ordinal)
    _record(query.candidate, walk, BOX, t, opaque, names)
    return OFFERED
