"""Decodes one texel in each lane from a block of BC1 to BC5. BC6H and BC7 are in bptc.py."""

from ctypes import c_float

from ..language import Value, as_kind, f32x8, maximum, multiply_add, permute, select
from .bptc import decode_bptc
from .formats import Format
from .words import stacked


def _number(bits: Value) -> Value:
    return bits.ty.of("f", 32)(bits.ty.of("i", 32)(bits))


def _chosen(table: Value, codes: Value) -> Value:
    """Of eight weights, for any number of lanes."""
    return stacked([permute(table, codes[at : at + 8]) for at in range(0, codes.ty.count, 8)])


def normalized(value: Value, top: int) -> Value:
    """`value / top` to the last bit but one, by a product if that still takes `top` to 1."""
    inverse = c_float(1 / top).value
    return value * inverse if c_float(top * inverse).value == 1 else value / top


def _between(start: Value, end: Value, weight: Value) -> Value:
    return multiply_add(end - start, weight, start)


def _colour(ends: Value, codes: Value, within: Value, may_be_clear: bool) -> list[Value]:
    first, second, code = ends & 0xFFFF, ends >> 16, (codes >> (2 * within)) & 3
    halves = (first <= second) & may_be_clear
    weight = _chosen(f32x8(0, 1, 1 / 3, 2 / 3, 0, 1, 0.5, 0), select(halves, code + 4, code))
    clear, channels = halves & (code == 3), []
    for shift, top in ((11, 31), (5, 63), (0, 31)):
        start, end = (_number((each >> shift) & top) for each in (first, second))
        channels.append(select(clear, 0.0, normalized(_between(start, end, weight), top)))
    return [*channels, _number(~clear)]


def _single_channel(low: Value, high: Value, within: Value, signed: bool) -> Value:
    ends = [as_kind(low << shift, "i" if signed else "u") >> 24 for shift in (24, 16)]
    start, end = (maximum(_number(each), -127.0) for each in ends)
    rows = select(within < 8, low >> 16 | high << 16, high >> 8)  # 24 bits hold two rows' codes
    code, sevenths = (rows >> 3 * (within & 7)) & 7, ends[0] > ends[1]
    weights = [f32x8(0, 1, *(step / steps for step in range(1, 7))) for steps in (7, 5)]
    weight = select(sevenths, *(_chosen(each, code) for each in weights))
    value = normalized(_between(start, end, weight), 127 if signed else 255)
    extreme = select(code == 7, value.ty(1), -1.0 if signed else 0.0)
    return select(~sevenths & (code >= 6), extreme, value)


def decode_block(format_: Format, words: list[Value], within: Value) -> list[Value]:
    signed = format_.numeric in ("SNORM", "SFLOAT")
    match format_.layout:
        case "BC1_RGB" | "BC1_RGBA":
            return _colour(words[0], words[1], within, True)[: len(format_.components)]
        case "BC2":
            alpha = (
                _number((select(within < 8, words[0], words[1]) >> (4 * (within & 7))) & 15) / 15
            )
        case "BC3":
            alpha = _single_channel(words[0], words[1], within, False)
        case "BC4" | "BC5":
            pairs = zip(words[::2], words[1::2], strict=True)
            return [_single_channel(low, high, within, signed) for low, high in pairs]
        case _:
            return list(decode_bptc(words, within, format_.layout == "BC6H", signed))
    return [*_colour(words[2], words[3], within, False)[:3], alpha]
