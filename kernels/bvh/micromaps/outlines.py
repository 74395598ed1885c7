"""Finds the outline of what is not transparent on a triangle."""

from ...language import (
    Address,
    Struct,
    any_lane,
    boolean,
    concatenate,
    i32x4,
    i32x8,
    inline,
    kernel,
    load,
    local,
    u8x8,
    u32,
    u64,
)
from ..format.micromaps import OUTLINE_LEVEL, OUTLINE_STEPS


class _Search(Struct):
    outline: i32x8
    states: Address


@inline
def _is_transparent(states: Address, first: u64, bits: u64) -> boolean:
    """Both count bits. `bits` is a power of two, and `first` a multiple of it."""
    if bits < 64:
        byte_count, word = (bits + 7) // 8, u64(0)
        for index in range(byte_count):
            word |= u64(states[first // 8 + index]) << 8 * index
        return word >> (first & 7) & (u64(1) << bits) - 1 == 0
    for offset in range(first // 8, (first + bits) // 8, 8):
        if load(u64, states, offset):
            return False
    return True


@kernel
def _widen(search: _Search, a: i32x4, b: i32x4, c: i32x4, first: u64, bits: u64, left: u32) -> None:
    """Takes in a part of the triangle, by its corners' weights, looking `left` levels into it."""
    whole = i32x4(OUTLINE_STEPS, OUTLINE_STEPS, OUTLINE_STEPS, 0)
    outline = concatenate(whole - min(a, b, c), max(a, b, c))
    if not any_lane(outline > search.outline) or _is_transparent(search.states, first, bits):
        return
    if not left:
        search.outline = max(outline, search.outline)
        return
    ab, bc, ca = (a + b) >> 1, (b + c) >> 1, (c + a) >> 1
    along_the_curve = (a, ab, ca), (ca, bc, ab), (ab, b, bc), (bc, ca, c)
    for index in (0, 2, 3, 1):  # the corners often leave nothing for the middle to add
        quarter = bits // 4
        _widen(search, *along_the_curve[index], first + index * quarter, quarter, left - 1)


@inline
def find_outline(states: Address, bits: u32, level: u32) -> u8x8:
    search = local(_Search)
    search.outline, search.states = 0, states
    corners = [
        i32x4(*[OUTLINE_STEPS * (lane == own) for lane in (0, 1, 2, 3)]) for own in (0, 1, 2)
    ]
    _widen(search, *corners, 0, u64(bits) << 2 * level, min(level, OUTLINE_LEVEL))
    return u8x8(search.outline)
