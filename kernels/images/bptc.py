"""BC6H and BC7, as the Khronos Data Format Specification defines them under BPTC."""

import re
import struct
from collections.abc import Iterable

from ..language import (
    Ptr,
    Rows,
    Value,
    as_kind,
    count_bits,
    f32x4,
    i32,
    i32x4,
    inline,
    kernel,
    load,
    local,
    lowest_bit,
    select,
    table,
    transpose,
    u8,
    u16,
    u32,
    u32x4,
    unrolled,
    with_lane,
)

# By partition: each texel's subset, in one bit or in two, and the subsets' anchor texels.
_TWO_SUBSETS = """
cccc 8888 eeee ecc8 c880 feec fec8 ec80 c800 ffec fe80 e800 ffe8 ff00 fff0 f000
f710 008e 7100 08ce 008c 7310 3100 8cce 088c 3110 6666 366c 17e8 0ff0 718e 399c
aaaa f0f0 5a5a 33cc 3c3c 55aa 9696 a55a 73ce 13c8 324c 3bdc 6996 c33c 9966 0660
0272 04e4 4e40 2720 c936 936c 39c6 639c 9336 9cc6 817e e718 ccf0 0fcc 7744 ee22
"""
_THREE_SUBSETS = """
aa685050 6a5a5040 5a5a4200 5450a0a8 a5a50000 a0a05050 5555a0a0 5a5a5050
aa550000 aa555500 aaaa5500 90909090 94949494 a4a4a4a4 a9a59450 2a0a4250
a5945040 0a425054 a5a5a500 55a0a0a0 a8a85454 6a6a4040 a4a45000 1a1a0500
0050a4a4 aaa59090 14696914 69691400 a08585a0 aa821414 50a4a450 6a5a0200
a9a58000 5090a0a8 a8a09050 24242424 00aa5500 24924924 24499224 50a50a50
500aa550 aaaa4444 66660000 a5a0a5a0 50a050a0 69286928 44aaaa44 66666600
aa444444 54a854a8 95809580 96969600 a85454a8 80959580 aa141414 96960000
aaaa1414 a05050a0 a0a5a5a0 96000000 40804080 a9a8a9a8 aaaaaa44 2a4a5254
"""
_ANCHORS = (
    "fffffffffffffffff282288f28228822ff6828ff28222ff66268ff22fffff22f",
    "33ff83ff88666533338f336a588685ff8f356a8ff3f5ffff3f55585a5a8dfc33",
    "f883ff38fffffff8f8f3f8f83f6affa8f3faa89a6f8f3668f3ffffffffff3ff8",
)
# By BC7 mode: subsets, and the bits of partition, rotation, selector, colour, alpha; low bits for
# each end, or for each subset; bits of the first and the second indices.
_BC7_MODES = (
    "3400401030 2600600130 3600500020 2600701020 1021560023 1020780022 1000771040 2600551020"
)

