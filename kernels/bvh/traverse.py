"""Walks a ray through a top level and the bottom levels below it.

Ray queries and ray tracing pipelines both come here. Opaque triangles are committed on the way;
at any other candidate the walk pauses, and the next call takes it up again.
"""

from typing import Any

from ..language import (
    INFINITY,
    Address,
    Ptr,
    as_kind,
    bits_mask,
    boolean,
    exported,
    f32,
    f32x4,
    f32x8,
    inline,
    load,
    local,
    lowest_bit,
    lowest_lane,
    mask_bits,
    multiply_add,
    outlined,
    select,
    set_bits,
    u32,
    u64,
    unlikely,
    unrolled,
)
from .inputs import find_geometry
from .layout import (
    BOXES,
    EMPTY,
    INSTANCES,
    LEAF,
    LINK_UNIT,
    MAGIC,
    TRIANGLES,
    BoxLeaf,
    Header,
    InstanceLeaf,
    TriangleLeaf,
)
from .nodes import children_of, follow
from .query import (
    BOX,
    CULL_BACK,
    CULL_FRONT,
    CULL_NOT_OPAQUE,
    CULL_OPAQUE,
    FINISHED,
    FIRST_HIT,
    FLIP_FACING,
    FORCE_NOT_OPAQUE,
    FORCE_OPAQUE,
    INSTANCE_NOT_OPAQUE,
    INSTANCE_OPAQUE,
    MISSED,
    NO_FACE_CULLING,
    PAUSED,
    SKIP_BOXES,
    SKIP_TRIANGLES,
    TRIANGLE,
    Hits,
    Query,
)
from .slabs import SlabRay, entered_children, slab_ray, slab_terms
from .triangles import ordinal_at
from .watertight import TriangleHits, hit_triangles, sheared_ray

_GO_ON = 3  # besides FINISHED and PAUSED: the bottom level is done, but not the ray
_ALL = 255


def _entry(link: Any, distance: Any) -> Any:
    """Entries compare as their distances do."""
    return u64(as_kind(distance, "u")) << 32 | u64(link)


@inline
def _next_leaf(
    header: Header,
    packed: bool,
    ray: SlabRay,
    t_min: f32,
    t_max: f32,
    stack: Ptr[u64],
    top: Ptr[u64],
) -> Any:
    """Descends to the nearest leaf left that the ray enters. Gives it, or null, and the new top."""
    distances = Ptr[f32](local(f32x8))
    while top != stack:
        top -= 1
        link = u32(top[0])
        if as_kind(u32(top[0] >> 32), "f") > t_max:
            continue
        while not link & LEAF:
            node = follow(header, link)
            entered, near = entered_children(node, packed, ray, t_min, t_max)
            if not entered:
                link = u32(EMPTY)
                break
            slot = lowest_bit(entered)
            link = children_of(node)[slot]
            entered &= entered - 1
            if entered:
                Ptr[f32x8](distances)[0] = near
                link, top = _push_farther(node, distances, slot, entered, top)
        if link != EMPTY:
            return follow(header, link), top
    return Address(0), top


@inline
def _push_farther(node: Address, distances: Ptr[f32], slot: u32, others: u32, top: Ptr[u64]) -> Any:
    """Stacks all entered children but the nearest, which it gives, the farthest first."""
    nearest, floor = _entry(children_of(node)[slot], distances[slot]), top
    for other in set_bits(others):
        entry = _entry(children_of(node)[other], distances[other])
        nearest, entry = min(nearest, entry), max(nearest, entry)
        place = floor
        while place != top:
            place[0], entry = max(place[0], entry), min(place[0], entry)
            place += 1
        top[0] = entry
        top += 1
    return u32(nearest), top


@inline
def opacity(flags: u32, instance: InstanceLeaf, stored: u32) -> u32:
    """A bit for each opaque primitive. The ray overrules the instance, and that the geometry."""
    chosen = instance.offset_and_flags >> 24
    stored = select(chosen & INSTANCE_OPAQUE != 0, u32(_ALL), stored)
    stored = select(chosen & INSTANCE_NOT_OPAQUE != 0, u32(0), stored)
    stored = select(flags & FORCE_OPAQUE != 0, u32(_ALL), stored)
    return select(flags & FORCE_NOT_OPAQUE != 0, u32(0), stored)


