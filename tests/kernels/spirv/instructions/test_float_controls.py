"""Flushing denormals and rounding toward zero, against exact fractions."""

from fractions import Fraction

import numpy as np
import pytest

from support.shaders import array_blocks, assemble, compute_shader, disassemble, run_shader

TYPES = {16: "float16_t", 32: "float", 64: "double"}
every_width = pytest.mark.parametrize("bits", TYPES)


def results(gpu, mode, bits, expression, *given, source=None):
    """Of an expression in a[i] and b[i], under a mode for floats of one width."""
    blocks = array_blocks(*[source or TYPES[bits]] * 2, TYPES[bits])
    text = disassemble(compute_shader(f"c[i] = {TYPES[bits]}({expression});", blocks))
    text = text.replace("OpCapability", f"OpCapability {mode}\nOpCapability", 1)
    text = text.replace(
        "OpExecutionMode", f"OpExecutionMode %main {mode} {bits}\nOpExecutionMode", 1
    )
    empty = np.zeros(len(given[0]), f"f{bits // 8}")
    return run_shader(gpu, assemble(text), *given, empty, groups=len(empty) // 64)[2]


def toward_zero(exact, dtype):
    largest = np.finfo(dtype).max
    if abs(exact) >= Fraction(float(largest)):
        return largest if exact > 0 else -largest
    near = np.dtype(dtype).type(float(exact))
    return np.nextafter(near, 0 * near) if abs(Fraction(float(near))) > abs(exact) else near


@every_width
@pytest.mark.parametrize("operator", "+-*")
def test_arithmetic_rounds_toward_zero(bare, bits, operator):
    random, dtype = np.random.default_rng(bits), f"f{bits // 8}"
    first, second = (random.normal(size=(2, 256)) * 2.0 ** random.integers(-5, 6, (2, 256))).astype(
        dtype
    )
    first[:2], second[:2] = np.finfo(dtype).max, np.finfo(dtype).max * np.array([1, -1])
    found = results(bare, "RoundingModeRTZ", bits, f"a[i] {operator} b[i]", first, second)
    exact = {"+": Fraction.__add__, "-": Fraction.__sub__, "*": Fraction.__mul__}[operator]
    pairs = zip(first.tolist(), second.tolist(), strict=True)
    assert found.tolist() == [toward_zero(exact(*map(Fraction, pair)), dtype) for pair in pairs]


@every_width
@pytest.mark.parametrize(("source", "dtype"), [("int64_t", "i8"), ("uint", "u4"), ("double", "f8")])
def test_conversions_round_toward_zero(bare, bits, source, dtype):
    random = np.random.default_rng(1)
    given = (random.integers(-(2**63), 2**63, 256) >> random.integers(0, 60, 256)).astype(dtype)
    given[0] = np.iinfo(dtype).max if dtype != "f8" else 1 / 3
    found = results(bare, "RoundingModeRTZ", bits, "a[i]", given, given, source=source)
    assert found.tolist() == [toward_zero(Fraction(each), found.dtype) for each in given.tolist()]


@every_width
@pytest.mark.parametrize(
    "expression", ["a[i] * b[i]", "min(a[i] * b[i], abs(a[i]))", "a[i] * b[i] + a[i] - a[i]"]
)
def test_denormal_results_are_flushed(bare, bits, expression):
    dtype = f"f{bits // 8}"
    first = np.full(64, np.finfo(dtype).smallest_normal, dtype)
    second = np.tile([0.5, -0.25, 1, -2], 16).astype(dtype)
    found = results(bare, "DenormFlushToZero", bits, expression, first, second)
    assert found.tolist() == (first * np.tile([0, 0, 1, -2], 16)).tolist()
    assert results(bare, "DenormPreserve", bits, expression, first, second).all()
