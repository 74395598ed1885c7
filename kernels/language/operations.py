"""Arithmetic and lane operations that Python has no operator for. Most take scalars or vectors."""

from collections.abc import Callable
from functools import reduce
from typing import Any, NamedTuple, TypeVar, cast

from .emitter import current
from .types import KernelError, Type, boolean, f32x8, i32x8, number, u32, u32x8
from .values import (
    Operand,
    Rows,
    Value,
    call,
    coerce,
    compute,
    convert,
    intrinsic,
    shuffle,
    splat,
    unify,
)

Number = TypeVar("Number", int, Value)  # for formulas that serve Python and kernels alike

INFINITY = float("inf")
FLOAT_MAX = 3.4028234663852886e38


def has_feature(name: str) -> bool:
    """Whether the CPU that is being compiled for has an LLVM target feature."""
    return name in current().module.features


def select(condition: Value | bool, chosen: Operand, otherwise: Operand) -> Value:
    """`chosen if condition else otherwise`, lane by lane and without a branch."""
    if not isinstance(condition, Value):
        return cast(Value, chosen if condition else otherwise)
    chosen, otherwise = unify(chosen, otherwise)
    if count := condition.ty.count:
        chosen, otherwise = splat(chosen, count), splat(otherwise, count)
    if chosen.ir == otherwise.ir:
        return chosen
    hint = "" if count else ", !unpredictable !{}"
    return compute(chosen.ty, f"select {condition}, {chosen}, {otherwise}{hint}")


def _extreme(name: str, better: Callable[[Any, Any], Any]) -> Callable[..., Value]:
    def pair(first: Operand, second: Operand) -> Operand:
        if not (isinstance(first, Value) or isinstance(second, Value)):
            return first if better(first, second) else second
        first, second = unify(first, second)
        if first.ty.kind == "f":
            return select(better(first, second), first, second)
        return intrinsic(("s" if first.ty.kind == "i" else "u") + name, first, second)

    return lambda *operands: cast(Value, reduce(pair, operands))


# If either operand is NaN these give the second, which is one instruction on x86.
minimum = _extreme("min", lambda first, second: first < second)
maximum = _extreme("max", lambda first, second: first > second)


def clamp(value: Operand, low: Operand, high: Operand) -> Value:
    """Limits a value to a range. NaN becomes `low`."""
    return minimum(maximum(value, low), high)


def multiply_add(first: Operand, second: Operand, addend: Operand) -> Value:
    """Fused where the CPU can, so use it only where either rounding will do."""
    return intrinsic("fmuladd", *unify(first, second, addend))


def sqrt(value: Operand) -> Value:
    return intrinsic("sqrt", *unify(value))


def floor(value: Operand) -> Value:
    return intrinsic("floor", *unify(value))


def ceil(value: Value) -> Value:
    return intrinsic("ceil", value)


def round_even(value: Value) -> Value:
    return intrinsic("roundeven", value)


def copy_sign(magnitude: Operand, sign: Value) -> Value:
    return intrinsic("copysign", *unify(magnitude, sign))


def is_nan(value: Value) -> Value:
    return value != value


def is_finite(value: Value) -> Value:
    return abs(value) < INFINITY


def bit_cast(value: Value, type_: Type) -> Value:
    if value.ty.ir == type_.ir:
        return value if value.ty is type_ else Value(type_, value.ir)
    return compute(type_, f"bitcast {value} to {type_.ir}")


def as_kind(value: Value, kind: str) -> Value:
    """The same bits as floats ("f"), signed ("i") or unsigned ("u") integers."""
    return value if value.ty.kind == kind else bit_cast(value, value.ty.of(kind))


def count_bits(value: Value) -> Value:
    return intrinsic("ctpop", value)


def lowest_bit(value: Value) -> Value:
    """The index of the lowest set bit of a value that is not 0."""
    return intrinsic("cttz", value, boolean(True))


def bit_length(value: Value) -> Value:
    return value.ty.bits - intrinsic("ctlz", value, boolean(False))


def rotate_left(value: Value, count: Operand) -> Value:
    return intrinsic("fshl", value, value, coerce(count, value.ty))


def round_up(value: Number, multiple: int) -> Number:
    return (value + (multiple - 1)) // multiple * multiple


class SetBits(NamedTuple):
    bits: Value


def set_bits(bits: Value) -> Any:
    """For a `for` loop over the indices of the set bits, from the lowest."""
    return SetBits(bits)


def unrolled(*bounds: int) -> range:
    """For a `for` loop that is unrolled, so that its index is a compile-time number."""
    return range(*bounds)


def pointer(place: object) -> Any:
    """The address of a field or an element, as in `pointer(node.count)`."""
    raise KernelError("pointer() only works inside a kernel")


