"""Traces rays together while they run close beside one another.

One slab test that bounds all the rays serves them all (Boulos et al. 2006), and each primitive is
then tested against eight rays at once. Where the tree grows finer than the bundle is wide, each
ray takes a copy of the stack, and goes on from there by itself.
"""

from ...language import (
    Address,
    Rows,
    across,
    any_lane,
    as_kind,
    bits_mask,
    boolean,
    count_bits,
    f32,
    f32x4,
    highest_lane,
    i32,
    inline,
    load,
    lowest_bit,
    mask_bits,
    minimum,
    multiply_add,
    outlined,
    select,
    set_bits,
    u32,
    u32x8,
    u64,
    unlikely,
    unrolled,
)
from ..format.layout import EMPTY, LEAF, LINK_UNIT, WIDTH, Header, InstanceLeaf, is_round
from ..format.nodes import children_of, follow, used_slots
from .beams import extremes, shear_rays
from .bundle_leaves import take_box, take_triangles, would_overflow
from .candidates import bottom_level, is_top_level, place
from .query import QUEUED, Query, assign
from .slabs import entered_children, is_backward, node_planes, set_level, slab_terms
from .stacks import (
    END,
    INSIDE,
    fetch_ahead,
    keep_within,
    keys_for,
    last_key,
    level_of,
    push,
    push_keys,
    sort_keys,
)
from .starts import alike_lanes, begin_inside, begin_walks, may_enter, meet_bounds, object_rays
from .walks import ROOMY_DEPTH, Bundle, Level
from .watertight import rays_axes

_FEWEST = 3  # rays that are worth a bundle
_FINEST = 1.0  # the least size of a node's largest child, in widths of the bundle


@inline
def _length(vector: f32x4) -> f32:
    return vector[0] + vector[1] + vector[2]


@inline
def _same_signs(direction: Rows, lanes: u32) -> boolean:
    agree = boolean(True)
    for row in direction:
        negative = mask_bits(is_backward(row)) & lanes
        agree &= (negative == 0) | (negative == lanes)
    return agree


@inline
def _bound_rays(
    level: Level, header: Header, tag: int, origin: Rows, direction: Rows, lanes: u32
) -> None:
    first, last = extremes(origin, lanes)
    low, high = extremes(direction, lanes)
    backward = is_backward(low)
    near = slab_terms(select(backward, first, last), select(backward, low, high))
    far = slab_terms(select(backward, last, first), select(backward, high, low))
    set_level(level, header, tag, near, far)
    level.traits.width = _FINEST * _length(last - first)
    level.traits.spread = _FINEST * _length(high - low)


