"""The extended instructions of GLSL.std.450."""

import math
from collections.abc import Callable
from functools import reduce
from typing import Any

from ... import elementary
from ...language import (
    INFINITY,
    as_kind,
    bit_length,
    ceil,
    clamp,
    copy_sign,
    f16,
    f32,
    floor,
    i32,
    is_nan,
    maximum,
    minimum,
    multiply_add,
    round_even,
    select,
    sqrt,
)
from ...language.types import number
from ...language.values import intrinsic
from ..analysis.graph import Instruction
from ..emitting.access import store_value
from ..emitting.lanes import resized
from ..emitting.translator import Translator, componentwise, handles
from ..reading.opcodes import numbered
from ..reading.trees import as_list, zip_leaves
from ..reading.types import Shape
from .arithmetic import as_signed
from .composites import dot, regroup_bits
from .memory import memory_pointer

SET = "GLSL.std.450"
_NAMES = numbered(
    """1 Round RoundEven Trunc FAbs SAbs FSign SSign Floor Ceil Fract Radians Degrees Sin Cos Tan
    Asin Acos Atan Sinh Cosh Tanh Asinh Acosh Atanh Atan2 Pow Exp Log Exp2 Log2 Sqrt InverseSqrt
    Determinant MatrixInverse Modf ModfStruct FMin UMin SMin FMax UMax SMax FClamp UClamp SClamp
    FMix IMix Step SmoothStep Fma Frexp FrexpStruct Ldexp PackSnorm4x8 PackUnorm4x8 PackSnorm2x16
    PackUnorm2x16 PackHalf2x16 PackDouble2x32 UnpackSnorm2x16 UnpackUnorm2x16 UnpackHalf2x16
    UnpackSnorm4x8 UnpackUnorm4x8 UnpackDouble2x32 Length Distance Cross Normalize FaceForward
    Reflect Refract FindILsb FindSMsb FindUMsb InterpolateAtCentroid InterpolateAtSample
    InterpolateAtOffset NMin NMax NClamp"""
)
_FORMATS = {16: (10, 15), 32: (23, 127), 64: (52, 1023)}  # mantissa bits and exponent bias


@handles("ExtInst", raw=True)
def _extended(translator: Translator, instruction: Instruction, set_: int, *ids: int) -> Any:
    name, index = translator.module.strings[set_], instruction.literals[0]
    member = _NAMES.get(index, index) if name == SET else index
    return translator.run(f"{name}.{member}", instruction, list(ids))


def _glsl(*names: str) -> list[str]:
    return [f"{SET}.{name}" for name in names]