# By BC6H mode: the bits of the first end and of the others' channels, then the header's fields.
# A field is a channel, one of the ends w x y z, and a bit or a count of low bits after a colon.
_MIDDLE = "rx:5 gz4 gy:4 gx:5 bz0 gz:4 bx:5 bz1 by:4 ry:5 bz2 rz:5 bz3"
_WIDE = "rx:6 gy:4 gx:6 gz:4 bx:6 by:4 ry:6 rz:6"
_TENS = "rw:10 gw:10 bw:10"
_BC6_MODES = {
    0: ((10, 5, 5, 5), f"gy4 by4 bz4 {_TENS} {_MIDDLE}"),
    1: ((7, 6, 6, 6), f"gy5 gz4 gz5 rw:7 bz0 bz1 by4 gw:7 by5 bz2 gy4 bw:7 bz3 bz5 bz4 {_WIDE}"),
    2: (
        (11, 5, 4, 4),
        f"{_TENS} rx:5 rw10 gy:4 gx:4 gw10 bz0 gz:4 bx:4 bw10 bz1 by:4 ry:5 bz2 rz:5 bz3",
    ),
    6: (
        (11, 4, 5, 4),
        f"{_TENS} rx:4 rw10 gz4 gy:4 gx:5 gw10 gz:4 bx:4 bw10 bz1 by:4 ry:4 bz0 bz2 rz:4 gy4 bz3",
    ),
    10: (
        (11, 4, 4, 5),
        f"{_TENS} rx:4 rw10 by4 gy:4 gx:4 gw10 bz0 gz:4 bx:5 bw10 by:4 ry:4 bz1 bz2 rz:4 bz4 bz3",
    ),
    14: ((9, 5, 5, 5), f"rw:9 by4 gw:9 gy4 bw:9 bz4 {_MIDDLE}"),
    18: (
        (8, 6, 5, 5),
        "rw:8 gz4 by4 gw:8 bz2 gy4 bw:8 bz3 bz4 rx:6 gy:4 gx:5 bz0 gz:4 bx:5 bz1 by:4 ry:6 rz:6",
    ),
    22: (
        (8, 5, 6, 5),
        "rw:8 bz0 by4 gw:8 gy5 gy4 bw:8 gz5 bz4 rx:5 gz4 gy:4 gx:6 gz:4 "
        "bx:5 bz1 by:4 ry:5 bz2 rz:5 bz3",
    ),
    26: (
        (8, 5, 5, 6),
        "rw:8 bz1 by4 gw:8 by5 gy4 bw:8 bz5 bz4 rx:5 gz4 gy:4 gx:5 bz0 "
        "gz:4 bx:6 by:4 ry:5 bz2 rz:5 bz3",
    ),
    30: ((6, 6, 6, 6), f"rw:6 gz4 bz0 bz1 by4 gw:6 gy5 by5 bz2 gy4 bw:6 gz5 bz3 bz5 bz4 {_WIDE}"),
    3: ((10, 10, 10, 10), f"{_TENS} rx:10 gx:10 bx:10"),
    7: ((11, 9, 9, 9), f"{_TENS} rx:9 rw10 gx:9 gw10 bx:9 bw10"),
    11: ((12, 8, 8, 8), f"{_TENS} rx:8 rw11 rw10 gx:8 gw11 gw10 bx:8 bw11 bw10"),
    15: (
        (16, 4, 4, 4),
        _TENS + "".join(f" {c}x:4 " + " ".join(f"{c}w{15 - i}" for i in range(6)) for c in "rgb"),
    ),
}
_BC6_ROW = 80  # bytes: the four widths, then for each header bit, its field * 16 + its place


def _bc6_table() -> Ptr[u8]:
    rows = [b""] * 32
    for mode, (widths, fields) in _BC6_MODES.items():
        rows[mode] = bytes(widths)
        for channel, end, colon, number in re.findall(r"(\w)(\w)(:?)(\d+)", fields):
            field = "wxyz".index(end) * 4 + "rgb".index(channel)
            bits = range(int(number)) if colon else [int(number)]
            rows[mode] += bytes(field * 16 + bit for bit in bits)
    return table(b"".join(row.ljust(_BC6_ROW, b"\0") for row in rows), u8)


def _words(text: Iterable[str]) -> Ptr[u32]:
    values = [int(word, 16) for word in text]
    return table(struct.pack(f"={len(values)}I", *values), u32)


@inline
def _bits(block: Ptr[u32x4], start: u32, count: u32) -> u32:
    return (load(u32, block, start >> 3) >> (start & 7)) & ((1 << count) - 1)


@inline
def _subset(subsets: u32, partition: u32, texel: u32) -> u32:
    two = (_words(_TWO_SUBSETS.split())[partition] >> texel) & 1
    three = (_words(_THREE_SUBSETS.split())[partition] >> (2 * texel)) & 3
    return select(subsets == 3, three, two & (subsets - 1))


