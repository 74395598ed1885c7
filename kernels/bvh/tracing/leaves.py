"""What one ray does at a leaf: it enters an instance, commits a hit, or stops at a candidate."""

from ...language import (
    INFINITY,
    Rows,
    as_kind,
    bits_mask,
    boolean,
    cold,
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
    prefetch,
    select,
    shuffle,
    u32,
    u64,
    unlikely,
    unrolled,
)
from ..format.geometries import locate_primitive, micromap_indices
from ..format.layout import (
    BOXES,
    EMPTY,
    LEAF,
    LINK_UNIT,
    BoxLeaf,
    Header,
    InstanceLeaf,
    SphereLeaf,
    TriangleLeaf,
)
from ..format.nodes import follow
from ..format.spheres import sphere_ordinals
from ..format.triangles import ordinal_at
from .candidates import bottom_level, cull, is_skipped, mapped_opacity, opacity, place, wins_tie
from .query import BOX, FIRST_HIT, ON_SPHERE, TRIANGLE, Hits, Query
from .slabs import SlabTerms, box_slabs, overlap, set_level, slab_terms
from .stacks import INSIDE, keep_within, push
from .sweeps import find_entries
from .walks import Found, Passing, Walk
from .watertight import (
    Crossing,
    ShearedRay,
    TriangleHits,
    barycentrics,
    crossing_of,
    distance_to,
    intersect,
    is_front,
    ray_axes,
    sheared_corners,
)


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
    for index, axis in enumerate(axes):
        walk.axes[index], walk.shift[index] = axis, -walk.origin[axis]
    for index in unrolled(2):
        walk.shear[index] = -walk.direction[axes[index]] * z_scale


@inline
def enter_instance(query: Query, walk: Walk) -> boolean:
    """Gives whether it does. Its next step is then at the root."""
    instance, lane = InstanceLeaf.at(walk.place), walk.lane
    if (instance.index_and_mask >> 24) & query.cull_mask[lane]:
        bottom = bottom_level(walk.top, instance)
        if not is_skipped(bottom, walk.flags) and bottom.root != EMPTY:
            origin = [query.origin[axis][lane] for axis in unrolled(3)]
            direction = [query.direction[axis][lane] for axis in unrolled(3)]
            aim(walk, bottom, *object_ray(instance, origin, direction))
            place(walk.placement, instance, bottom, walk.flags)
            walk.depth = push(walk, walk.depth, INSIDE, bottom.root)
            walk.level, walk.place = walk.levels[1], follow(bottom, bottom.root)
            return True
    return False


@inline
def _sheared_ray(walk: Walk) -> ShearedRay:
    axes = [u64(walk.axes[axis]) for axis in unrolled(3)]
    shift = [f32x8(walk.shift[axis]) for axis in unrolled(3)]
    return ShearedRay(axes, shift, [f32x8(walk.shear[axis]) for axis in unrolled(2)], walk.z_scale)


@inline
def _record(hits: Hits, walk: Walk, kind: int, t: f32, detail: u32, names: Rows) -> None:
    lane = walk.lane
    hits.kind[lane], hits.instance[lane] = kind, u64(walk.placement.instance)
    hits.t[lane], hits.detail[lane] = t, detail
    hits.geometry[lane], hits.primitive[lane] = names


def _keep_hits(walk: Walk, hits: TriangleHits) -> None:
    walk.leaf, walk.hits, walk.owned = walk.place, hits.lanes, hits.owned
    for field in Found.FIELDS:
        setattr(walk.found, field, getattr(hits, field))


@cold
def _test_with_care(walk: Walk) -> u32:
    """The whole test again, for a ray that runs too close to an edge for float32."""
    leaf, ray = TriangleLeaf.at(walk.place), _sheared_ray(walk)
    corners = sheared_corners(leaf, walk.levels[1].traits.packed, ray)
    _keep_hits(walk, intersect(corners, leaf.live, ray, walk.t_min, walk.t_max))
    return walk.hits


@inline
def pass_triangles(walk: Walk, passing: Passing) -> boolean:
    """The first half of the test. Gives whether the ray's line may cross any of them."""
    leaf = TriangleLeaf.at(walk.place)
    corners = sheared_corners(leaf, walk.levels[1].traits.packed, _sheared_ray(walk))
    crossing = crossing_of(corners)
    for index, corner in enumerate(corners):
        passing.weights[index], passing.depths[index] = crossing.weights[index], corner[2]
    passing.lanes = leaf.live & crossing.lanes
    return passing.lanes != 0


@inline
def locate_hits(walk: Walk, passing: Passing) -> boolean:
    """The second half. Leaves the ray's hits in `walk.found`, and gives whether there are any."""
    weights, depths = [
        [rows[at] for at in unrolled(3)] for rows in (passing.weights, passing.depths)
    ]
    u, v, area, certain = barycentrics(Crossing(weights))
    if unlikely(passing.lanes & ~mask_bits(certain)):
        return _test_with_care(walk) != 0
    t = distance_to(depths, u, v, walk.z_scale)
    lanes = passing.lanes & mask_bits((t > walk.t_min) & (t <= walk.t_max))
    _keep_hits(walk, TriangleHits(lanes, lanes, t, u, v, area))
    if unlikely(walk.placement.micromap_states) and lanes:  # the index lies far from the leaf
        indices = micromap_indices(walk.levels[1].traits.header)
        prefetch(indices + ordinal_at(TriangleLeaf.at(walk.place), lowest_bit(lanes)))
    return lanes != 0


