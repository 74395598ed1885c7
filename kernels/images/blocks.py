"""Decodes one texel in each lane from a block of BC1 to BC5. BC6H and BC7 are in bptc.py."""

from ..language import Value, as_kind, f32x8, i32x8, maximum, select, u32x8, u64x8
from .bptc import decode_bptc
from .formats import Format


def _number(bits: Value) -> Value:
    return f32x8(i32x8(bits))


def _colour(ends: Value, codes: Value, within: Value, may_be_clear: bool) -> list[Value]:
    first, second, code = ends & 0xFFFF, ends >> 16, (codes >> (2 * within)) & 3
    halves = (first <= second) & may_be_clear
    weight = select(code < 2, _number(code), select(halves, f32x8(0.5), _number(code - 1) / 3))
    clear, channels = halves & (code == 3), []
    for shift, top in ((11, 31), (5, 63), (0, 31)):
        start, end = (_number((each >> shift) & top) / top for each in (first, second))
        channels.append(select(clear, 0.0, start * (1 - weight) + end * weight))
    return [*channels, _number(~clear)]


def _single_channel(low: Value, high: Value, within: Value, signed: bool) -> Value:
    ends = [as_kind(low << shift, "i" if signed else "u") >> 24 for shift in (24, 16)]
    start, end = (maximum(_number(each) / (127 if signed else 255), -1.0) for each in ends)
    code = u32x8((u64x8(high) << 32 | u64x8(low)) >> u64x8(16 + 3 * within)) & 7
    sevenths = ends[0] > ends[1]
    weight = select(code < 2, _number(code), _number(code - 1) / select(sevenths, f32x8(7), 5.0))
    extreme = select(code == 7, f32x8(1), -1.0 if signed else 0.0)
    return select(~sevenths & (code >= 6), extreme, start * (1 - weight) + end * weight)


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
