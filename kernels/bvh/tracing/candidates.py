"""What becomes of one ray's hits: culled, committed, or offered to the shader."""

from ...language import (
    INFINITY,
    Value,
    as_kind,
    bits_mask,
    boolean,
    f32x4,
    inline,
    load,
    lowest_bit,
    lowest_lane,
    mask_bits,
    select,
    u32,
    u64,
    unlikely,
)
from ..format.geometries import locate_primitive
from ..format.layout import BoxLeaf, Header, InstanceLeaf, TriangleLeaf
from ..format.triangles import ordinal_at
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
    NO_FACE_CULLING,
    PAUSED,
    TRIANGLE,
    Hits,
    Query,
)
from .slabs import slab_terms
from .watertight import TriangleHits

GO_ON = 3  # besides FINISHED and PAUSED: the bottom level is done, but not the ray
ALL_LANES = 255


@inline
def opacity(flags: u32, instance: InstanceLeaf, stored: u32) -> u32:
    """A bit for each opaque primitive. The ray overrules the instance, and that the geometry."""
    chosen = instance.offset_and_flags >> 24
    stored = select(chosen & INSTANCE_OPAQUE != 0, u32(ALL_LANES), stored)
    stored = select(chosen & INSTANCE_NOT_OPAQUE != 0, u32(0), stored)
    stored = select(flags & FORCE_OPAQUE != 0, u32(ALL_LANES), stored)
    return select(flags & FORCE_NOT_OPAQUE != 0, u32(0), stored)


@inline
def cull(flags: u32, instance: InstanceLeaf, lanes: u32, opaque: u32, front: Value | None) -> u32:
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
    hits.geometry[lane], hits.primitive[lane] = locate_primitive(bottom, ordinal)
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
def wins_tie(hits: Hits, instance: InstanceLeaf, leaf: TriangleLeaf) -> u32:
    """Of two equally near triangles the first in memory counts, whichever is met first."""
    earlier = (u64(instance) < hits.instance) | (u64(instance) == hits.instance) & (
        u64(leaf) < hits.leaf
    )
    return mask_bits(earlier & (hits.kind == TRIANGLE))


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
    lanes = cull(flags, instance, found.lanes, opaque, front)
    if unlikely(tied := lanes & mask_bits(found.t == query.committed.t[lane])):
        lanes &= ~tied | -((wins_tie(query.committed, instance, leaf) >> lane) & 1)
    if solid := lanes & opaque:
        if unlikely(solid & (solid - 1)):
            distances = select(bits_mask(solid), found.t, INFINITY)
            solid = mask_bits(distances == lowest_lane(distances))
        _record_triangle(query.committed, lane, bottom, instance, leaf, found, lowest_bit(solid))
        if flags & FIRST_HIT:
            return FINISHED
    if unlikely(lanes & ~opaque):
        lanes &= found.owned & ~opaque & mask_bits(found.t < query.committed.t[lane])
        if lanes:
            which = lowest_bit(lanes)
            _record_triangle(query.candidate, lane, bottom, instance, leaf, found, which)
            query.untested[lane] = lanes & (lanes - 1)
            return PAUSED
    return GO_ON


@inline
def offer_box(
    query: Query,
    lane: u32,
    bottom: Header,
    instance: InstanceLeaf,
    leaf: BoxLeaf,
    origin: f32x4,
    direction: f32x4,
) -> boolean:
    """Tests the exact box, so that a ray has the same candidates in either encoding."""
    terms = slab_terms(origin, direction)
    low, high = load(f32x4, leaf.low), load(f32x4, leaf.high)
    backward = as_kind(direction, "i") < 0
    near = terms.near(select(backward, high, low))
    far = terms.far(select(backward, low, high))
    far = select((direction == 0) & (origin >= low) & (origin <= high), INFINITY, far)
    enters = max(near[0], near[1], near[2], query.t_min[lane])
    if not enters <= min(far[0], far[1], far[2], query.committed.t[lane]):
        return False
    opaque = opacity(query.flags[lane], instance, leaf.opaque) & 1
    if not cull(query.flags[lane], instance, 1, opaque, None):
        return False
    query.candidate.t[lane], query.candidate.detail[lane] = enters, opaque
    query.untested[lane] = 0
    _record(query.candidate, lane, bottom, instance, BOX, leaf.ordinal)
    return True