def _in_float32(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *leaves: resized(
        function(*(resized(leaf, f32) for leaf in leaves)), leaves[0].ty.element
    )


def _sign(value: Any) -> Any:
    return select(value > 0, 1, select(value < 0, -1, value))


def _smooth_step(low: Any, high: Any, value: Any) -> Any:
    t = clamp((value - low) / (high - low), 0.0, 1.0)
    return t * t * (3 - 2 * t)


def _ignoring_nan(extreme: Callable[..., Any]) -> Callable[..., Any]:
    """GPUs do this for FMin and FMax too, and programs have come to rely on it."""
    return lambda first, second: select(is_nan(second), first, extreme(first, second))


float_minimum, float_maximum = _ignoring_nan(minimum), _ignoring_nan(maximum)


def _load_exponent(value: Any, exponent: Any) -> Any:
    """In three steps, since the power alone may lie outside the format."""
    bias = _FORMATS[value.ty.bits][1]
    exponent = resized(as_kind(exponent, "i"), number("i", max(exponent.ty.bits, 32)))
    for _ in range(3):
        step = clamp(exponent, 1 - bias, bias)
        value = value * elementary.power_of_two(resized(step, value.ty.element.of("i")))
        exponent = exponent - step
    return value


def _lowest_set_bit(value: Any) -> Any:
    return bit_length(value & -value) - 1


def _highest_signed_bit(value: Any) -> Any:
    return bit_length(value ^ (value >> (value.ty.bits - 1))) - 1


_TRANSCENDENTAL: dict[str, Callable[..., Any]] = {
    **{
        name: getattr(elementary, name.lower())
        for name in """Sin Cos Asin Acos Sinh Cosh Tanh Asinh Acosh Atanh Atan2 Exp Log Exp2
        Log2""".split()
    },
    "Tan": lambda x: elementary.sin(x) / elementary.cos(x),
    "Atan": lambda x: elementary.atan2(x, 1.0),
    "Pow": elementary.power,
}
_SIMPLE: dict[str, Callable[..., Any]] = {
    **{name: _in_float32(function) for name, function in _TRANSCENDENTAL.items()},
    **dict.fromkeys(("Round", "RoundEven"), round_even),
    "Trunc": lambda x: intrinsic("trunc", x),
    "Floor": floor,
    "Ceil": ceil,
    "Fract": lambda x: x - floor(x),
    "FAbs": abs,
    "SAbs": as_signed(abs),
    "FSign": _sign,
    "SSign": as_signed(_sign),
    "Radians": lambda x: x * (math.pi / 180),
    "Degrees": lambda x: x * (180 / math.pi),
    "Sqrt": sqrt,
    "InverseSqrt": lambda x: 1 / sqrt(x),
    **dict.fromkeys(("FMin", "NMin"), float_minimum),
    **dict.fromkeys(("FMax", "NMax"), float_maximum),
    **dict.fromkeys(
        ("FClamp", "NClamp"), lambda x, low, high: float_minimum(float_maximum(x, low), high)
    ),
    "UMin": minimum,
    "UMax": maximum,
    "UClamp": clamp,
    "SMin": as_signed(minimum),
    "SMax": as_signed(maximum),
    "SClamp": as_signed(clamp),
    "FMix": lambda x, y, a: multiply_add(y, a, x * (1 - a)),
    "Step": lambda edge, x: resized(~(x < edge), x.ty.element),
    "SmoothStep": _smooth_step,
    "Fma": multiply_add,
    "Ldexp": _load_exponent,
    "FindILsb": _lowest_set_bit,
    "FindUMsb": lambda x: bit_length(x) - 1,
    "FindSMsb": as_signed(_highest_signed_bit),
}
componentwise({f"{SET}.{name}": function for name, function in _SIMPLE.items()})


def _split_whole(value: Any, _: Any) -> tuple[Any, Any]:
    whole = intrinsic("trunc", value)
    return copy_sign(select(abs(value) == INFINITY, 0.0, value - whole), value), whole


def _split_exponent(value: Any, integer: Any) -> tuple[Any, Any]:
    mantissa_bits, bias = _FORMATS[value.ty.bits]
    tiny = abs(value) < 2.0 ** (1 - bias)
    bits = as_kind(select(tiny, value * 2.0**mantissa_bits, value), "i")
    field = (2 * bias + 1) << mantissa_bits
    exponent = ((bits & field) >> mantissa_bits) - (bias - 1)
    exponent = select(tiny, exponent - mantissa_bits, exponent)
    fraction = as_kind(bits & ~field | (bias - 1) << mantissa_bits, "f")
    ordinary = (value != 0) & (abs(value) < INFINITY)
    return select(ordinary, fraction, value), resized(select(ordinary, exponent, 0), integer)


@handles(*_glsl("Modf", "ModfStruct", "Frexp", "FrexpStruct"), raw=True)
def _split(translator: Translator, instruction: Instruction, value: int, *target: int) -> Any:
    pointer = memory_pointer(translator, *target) if target else None
    second = (pointer.shape if pointer else instruction.shape.members[1]).scalar.leaf
    function = _split_whole if second.kind == "f" else _split_exponent
    pairs = zip_leaves(lambda leaf: function(leaf, second), translator.data(value))
    parts = [zip_leaves(lambda pair, index=index: pair[index], pairs) for index in (0, 1)]
    if not pointer:
        return parts
    store_value(translator, pointer, parts[1])
    return parts[0]


def _dot(first: Any, second: Any) -> Any:
    return dot(as_list(first), as_list(second), "contract")


def _scaled(vector: Any, factor: Any) -> Any:
    return zip_leaves(lambda leaf: leaf * factor, vector)


def _difference(first: Any, second: Any) -> Any:
    return zip_leaves(lambda a, b: a - b, first, second)


def _length(vector: Any) -> Any:
    return sqrt(_dot(vector, vector)) if isinstance(vector, list) else abs(vector)


def _normalize(vector: Any) -> Any:
    return _scaled(vector, 1 / _length(vector))


def _cross(a: Any, b: Any) -> Any:
    return [a[i] * b[j] - b[i] * a[j] for i, j in ((1, 2), (2, 0), (0, 1))]


def _face_forward(normal: Any, incident: Any, reference: Any) -> Any:
    facing = _dot(reference, incident) < 0
    return zip_leaves(lambda leaf: select(facing, leaf, -leaf), normal)


def _refract(incident: Any, normal: Any, eta: Any) -> Any:
    cosine = _dot(normal, incident)
    eta = resized(eta, cosine.ty.element)
    k = 1 - eta * eta * (1 - cosine * cosine)
    bent = _difference(_scaled(incident, eta), _scaled(normal, eta * cosine + sqrt(k)))
    return zip_leaves(lambda leaf: select(k < 0, 0.0, leaf), bent)


def _cofactor(matrix: Any, column: int, row: int) -> Any:
    minor = [each[:row] + each[row + 1 :] for at, each in enumerate(matrix) if at != column]
    return -_determinant(minor) if (column + row) % 2 else _determinant(minor)


def _determinant(matrix: Any) -> Any:
    if len(matrix) == 1:
        return matrix[0][0]
    terms = [matrix[column][0] * _cofactor(matrix, column, 0) for column in range(len(matrix))]
    return reduce(lambda total, term: total + term, terms)


def _inverse(matrix: Any) -> Any:
    scale, indices = 1 / _determinant(matrix), range(len(matrix))
    return [[_cofactor(matrix, row, column) * scale for row in indices] for column in indices]


_GEOMETRIC: dict[str, Callable[..., Any]] = {
    "Length": _length,
    "Distance": lambda first, second: _length(_difference(first, second)),
    "Normalize": _normalize,
    "Cross": _cross,
    "FaceForward": _face_forward,
    "Reflect": lambda ray, normal: _difference(ray, _scaled(normal, 2 * _dot(normal, ray))),
    "Refract": _refract,
    "Determinant": _determinant,
    "MatrixInverse": _inverse,
}


@handles(*_glsl(*_GEOMETRIC))
def _geometric(_: Translator, instruction: Instruction, *operands: Any) -> Any:
    return _GEOMETRIC[_NAMES[instruction.literals[0]]](*operands)


@handles(*_glsl(*(name for name in _NAMES.values() if name.startswith("Pack"))))
def _pack(_: Translator, instruction: Instruction, vector: Any) -> Any:
    name, bits = _NAMES[instruction.literals[0]], 32 // len(vector)
    if "Half" in name:
        vector = [resized(leaf, f16) for leaf in vector]
    elif "norm" in name:
        low, scale = (-1.0, 2 ** (bits - 1) - 1) if "Snorm" in name else (0.0, 2**bits - 1)
        whole = [resized(round_even(clamp(leaf, low, 1.0) * scale), i32) for leaf in vector]
        vector = [resized(leaf, number("u", bits)) for leaf in whole]
    return regroup_bits(vector, instruction.shape)


@handles(*_glsl(*(name for name in _NAMES.values() if name.startswith("Unpack"))))
def _unpack(_: Translator, instruction: Instruction, word: Any) -> Any:
    name, count = _NAMES[instruction.literals[0]], instruction.shape.count
    if "Double" in name:
        return regroup_bits(word, instruction.shape)
    kind, bits = "f" if "Half" in name else "i" if "Snorm" in name else "u", 32 // count
    fields = Shape("Vector", element=Shape("Int", leaf=number(kind, bits)), count=count)
    values = [resized(leaf, f32) for leaf in regroup_bits(word, fields)]
    if kind == "f":
        return values
    return [maximum(value / (2 ** (bits - (kind == "i")) - 1), -1.0) for value in values]
