"""Elementary functions of float32 scalars or vectors, good to a few units in the last place.

Each reduces its argument to a small interval, and sums a Taylor series there.
"""

import math
from collections.abc import Sequence

from .language import (
    INFINITY,
    Operand,
    Value,
    as_kind,
    clamp,
    copy_sign,
    generic,
    inline,
    is_nan,
    multiply_add,
    round_even,
    select,
    sqrt,
)

LN2 = math.log(2)
NAN = float("nan")

_SINE = [(-1) ** n / math.factorial(2 * n + 1) for n in range(5)]
_COSINE = [(-1) ** n / math.factorial(2 * n) for n in range(6)]
_EXPONENTIAL = [1 / math.factorial(n) for n in range(8)]
_AREA_TANGENT = [1 / (2 * n + 1) for n in range(5)]
_ARC_TANGENT = [(-1) ** n / (2 * n + 1) for n in range(9)]


def _pieces(constant: float) -> list[float]:
    """A constant as three terms, the first two so short that their multiples are exact."""
    first = round(constant * 2**7) / 2**7
    second = round((constant - first) * 2**19) / 2**19
    return [first, second, constant - first - second]


def _series(x: Value, coefficients: Sequence[float]) -> Value:
    total = x.ty(coefficients[-1])
    for coefficient in coefficients[-2::-1]:
        total = multiply_add(total, x, coefficient)
    return total


def _reduced(x: Value, period: float) -> tuple[Value, Value]:
    """How many periods x is nearest to, and what is left."""
    count = round_even(x * (1 / period))
    for piece in _pieces(period):
        x = multiply_add(count, -piece, x)
    return count, x


def power_of_two(exponent: Value) -> Value:
    """For integers within the normal range of the float that is as wide."""
    mantissa_bits, bias = {16: (10, 15), 32: (23, 127), 64: (52, 1023)}[exponent.ty.bits]
    return as_kind((exponent + bias) << mantissa_bits, "f")


def _sine_after_quarters(x: Value, extra: int) -> Value:
    count, rest = _reduced(x, math.pi / 2)
    # Far from 0 the reduction fails; the result must still lie between -1 and 1.
    rest = clamp(rest, -1.0, 1.0) + (x - x)
    quarter, square = x.ty.of("i")(count) + extra, rest * rest
    value = select(quarter & 1 != 0, _series(square, _COSINE), rest * _series(square, _SINE))
    return as_kind(as_kind(value, "i") ^ (quarter & 2) << 30, "f")


@generic
def sin(x: Value) -> Value:
    return select(x == 0, x, _sine_after_quarters(x, 0))


@generic
def cos(x: Value) -> Value:
    return _sine_after_quarters(x, 1)


def _scaled_exponential(x: Value, count: Value, rest: Value) -> Value:
    """2^count * e^rest, in two steps, so that it can overflow and go denormal."""
    whole = x.ty.of("i")(count)
    half = whole >> 1
    value = _series(rest, _EXPONENTIAL) * power_of_two(half) * power_of_two(whole - half)
    return select(is_nan(x), x, value)


@generic
def exp2(x: Value) -> Value:
    limited = clamp(x, -160.0, 130.0)
    count = round_even(limited)
    return _scaled_exponential(x, count, (limited - count) * LN2)


@generic
def exp(x: Value) -> Value:
    return _scaled_exponential(x, *_reduced(clamp(x, -110.0, 90.0), LN2))


@inline
def _logarithm(x: Value, of_two: float, of_e: float) -> Value:
    tiny = x < 2.0**-126
    bits = as_kind(select(tiny, x * 2.0**24, x), "i")
    exponent = (bits - 0x3F3504F3) >> 23  # leaves the rest between 1 / sqrt(2) and sqrt(2)
    rest = as_kind(bits - (exponent << 23), "f")
    ratio = (rest - 1) / (rest + 1)
    series = ratio * (2 * of_e) * _series(ratio * ratio, _AREA_TANGENT)
    value = multiply_add(x.ty(select(tiny, exponent - 24, exponent)), of_two, series)
    special = select(x == 0, x.ty(-INFINITY), select(x < 0, NAN, x))
    return select((x > 0) & (x < INFINITY), value, special)


@generic
def log2(x: Value) -> Value:
    return _logarithm(x, 1.0, 1 / LN2)


@generic
def log(x: Value) -> Value:
    return _logarithm(x, LN2, 1.0)


def power(x: Value, y: Operand) -> Value:
    return select(y == 0, 1.0, exp2(y * log2(x)))


@generic
def atan2(y: Value, x: Value) -> Value:
    low, high = min(abs(x), abs(y)), max(abs(y), abs(x))
    ratio = select(low == high, select(high == 0, high, 1.0), low / high)
    far = ratio > math.sqrt(2) - 1
    ratio = select(far, (ratio - 1) / (ratio + 1), ratio)
    angle = ratio * _series(ratio * ratio, _ARC_TANGENT)
    angle = select(far, angle + math.pi / 4, angle)
    angle = select(abs(y) > abs(x), math.pi / 2 - angle, angle)
    angle = select(as_kind(x, "i") < 0, math.pi - angle, angle)
    return select(is_nan(x) | is_nan(y), NAN, copy_sign(angle, y))


def _other_leg(x: Value) -> Value:
    return sqrt((1 - x) * (1 + x))


def asin(x: Value) -> Value:
    return atan2(x, _other_leg(x))


def acos(x: Value) -> Value:
    return atan2(_other_leg(x), x)


@generic
def sinh(x: Value) -> Value:
    grown = exp(abs(x))
    near_zero = x * _series(-(x * x), _SINE)
    return select(abs(x) < 0.5, near_zero, copy_sign((grown - 1 / grown) * 0.5, x))


def cosh(x: Value) -> Value:
    grown = exp(abs(x))
    return (grown + 1 / grown) * 0.5


def tanh(x: Value) -> Value:
    return select(abs(x) > 10, copy_sign(1.0, x), sinh(x) / cosh(x))


def asinh(x: Value) -> Value:
    size = abs(x)
    value = select(size > 1e9, log(size) + LN2, log(size + sqrt(size * size + 1)))
    return select(size < 1e-3, x, copy_sign(value, x))


def acosh(x: Value) -> Value:
    return select(x > 1e9, log(x) + LN2, log(x + sqrt((x - 1) * (x + 1))))


def atanh(x: Value) -> Value:
    near_zero = x * _series(x * x, _AREA_TANGENT)
    return select(abs(x) < 0.125, near_zero, log((1 + x) / (1 - x)) * 0.5)