@inline
def hit_triangles(walk: Walk) -> boolean:
    """Both halves."""
    passing = local(Passing)
    return pass_triangles(walk, passing) and locate_hits(walk, passing)


@inline
def take_hits(query: Query, walk: Walk) -> boolean:
    """Commits those that it found, up to a candidate. Gives whether the ray stops."""
    level, placement, found = walk.levels[1].traits, walk.placement, walk.found
    leaf = TriangleLeaf.at(walk.leaf)
    while walk.hits:
        which = lowest_bit(walk.hits)
        walk.hits &= walk.hits - 1
        t, u, v, ordinal = found.t[which], found.u[which], found.v[which], ordinal_at(leaf, which)
        names, counts = locate_primitive(level.header, ordinal), u32(t <= walk.t_max)
        front = u32(is_front(found.area[which], walk.z_scale)) ^ placement.flips & 1
        opaque = u32(leaf.opaque) >> which & 1
        if placement.micromap_states:
            shown, opaque = mapped_opacity(placement, level.header, names[0], ordinal, u, v, opaque)
            counts &= shown
        opaque = opacity(placement, opaque) & 1
        if not cull(placement, counts & (opaque | walk.owned >> which), opaque, front):
            continue
        if unlikely(t == walk.t_max) and not (
            opaque & wins_tie(query.committed, placement.instance, *names) >> walk.lane
        ):
            continue
        hits, lane = query.committed if opaque else query.candidate, walk.lane
        _record(hits, walk, TRIANGLE, t, front, names)
        hits.u[lane], hits.v[lane], hits.leaf[lane], hits.lane[lane] = u, v, u64(leaf), which
        if not opaque or walk.flags & FIRST_HIT:
            return True
        keep_within(walk, walk, t)
    return False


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
def _visit_box(query: Query, walk: Walk) -> boolean:
    """Gives whether it is a candidate."""
    leaf = BoxLeaf.at(walk.place)
    meets, t = meets_box(walk, leaf)
    opaque = opacity(walk.placement, leaf.opaque) & 1
    if not cull(walk.placement, u32(meets), opaque, 0):
        return False
    names = locate_primitive(walk.levels[1].traits.header, leaf.ordinal)
    _record(query.candidate, walk, BOX, t, opaque, names)
    return True


@inline
def _put_back(walk: Walk, lanes: u32) -> None:
    """Makes the leaf of spheres that it has just left its next step, for these lanes."""
    link = u32((u64(walk.place) - u64(walk.levels[1].traits.header)) // LINK_UNIT) + LEAF
    walk.leaf, walk.owned, walk.depth = walk.place, lanes, push(walk, walk.depth, INSIDE, link)


@outlined
def _visit_spheres(query: Query, walk: Walk) -> boolean:
    """Takes its hits from the nearest on, up to a candidate."""
    leaf, placement = SphereLeaf.at(walk.place), walk.placement
    lanes, distances, shares = find_entries(leaf, walk.origin, walk.direction)
    if unlikely((walk.owned != 0) & (walk.leaf == walk.place)):
        lanes, walk.owned = lanes & walk.owned, 0
    opaque = opacity(placement, u32(leaf.opaque))
    lanes = cull(placement, lanes & mask_bits(distances > walk.t_min), opaque, 0)
    while lanes & mask_bits(distances <= walk.t_max):
        t = lowest_lane(select(bits_mask(lanes), distances, INFINITY))
        which = lowest_bit(lanes & mask_bits(distances == t))
        lanes, is_opaque = lanes & ~(1 << which), opaque >> which & 1
        names = locate_primitive(walk.levels[1].traits.header, sphere_ordinals(leaf)[which])
        if unlikely(t == walk.t_max) and not (
            is_opaque & wins_tie(query.committed, placement.instance, *names) >> walk.lane
        ):
            continue
        hits, lane = query.committed if is_opaque else query.candidate, walk.lane
        _record(hits, walk, TRIANGLE, t, ON_SPHERE + u32(leaf.is_swept), names)
        hits.u[lane], hits.v[lane] = shares[which], 0.0
        hits.leaf[lane], hits.lane[lane] = u64(leaf), which
        if not is_opaque or walk.flags & FIRST_HIT:
            if lanes:
                _put_back(walk, lanes)
            return True
        keep_within(walk, walk, t)
    return False


@inline
def visit_solids(query: Query, walk: Walk) -> boolean:
    """Gives whether the ray stops."""
    if walk.levels[1].traits.header.kind == BOXES:
        return _visit_box(query, walk)
    return _visit_spheres(query, walk)
