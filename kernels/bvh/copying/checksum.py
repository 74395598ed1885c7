"""Copies a structure's bytes and sums them in the same pass. docs/format.md defines the sum.

Every step is one-to-one in the word that it takes in, so a change to any one word always shows.
"""

from ...language import (
    Address,
    Ptr,
    Struct,
    Value,
    array,
    atomic_add,
    copy_bytes,
    exported,
    fill_bytes,
    inline,
    kernel,
    lane_indices,
    lane_sum,
    load,
    local,
    pointer,
    rotate_left,
    round_up,
    store,
    u32,
    u32x8,
    u64,
    u64x8,
    unrolled,
)
from ...threads.team import Team, parallel

BLOCK = 1 << 18  # bytes that are summed on their own
STRIPE = 128  # bytes that go into the 32 lanes at once
WORD_FACTOR, LANE_FACTOR, ROTATION = 0x85EBCA77, 0x9E3779B1, 13
FOLD_FACTOR = 0x9E3779B97F4A7C15


class Copy(Struct):
    target: Address
    source: Address
    size: u64
    checksum: u64  # of the blocks that are done
    first_block: u32  # of those that the team is at


class Stream(Struct):
    """One thread's way through some blocks of a copy, in steps of any length."""

    copy: Ptr[Copy]
    done: u64
    end: u64
    checksum: u64
    lanes: Ptr[u32x8] = array(4)


def _absorb(lanes: Value, words: Value) -> Value:
    return rotate_left(lanes + words * WORD_FACTOR, ROTATION) * LANE_FACTOR


def _scramble(value: Value) -> Value:
    value = (value ^ (value >> 32)) * FOLD_FACTOR
    return value ^ (value >> 29)


@inline
def _copy_stripe(target: Address, source: Address, lanes: list[Value]) -> list[Value]:
    words = [load(u32x8, source, 32 * part) for part in unrolled(4)]
    for part in unrolled(4):
        store(target, 32 * part, words[part])
    return [_absorb(lanes[part], words[part]) for part in unrolled(4)]


@inline
def open_stream(stream: Stream, copy: Copy, start: u64, end: u64) -> None:
    """From the start of one block to that of another."""
    stream.copy, stream.checksum = copy, 0
    stream.done, stream.end = min(start, copy.size), min(end, copy.size)
    for part in unrolled(4):
        stream.lanes[part] = 0


@kernel
def advance(stream: Stream, wanted: u64) -> None:
    """Copies at least up to an offset, or to the stream's end."""
    target, source = stream.copy.target, stream.copy.source
    while stream.done < min(wanted, stream.end):
        block = stream.done // BLOCK
        block_end = min((block + 1) * BLOCK, stream.end)
        stop = min(round_up(wanted, STRIPE), block_end)
        lanes, whole = [stream.lanes[part] for part in unrolled(4)], stop // STRIPE * STRIPE
        for offset in range(stream.done, whole, STRIPE):
            lanes = _copy_stripe(target + offset, source + offset, lanes)
        if whole < stop:
            last = Address(local(u32x8, 4))
            fill_bytes(last, 0, STRIPE)
            copy_bytes(last, source + whole, stop - whole)
            copy_bytes(target + whole, last, stop - whole)
            lanes = _copy_stripe(last, last, lanes)
        if stop == block_end:
            for part in unrolled(4):
                places = lane_indices(u64x8) + (block * 32 + 8 * part)
                stream.checksum += lane_sum(_scramble(places << 32 | u64x8(lanes[part])))
            lanes = [u32x8(0) for _ in unrolled(4)]
        for part in unrolled(4):
            stream.lanes[part] = lanes[part]
        stream.done = stop


@inline
def close_stream(stream: Stream) -> None:
    advance(stream, stream.end)
    atomic_add(pointer(stream.copy.checksum), stream.checksum)


@kernel
def _copy_block(copy: Copy, index: u32) -> None:
    stream, start = local(Stream), u64(copy.first_block + index) * BLOCK
    open_stream(stream, copy, start, start + BLOCK)
    close_stream(stream)


@inline
def start_copy(target: Address, source: Address, size: u64) -> Copy:
    copy = local(Copy)
    copy.target, copy.source, copy.size, copy.checksum = target, source, size, size
    return copy


@inline
def copy_blocks(team: Team, copy: Copy, start: u64, end: u64) -> None:
    """Those that start within a range of offsets."""
    first, last = [u32((each + BLOCK - 1) // BLOCK) for each in (start, end)]
    copy.first_block = first
    parallel(team, _copy_block.pointer(), copy, last - min(first, last))


@exported
def copy_and_sum(team: Team, target: Address, source: Address, size: u64) -> u64:
    copy = start_copy(target, source, size)
    copy_blocks(team, copy, 0, size)
    return copy.checksum
