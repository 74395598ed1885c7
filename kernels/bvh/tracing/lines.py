"""Walks the rays of several subgroups. They wait in lines, one for each kind of step.

All rays that are at a node take their step, then all that are at a leaf, and so on. So no branch
depends on what a step finds: that only decides which line the ray joins. Its next node or leaf is
asked for as it joins, and has come by its turn.

A line is a set of rays: a u64 with a byte for each of eight fibers, and a bit for each lane.
"""

from collections.abc import Callable

from ...language import (
    Ptr,
    Struct,
    array,
    bit_cast,
    boolean,
    exported,
    inline,
    load,
    local,
    lowest_bit,
    mask_bits,
    outlined,
    select,
    set_bits,
    store,
    u8,
    u8x8,
    u32,
    u64,
    u64x8,
)
from ...limits import FIBERS, LANES
from .leaves import enter_instance, locate_hits, pass_triangles, take_hits, visit_solids
from .query import Query, walk_addresses
from .steps import look_ahead, pop_leaf, visit_two_nodes
from .walks import AT_INSTANCE, AT_NODE, AT_SOLIDS, AT_TRIANGLES, STOPPED, Passing, Walk

_RAYS = FIBERS * LANES
Step = Callable[[Query, Walk], boolean]


class Lines(Struct):
    steps: Ptr[u8] = array(_RAYS)  # the kind that each ray found when it last looked ahead
    walks: Ptr[Ptr[Walk]] = array(_RAYS)
    queries: Ptr[Ptr[Query]] = array(FIBERS)
    walking: u64
    at_node: u64
    at_hits: u64


@inline
def clear_lines(lines: Lines) -> None:
    store(lines.steps, 0, u8.lanes(_RAYS)(STOPPED))
    lines.walking = lines.at_node = lines.at_hits = 0


@inline
def line_up(lines: Lines, fiber: u32, query: Query, lanes: u32) -> None:
    """A ray that has walked before may have more hits in its last leaf."""
    first = u64(fiber * LANES)
    lines.queries[fiber], Ptr[u64x8](lines.walks)[fiber] = query, walk_addresses(query)
    lines.walking |= u64(lanes) << first
    lines.at_node |= u64(lanes & query.at_root) << first
    lines.at_hits |= u64(lanes & ~query.at_root) << first


def idle_fibers(lines: Lines) -> u32:
    """Those with no ray in any line."""
    return mask_bits(bit_cast(lines.walking, u8x8) == 0)


def _line(lines: Lines, kind: int) -> u64:
    return bit_cast(load(u8.lanes(_RAYS), lines.steps) == kind, u64)


@outlined
def _look_ahead(lines: Lines, rays: u64) -> None:
    for ray in set_bits(rays):
        lines.steps[ray] = look_ahead(lines.walks[ray])


@outlined
def _visit_nodes(lines: Lines, rays: u64) -> None:
    while rays:
        others = rays & (rays - 1)
        second = lowest_bit(select(others != 0, others, rays))  # an odd one pairs with itself
        visit_two_nodes(lines.walks[lowest_bit(rays)], lines.walks[second])
        rays = others & (others - 1)


@outlined
def _serve_each(lines: Lines, rays: u64, step: Step) -> u64:
    chosen = u64(0)
    for ray in set_bits(rays):
        chosen |= u64(step(lines.queries[ray // LANES], lines.walks[ray])) << ray
    return chosen


@inline
def _serve(lines: Lines, rays: u64, step: Step) -> u64:
    """Gives the rays for which the step is true."""
    return _serve_each(lines, rays, step) if rays else rays


@inline
def _enters_instance(query: Query, walk: Walk) -> boolean:
    return pop_leaf(walk) and enter_instance(query, walk)


@outlined
def _test_triangles(lines: Lines, rays: u64) -> u64:
    """Gives the rays that hit any. Most pass them all by, and so need only half of the test."""
    passing = end = local(Passing, _RAYS)
    for ray in set_bits(rays):
        walk, end.ray = lines.walks[ray], ray
        end += u64(pop_leaf(walk) and pass_triangles(walk, end))
    hitting = u64(0)
    while passing != end:
        hitting |= u64(locate_hits(lines.walks[passing.ray], passing)) << passing.ray
        passing += 1
    return hitting


@inline
def _stops_at_solids(query: Query, walk: Walk) -> boolean:
    return pop_leaf(walk) and visit_solids(query, walk)


@exported
def serve_lines(lines: Lines, fibers: u32) -> None:
    """Until the rays of one of these fibers have all stopped, at a candidate or at their end."""
    while not fibers & idle_fibers(lines):
        waiting = lines.walking & ~(lines.at_node | lines.at_hits)
        instances, triangles, solids = [
            _line(lines, kind) & waiting for kind in (AT_INSTANCE, AT_TRIANGLES, AT_SOLIDS)
        ]
        _visit_nodes(lines, lines.at_node)
        entered = _serve(lines, instances, _enters_instance)
        hitting = _test_triangles(lines, triangles) if triangles else triangles
        stopped = _serve(lines, hitting | lines.at_hits, take_hits)
        stopped |= _serve(lines, solids, _stops_at_solids)
        moved = lines.walking & ~(entered | stopped)
        _look_ahead(lines, moved)
        lines.walking = moved & ~_line(lines, STOPPED) | entered
        lines.at_node, lines.at_hits = moved & _line(lines, AT_NODE) | entered, 0
