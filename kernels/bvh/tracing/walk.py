"""Walks one ray through a top level and the bottom levels below it.

Opaque triangles are committed on the way; at any other candidate the walk pauses, and the next
call takes it up again.
"""

from ...language import (
    INFINITY,
    Address,
    Ptr,
    Rows,
    boolean,
    f32,
    f32x4,
    inline,
    load,
    multiply_add,
    outlined,
    select,
    u32,
    u64,
    unlikely,
    unrolled,
)
from ..format.layout import (
    BOXES,
    INSTANCES,
    LEAF,
    LINK_UNIT,
    MAGIC,
    TRIANGLES,
    Header,
    InstanceLeaf,
    TriangleLeaf,
)
from .candidates import ALL_LANES, GO_ON, offer_box, take_triangles
from .descent import next_leaf, stack_entry
from .query import FINISHED, PAUSED, SKIP_BOXES, SKIP_TRIANGLES, Query
from .slabs import slab_ray
from .watertight import hit_triangles, sheared_ray


@inline
def _world_ray(query: Query, lane: u32) -> Rows:
    return [
        f32x4(vector[0][lane], vector[1][lane], vector[2][lane], 0)
        for vector in (query.origin, query.direction)
    ]


@inline
def _object_ray(query: Query, lane: u32, instance: InstanceLeaf) -> tuple[f32x4, f32x4]:
    columns = [load(f32x4, instance.to_object, 12 * column) for column in unrolled(4)]
    origin, direction = columns[3], f32x4(0)
    for axis in unrolled(3):
        origin = multiply_add(columns[axis], query.origin[axis][lane], origin)
        direction = multiply_add(columns[axis], query.direction[axis][lane], direction)
    return origin, direction


@outlined
def _walk_bottom(
    query: Query, lane: u32, instance: InstanceLeaf, bottom: Header, resumed: boolean, packed: bool
) -> u32:
    origin, direction = _object_ray(query, lane, instance)
    ray, sheared = slab_ray(origin, direction), sheared_ray(origin, direction)
    t_min, stack = query.t_min[lane], query.walks[lane].bottom
    top, allowed = stack + 1, u32(ALL_LANES)
    if unlikely(resumed):
        top = stack + query.bottom_depth[lane]
        if untested := query.untested[lane]:
            top, allowed = top + 1, untested
    else:
        stack[0] = stack_entry(bottom.root, f32(-INFINITY))
    while True:
        t_max = query.committed.t[lane]
        leaf, top = next_leaf(bottom, packed, ray, t_min, t_max, stack, top)
        if not leaf:
            return GO_ON
        if unlikely(bottom.kind == BOXES):
            if offer_box(query, lane, bottom, instance, leaf, origin, direction):
                break
            continue
        lanes, allowed = TriangleLeaf.at(leaf).live & allowed, u32(ALL_LANES)
        found = hit_triangles(leaf, packed, lanes, sheared, t_min, t_max)
        if found.lanes:
            outcome = take_triangles(query, lane, bottom, instance, leaf, found)
            if outcome == FINISHED:
                return FINISHED
            if outcome == PAUSED:
                link = u32((u64(leaf) - u64(bottom)) // LINK_UNIT) + LEAF
                top[0] = stack_entry(link, f32(-INFINITY))
                break
    query.bottom_depth[lane] = u32((u64(top) - u64(stack)) // u64.size)
    return PAUSED


@inline
def bottom_level(header: Header, instance: InstanceLeaf) -> Header:
    return Ptr[Ptr[Header]](Address(header) + header.handles)[instance.slot]


@inline
def is_skipped(bottom: Header, flags: u32) -> boolean:
    skipping = select(bottom.kind == TRIANGLES, u32(SKIP_TRIANGLES), SKIP_BOXES)
    return (bottom.magic != MAGIC) | (bottom.kind == INSTANCES) | (flags & skipping != 0)


@inline
def walk_bottom(
    query: Query, lane: u32, instance: InstanceLeaf, bottom: Header, resumed: boolean
) -> u32:
    if bottom.packed:
        return _walk_bottom(query, lane, instance, bottom, resumed, True)
    return _walk_bottom(query, lane, instance, bottom, resumed, False)


@inline
def _enter(
    query: Query, lane: u32, header: Header, instance: InstanceLeaf, resumed: boolean
) -> u32:
    if not (instance.index_and_mask >> 24) & query.cull_mask[lane]:
        return GO_ON
    bottom = bottom_level(header, instance)
    if is_skipped(bottom, query.flags[lane]):
        return GO_ON
    return walk_bottom(query, lane, instance, bottom, resumed)


@outlined
def _walk_top(query: Query, lane: u32, header: Header, packed: bool) -> u32:
    ray = slab_ray(*_world_ray(query, lane))
    stack = query.walks[lane].top
    top, leaf = stack + 1, Address(0)
    resumed = query.progress[lane] == PAUSED
    if resumed:
        top, leaf = stack + query.top_depth[lane], Address(query.candidate.instance[lane])
    else:
        stack[0] = stack_entry(header.root, f32(-INFINITY))
    while True:
        if not resumed:
            t_min, t_max = query.t_min[lane], query.committed.t[lane]
            leaf, top = next_leaf(header, packed, ray, t_min, t_max, stack, top)
            if not leaf:
                return FINISHED
        outcome, resumed = _enter(query, lane, header, leaf, resumed), False
        if outcome != GO_ON:
            query.top_depth[lane] = u32((u64(top) - u64(stack)) // u64.size)
            return outcome


@inline
def walk(query: Query, lane: u32) -> u32:
    header = Header.at(Address(query.structure[lane]))
    if header.magic != MAGIC or header.kind != INSTANCES:
        return FINISHED
    if header.active_count == 1:
        instance, resumed = InstanceLeaf.at(header, header.leaves), query.progress[lane] == PAUSED
        return select(
            _enter(query, lane, header, instance, resumed) == PAUSED, u32(PAUSED), FINISHED
        )
    if header.packed:
        return _walk_top(query, lane, header, True)
    return _walk_top(query, lane, header, False)
