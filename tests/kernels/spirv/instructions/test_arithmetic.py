"""Arithmetic against numpy."""

import numpy as np
import pytest

from support.shaders import (
    array_blocks,
    assemble,
    compute_shader,
    disassemble,
    evaluate,
    run_shader,
)

RANDOM = np.random.default_rng(0)
# A function, numpy's, its range, and the absolute error allowed beside a relative one of 1e-6.
FUNCTIONS = [
    *[
        ("sin", np.sin, -100, 100, 2e-6),
        ("cos", np.cos, -100, 100, 2e-6),
        ("tan", np.tan, -1.4, 1.4, 1e-6),
    ],
    *[
        ("asin", np.arcsin, -1, 1, 2e-6),
        ("acos", np.arccos, -1, 1, 2e-6),
        ("atan", np.arctan, -50, 50, 2e-6),
    ],
    *[
        ("exp", np.exp, -80, 80, 0),
        ("exp2", np.exp2, -120, 120, 0),
        ("log", np.log, 1e-9, 9, 4e-7),
        ("log2", np.log2, 1e-9, 1e9, 4e-7),
    ],
    *[
        ("sinh", np.sinh, -9, 9, 1e-6),
        ("cosh", np.cosh, -9, 9, 0),
        ("tanh", np.tanh, -20, 20, 1e-6),
    ],
    *[
        ("asinh", np.arcsinh, -9, 9, 2e-6),
        ("acosh", np.arccosh, 1.1, 99, 2e-6),
        ("atanh", np.arctanh, -0.9, 0.9, 2e-6),
    ],
    *[
        ("inversesqrt", lambda x: x**-0.5, 1e-3, 1e3, 0),
        ("roundEven", np.rint, -9, 9, 0),
        ("fract", lambda x: x % 1, -9, 9, 1e-7),
    ],
]


@pytest.mark.parametrize(
    ("name", "oracle", "low", "high", "error"), FUNCTIONS, ids=[each[0] for each in FUNCTIONS]
)
def test_functions(gpu, name, oracle, low, high, error):
    x = RANDOM.uniform(low, high, 4096).astype("f4")
    np.testing.assert_allclose(
        evaluate(gpu, f"b[i] = {name}(a[i]);", x, "float", "float", "f4"),
        oracle(x.astype("f8")),
        rtol=1e-6,
        atol=error,
    )


@pytest.mark.parametrize("dtype", ["i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8"])
def test_integers_of_each_width(gpu, dtype):
    info = np.iinfo(dtype)
    name, pairs = (
        f"{'u' * (info.min == 0)}int{info.bits}_t",
        RANDOM.integers(info.min, info.max, (64, 2), dtype),
    )
    body = f"{name} x = a[i][0], y = a[i][1]; b[i] = (x * y ^ (x >> 3)) + max(x, y) / {name}(7);"
    x, y = pairs.T
    larger = np.maximum(x, y)
    expected = (x * y ^ (x >> 3)) + (larger - np.fmod(larger, 7)) // 7
    assert evaluate(gpu, body, pairs, f"{name}[2]", name, dtype).tolist() == expected.tolist()


def test_division_by_zero_does_not_trap(gpu):
    pairs = np.array([(1, 0), (-(2**31), -1), (-9, 2), (9, 3)] * 16, "i4")
    assert evaluate(gpu, "b[i] = a[i].x / a[i].y;", pairs, "ivec2", "int", "i4")[2:4].tolist() == [
        -4,
        3,
    ]


def test_half_floats_round_as_numpy_does(gpu):
    x = (RANDOM.normal(size=1024) * 10.0 ** RANDOM.integers(-8, 3, 1024)).astype("f4")
    assert (
        evaluate(gpu, "b[i] = float16_t(a[i]) * 3.0hf;", x, "float", "float16_t", "f2")
        == x.astype("f2") * 3
    ).all()


def test_degrees_of_a_half_float_uses_a_half_float_factor(gpu):
    x = np.full(64, 0x3F0, "u2").view("f2")
    assert (
        evaluate(gpu, "b[i] = degrees(a[i] * 1.0hf);", x, "float16_t", "float16_t", "f2")
        == x * np.float16(180 / np.pi)
    ).all()


