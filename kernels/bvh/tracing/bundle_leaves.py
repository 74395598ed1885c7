"""What a bundle does at a leaf, with the same arithmetic as one ray."""

from ...language import (
    Rows,
    Value,
    as_kind,
    bits_mask,
    boolean,
    inline,
    mask_bits,
    maximum,
    set_bits,
    u32,
    u64,
    unlikely,
    unrolled,
)
from ..format.geometries import locate_primitive
from ..format.layout import WIDTH, BoxLeaf, TriangleLeaf
from ..format.triangles import ordinal_at, unpacked
from .batches import has_room, new_batch
from .beams import near_triangles, rays_of
from .candidates import cull, mapped_opacity, opacity, wins_tie
from .query import BOX, FIRST_HIT, TRIANGLE, Query, assign, terminate
from .slabs import SlabTerms, box_slabs, overlap
from .walks import Batch, Bundle
from .watertight import TriangleHits, hit_with_rays, is_front


@inline
def would_overflow(query: Query, bundle: Bundle, leaf: TriangleLeaf) -> boolean:
    """Whether the leaf may give candidates that the bundle cannot keep."""
    placement = bundle.placement
    if bundle.keeps_candidates and has_room(query, WIDTH):
        return False
    if placement.has_solids | placement.micromap_states:
        return True
    return leaf.live & ~opacity(placement, u32(leaf.opaque)) != 0


@inline
def _queue(query: Query, bundle: Bundle, kind: int, lanes: u32, detail: u32, names: Rows) -> Batch:
    batch = new_batch(query)
    batch.kind, batch.lanes, batch.detail = kind, lanes, detail
    batch.geometry, batch.primitive = names
    batch.instance = u64(bundle.placement.instance)
    return batch


@inline
def take_box(query: Query, bundle: Bundle, leaf: BoxLeaf) -> u32:
    """Gives the lanes for which it is a candidate."""
    near, far = list[Value](), list[Value]()
    for axis in unrolled(3):
        terms = SlabTerms._make([bundle.slabs[3 * axis + index] for index in unrolled(3)])
        ray = bundle.origin[axis], bundle.direction[axis]
        slab = box_slabs(terms, leaf.low[axis], leaf.high[axis], *ray)
        near.append(slab[0])
        far.append(slab[1])
    meets, enters = overlap(near, far, maximum(query.t_min, 0.0), query.committed.t)
    opaque = -(opacity(bundle.placement, leaf.opaque) & 1)
    if lanes := cull(
        bundle.placement, bundle.members & bundle.inside & mask_bits(meets), opaque, 0
    ):
        names = locate_primitive(bundle.levels[1].traits.header, leaf.ordinal)
        batch = _queue(query, bundle, BOX, lanes, opaque, names)
        batch.t = min(as_kind(enters, "f"), query.committed.t)
    return lanes


@inline
def _take_triangle(
    query: Query, bundle: Bundle, leaf: TriangleLeaf, which: u32, found: TriangleHits, front: u32
) -> u32:
    placement, bottom, hits = bundle.placement, bundle.levels[1].traits.header, query.committed
    ordinal, lanes = ordinal_at(leaf, which), found.lanes
    names = locate_primitive(bottom, ordinal)
    front, stored = front ^ placement.flips, u32(leaf.opaque) >> which & 1
    opaque = -stored
    if placement.micromap_states:
        point = found.u, found.v
        shown, opaque = mapped_opacity(placement, bottom, names[0], ordinal, *point, opaque)
        lanes &= shown
    opaque = opacity(placement, opaque)
    lanes = cull(placement, lanes & (opaque | found.owned), opaque, front)
    if unlikely(tied := lanes & mask_bits(found.t == hits.t)):
        lanes &= ~tied | opaque & wins_tie(hits, placement.instance, *names)
    if solid := lanes & opaque:
        for field, value in (
            *(("t", found.t), ("u", found.u), ("v", found.v), ("kind", TRIANGLE)),
            *(("detail", bits_mask(front)), ("geometry", names[0]), ("primitive", names[1])),
            *(("lane", which), ("leaf", u64(leaf)), ("instance", u64(placement.instance))),
        ):
            assign(hits, field, value, bits_mask(solid))
        if bundle.flags & FIRST_HIT:
            bundle.members &= ~solid
            terminate(query, bits_mask(solid))
    if lanes := lanes & ~opaque:
        batch = _queue(query, bundle, TRIANGLE, lanes, front, names)
        batch.t, batch.u, batch.v = found.t, found.u, found.v
        batch.leaf, batch.lane = u64(leaf), which
    return lanes


@inline
def take_triangles(query: Query, bundle: Bundle, leaf: TriangleLeaf) -> u32:
    """Commits the opaque hits. Gives the lanes that have found a candidate."""
    packed, offered = bundle.levels[1].traits.packed, u32(0)
    shape = unpacked(leaf) if packed else leaf
    for which in set_bits(leaf.live & near_triangles(bundle.beam, shape, packed)):
        rays, limits = rays_of(bundle.beam), (maximum(query.t_min, 0.0), query.committed.t)
        found = hit_with_rays(shape, which, bundle.members & bundle.inside, rays, limits)
        if found.lanes:
            front = mask_bits(is_front(found.area, rays.z_scale))
            offered |= _take_triangle(query, bundle, leaf, which, found, front)
    return offered
