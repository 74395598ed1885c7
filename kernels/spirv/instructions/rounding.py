"""Rounding toward zero: a result rounds to nearest, and steps back if that made it larger."""

from ...language import as_kind, f32, f64, is_finite, select
from ...language.values import intrinsic, unify
from ..emitting.lanes import resized
from ..reading.trees import Leaf


def _stepped_back(result: Leaf, has_grown: Leaf) -> Leaf:
    bits = as_kind(result, "u")
    return as_kind(bits - resized(has_grown, bits.ty.element), "f")


def _corrected(result: Leaf, error: Leaf, first: Leaf, second: Leaf) -> Leaf:
    """`error` is what the result lacks."""
    overflowed = ~is_finite(result) & is_finite(first) & is_finite(second)
    return _stepped_back(
        result, overflowed | select(result > 0, error < 0, (result < 0) & (error > 0))
    )


def narrowed_toward_zero(result: Leaf, exact: Leaf) -> Leaf:
    return _stepped_back(result, abs(resized(result, exact.ty.element)) > abs(exact))


def converted_toward_zero(result: Leaf, whole: Leaf) -> Leaf:
    """Of an integer. The float is compared as one too, unless it is past them all."""
    kind, wide = whole.ty.kind, resized(result, f64)
    back, end = resized(wide, whole.ty.element), 2.0 ** (whole.ty.bits - (kind == "i"))
    is_past = (wide >= end) | (wide < -end)
    return _stepped_back(result, is_past | select(whole < 0, back < whole, back > whole))


def sum_toward_zero(first: Leaf, second: Leaf) -> Leaf:
    """By Knuth's exact error of a sum."""
    first, second = unify(first, second)
    total = first + second
    taken = total - first
    return _corrected(total, (first - (total - taken)) + (second - taken), first, second)


def product_toward_zero(first: Leaf, second: Leaf) -> Leaf:
    first, second = unify(first, second)
    if first.ty.bits == 64:
        product = first * second
        return _corrected(product, intrinsic("fma", first, second, -product), first, second)
    wide = f64 if first.ty.bits == 32 else f32
    exact = resized(first, wide) * resized(second, wide)
    return narrowed_toward_zero(resized(exact, first.ty.element), exact)
