"""Copies a structure's bytes and sums them in the same pass. docs/format.md defines the sum.

Every step is one-to-one in the word that it takes in, so a change to any one word always shows.
"""

from ...language import (
    Address,
    Struct,
    Value,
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


class _Copy(Struct):
    target: Address
    source: Address
    size: u64
    checksum: u64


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


@kernel
def _copy_block(copy: _Copy, block: u32) -> None:
    start = u64(block) * BLOCK
    size = min(copy.size - start, BLOCK)
    target, source, whole = copy.target + start, copy.source + start, size // STRIPE * STRIPE
    lanes = [u32x8(0) for _ in unrolled(4)]
    for offset in range(0, whole, STRIPE):
        lanes = _copy_stripe(target + offset, source + offset, lanes)
    if whole < size:
        last = Address(local(u32x8, 4))
        fill_bytes(last, 0, STRIPE)
        copy_bytes(last, source + whole, size - whole)
        copy_bytes(target + whole, last, size - whole)
        lanes = _copy_stripe(last, last, lanes)
    total = u64(0)
    for part in unrolled(4):
        places = lane_indices(u64x8) + (u64(block) * 32 + 8 * part)
        total += lane_sum(_scramble(places << 32 | u64x8(lanes[part])))
    atomic_add(pointer(copy.checksum), total)


@exported
def copy_and_sum(team: Team, target: Address, source: Address, size: u64) -> u64:
    copy = local(_Copy)
    copy.target, copy.source, copy.size, copy.checksum = target, source, size, size
    parallel(team, _copy_block.pointer(), copy, u32((size + BLOCK - 1) // BLOCK))
    return copy.checksum