def _only_instance(top: Header) -> u32:
    """The link that leads to it, if there is just one."""
    return u32(top.leaves // LINK_UNIT) + LEAF


@inline
def form_bundle(query: Query, bundle: Bundle, lanes: u32) -> u32:
    """Gives those of the fresh `lanes` that go together."""
    origin, direction = [
        [rows[axis] for axis in unrolled(3)] for rows in (query.origin, query.direction)
    ]
    if not _same_signs(direction, lanes):
        return 0
    flags, structure = query.flags[lowest_bit(lanes)], query.structure[lowest_bit(lanes)]
    lanes = alike_lanes(query, lanes)
    top = Header.at(Address(structure))
    if count_bits(lanes) < _FEWEST or not is_top_level(top):
        return 0
    bundle.flags, bundle.members, bundle.inside = flags, lanes, 0
    bundle.levels[0].traits.header = top
    root = select(top.active_count == 1, _only_instance(top), top.root)
    bundle.depth = push(bundle, push(bundle, u32(0), END, EMPTY), 0, root)
    if top.active_count != 1:
        _bound_rays(bundle.levels[0], top, 0, origin, direction, lanes)
    return lanes


@outlined
def leave_bundle(query: Query, bundle: Bundle, lanes: u32) -> None:
    top_key, top = bundle.keys[bundle.depth - 1], bundle.levels[0].traits.header
    inside = lanes & select((top_key != END) & (top_key & INSIDE != 0), bundle.inside, 0)
    if inside:
        inside = begin_inside(query, inside, top, bundle.flags, bundle.placement.instance)
    if lanes != inside or top.active_count != 1:
        begin_walks(query, lanes, top)
    for lane in set_bits(lanes):
        walk = query.walks[lane]
        keep_within(bundle, walk, walk.t_max, select(inside >> lane & 1 != 0, i32(0), INSIDE))
    bundle.members &= ~lanes
    assign(query, "progress", QUEUED, bits_mask(lanes))
    assign(query, "reach", query.committed.t, bits_mask(lanes))


@inline
def _enter(query: Query, bundle: Bundle, instance: InstanceLeaf) -> boolean:
    """Stacks its root for the members that meet it. False if they cannot go there together."""
    bottom = bottom_level(bundle.levels[0].traits.header, instance)
    lanes = bundle.members & may_enter(query, instance, bottom, bundle.flags)
    if not lanes:
        return True
    origin, direction, terms = rays = object_rays(query, instance)
    lanes &= meet_bounds(query, rays, bottom)
    if not lanes:
        return True
    one_axis, axes = rays_axes(direction, lanes)
    if not one_axis & _same_signs(direction, lanes) or is_round(bottom.kind):
        return False
    _bound_rays(bundle.levels[1], bottom, INSIDE, origin, direction, lanes)
    place(bundle.placement, instance, bottom, bundle.flags)
    for axis in unrolled(3):
        bundle.origin[axis], bundle.direction[axis] = origin[axis], direction[axis]
    if bundle.placement.has_solids:
        for axis in unrolled(3):
            for index, term in enumerate(terms[axis]):
                bundle.slabs[3 * axis + index] = term
    else:
        shear_rays(bundle, axes, lanes)
    bundle.inside, bundle.depth = lanes, push(bundle, bundle.depth, INSIDE, bottom.root)
    return True


@inline
def _reach(query: Query, lanes: u32) -> f32:
    return highest_lane(select(bits_mask(lanes), query.committed.t, 0.0))


@inline
def _descend(bundle: Bundle, level: Level, key: i32, link: u32, reach: f32) -> tuple[i32, u32]:
    """Gives the nearest leaf below a link, or EMPTY, or a node that is too fine for the bundle."""
    traits = level.traits
    while not link & LEAF:
        node, depth = Address(traits.header) + u64(link) * LINK_UNIT, bundle.depth
        planes = node_planes(level, node)
        entered, distances = entered_children(level, planes, 0.0, reach, True)
        if not any_lane(entered):
            return key, u32(EMPTY)
        keys = select(entered, keys_for(level, distances), END)
        nearest = across(minimum, as_kind(keys, "u"))
        x, y, z = [abs(planes[3 + axis] - planes[axis]) for axis in unrolled(3)]
        width = multiply_add(as_kind(nearest, "f"), traits.spread, traits.width)
        if unlikely(~any_lane((x + y + z >= width) & used_slots(node)) | (depth > ROOMY_DEPTH)):
            break
        # The way down does not wait for the others to be sorted.
        key, link = i32(nearest[0]), children_of(node)[nearest[0] % WIDTH]
        bundle.depth = depth = push_keys(bundle, depth, sort_keys(keys), load(u32x8, node)) - 1
        fetch_ahead(follow(traits.header, bundle.links[depth - 1]))
    return key, link


@outlined
def walk_together(query: Query, bundle: Bundle, waiting: u32) -> boolean:
    """Goes on until all members are `waiting` with a candidate, or to the end, or breaks up.

    Tells whether it has committed a hit while some were waiting, which may have overtaken them.
    """
    before, reach = query.committed.t, _reach(query, bundle.members)
    while bundle.members & ~waiting and bundle.depth > 1:
        bundle.depth = depth = bundle.depth - 1
        key, link = bundle.keys[depth], bundle.links[depth]
        if key > last_key(reach):
            continue
        level = level_of(bundle, key)
        key, link = _descend(bundle, level, key, link, reach)
        if link == EMPTY:
            continue
        leaf = follow(level.traits.header, link)
        if link & LEAF:
            fetch_ahead(leaf)
            if not key & INSIDE:
                if _enter(query, bundle, leaf):
                    continue
            elif not would_overflow(query, bundle, leaf):
                if bundle.placement.has_solids:
                    waiting |= take_box(query, bundle, leaf)
                else:
                    waiting |= take_triangles(query, bundle, leaf)
                    reach = _reach(query, bundle.members)
                continue
        bundle.depth = push(bundle, bundle.depth, key, link)
        leave_bundle(query, bundle, bundle.members)
    return waiting & mask_bits(query.committed.t != before) != 0
