"""Walks rays that go their own ways. They take turns, a node or a leaf at a time.

One ray alone waits: for memory, for its own arithmetic, and for branches that cannot be foreseen.
A step at a node has no branch, and asks for the next node ahead of time, so the CPU works on the
steps of several rays at once.
"""

from ...language import (
    Address,
    bit_length,
    i32,
    inline,
    load,
    mask_bits,
    select,
    set_bits,
    u32,
    u32x8,
    u64,
)
from ..format.layout import EMPTY, LEAF, LINK_UNIT, InstanceLeaf
from ..format.nodes import follow
from .candidates import is_top_level
from .leaves import ENDED, GO_ON, OFFERED, enter_instance, start_walk, visit_box, visit_triangles
from .query import FIRST_HIT, Query
from .slabs import entered_children, node_planes
from .stacks import END, INSIDE, fetch_ahead, keys_for, level_of, push, push_in_order, push_sorted
from .walks import Level, Walk


@inline
def start_walks(query: Query, lanes: u32) -> None:
    for lane in set_bits(lanes):
        walk = query.walks[lane]
        top = start_walk(query, walk, lane)
        if is_top_level(top):
            if top.active_count == 1:
                enter_instance(query, walk, InstanceLeaf.at(top, top.leaves))
            else:
                walk.depth = push(walk, walk.depth, 0, top.root)


@inline
def visit_node(walk: Walk, level: Level, link: u32, depth: u32) -> None:
    node = Address(level.header) + u64(link) * LINK_UNIT
    entered, distances = entered_children(level, node_planes(level, node), walk.t_min, walk.t_max)
    keys, links = keys_for(level, distances), load(u32x8, node)
    if walk.flags & FIRST_HIT:
        depth = push_in_order(walk, depth, keys, links, mask_bits(entered))
    else:
        depth = push_sorted(walk, depth, keys, links, entered)
    walk.depth = depth
    fetch_ahead(level, walk.links[depth - 1])


@inline
def _visit_leaf(query: Query, walk: Walk, level: Level, key: i32, link: u32) -> u32:
    if link == EMPTY:
        return select(key == END, u32(ENDED), GO_ON)
    leaf = follow(level.header, link)
    if not key & INSIDE:
        enter_instance(query, walk, leaf)
        return GO_ON
    if walk.placement.has_boxes:
        return visit_box(query, walk, leaf)
    return visit_triangles(query, walk, leaf, link)


@inline
def take_turns(query: Query, lanes: u32) -> u32:
    """Walks each of some lanes to its next candidate, or its end. Gives those with a candidate."""
    previous = query.walks[bit_length(lanes) - 1]
    for lane in set_bits(lanes):
        previous.following = query.walks[lane]
        previous = query.walks[lane]
    offered = u32(0)
    while True:
        walk = Walk.at(previous.following)
        depth = walk.depth - 1
        key, link = walk.keys[depth], walk.links[depth]
        level = level_of(walk, key)
        if not link & LEAF:
            visit_node(walk, level, link, depth)
        else:
            walk.depth = depth
            fetch_ahead(level, walk.links[max(depth, 1) - 1])
            if outcome := _visit_leaf(query, walk, level, key, link):
                offered |= u32(outcome == OFFERED) << walk.lane
                if walk == previous:
                    return offered
                previous.following = walk.following
                continue
        previous = walk
