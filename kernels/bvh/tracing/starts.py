"""Sets the rays of a subgroup on their own ways: works out all eight, and deals them out."""

from typing import NamedTuple

from ...language import (
    Address,
    Rows,
    Value,
    as_kind,
    bits_mask,
    i32,
    inline,
    lane_indices,
    load,
    local,
    lowest_bit,
    mask_bits,
    maximum,
    outlined,
    select,
    store,
    transpose_back,
    u32,
    u32x8,
    u64,
    unrolled,
)
from ...language.memory import Place
from ...limits import LANES
from ..format.layout import EMPTY, Header, InstanceLeaf
from ..format.nodes import follow
from .candidates import bottom_level, is_skipped, is_top_level, place
from .hits import to_object_columns, transformed
from .query import Query, walk_addresses
from .slabs import SlabTerms, describe_level, is_backward, overlap, plane_offsets, slab_terms
from .stacks import END, INSIDE
from .walks import ROOMY_DEPTH, Level, Placement, Position, Traits, Walk
from .watertight import each_rays_axes


class Rays(NamedTuple):
    """Eight, in the space of one structure."""

    origin: Rows
    direction: Rows
    terms: list[SlabTerms]  # by axis


def _rays(origin: Rows, direction: Rows) -> Rays:
    return Rays(origin, direction, list(map(slab_terms, origin, direction)))


def object_rays(query: Query, instance: InstanceLeaf) -> Rays:
    columns = to_object_columns(instance)
    origin = transformed(columns, query.origin, True)
    return _rays(origin, transformed(columns, query.direction, False))


@inline
def meet_bounds(query: Query, rays: Rays, header: Header) -> u32:
    near, far = list[Value](), list[Value]()
    for axis, terms in enumerate(rays.terms):
        backward = is_backward(rays.direction[axis])
        low, high = -header.bounds[axis], header.bounds[axis + 4]
        near.append(terms.near(select(backward, high, low)))
        far.append(terms.far(select(backward, low, high)))
    return mask_bits(overlap(near, far, maximum(query.t_min, 0.0), query.committed.t)[0])


@inline
def may_enter(query: Query, instance: InstanceLeaf, bottom: Header, flags: u32) -> u32:
    seeing = mask_bits(query.cull_mask & (instance.index_and_mask >> 24) != 0)
    return u32(0) if not seeing or is_skipped(bottom, flags) else seeing


def alike_lanes(query: Query, lanes: u32) -> u32:
    """Those with the same flags and top level as the first."""
    same = [row == row[lowest_bit(lanes)] for row in (query.flags, query.structure)]
    return lanes & mask_bits(same[0] & same[1])


def _walks_of(query: Query, lanes: u32) -> list[Walk]:
    """The other lanes get one that nobody reads, which is quicker than a branch."""
    addresses = select(bits_mask(lanes), walk_addresses(query), u64(local(Walk)))
    return [Walk.at(Address(addresses[lane])) for lane in range(LANES)]


def _deal(targets: list[Place], offset: int, rows: Rows) -> None:
    """Gives each target its lane of up to four rows, as four words in a row."""
    filled = [as_kind(row, "f") for row in (*rows, rows[-1], rows[-1])[:4]]
    for target, words in zip(targets, transpose_back(filled), strict=True):
        store(target, offset, words)


def _copy_to_all(source: Place, targets: list[Place]) -> None:
    """Of a struct of 32 bytes. LLVM would copy it field by field."""
    words = load(u32x8, source)
    for target in targets:
        store(target, 0, words)


@inline
def _deal_level(walks: list[Walk], index: int, rays: Rays, header: Header) -> None:
    levels, traits = [walk.levels[index] for walk in walks], local(Traits)
    offsets = [
        plane_offsets(header, 2 * axis + u32x8(is_backward(rays.direction[axis])))
        for axis in unrolled(3)
    ]
    for field, rows in (
        ("near_scale", [terms.scale for terms in rays.terms]),
        ("near_shift", [terms.near_shift for terms in rays.terms]),
        ("far_shift", [terms.far_shift for terms in rays.terms]),
        ("near_planes", [pair[0] for pair in offsets]),
        ("far_planes", [pair[1] for pair in offsets]),
    ):
        _deal(levels, Level.offset_of(field), rows)
    traits.width = traits.spread = 0.0
    describe_level(traits, header, index * INSIDE)
    _copy_to_all(traits, [level.traits for level in levels])


@inline
def _deal_shears(walks: list[Walk], rays: Rays) -> None:
    axes, along = each_rays_axes(rays.direction)
    origin, direction = along(rays.origin), along(rays.direction)
    z_scale = 1.0 / direction[2]
    _deal(walks, Walk.offset_of("shift"), [*[-row for row in origin], z_scale])
    _deal(walks, Walk.offset_of("shear"), [-row * z_scale for row in direction[:2]])
    _deal(walks, Walk.offset_of("axes"), axes)


@inline
def _begin(query: Query, walks: list[Walk], top: Header, header: Header, index: int) -> None:
    """At the root of the structure with this header, which is the level with this index."""
    limits = maximum(query.t_min, 0.0), query.committed.t
    _deal(walks, Walk.offset_of("t_min"), [*limits, lane_indices(u32x8), query.flags])
    position, root = local(Position), header.root
    position.place, position.depth, position.roomy_depth = follow(header, root), 2, ROOMY_DEPTH
    position.hits, position.owned, position.top = 0, 0, top
    _copy_to_all(position, walks)
    for walk in walks:
        walk.level = walk.levels[index]
        store(walk.keys, 0, i32.lanes(2)(END, index * INSIDE))
        store(walk.links, 0, u32.lanes(2)(EMPTY, root))


@outlined
def begin_walks(query: Query, lanes: u32, top: Header) -> None:
    """At the root of the top level."""
    walks = _walks_of(query, lanes)
    _begin(query, walks, top, top, 0)
    rows = [[row[axis] for axis in unrolled(3)] for row in (query.origin, query.direction)]
    _deal_level(walks, 0, _rays(*rows), top)


@outlined
def begin_inside(query: Query, lanes: u32, top: Header, flags: u32, instance: InstanceLeaf) -> u32:
    """At the root of an instance. Gives those that meet it; no other begins."""
    bottom, rays = bottom_level(top, instance), object_rays(query, instance)
    lanes &= meet_bounds(query, rays, bottom)
    if not lanes or bottom.root == EMPTY:
        return 0
    walks, placement = _walks_of(query, lanes), local(Placement)
    _begin(query, walks, top, bottom, 1)
    _deal_level(walks, 1, rays, bottom)
    place(placement, instance, bottom, flags)
    _copy_to_all(placement, [walk.placement for walk in walks])
    if placement.has_solids:
        _deal(walks, Walk.offset_of("origin"), rays.origin)
        _deal(walks, Walk.offset_of("direction"), rays.direction)
    else:
        _deal_shears(walks, rays)
    return lanes


@inline
def start_walks(query: Query, lanes: u32) -> u32:
    """Gives those that have anything to visit."""
    started = u32(0)
    while lanes:
        alike, first = alike_lanes(query, lanes), lowest_bit(lanes)
        top, flags = Header.at(Address(query.structure[first])), query.flags[first]
        lanes &= ~alike
        if not is_top_level(top) or top.root == EMPTY:
            continue
        if top.active_count != 1:
            begin_walks(query, alike, top)
            started |= alike
            continue
        instance = InstanceLeaf.at(top, top.leaves)
        if entering := alike & may_enter(query, instance, bottom_level(top, instance), flags):
            started |= begin_inside(query, entering, top, flags, instance)
    return started
