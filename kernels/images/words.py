"""Moves eight texels between memory and registers, where a row holds one 32-bit word of each.

Loads are scalar, since gathers are slower on most CPUs. No byte beside a texel is touched, but by
a function that may overread: that takes up to OVERREAD bytes after one.
"""

from collections.abc import Sequence

from ..language import (
    Address,
    Mask8,
    Ptr,
    Rows,
    Value,
    all_lanes,
    bit_cast,
    concatenate,
    copy_bytes,
    f64,
    inline,
    lane_indices,
    load,
    local,
    mask_bits,
    prefetch,
    set_bits,
    shuffle,
    spill,
    store,
    transpose_back,
    u8,
    u8x8,
    u16x8,
    u32,
    u32x4,
    u32x8,
    unrolled,
)

_RUNS = {1: u8x8, 2: u16x8, 4: u32x8}  # eight texels in a row, by the size of one


def stacked(parts: Rows) -> Value:
    """One vector of all their lanes, in order."""
    while len(parts) > 1:
        parts = [concatenate(*pair) for pair in zip(parts[::2], parts[1::2], strict=True)]
    return parts[0]


def _in_each_four(first: Value, picks: Sequence[int], second: Value) -> Value:
    """A shuffle that stays within 16 bytes, as the quickest do. Picks from 4 up are `second`'s."""
    count = first.ty.count
    lanes = [four + at % 4 + at // 4 * count for four in range(0, count, 4) for at in picks]
    return shuffle(first, lanes, second)


def _transposed(rows: Rows) -> list[Value]:
    """Each 16 bytes of four vectors, as a matrix of its own."""
    pairs = [
        (_in_each_four(rows[0], half, rows[1]), _in_each_four(rows[2], half, rows[3]))
        for half in ((0, 4, 1, 5), (2, 6, 3, 7))
    ]
    parts = (0, 1, 4, 5), (2, 3, 6, 7)
    return [_in_each_four(first, part, second) for first, second in pairs for part in parts]


def _load_wide_pairs(places: Rows) -> list[Value]:
    """Eight words at each of 16 places, by half as many loads as in parts of 16 bytes."""
    upper, lower = (
        _transposed([stacked([load(u32x8, each) for each in eight[at::4]]) for at in range(4)])
        for eight in (places[:8], places[8:])
    )
    halves = [[lane for lane in range(32) if lane & 4 == bit] for bit in (0, 4)]
    return [
        shuffle(one, lanes, other)
        for lanes in halves
        for one, other in zip(upper, lower, strict=True)
    ]


def _load_part(places: Rows, at: int, size: int) -> list[Value]:
    words = u32.lanes(len(places))
    if size == 16:
        return _transposed(
            [stacked([load(u32x4, each, at) for each in places[row::4]]) for row in range(4)]
        )
    if size == 8:  # as doubles, which x86 loads straight into either half of a register
        halves = [[each for lane, each in enumerate(places) if lane & 2 == bit] for bit in (0, 2)]
        first, second = (
            bit_cast(f64.lanes(len(half))(*[load(f64, each, at) for each in half]), words)
            for half in halves
        )
        return [_in_each_four(first, picks, second) for picks in ((0, 2, 4, 6), (1, 3, 5, 7))]
    if size == 3:
        return [_load_part(places, at, 2)[0] | _load_part(places, at + 2, 1)[0] << 16]
    return [words(*[load(_RUNS[size].element, each, at) for each in places])]


def load_places(places: Rows, size: int) -> list[Value]:
    if (size, len(places)) == (32, 16):
        return _load_wide_pairs(places)
    words, at = list[Value](), 0
    while at < size:
        part = next(each for each in (16, 8, 4, 3, 2, 1) if each <= size - at)
        words += _load_part(places, at, part)
        at += part
    return words


def load_words(base: Value, offsets: Value, size: int) -> list[Value]:
    return load_places([base + offsets[lane] for lane in range(8)], size)


def _lie_in_a_row(offsets: Value, size: int) -> Value:
    return offsets == lane_indices(u32x8) * size + offsets[0]


@inline
def load_likely_row(base: Address, offsets: u32x8, size: int) -> Rows:
    """Like `load_words`, but quicker where each texel follows the last."""
    if size in _RUNS and all_lanes(_lie_in_a_row(offsets, size)):
        return [u32x8(load(_RUNS[size], base, offsets[0]))]
    return load_words(base, offsets, size)


def _prefetch_ahead(base: Value, offsets: Value) -> None:
    """What the next rows of pixels will read. The CPU foresees only steps along a row of texels.

    In a fragment shader, lane 6 lies below lane 4.
    """
    below = offsets[6]
    step = below - offsets[4]
    for rows in (2, 3):
        prefetch(base, below + rows * step)


def load_stacked(
    base: Value, offsets: Rows, size: int, may_overread: bool, looks_ahead: bool
) -> list[Value]:
    """The words at all of `offsets`, in vectors of as many lanes as those have together."""
    # By way of memory, which takes fewer instructions than moving each lane to a register.
    spilled = [spill(each) for each in offsets]
    if looks_ahead:
        _prefetch_ahead(base, spilled[0])
    places = [base + each[lane] for each in spilled for lane in range(8)]
    return load_places(places, max(size, 4) if may_overread else size)


def load_pairs(base: Value, offsets: Rows, size: int, looks_ahead: bool) -> tuple[Rows, Rows]:
    """As `load_stacked`, and the words of the texels that follow those. It may overread."""
    words = load_stacked(base, offsets, 2 * size, True, looks_ahead)
    if size < 4:
        return words, [words[0] >> 8 * size]
    return words[: size // 4], words[size // 4 :]


@inline
def reloaded(words: Rows, base: Address, offsets: Rows, lanes: u32, size: int) -> Rows:
    """Stacked words, in which a few lanes take those at `offsets` instead. It may overread."""
    type_ = words[0].ty
    rows, spilled = local(type_, len(words)), local(type_)
    spilled[0] = stacked(offsets)
    for index, word in enumerate(words):
        rows[index] = word
    for lane in set_bits(lanes):
        texel = base + Ptr[u32](spilled)[lane]
        for index in unrolled(len(words)):
            Ptr[u32](rows + index)[lane] = load(u32, texel, 4 * index)
    return [rows[index] for index in unrolled(len(words))]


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