def unlikely(condition: Value | bool) -> Value:
    """The few passes that shaders get ignore the intrinsic, so a branch on it says so too."""
    hinted: Value = call("@llvm.expect.i1", boolean, convert(condition, boolean), boolean(False))
    current().unlikely.add(hinted.ir)
    return hinted


def lane_indices(type_: Type) -> Value:
    return type_(*range(type_.count))


def mask_bits(mask: Value) -> Value:
    """A vector of truth values as the low bits of a u32, or of a u64 if it has over 32."""
    return number("u", max(mask.ty.count, 32))(bit_cast(mask, number("u", mask.ty.count)))


def bits_mask(bits: Operand, count: int = 8) -> Value:
    """The inverse of `mask_bits`."""
    return (u32(bits) & u32.lanes(count)(*(1 << lane for lane in range(count)))) != 0


def any_lane(mask: Value) -> Value:
    return bit_cast(mask, number("u", mask.ty.count)) != 0


def all_lanes(mask: Value) -> Value:
    return mask_bits(mask) == (1 << mask.ty.count) - 1


def across(combine: Callable[[Value, Value], Value], vector: Value) -> Value:
    """Combines all lanes, and gives the result in every lane."""
    count = vector.ty.count
    for shift in reversed(range(count.bit_length() - 1)):
        partners = [lane ^ (1 << shift) for lane in range(count)]
        vector = combine(vector, shuffle(vector, partners))
    return vector


def lowest_lane(vector: Value) -> Value:
    return across(minimum, vector)[0]


def highest_lane(vector: Value) -> Value:
    return across(maximum, vector)[0]


def lane_sum(vector: Value) -> Value:
    return across(lambda first, second: first + second, vector)[0]


def running_sum(vector: Value) -> Value:
    """Each lane plus all before it."""
    count = vector.ty.count
    for shift in (1 << bit for bit in range(count.bit_length() - 1)):
        earlier = [lane - shift if lane >= shift else count for lane in range(count)]
        vector += shuffle(vector, earlier, vector.ty(0))
    return vector


def concatenate(low: Value, high: Value) -> Value:
    return shuffle(low, range(2 * low.ty.count), high)


def permute(vector: Value, indices: Value) -> Value:
    """Lane i of the result is lane `indices[i] % count` of the vector."""
    count = vector.ty.count
    if has_feature("avx2") and (count, vector.ty.bits) == (8, 32):
        moved = call("@llvm.x86.avx2.permps", f32x8, bit_cast(vector, f32x8), i32x8(indices))
        return bit_cast(moved, vector.ty)
    indices = indices & (count - 1)
    if has_feature("neon") and (count, vector.ty.bits) == (8, 32):
        octets = number("u", 8, 32)
        source, picks = (
            bit_cast(vector, octets),
            bit_cast(u32x8(indices) * 0x04040404 + 0x03020100, octets),
        )
        halves = (
            call("@llvm.aarch64.neon.tbl2.v16i8", octets.lanes(16), source[:16], source[16:], half)
            for half in (picks[:16], picks[16:])
        )
        return bit_cast(concatenate(*halves), vector.ty)
    picked = [vector[indices[lane]] for lane in range(indices.ty.count)]
    return vector.ty.lanes(len(picked))(*picked)


def permute_pair(low: Value, high: Value, indices: Value) -> Value:
    """As `permute`, from the sixteen 32-bit lanes of two vectors."""
    if has_feature("avx512vl"):
        first, second = bit_cast(low, f32x8), bit_cast(high, f32x8)
        moved = call("@llvm.x86.avx512.vpermi2var.ps.256", f32x8, first, i32x8(indices), second)
        return bit_cast(moved, low.ty)
    return select(indices & 8 != 0, permute(high, indices), permute(low, indices))


def transpose(rows: Rows) -> list[Value]:
    """Turns eight vectors of four lanes into four vectors of eight."""
    paired = [concatenate(rows[index], rows[index + 4]) for index in range(4)]
    return _transpose_halves(paired)


def transpose_back(columns: Rows) -> list[Value]:
    """Turns four vectors of eight lanes into eight vectors of four."""
    paired = _transpose_halves(columns)
    return [pair[:4] for pair in paired] + [pair[4:] for pair in paired]


def _transpose_halves(rows: Rows) -> list[Value]:
    low, high = (0, 8, 1, 9, 4, 12, 5, 13), (2, 10, 3, 11, 6, 14, 7, 15)
    first, second = (0, 1, 8, 9, 4, 5, 12, 13), (2, 3, 10, 11, 6, 7, 14, 15)
    return [
        shuffle(shuffle(rows[0], half, rows[1]), part, shuffle(rows[2], half, rows[3]))
        for half in (low, high)
        for part in (first, second)
    ]