@inline
def _cull(flags: u32, instance: InstanceLeaf, lanes: u32, opaque: u32, front: Any) -> u32:
    """The lanes that the ray's flags leave. Boxes have no `front`."""
    if flags & (CULL_OPAQUE | CULL_NOT_OPAQUE | CULL_FRONT | CULL_BACK):
        if flags & CULL_OPAQUE:
            lanes &= ~opaque
        if flags & CULL_NOT_OPAQUE:
            lanes &= opaque
        if front is not None and not (instance.offset_and_flags >> 24) & NO_FACE_CULLING:
            if flags & CULL_FRONT:
                lanes &= ~front
            if flags & CULL_BACK:
                lanes &= front
    return lanes


@inline
def _record(
    hits: Hits, lane: u32, bottom: Header, instance: InstanceLeaf, kind: int, ordinal: u32
) -> None:
    firsts = Address(bottom) + bottom.geometries
    geometry = find_geometry(firsts, u32.size, bottom.geometry_count, ordinal)
    first = Ptr[u32](firsts)[geometry] if geometry else 0
    hits.geometry[lane], hits.primitive[lane] = geometry, ordinal - first
    hits.kind[lane], hits.instance[lane] = kind, u64(instance)


@inline
def _record_triangle(
    hits: Hits,
    lane: u32,
    bottom: Header,
    instance: InstanceLeaf,
    leaf: TriangleLeaf,
    found: TriangleHits,
    which: u32,
) -> None:
    hits.t[lane], hits.u[lane], hits.v[lane] = found.t[which], found.u[which], found.v[which]
    hits.detail[lane] = (found.front >> which) & 1
    hits.leaf[lane], hits.lane[lane] = u64(leaf), which
    _record(hits, lane, bottom, instance, TRIANGLE, ordinal_at(leaf, which))


@inline
def take_triangles(
    query: Query,
    lane: u32,
    bottom: Header,
    instance: InstanceLeaf,
    leaf: TriangleLeaf,
    found: TriangleHits,
) -> u32:
    """Commits the nearest opaque hit, and offers the first other one that is nearer still."""
    flags, front = query.flags[lane], found.front
    if (instance.offset_and_flags >> 24) & FLIP_FACING:
        front = ~front
    found = found._replace(front=front)
    opaque = opacity(flags, instance, leaf.opaque)
    lanes = _cull(flags, instance, found.lanes, opaque, front)
    if solid := lanes & opaque:
        if unlikely(solid & (solid - 1)):
            distances = select(bits_mask(solid), found.t, INFINITY)
            solid = mask_bits(distances == lowest_lane(distances))
        _record_triangle(query.committed, lane, bottom, instance, leaf, found, lowest_bit(solid))
        if flags & FIRST_HIT:
            return FINISHED
    if unlikely(lanes & ~opaque):
        lanes &= ~opaque & mask_bits(found.t < query.committed.t[lane])
        if lanes:
            which = lowest_bit(lanes)
            _record_triangle(query.candidate, lane, bottom, instance, leaf, found, which)
            query.untested[lane] = lanes & (lanes - 1)
            return PAUSED
    return _GO_ON


@inline
def _offer_box(
    query: Query,
    lane: u32,
    bottom: Header,
    instance: InstanceLeaf,
    leaf: BoxLeaf,
    origin: f32x4,
    direction: f32x4,
) -> boolean:
    """Tests the exact box, so that a ray has the same candidates in either encoding."""
    near_scale, near_shift, far_scale, far_shift = slab_terms(origin, direction)
    low, high = load(f32x4, leaf.low), load(f32x4, leaf.high)
    backward = as_kind(direction, "i") < 0
    near = multiply_add(select(backward, high, low), near_scale, near_shift)
    far = multiply_add(select(backward, low, high), far_scale, far_shift)
    far = select((direction == 0) & (origin >= low) & (origin <= high), INFINITY, far)
    enters = max(near[0], near[1], near[2], query.t_min[lane])
    if not enters <= min(far[0], far[1], far[2], query.committed.t[lane]):
        return False
    opaque = opacity(query.flags[lane], instance, leaf.opaque) & 1
    if not _cull(query.flags[lane], instance, 1, opaque, None):
        return False
    query.candidate.t[lane], query.candidate.detail[lane] = enters, opaque
    query.untested[lane] = 0
    _record(query.candidate, lane, bottom, instance, BOX, leaf.ordinal)
    return True


