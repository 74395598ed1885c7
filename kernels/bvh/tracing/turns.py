"""Walks the rays of one subgroup that go their own ways. They take turns, a step at a time.

One ray alone waits: for memory, for its own arithmetic, and for branches that cannot be foreseen.
A step at a node has no branch, and asks for the next node ahead of time, so the CPU works on the
steps of several rays at once.
"""

from ...language import bit_length, boolean, exported, inline, select, set_bits, u32
from .leaves import enter_instance, hit_triangles, take_hits, visit_solids
from .query import Query
from .steps import look_ahead, pop_leaf, visit_node
from .walks import AT_HITS, AT_INSTANCE, AT_NODE, AT_SOLIDS, STOPPED, Walk


@inline
def _stops_at_leaf(query: Query, walk: Walk) -> boolean:
    if walk.step == STOPPED:
        return True
    if walk.step != AT_HITS:
        if not pop_leaf(walk):
            return False
        if walk.step == AT_INSTANCE:
            enter_instance(query, walk)
            return False
        if walk.step == AT_SOLIDS:
            return visit_solids(query, walk)
        if not hit_triangles(walk):
            return False
    return take_hits(query, walk)


@exported
def take_turns(query: Query, lanes: u32) -> None:
    """Walks each of some lanes to its next candidate, or its end."""
    previous = query.walks[bit_length(lanes) - 1]
    for lane in set_bits(lanes):
        walk = query.walks[lane]
        # A ray that has walked before may have more hits in its last leaf.
        walk.step = select(query.at_root >> lane & 1 != 0, u32(AT_NODE), AT_HITS)
        previous.following, previous = walk, walk
    while True:
        walk = Walk.at(previous.following)
        if walk.step == AT_NODE:
            visit_node(walk)
        elif _stops_at_leaf(query, walk):
            if walk == previous:
                return
            previous.following = walk.following
            continue
        walk.step, previous = look_ahead(walk), walk
