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
    """Of one subgroup."""

    barriers: u32
    turn: u32
    has_fenced: u32  # in this round


class Shadow(Struct):
    """All zero when a workgroup starts. A Word for each word of shared memory follows."""

    paces: Ptr[Pace] = array(MAX_INVOCATIONS // LANES)
    truce: u32  # a round in which invocations order themselves by fences and atomics


class Visit(Struct):
    """A subgroup's access to one scalar."""

    offsets: Ptr[u64] = array(LANES)
    values: Ptr[u32] = array(LANES)
    place: u64  # as in a SharedRace
    limit: u64  # the bytes of shared memory
    size: u32
    how: u32
    subgroup: u32


def shadow_size(shared_bytes: int) -> int:
    size = Shadow.SIZE + -(-shared_bytes // 4) * Word.SIZE
    return int(size + -size % 64)


@inline
def _clashes(earlier: Touch, later: Touch) -> boolean:
    is_beside = earlier.invocation // LANES == later.invocation // LANES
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
    if _clashes(earlier, later) and compare_exchange(pointer(race.place), 0, visit.place) == 0:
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
    pace, words = shadow.paces[visit.subgroup], Ptr[Word](Ptr[Shadow](shadow) + 1)
    now.round, now.turn, now.how = pace.barriers + 1, pace.turn, u8(visit.how)
    for lane in set_bits(lanes if shadow.truce != now.round else u32(0)):
        offset = visit.offsets[lane]
        if offset < visit.limit:
            now.invocation = u16(visit.subgroup * LANES + lane)
            now.bytes = u8((1 << min(visit.size, 4)) - 1 << u32(offset % 4))
            _touch(marks, visit, offset, visit.values[lane], words[offset // 4], now)


def pass_barrier(shadow: Shadow, subgroup: u32) -> None:
    pace = shadow.paces[subgroup]
    pace.barriers, pace.has_fenced = pace.barriers + 1, 0


def pass_fence(shadow: Shadow, subgroup: u32) -> None:
    """A fence, or a barrier of the subgroup alone."""
    pace = shadow.paces[subgroup]
    pace.turn, pace.has_fenced = pace.turn + 1, 1


@inline
def pass_atomic(shadow: Shadow, subgroup: u32) -> None:
    pace = shadow.paces[subgroup]
    if pace.has_fenced:
        shadow.truce = pace.barriers + 1
