"""Moves eight texels between memory and registers, where a row holds one 32-bit word of each.

No byte beside a texel is touched. Loads are scalar, since gathers are slower on most CPUs.
"""

from ..language import (
    Address,
    Mask8,
    Ptr,
    Rows,
    Value,
    all_lanes,
    as_kind,
    bit_cast,
    copy_bytes,
    f32x4,
    inline,
    lane_indices,
    load,
    local,
    mask_bits,
    set_bits,
    shuffle,
    store,
    transpose,
    transpose_back,
    u8,
    u8x8,
    u16x8,
    u32,
    u32x8,
    u64,
    unlikely,
    unrolled,
)

_RUNS = {1: u8x8, 2: u16x8, 4: u32x8}  # eight texels in a row, by the size of one


def _load_part(places: Rows, at: int, size: int) -> list[Value]:
    if size == 16:
        return [as_kind(row, "u") for row in transpose([load(f32x4, each, at) for each in places])]
    if size == 8:
        # In this order, the shuffles stay within the halves of a register.
        first, second = (
            bit_cast(u64.lanes(4)(*[load(u64, places[lane], at) for lane in lanes]), u32x8)
            for lanes in ((0, 1, 4, 5), (2, 3, 6, 7))
        )
        evens = (0, 2, 8, 10, 4, 6, 12, 14)
        return [shuffle(first, [lane + word for lane in evens], second) for word in (0, 1)]
    if size == 3:
        return [_load_part(places, at, 2)[0] | _load_part(places, at + 2, 1)[0] << 16]
    return [u32x8(*[load(_RUNS[size].element, each, at) for each in places])]


def _load_from(places: Rows, size: int) -> list[Value]:
    words, at = list[Value](), 0
    while at < size:
        part = next(each for each in (16, 8, 4, 3, 2, 1) if each <= size - at)
        words += _load_part(places, at, part)
        at += part
    return words


def load_words(base: Value, offsets: Value, size: int) -> list[Value]:
    return _load_from([base + offsets[lane] for lane in range(8)], size)


def _lie_in_a_row(offsets: Value, size: int) -> Value:
    return offsets == lane_indices(u32x8) * size + offsets[0]


@inline
def load_likely_row(base: Address, offsets: u32x8, size: int) -> Rows:
    """Like `load_words`, but quicker where each texel follows the last."""
    if size in _RUNS and all_lanes(_lie_in_a_row(offsets, size)):
        return [u32x8(load(_RUNS[size], base, offsets[0]))]
    return load_words(base, offsets, size)


def _split_pair(words: Rows, size: int) -> list[Rows]:
    if size < 4:
        return [words, [words[0] >> 8 * size]]
    return [words[: size // 4], words[size // 4 :]]


@inline
def load_pairs(base: Address, offsets: Rows, size: int) -> list[Rows]:
    """The words at each of `offsets`, of which every second mostly names the texel after the last.

    One load takes both of a pair. At an image's edge, the pairs are first copied together.
    """
    count = len(offsets)
    spilled, adjacent = local(u32x8, count), Mask8(True)
    for left in unrolled(0, count, 2):
        spilled[left] = offsets[left]
        adjacent &= offsets[left + 1] - offsets[left] == size
    each = Ptr[u32](spilled)
    if unlikely(not all_lanes(adjacent)):
        copies = local(u8, 8 * count * size)
        for right in unrolled(1, count, 2):
            spilled[right] = offsets[right]
        for lane in range(8):
            for index in unrolled(count):
                slot = lane * count + index
                copy_bytes(copies + slot * size, base + each[8 * index + lane], size)
        for left in unrolled(0, count, 2):
            spilled[left] = (lane_indices(u32x8) * count + left) * size
        base = copies
    texels: list[Rows] = []
    for left in unrolled(0, count, 2):
        places = [base + each[8 * left + lane] for lane in unrolled(8)]
        texels = [*texels, *_split_pair(_load_from(places, 2 * size), size)]
    return texels


def _store_row(target: Value, words: Rows, stride: int) -> None:
    if stride <= 4:
        parts = [_RUNS[stride](words[0])]
    elif stride == 8:
        parts = [shuffle(words[0], [at // 2 + at % 2 * 8 for at in range(16)], words[1])]
    else:
        parts = transpose_back([*words, words[0]][:4])
    for index, part in enumerate(parts):
        store(target, index * part.ty.size, part)


@inline
def store_words(base: Address, offsets: u32x8, words: Rows, mask: Mask8, size: int) -> None:
    stride = 1 << (size - 1).bit_length()
    if stride == size and all_lanes(mask & _lie_in_a_row(offsets, size)):
        _store_row(base + offsets[0], words, size)
        return
    row, spilled = local(u8, 8 * stride), local(u32x8)
    _store_row(row, words, stride)
    spilled[0] = offsets
    for lane in set_bits(mask_bits(mask)):
        copy_bytes(base + Ptr[u32](spilled)[lane], row + lane * stride, size)
