"""Converts texels between a format and four 32-bit components, eight texels at a time."""

from ctypes import c_float

from .. import elementary
from ..language import (
    INFINITY,
    Rows,
    Value,
    as_kind,
    clamp,
    f16,
    f64x8,
    floor,
    has_feature,
    i32x8,
    is_nan,
    maximum,
    minimum,
    multiply_add,
    round_even,
    select,
    u32x8,
)
from . import srgb
from .formats import Format

_FLOAT_ONE = 0x3F800000
_SHARED_EXPONENT = "E5B9G9R9"


def _as_float(field: Value) -> Value:
    """In any number of lanes. No field fills its word, and a signed conversion is the quick one."""
    return field.ty.of("f")(as_kind(field, "i"))


def _quotient(code: Value, top: int) -> Value:
    """Correctly rounded. For short codes, a fused product with a split inverse is that, too."""
    if top >> 16 or not has_feature("fma"):
        return code / top
    inverse = c_float(1 / top).value
    return multiply_add(code, inverse, code * (1 / top - inverse))


def _decode(numeric: str, field: Value, bits: int) -> Value:
    """One channel, from its bits to a 32-bit integer or float."""
    signed = as_kind(field << (32 - bits), "i") >> (32 - bits)
    match numeric:
        case "UINT":
            return field
        case "SINT":
            return signed
        case "SRGB":
            return srgb.linear_from_code(_as_float(field))
        case "UNORM":
            return _quotient(_as_float(field), 2**bits - 1)
        case "SNORM":
            return maximum(_quotient(_as_float(signed), 2 ** (bits - 1) - 1), -1.0)
        case "USCALED" | "SSCALED":
            return _as_float(signed if numeric == "SSCALED" else field)
    if bits == 32:
        return field
    half = field.ty.of("u", 16)(field if bits == 16 else field << (15 - bits))
    return field.ty.of("f")(as_kind(half, "f"))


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
            value = srgb.srgb_from_linear(value) if numeric == "SRGB" else value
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


def _fields(format_: Format, words: Rows) -> list[Value]:
    return [(words[at // 32] >> at % 32) & (2**bits - 1) for _, at, bits in format_.channels]


def decode_channels(format_: Format, words: Rows) -> list[Value]:
    """The components that a plain format has."""
    if format_.layout == "R64":
        return list(words)
    fields = _fields(format_, words)
    if format_.layout == _SHARED_EXPONENT:
        scale = elementary.power_of_two(as_kind(words[0] >> 27, "i") - 24)
        return [_as_float(field) * scale for field in fields]
    pairs = zip(fields, format_.channels, strict=True)
    return [_decode(_numeric(format_, each.component), field, each.bits) for field, each in pairs]


def filter_scales(format_: Format) -> list[int]:
    """What 1.0 comes to, in each result of `decode_for_filter`."""
    return [
        2**each.bits - 1 if _numeric(format_, each.component) == "UNORM" else 1
        for each in format_.channels
    ] or [1] * len(format_.components)


def decode_for_filter(format_: Format, words: Rows) -> list[Value]:
    """Leaves out the division that can as well be done once, after filtering."""
    if format_.numeric not in ("UNORM", "SRGB"):
        return decode_channels(format_, words)
    codes = [_as_float(field) for field in _fields(format_, words)]
    if format_.numeric == "SRGB":
        codes[:3] = map(srgb.roughly_linear_from_code, codes[:3])
    return codes


def one_of(format_: Format) -> int:
    """The bits of 1 or of 1.0."""
    return 1 if format_.is_integer else _FLOAT_ONE


def completed(format_: Format, channels: Rows) -> list[Value]:
    """The words of all four components, from those that the format has."""
    type_ = channels[0].ty.of("u") if channels[0].ty.count else u32x8
    words = [type_(0)] * 3 + [type_(one_of(format_))]
    for component, value in zip(format_.components, channels, strict=True):
        words[component] = as_kind(value, "u")
    return words


def encode_texel(format_: Format, components: Rows) -> list[Value]:
    if format_.layout == "R64":
        return list(components[:2])
    if format_.layout == _SHARED_EXPONENT:
        return [_encode_shared_exponent(list(components[:3]))]
    words = [u32x8(0)] * -(-format_.size // 4)
    for component, at, bits in format_.channels:
        words[at // 32] |= (
            _encode(_numeric(format_, component), components[component], bits) << at % 32
        )
    return words
