"""The states of one triangle, and going through all triangles on all cores."""

from typing import Any

from ...language import (
    Address,
    Ptr,
    Struct,
    Value,
    atomic_add,
    inline,
    kernel,
    local,
    pointer,
    round_up,
    select,
    u8,
    u32,
    u64,
)
from ...threads.team import Team, parallel
from ..format.layout import Header
from ..format.micromaps import LEVEL_SHIFT, OFFSET_SHIFT, TRIANGLE_SIZE, entries_of, entry_fields

_TASKS = 1024
_UNKNOWN = 0xAA  # the high bit of each of four states


def state_bytes(bits: Any, level: Any) -> Any:
    """For Python's numbers, or for a kernel's with `bits` a u64."""
    return ((bits << 2 * level) + 7) >> 3


def size_for(triangles: Any, states: Any) -> Any:
    """Of a micromap with so many triangles, and so many bytes of states."""
    return round_up(Header.SIZE + TRIANGLE_SIZE * triangles + states, 8)


def make_entry(bits: Value, level: Value, offset: Value) -> Value:
    return offset << OFFSET_SHIFT | u64(level << LEVEL_SHIFT | bits)


def used_bits(bits: Value, level: Value) -> Value:
    """Of each byte of states. Only the first two levels leave some over."""
    return u8((u32(1) << (select(level < 2, bits << 2 * level, 8))) - 1)


@kernel
def packed_entry(micromap: Header, index: u32) -> u64:
    """What compaction makes of a triangle, which has states of its own, but for their offset."""
    bits, level, offset = entry_fields(entries_of(micromap)[index])
    states, used = Address(micromap) + offset, used_bits(bits, level)
    state = states[0] & select(bits == 2, u8(3), 1)
    uniform, differs, present = state * select(bits == 2, u8(0x55), 0xFF), u8(0), u8(0)
    for place in range(state_bytes(u64(bits), u64(level))):
        differs, present = differs | (states[place] ^ uniform), present | states[place]
    if not differs & used:
        return make_entry(u32(0), u32(state), u64(0))
    return make_entry(bits if present & used & _UNKNOWN else u32(1), level, u64(0))


@inline
def triangles_in(micromap: Header, task: u32) -> tuple[u32, u32]:
    share = (micromap.primitive_count + _TASKS - 1) // _TASKS
    return min(task * share, micromap.primitive_count), min(
        (task + 1) * share, micromap.primitive_count
    )


@inline
def for_triangles(team: Team, micromap: Header, task: Address, context: Address) -> None:
    """Each task takes `triangles_in` its number."""
    parallel(team, task, context, min(micromap.primitive_count, _TASKS))


class _Measure(Struct):
    micromap: Ptr[Header]
    states: u64


@kernel
def _measure(work: _Measure, task: u32) -> None:
    total = u64(0)
    for index in range(*triangles_in(work.micromap, task)):
        bits, level, _ = entry_fields(packed_entry(work.micromap, index))
        total += state_bytes(u64(bits), u64(level))
    atomic_add(pointer(work.states), total)


@inline
def compacted_size(team: Team, micromap: Header) -> u64:
    work = local(_Measure)
    work.micromap, work.states = micromap, 0
    for_triangles(team, micromap, _measure.pointer(), Address(work))
    return size_for(u64(micromap.primitive_count), work.states)
