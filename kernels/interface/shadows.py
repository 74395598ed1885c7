"""Finds races on shared memory: each word remembers who touched it since the last barrier."""

from ..language import (
    Ptr,
    Struct,
    array,
    boolean,
    compare_exchange,
    exported,
    inline,
    local,
    pointer,
    set_bits,
    u8,
    u16,
    u32,
    u64,
)
from ..limits import LANES, MAX_INVOCATIONS
from .marks import Marks

WRITES, IS_ATOMIC = 1, 2


class Touch(Struct):
    round: u32  # 1 more than the workgroup's barriers before it, so 0 for none
    turn: u32  # the barriers of its own subgroup before it
    invocation: u16
    bytes: u8  # a bit for each of the word's
    how: u8


class Word(Struct):
    write: Touch
    value: u32  # that was written
    reads: Ptr[Touch] = array(2)  # of different invocations, so that any writer meets another's


class Pace(Struct):
    """Of one slice of eight invocations."""

    barriers: u32
    turn: u32  # of its subgroup, if it is the first slice there
    has_fenced: u32  # in this round


class Shadow(Struct):
    """All zero when a workgroup starts. A Word for each word of shared memory follows."""

    paces: Ptr[Pace] = array(MAX_INVOCATIONS // LANES)
    truce: u32  # a round in which invocations order themselves by fences and atomics


class Visit(Struct):
    """A slice's access to one scalar."""

    offsets: Ptr[u64] = array(LANES)
    values: Ptr[u32] = array(LANES)
    place: u64  # as in a SharedRace
    limit: u64  # the bytes of shared memory
    size: u32
    how: u32
    slice: u32
    slices: u32  # in a subgroup


def shadow_size(shared_bytes: int) -> int:
    size = Shadow.SIZE + -(-shared_bytes // 4) * Word.SIZE
    return int(size + -size % 64)


@inline
def _clashes(earlier: Touch, later: Touch, subgroup_size: u32) -> boolean:
    is_beside = u32(earlier.invocation ^ later.invocation) < subgroup_size
    return (
        (earlier.round == later.round)
        & (earlier.invocation != later.invocation)
        & (earlier.bytes & later.bytes != 0)
        & (earlier.how & later.how & IS_ATOMIC == 0)
        & ~(is_beside & (earlier.turn != later.turn))
    )


@inline
def _check(marks: Marks, visit: Visit, offset: u64, earlier: Touch, later: Touch) -> None:
    race = marks.shared_race
    clashes = _clashes(earlier, later, visit.slices * LANES)
    if clashes and compare_exchange(pointer(race.place), 0, visit.place) == 0:
        race.offset, race.earlier, race.later = (
            u32(offset),
            u32(earlier.invocation),
            u32(later.invocation),
        )
        race.earlier_writes, race.later_writes = u32(earlier.how & WRITES), visit.how & WRITES


@inline
def _touch(marks: Marks, visit: Visit, offset: u64, value: u32, word: Word, now: Touch) -> None:
    """Invocations that all store the same value are let be: no order changes the outcome."""
    if not (visit.how == WRITES and word.write.how == WRITES and word.value == value):
        _check(marks, visit, offset, word.write, now)
    if visit.how & WRITES:
        _check(marks, visit, offset, word.reads[0], now)
        _check(marks, visit, offset, word.reads[1], now)
        is_newly_set = (word.write.round == now.round) & (word.write.how == WRITES)
        if not (is_newly_set and visit.how & IS_ATOMIC):  # the other atomics must meet that too
            word.write, word.value = now, value
    else:
        first = word.reads[0]
        word.reads[u32((first.round == now.round) & (first.invocation != now.invocation))] = now


@exported
def visit_shared(marks: Marks, shadow: Shadow, visit: Visit, lanes: u32) -> None:
    now = local(Touch)
    pace, words = shadow.paces[visit.slice], Ptr[Word](Ptr[Shadow](shadow) + 1)
    now.round, now.how = pace.barriers + 1, u8(visit.how)
    now.turn = shadow.paces[visit.slice & -visit.slices].turn
    for lane in set_bits(lanes if shadow.truce != now.round else u32(0)):
        offset = visit.offsets[lane]
        if offset < visit.limit:
            now.invocation = u16(visit.slice * LANES + lane)
            now.bytes = u8((1 << min(visit.size, 4)) - 1 << u32(offset % 4))
            _touch(marks, visit, offset, visit.values[lane], words[offset // 4], now)


def pass_barrier(shadow: Shadow, slice_: u32, slices: int) -> None:
    pace = shadow.paces[slice_]
    pace.barriers, pace.has_fenced = pace.barriers + 1, 0


def pass_fence(shadow: Shadow, slice_: u32, slices: int) -> None:
    """A fence, or a barrier of the subgroup alone."""
    shadow.paces[slice_ & -slices].turn += 1
    shadow.paces[slice_].has_fenced = 1


@inline
def pass_atomic(shadow: Shadow, slice_: u32, slices: int) -> None:
    pace = shadow.paces[slice_]
    if pace.has_fenced:
        shadow.truce = pace.barriers + 1