@kernel
def _weight(
    block: Ptr[u32x4], start: u32, bits: u32, subsets: u32, partition: u32, texel: u32
) -> i32:
    """A texel's share of the second end, in 64ths. An anchor's index lacks its top bit."""
    two, second, third = [u32(1) << _words(row)[partition] for row in _ANCHORS]
    anchors = 1 | select(subsets == 3, second | third, two * (subsets - 1))
    skipped = count_bits(anchors & ((1 << texel) - 1))
    index = _bits(block, start + texel * bits - skipped, bits - ((anchors >> texel) & 1))
    top = (1 << bits) - 1
    return (index * 64 + top // 2) // top


@kernel
def _decode_bc7(block: Ptr[u32x4], texel: u32) -> f32x4:
    mode = lowest_bit(block[0][0] | 256)
    if mode == 8:
        return f32x4(0)
    row = _words(_BC7_MODES.replace(" ", "")) + mode * 10
    subsets, colour, alpha, bits, more_bits = row[0], row[4], row[5], row[8], row[9]
    partition = _bits(block, mode + 1, row[1])
    rotation, swapped = _bits(block, mode + 1, row[2]), _bits(block, mode + 3, row[3])
    start, subset = mode + 1 + row[1] + row[2] + row[3], _subset(subsets, partition, texel)
    lows, low_count = start + 2 * subsets * (3 * colour + alpha), row[6] | row[7]
    ends: list[Value] = []
    for end in (2 * subset, 2 * subset + 1):
        fields = [
            _bits(block, start + (2 * subsets * at + end) * colour, colour) for at in unrolled(3)
        ]
        value = u32x4(*fields, _bits(block, start + 6 * subsets * colour + end * alpha, alpha))
        value = value << low_count | _bits(block, lows + (end >> row[7]), low_count)
        widths = u32x4(colour, colour, colour, alpha) + low_count
        value = value << (8 - widths)
        value |= value >> widths
        ends = [*ends, i32x4(value if alpha else with_lane(value, 3, 255))]
    indices = lows + subsets * (2 * row[6] + row[7])
    first = _weight(block, indices, bits, subsets, partition, texel)
    second = _weight(block, indices + 16 * bits - 1, more_bits, 1, 0, texel) if more_bits else first
    if swapped:
        first, second = second, first
    weights = i32x4(first, first, first, second)
    result = f32x4((ends[0] * (64 - weights) + ends[1] * weights + 32) >> 6) / 255
    other = (rotation - 1) & 3
    return with_lane(with_lane(result, 3, result[other]), other, result[3])


def _extended(value: Value, bits: Value) -> Value:
    return (value << (32 - bits)) >> (32 - bits)


@inline
def _unquantized(value: i32x4, bits: i32, signed: bool) -> i32x4:
    value = _extended(value, bits) if signed else value & ((1 << bits) - 1)
    size, top = abs(value), (1 << (bits - signed)) - 1
    spread = select(size >= top, 0xFFFF >> signed, ((size << 16) + 0x8000) >> bits)
    return select((bits == 16) | (size == 0), value, select(value < 0, -spread, spread))


@kernel
def _decode_bc6(block: Ptr[u32x4], texel: u32, signed: bool) -> f32x4:
    short = block[0][0] & 2 == 0
    mode = block[0][0] & select(short, u32(1), 31)
    row, start = _bc6_table() + mode * _BC6_ROW, select(short, u32(2), 5)
    bits, subsets = i32(row[0]), select(mode & 3 == 3, u32(1), 2)
    if not bits:
        return f32x4(0, 0, 0, 1)
    fields, indices = local(i32x4, 4), select(subsets == 1, u32(65), 82)
    for end in unrolled(4):
        fields[end] = 0
    for at in range(u32(start), u32(min(indices, 77))):
        goal = u32(row[4 + at - start])
        Ptr[u32](fields)[goal >> 4] |= _bits(block, at, 1) << (goal & 15)
    partition, first = _bits(block, 77, 5), fields[0]
    if row[1] != row[0]:
        for end in unrolled(1, 4):
            fields[end] = first + _extended(fields[end], i32x4(row[1], row[2], row[3], 1))
    pair = fields + 2 * _subset(subsets, partition, texel)
    low, high = [_unquantized(pair[end], bits, signed) for end in (0, 1)]
    weight = _weight(block, indices, 5 - subsets, subsets, partition, texel)
    value = (low * (64 - weight) + high * weight + 32) >> 6
    half = (abs(value) * 31) >> (6 - signed) | (value >> 16) & (0x8000 * signed)
    return with_lane(f32x4(as_kind(u16.lanes(4)(half), "f")), 3, 1.0)


@inline
def decode_bptc(words: Rows, within: Value, is_float: bool, signed: bool) -> Rows:
    block, texels = local(u32x4, 2), local(f32x4, 8)
    block[1] = 0
    for lane in range(8):
        block[0] = u32x4(*[word[lane] for word in words])
        texels[lane] = (
            _decode_bc6(block, within[lane], signed)
            if is_float
            else _decode_bc7(block, within[lane])
        )
    return transpose([texels[lane] for lane in unrolled(8)])