def test_matrices_in_double_precision(gpu):
    columns = RANDOM.normal(size=(64, 4, 4))
    result = evaluate(
        gpu,
        "b[i] = inverse(a[i]) * transpose(a[i]) * determinant(a[i]);",
        columns,
        "dmat4",
        "dmat4",
        "(4,4)f8",
    )
    matrices = columns.swapaxes(1, 2)
    expected = np.linalg.inv(matrices) @ columns * np.linalg.det(matrices)[:, None, None]
    np.testing.assert_allclose(result.swapaxes(1, 2), expected, rtol=1e-7)


@pytest.mark.parametrize(("op", "model"), [("OpFMod", np.mod), ("OpFRem", np.fmod)])
@pytest.mark.parametrize(
    ("kind", "dtype"), [("float16_t", "f2"), ("float", "f4"), ("double", "f8")]
)
def test_a_remainder_whose_quotient_overflows(bare, op, model, kind, dtype):
    limits = np.finfo(dtype)
    large = np.resize(np.array([limits.max, -limits.max, 7], dtype), 64)
    small = np.resize(
        np.array([limits.tiny, -limits.tiny, 7 * limits.tiny, -11 * limits.tiny], dtype), 64
    )
    small[large == 7] = 2
    code = compute_shader("a[i] = mod(a[i], b[i]);", array_blocks(kind, kind))
    result, _ = run_shader(bare, assemble(disassemble(code).replace("OpFMod", op)), large, small)
    assert (result == model(large, small)).all()


def test_the_sign_of_a_nan_is_a_number(gpu):
    x = np.tile(np.array([np.nan, -0.0, 3, -np.inf], "f4"), 16)
    signs = evaluate(gpu, "b[i] = sign(a[i]);", x, "float", "float", "f4")
    assert signs[:4].tolist() == [0, 0, 1, -1]


def test_half_lengths_survive_large_and_tiny_squares(gpu):
    x = np.tile(np.array([2.0**-13, 1, 128, 4096], "f2"), 16)
    body = "b[i] = distance(f16vec2(3.0hf * a[i], 0), f16vec2(0, 4.0hf * a[i]));"
    assert evaluate(gpu, body, x, "float16_t", "float16_t", "f2").tolist() == (5 * x).tolist()


@pytest.mark.parametrize("source", ["float16_t", "float", "double"])
@pytest.mark.parametrize("target", ["int8", "uint16", "int32", "uint32", "int64", "uint64"])
def test_conversion_to_an_integer_saturates(gpu, source, target):
    numbers = [0.9, -0.9, -3.5, 127.5, 128, -129, 65504, 2.0**31, 2.0**32, 2.0**63, -1e30, np.inf]
    with np.errstate(over="ignore"):
        given = np.resize([np.nan, *numbers], 64).astype(
            {"float": "f4"}.get(source, source.removesuffix("_t"))
        )
    found = evaluate(gpu, f"b[i] = {target}_t(a[i]);", given, source, f"{target}_t", target)
    limits = np.iinfo(target)
    expected = [
        int(min(max(each, limits.min), limits.max)) if each == each else 0
        for each in given.tolist()
    ]
    assert found.tolist() == expected


@pytest.mark.parametrize("exponent", [1, 2, 3, 5, 64])
def test_a_negative_number_to_a_constant_whole_power(gpu, exponent):
    given = np.linspace(-1.5, 1.5, 64, dtype="f4")
    body = f"b[i] = raised(a[i], {exponent}.0);"
    raised = "float raised(float x, float y) { return pow(x, y); }"
    found = evaluate(gpu, body, given, "float", "float", "f4", raised)
    np.testing.assert_allclose(found, given.astype("f8") ** exponent, rtol=1e-5, atol=1e-37)


def test_a_matrix_of_half_floats_whose_determinant_overflows_has_an_inverse(gpu):
    given = np.linspace(50, 300, 64, dtype="f2")
    found = evaluate(
        gpu, "b[i] = inverse(f16mat3(1.0hf) * a[i])[1][1];", given, "float16_t", "float16_t", "f2"
    )
    np.testing.assert_allclose(found, 1 / given.astype("f4"), rtol=1e-3)