@inline
def _world_ray(query: Query, lane: u32) -> Any:
    return [
        f32x4(vector[0][lane], vector[1][lane], vector[2][lane], 0)
        for vector in (query.origin, query.direction)
    ]


@inline
def _object_ray(query: Query, lane: u32, instance: InstanceLeaf) -> Any:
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
    top, allowed = stack + 1, u32(_ALL)
    if unlikely(resumed):
        top = stack + query.bottom_depth[lane]
        if untested := query.untested[lane]:
            top, allowed = top + 1, untested
    else:
        stack[0] = _entry(bottom.root, f32(-INFINITY))
    while True:
        t_max = query.committed.t[lane]
        leaf, top = _next_leaf(bottom, packed, ray, t_min, t_max, stack, top)
        if not leaf:
            return _GO_ON
        if unlikely(bottom.kind == BOXES):
            if _offer_box(query, lane, bottom, instance, leaf, origin, direction):
                break
            continue
        lanes, allowed = TriangleLeaf.at(leaf).live & allowed, u32(_ALL)
        found = hit_triangles(leaf, packed, lanes, sheared, t_min, t_max)
        if found.lanes:
            outcome = take_triangles(query, lane, bottom, instance, leaf, found)
            if outcome == FINISHED:
                return FINISHED
            if outcome == PAUSED:
                link = u32((u64(leaf) - u64(bottom)) // LINK_UNIT) + LEAF
                top[0] = _entry(link, f32(-INFINITY))
                break
    query.bottom_depth[lane] = u32((u64(top) - u64(stack)) // u64.size)
    return PAUSED


@inline
def bottom_level(header: Header, instance: InstanceLeaf) -> Header:
    return Ptr[Ptr[Header]](Address(header) + header.handles)[instance.slot]


@inline
def _enter(
    query: Query, lane: u32, header: Header, instance: InstanceLeaf, resumed: boolean
) -> u32:
    if not (instance.index_and_mask >> 24) & query.cull_mask[lane]:
        return _GO_ON
    bottom = bottom_level(header, instance)
    skipping = select(bottom.kind == TRIANGLES, u32(SKIP_TRIANGLES), SKIP_BOXES)
    if bottom.magic != MAGIC or bottom.kind == INSTANCES or query.flags[lane] & skipping:
        return _GO_ON
    if bottom.packed:
        return _walk_bottom(query, lane, instance, bottom, resumed, True)
    return _walk_bottom(query, lane, instance, bottom, resumed, False)


@outlined
def _walk_top(query: Query, lane: u32, header: Header, packed: bool) -> u32:
    ray = slab_ray(*_world_ray(query, lane))
    stack = query.walks[lane].top
    top, leaf = stack + 1, Address(0)
    resumed = query.progress[lane] == PAUSED
    if resumed:
        top, leaf = stack + query.top_depth[lane], Address(query.candidate.instance[lane])
    else:
        stack[0] = _entry(header.root, f32(-INFINITY))
    while True:
        if not resumed:
            t_min, t_max = query.t_min[lane], query.committed.t[lane]
            leaf, top = _next_leaf(header, packed, ray, t_min, t_max, stack, top)
            if not leaf:
                return FINISHED
        outcome, resumed = _enter(query, lane, header, leaf, resumed), False
        if outcome != _GO_ON:
            query.top_depth[lane] = u32((u64(top) - u64(stack)) // u64.size)
            return outcome


@inline
def _walk(query: Query, lane: u32) -> u32:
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


@exported
def proceed(query: Query, lanes: u32) -> u32:
    """Walks on in each of the given lanes. Gives those that paused at a candidate."""
    paused = u32(0)
    for lane in set_bits(lanes & mask_bits(query.progress != FINISHED)):
        query.candidate.kind[lane] = MISSED
        progress = _walk(query, lane)
        query.progress[lane] = progress
        paused |= u32(progress == PAUSED) << lane
    return paused
