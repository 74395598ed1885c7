"""What one ray does at a node, and how it finds its next step."""

from ...language import (
    boolean,
    cold,
    concatenate,
    i32x8,
    inline,
    load,
    select,
    u32,
    u32x8,
    u64,
    unlikely,
)
from ..format.layout import EMPTY, LEAF, WIDTH
from ..format.nodes import follow
from .slabs import entered_children, node_planes
from .stacks import END, RESUMED, fetch_ahead, keys_for, level_of, push, push_keys, sort_keys
from .walks import STOPPED, Walk


@inline
def look_ahead(walk: Walk) -> u32:
    """Asks for what is on top of its stack, and gives the kind of step there."""
    top = u64(walk.depth) - 1
    key, link = walk.keys[top], walk.links[top]
    level = level_of(walk, key)
    place, kind = follow(level.traits.header, link), level.traits.steps[link & LEAF]
    walk.level, walk.place = level, place
    fetch_ahead(place)
    return select(key == END, u32(STOPPED), kind)


@inline
def pop_leaf(walk: Walk) -> boolean:
    """False for an unused slot, which a ray that is far out of range may take for entered."""
    walk.depth -= 1
    return walk.links[walk.depth] != EMPTY


@inline
def _entered_keys(walk: Walk) -> i32x8:
    """END for the children that it does not enter."""
    planes = node_planes(walk.level, walk.place)
    entered, distances = entered_children(walk.level, planes, walk.t_min, walk.t_max)
    return select(entered, keys_for(walk.level, distances), END)


@cold
def _visit_sparingly(walk: Walk) -> None:
    """Stacks the nearest child that is left, and below it the node itself for the others."""
    depth, keys = walk.depth - 1, _entered_keys(walk)
    key, link = walk.keys[depth], walk.links[depth]
    if key & RESUMED:
        keys = select(keys >= key - RESUMED, keys, END)
    walk.depth = top = push_keys(walk, depth, sort_keys(keys), load(u32x8, walk.place))
    if top - depth > 1:
        nearest = walk.keys[top - 1], walk.links[top - 1]
        walk.depth = push(walk, push(walk, depth, walk.keys[top - 2] | RESUMED, link), *nearest)
    walk.roomy_depth = 0


@inline
def visit_node(walk: Walk) -> None:
    if unlikely(walk.depth > walk.roomy_depth):
        _visit_sparingly(walk)
    else:
        keys = sort_keys(_entered_keys(walk))
        walk.depth = push_keys(walk, walk.depth - 1, keys, load(u32x8, walk.place))


@inline
def visit_two_nodes(first: Walk, second: Walk) -> None:
    """One network sorts for both. The two may be the same."""
    depths = first.depth, second.depth
    if unlikely((depths[0] > first.roomy_depth) | (depths[1] > second.roomy_depth)):
        _visit_sparingly(first)
        if second != first:
            _visit_sparingly(second)
        return
    keys = sort_keys(concatenate(_entered_keys(first), _entered_keys(second)))
    for walk, depth, own in ((first, depths[0], keys[:WIDTH]), (second, depths[1], keys[WIDTH:])):
        walk.depth = push_keys(walk, depth - 1, own, load(u32x8, walk.place))
