"""Converts texels between a format and four 32-bit components, eight texels at a time.

Each format gets one `read_texels` and one `write_texels`. All else reaches them through a view,
and so is compiled once for all formats.
"""

import struct

from .. import elementary
from ..language import (
    INFINITY,
    Address,
    Mask8,
    Ptr,
    Rows,
    Value,
    all_lanes,
    as_kind,
    clamp,
    exported,
    f16,
    f32,
    f32x8,
    f64x8,
    floor,
    gather,
    i32x8,
    inline,
    is_nan,
    load,
    local,
    mask_bits,
    maximum,
    minimum,
    round_even,
    select,
    set_bits,
    store,
    table,
    u16x8,
    u32,
    u32x8,
    unrolled,
)
from ..language.types import number
from .blocks import decode_block
from .formats import Format

FLOAT_ONE = 0x3F800000
_SHARED_EXPONENT = "E5B9G9R9"


def _linear_from_srgb(codes: Value) -> Value:
    levels = [code / 255 for code in range(256)]
    values = [x / 12.92 if x <= 0.04045 else ((x + 0.055) / 1.055) ** 2.4 for x in levels]
    return gather(f32x8, table(struct.pack("=256f", *values), f32), codes * 4, Mask8(True))


def _srgb_from_linear(value: Value) -> Value:
    curve = 1.055 * elementary.power(value, 1 / 2.4) - 0.055
    return select(value <= 0.0031308, value * 12.92, curve)


def _decode(numeric: str, field: Value, bits: int) -> Value:
    """One channel, from its bits to a 32-bit integer or float."""
    signed = as_kind(field << (32 - bits), "i") >> (32 - bits)
    match numeric:
        case "UINT":
            return field
        case "SINT":
            return signed
        case "SRGB":
            return _linear_from_srgb(field)
        case "UNORM":
            return f32x8(i32x8(field)) / (2**bits - 1)
        case "SNORM":
            return maximum(f32x8(signed) / (2 ** (bits - 1) - 1), -1.0)
        case "USCALED" | "SSCALED":
            return f32x8(signed if numeric == "SSCALED" else i32x8(field))
    if bits == 32:
        return field
    return f32x8(as_kind(u16x8(field if bits == 16 else field << (15 - bits)), "f"))


def _encode(numeric: str, word: Value, bits: int) -> Value:
    value, top = as_kind(word, "f"), 2**bits - 1
    if bits == 32:
        return word
    match numeric:
        case "UINT":
            return minimum(word, top)
        case "SINT":
            return u32x8(clamp(i32x8(word), ~(top // 2), top // 2)) & top
        case "UNORM" | "SRGB":
            value = clamp(value, 0.0, 1.0)
            value = _srgb_from_linear(value) if numeric == "SRGB" else value
            return u32x8(i32x8(round_even((f64x8(value) if bits > 16 else value) * top)))
        case "SNORM":
            value = select(is_nan(value), 0.0, clamp(value, -1.0, 1.0))
            return u32x8(i32x8(round_even(value * (top // 2)))) & top
        case "UFLOAT":
            return _unsigned_float(value, bits - 5)
    return u32x8(as_kind(f16.lanes(8)(value), "u"))


def _unsigned_float(value: Value, mantissa: int) -> Value:
    """Five bits of exponent and no sign. Scaling makes their denormals those of a float32."""
    largest, dropped = (2 - 2.0**-mantissa) * 2**15, 23 - mantissa
    bits = as_kind(clamp(value, 0.0, largest) * 2.0**-112, "u")
    finite = (bits + ((1 << dropped - 1) - 1) + ((bits >> dropped) & 1)) >> dropped
    return select(
        is_nan(value), (32 << mantissa) - 1, select(value == INFINITY, 31 << mantissa, finite)
    )


def _encode_shared_exponent(words: list[Value]) -> Value:
    values = [clamp(as_kind(word, "f"), 0.0, 511.0 * 2**7) for word in words]
    largest = maximum(*values)
    exponent = maximum((as_kind(largest, "i") >> 23) - 111, 0)
    exponent += i32x8(floor(largest * elementary.power_of_two(24 - exponent) + 0.5) == 512)
    red, green, blue = (
        i32x8(floor(value * elementary.power_of_two(24 - exponent) + 0.5)) for value in values
    )
    return u32x8(red | green << 9 | blue << 18 | exponent << 27)


def _numeric(format_: Format, component: int) -> str:
    return "UNORM" if (format_.numeric, component) == ("SRGB", 3) else format_.numeric


def decode_texel(format_: Format, words: list[Value], within: Value) -> list[Value]:
    if not format_.channels:
        values = decode_block(format_, words, within)
        if format_.numeric == "SRGB":
            values[:3] = [_linear_from_srgb(i32x8(value * 255 + 0.5)) for value in values[:3]]
        return values
    if format_.layout == "R64":
        return words
    fields = [(words[at // 32] >> at % 32) & (2**bits - 1) for _, at, bits in format_.channels]
    if format_.layout == _SHARED_EXPONENT:
        scale = elementary.power_of_two(i32x8(words[0] >> 27) - 24)
        return [f32x8(i32x8(field)) * scale for field in fields]
    pairs = zip(fields, format_.channels, strict=True)
    return [_decode(_numeric(format_, each.component), field, each.bits) for field, each in pairs]


def encode_texel(format_: Format, components: list[Value]) -> list[Value]:
    if format_.layout == "R64":
        return components[:2]
    if format_.layout == _SHARED_EXPONENT:
        return [_encode_shared_exponent(components[:3])]
    words = [u32x8(0)] * -(-format_.size // 4)
    for component, at, bits in format_.channels:
        words[at // 32] |= (
            _encode(_numeric(format_, component), components[component], bits) << at % 32
        )
    return words


@exported
def read_texels(
    texels: Ptr[u32x8], base: Address, offsets: u32x8, within: u32x8, format_: Format
) -> None:
    """`within` is the texel's place in its block. Reads up to three bytes past a texel."""
    places = [base + offsets[lane] for lane in unrolled(8)]  # quicker than a gather
    words = [
        u32x8(*[load(u32, place, at) for place in places]) for at in unrolled(0, format_.size, 4)
    ]
    values = decode_texel(format_, words, within)
    for index, value in enumerate(values):
        texels[index] = as_kind(value, "u")
    for index in unrolled(len(values), 4):
        texels[index] = 0 if index < 3 else 1 if format_.is_integer else FLOAT_ONE


@inline
def _store_texel(target: Address, words: Rows, size: int) -> None:
    for index, word in enumerate(words):
        store(target, 4 * index, number("u", 8 * min(size - 4 * index, 4))(word))


@exported
def write_texels(
    texels: Ptr[u32x8], base: Address, offsets: u32x8, mask: Mask8, format_: Format
) -> None:
    words = encode_texel(format_, [texels[index] for index in unrolled(4)])
    if all_lanes(mask):
        for lane in unrolled(8):
            _store_texel(base + offsets[lane], [word[lane] for word in words], format_.size)
        return
    spilled = local(u32x8, 5)
    for index, word in enumerate([offsets, *words]):
        spilled[index] = word
    for at in set_bits(mask_bits(mask)):
        row = [Ptr[u32](spilled + index)[at] for index in unrolled(len(words) + 1)]
        _store_texel(base + row[0], row[1:], format_.size)
