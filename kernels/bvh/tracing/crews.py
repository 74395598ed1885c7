"""Runs several subgroups at once on one thread, so that their rays can take turns together.

Eight rays are too few: they end at different times, and the last ones wait for memory alone. So
each subgroup of a crew is a fiber. One that waits for its rays lets another run, and only when all
wait do the rays walk. What a ray finds does not depend on the rays beside it.
"""

from ...language import (
    Address,
    Ptr,
    Struct,
    array,
    boolean,
    call_pointer,
    exported,
    inline,
    kernel,
    local,
    lowest_bit,
    u32,
    u64,
)
from ...limits import FIBER_STACK_SIZE, FIBERS
from ...threads.fibers import has_fibers, new_fiber, switch_fibers
from .lines import Lines, clear_lines, idle_fibers, line_up, serve_lines
from .query import Query

_STAGGER = 5 * 64  # bytes, so that like places in the stacks fall in different sets of the cache


class Crew(Struct):
    lines: Lines
    task: Address  # called as task(context, index, crew)
    context: Address
    next: u64  # index
    end: u64
    running: u32  # the fiber that has the thread
    waiting: u32  # a bit for each other one that has begun and not ended
    begun: u32  # their number
    fibers: Ptr[Address] = array(FIBERS)


@inline
def _ready(crew: Crew) -> u32:
    return crew.waiting & idle_fibers(crew.lines)


@inline
def _switch_to(crew: Crew, fiber: u32) -> None:
    own = crew.running
    crew.running, crew.waiting = fiber, crew.waiting & ~(1 << fiber)
    if fiber != own:
        switch_fibers(crew, crew.fibers + own, crew.fibers[fiber])


@inline
def _hand_over(crew: Crew) -> None:
    """To a waiting fiber, as soon as the rays of one have all stopped."""
    if not _ready(crew):
        serve_lines(crew.lines, crew.waiting)
    _switch_to(crew, lowest_bit(_ready(crew)))


@inline
def _run_tasks(crew: Crew) -> None:
    while crew.next < crew.end:
        crew.next += 1
        call_pointer(crew.task, None, crew.context, crew.next - 1, crew)


@kernel
def _run_fiber(crew: Crew) -> None:
    """The last one to end goes back to the first."""
    _run_tasks(crew)
    if crew.waiting:
        _hand_over(crew)
    else:
        _switch_to(crew, 0)


@inline
def walk_in_crew(crew: Crew, query: Query, lanes: u32) -> None:
    """Walks each of some lanes to its next candidate, or its end."""
    line_up(crew.lines, crew.running, query, lanes)
    crew.waiting |= 1 << crew.running
    if crew.begun < FIBERS and crew.next < crew.end and not _ready(crew):
        fiber, crew.begun = crew.begun, crew.begun + 1
        top = Address(crew) - u64(fiber) * (FIBER_STACK_SIZE + _STAGGER)
        crew.fibers[fiber] = new_fiber(top, _run_fiber.pointer())
        _switch_to(crew, fiber)
    else:
        _hand_over(crew)


@exported
def run_as_crew(task: Address, context: Address, first: u64, end: u64, together: boolean) -> None:
    """Calls task(context, index, crew) for each index. They begin in order.

    Unless they may run `together`, and the CPU has fibers, the crew is null.
    """
    if not (has_fibers() and together):
        for index in range(first, end):
            call_pointer(task, None, context, index, Address(0))
        return
    crew = local(Crew)
    clear_lines(crew.lines)
    crew.task, crew.context, crew.next, crew.end = task, context, first, end
    crew.running, crew.waiting, crew.begun = 0, 0, 1
    _run_tasks(crew)
    if crew.waiting:
        _hand_over(crew)
