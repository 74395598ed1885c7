"""Walks rays that go their own ways. They take turns, a node or a leaf at a time.

One ray alone waits: for memory, for its own arithmetic, and for branches that cannot be foreseen.
A step at a node has no branch, and asks for the next node ahead of time, so the CPU works on the
steps of several rays at once.
"""

from typing import NamedTuple

from ...language import (
    Address,
    Mask8,
    bit_length,
    cold,
    i32,
    i32x8,
    inline,
    load,
    lowest_bit,
    select,
    set_bits,
    u32,
    u32x8,
    unlikely,
)
from ..format.layout import EMPTY, LEAF, InstanceLeaf
from ..format.nodes import follow
from .candidates import is_top_level
from .leaves import ENDED, GO_ON, OFFERED, enter_instance, start_walk, visit_box, visit_triangles
from .query import Query
from .slabs import entered_children, node_planes
from .stacks import END, INSIDE, RESUMED, fetch_ahead, keys_for, level_of, push, push_sorted
from .walks import ROOMY_DEPTH, Level, Walk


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


class Step(NamedTuple):
    """The entry on top of a walk's stack."""

    depth: u32  # without it
    key: i32
    link: u32
    level: Level
    place: Address


@inline
def next_step(walk: Walk) -> Step:
    depth = walk.depth - 1
    key, link = walk.keys[depth], walk.links[depth]
    level = level_of(walk, key)
    return Step(depth, key, link, level, follow(level.header, link))


@cold
def _push_sparingly(
    walk: Walk, depth: u32, key: i32, link: u32, keys: i32x8, links: u32x8, entered: Mask8
) -> u32:
    """Stacks the nearest child that is left, and below it the node itself for the others."""
    if key & RESUMED:
        entered &= keys >= key - RESUMED
    top = push_sorted(walk, depth, keys, links, entered)
    if top - depth < 2:
        return top
    nearest = walk.keys[top - 1], walk.links[top - 1]
    return push(walk, push(walk, depth, walk.keys[top - 2] | RESUMED, link), *nearest)


@inline
def visit_node(walk: Walk, step: Step) -> None:
    level, node, depth = step.level, step.place, step.depth
    entered, distances = entered_children(level, node_planes(level, node), walk.t_min, walk.t_max)
    keys, links = keys_for(level, distances), load(u32x8, node)
    if unlikely((depth > ROOMY_DEPTH) | (step.key & RESUMED != 0)):
        depth = _push_sparingly(walk, depth, step.key, step.link, keys, links, entered)
    else:
        depth = push_sorted(walk, depth, keys, links, entered)
    walk.depth = depth
    fetch_ahead(level, walk.links[depth - 1])


@inline
def _visit_leaf(query: Query, walk: Walk, step: Step) -> u32:
    walk.depth = step.depth
    if step.link == EMPTY:
        return select(step.key == END, u32(ENDED), GO_ON)
    fetch_ahead(step.level, walk.links[step.depth - 1])
    if not step.key & INSIDE:
        enter_instance(query, walk, step.place)
        return GO_ON
    if walk.placement.has_boxes:
        return visit_box(query, walk, step.place)
    return visit_triangles(query, walk, step.place, step.link)


@inline
def take_turns(query: Query, lanes: u32) -> u32:
    """Walks each of some lanes to its next candidate, or its end. Gives those with a candidate."""
    previous = query.walks[bit_length(lanes) - 1]
    for lane in set_bits(lanes):
        previous.following = query.walks[lane]
        previous = query.walks[lane]
    walk, offered = query.walks[lowest_bit(lanes)], u32(0)
    step = next_step(walk)
    while True:
        # Read a turn early, so that a wrong guess at node or leaf is found out at once.
        following = Walk.at(walk.following)
        upcoming = next_step(following)
        if not step.link & LEAF:
            visit_node(walk, step)
            previous = walk
        elif outcome := _visit_leaf(query, walk, step):
            offered |= u32(outcome == OFFERED) << walk.lane
            if walk == following:
                return offered
            previous.following = following
        else:
            previous = walk
        walk, step = following, next_step(walk) if walk == following else upcoming
