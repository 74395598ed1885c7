"""The extended instructions of GLSL.std.450."""

import math
from collections.abc import Callable
from functools import reduce

from ... import elementary
from ...language import (
    INFINITY,
    Type,
    Value,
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
from ..emitting.translator import Result, Translator, componentwise, handles
from ..reading.constants import as_float
from ..reading.grammar import GLSL_SET, extended_name
from ..reading.tables import GLSL_INSTRUCTIONS
from ..reading.trees import Leaf, Matrix, Tree, Vector, as_vector, leaves_of, zip_leaves
from ..reading.types import Shape
from .arithmetic import as_signed
from .composites import dot, regroup_bits
from .memory import memory_pointer

_MOST_FACTORS = 256
_FORMATS = {16: (10, 15), 32: (23, 127), 64: (52, 1023)}  # mantissa bits and exponent bias


@handles("ExtInst", raw=True)
def _extended(
    translator: Translator, instruction: Instruction, set_: int, *ids: int
) -> Result | None:
    name = extended_name(translator.module.strings[set_], instruction.literals[0])
    return translator.run(name, instruction, list(ids))


def _glsl(*names: str) -> list[str]:
    return [f"{GLSL_SET}.{name}" for name in names]


def _in_float32(function: Callable[..., Leaf]) -> Callable[..., Leaf]:
    return lambda *leaves: resized(
        function(*(resized(leaf, f32) for leaf in leaves)), leaves[0].ty.element
    )


def _sign(value: Leaf) -> Leaf:
    return select(value > 0, 1, select(value < 0, -1, select(value == 0, value, 0)))


def _smooth_step(low: Leaf, high: Leaf, value: Leaf) -> Leaf:
    t = clamp((value - low) / (high - low), 0.0, 1.0)
    return t * t * (3 - 2 * t)


def _ignoring_nan(extreme: Callable[..., Leaf]) -> Callable[..., Leaf]:
    """GPUs do this for FMin and FMax too, and programs have come to rely on it."""
    return lambda first, second: select(is_nan(second), first, extreme(first, second))


float_minimum, float_maximum = _ignoring_nan(minimum), _ignoring_nan(maximum)


@handles(*_glsl("FMin", "NMin", "FMax", "NMax", "FClamp", "NClamp"))
def _extremes(translator: Translator, instruction: Instruction, *operands: Tree) -> Tree:
    """Under explicit float controls, -0 is less than 0."""
    name, modes = GLSL_INSTRUCTIONS[instruction.literals[0]][1:], translator.stage.entry.modes
    orders_zeros = "FPFastMathDefault" in modes or "SignedZeroInfNanPreserve" in modes
    orders_zeros |= translator.decoration(instruction, "FPFastMathMode") is not None

    def extreme(first: Leaf, second: Leaf, least: bool) -> Leaf:
        result = (float_minimum if least else float_maximum)(first, second)
        if not orders_zeros:
            return result
        one, other = as_kind(first, "u"), as_kind(second, "u")
        return select(first == second, as_kind(one | other if least else one & other, "f"), result)

    if name == "Clamp":
        return zip_leaves(
            lambda x, low, high: extreme(extreme(x, low, False), high, True), *operands
        )
    return zip_leaves(lambda first, second: extreme(first, second, name == "Min"), *operands)


def _load_exponent(value: Leaf, exponent: Leaf) -> Leaf:
    """In three steps, since the power alone may lie outside the format."""
    bias = _FORMATS[value.ty.bits][1]
    exponent = resized(as_kind(exponent, "i"), number("i", max(exponent.ty.bits, 32)))
    for _ in range(3):
        step = clamp(exponent, 1 - bias, bias)
        value = value * elementary.power_of_two(resized(step, value.ty.element.of("i")))
        exponent = exponent - step
    return value


def _lowest_set_bit(value: Leaf) -> Leaf:
    return bit_length(value & -value) - 1


def _highest_signed_bit(value: Leaf) -> Leaf:
    return bit_length(value ^ (value >> (value.ty.bits - 1))) - 1


def _whole_power(base: Leaf, exponent: int) -> Leaf:
    if exponent == 1:
        return base
    root = _whole_power(base, exponent // 2)
    return root * root * base if exponent % 2 else root * root


def _power(base: Leaf, exponent: Leaf) -> Leaf:
    """GPUs multiply out a constant whole exponent, so programs square negative numbers this way."""
    bits = exponent.constant
    known = as_float(bits if isinstance(bits, int) else 0, exponent.ty.bits)
    if known.is_integer() and 1 <= known <= _MOST_FACTORS:
        return _in_float32(lambda wide: _whole_power(wide, int(known)))(base)
    return _in_float32(elementary.power)(base, exponent)


_TRANSCENDENTAL: dict[str, Callable[..., Leaf]] = {
    **{
        name: getattr(elementary, name.lower())
        for name in """Sin Cos Asin Acos Sinh Cosh Tanh Asinh Acosh Atanh Atan2 Exp Log Exp2
        Log2""".split()
    },
    "Tan": lambda x: elementary.sin(x) / elementary.cos(x),
    "Atan": lambda x: elementary.atan2(x, 1.0),
}
_SIMPLE: dict[str, Callable[..., Leaf]] = {
    **{name: _in_float32(function) for name, function in _TRANSCENDENTAL.items()},
    "Pow": _power,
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
componentwise({f"{GLSL_SET}.{name}": function for name, function in _SIMPLE.items()})


def _split_whole(value: Leaf, _: Type) -> tuple[Leaf, Leaf]:
    whole = intrinsic("trunc", value)
    return copy_sign(select(abs(value) == INFINITY, 0.0, value - whole), value), whole


def _split_exponent(value: Leaf, integer: Type) -> tuple[Leaf, Leaf]:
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
def _split(translator: Translator, instruction: Instruction, value: int, *target: int) -> Tree:
    pointer = memory_pointer(translator, *target) if target else None
    second = (pointer.shape if pointer else instruction.shape.members[1]).scalar.leaf
    function = _split_whole if second.kind == "f" else _split_exponent
    halves = zip(*(function(leaf, second) for leaf in translator.vector(value)), strict=True)
    is_vector = translator.shape_of(value).is_composite
    parts: list[Tree] = [list(half) if is_vector else half[0] for half in halves]
    if not pointer:
        return parts
    store_value(translator, pointer, parts[1])
    return parts[0]


def _dot(first: Tree, second: Tree) -> Leaf:
    return dot(as_vector(first), as_vector(second), "contract")


def _scaled(vector: Tree, factor: Leaf) -> Tree:
    return zip_leaves(lambda leaf: leaf * factor, vector)


def _difference(first: Tree, second: Tree) -> Tree:
    return zip_leaves(lambda a, b: a - b, first, second)


def _length(vector: Tree) -> Leaf:
    return sqrt(_dot(vector, vector)) if not isinstance(vector, Value) else abs(vector)


def _normalize(vector: Tree) -> Tree:
    return _scaled(vector, 1 / _length(vector))


def _cross(a: Vector, b: Vector) -> Vector:
    return [a[i] * b[j] - b[i] * a[j] for i, j in ((1, 2), (2, 0), (0, 1))]


def _face_forward(normal: Tree, incident: Tree, reference: Tree) -> Tree:
    facing = _dot(reference, incident) < 0
    return zip_leaves(lambda leaf: select(facing, leaf, -leaf), normal)


def _refract(incident: Tree, normal: Tree, eta: Leaf) -> Tree:
    cosine = _dot(normal, incident)
    eta = resized(eta, cosine.ty.element)
    k = 1 - eta * eta * (1 - cosine * cosine)
    bent = _difference(_scaled(incident, eta), _scaled(normal, eta * cosine + sqrt(k)))
    return zip_leaves(lambda leaf: select(k < 0, 0.0, leaf), bent)


def _cofactor(matrix: Matrix, column: int, row: int) -> Leaf:
    minor = [each[:row] + each[row + 1 :] for at, each in enumerate(matrix) if at != column]
    return -_determinant(minor) if (column + row) % 2 else _determinant(minor)


def _determinant(matrix: Matrix) -> Leaf:
    if len(matrix) == 1:
        return matrix[0][0]
    terms = [matrix[column][0] * _cofactor(matrix, column, 0) for column in range(len(matrix))]
    return reduce(lambda total, term: total + term, terms)


def _inverse(matrix: Matrix) -> Matrix:
    scale, indices = 1 / _determinant(matrix), range(len(matrix))
    return [[_cofactor(matrix, row, column) * scale for row in indices] for column in indices]


def _with_wide_products(function: Callable[..., Tree]) -> Callable[..., Tree]:
    """The products of half floats soon overflow, or lose their digits."""

    def widened(*operands: Tree) -> Tree:
        if next(leaves_of(operands[0])).ty.bits > 16:
            return function(*operands)
        wide = (zip_leaves(lambda leaf: resized(leaf, f32), each) for each in operands)
        return zip_leaves(lambda leaf: resized(leaf, f16), function(*wide))

    return widened


_GEOMETRIC: dict[str, Callable[..., Tree]] = {
    "Length": _with_wide_products(_length),
    "Distance": _with_wide_products(lambda first, second: _length(_difference(first, second))),
    "Normalize": _with_wide_products(_normalize),
    "Cross": _cross,
    "FaceForward": _face_forward,
    "Reflect": lambda ray, normal: _difference(ray, _scaled(normal, 2 * _dot(normal, ray))),
    "Refract": _refract,
    "Determinant": _with_wide_products(_determinant),
    "MatrixInverse": _with_wide_products(_inverse),
}


@handles(*_glsl(*_GEOMETRIC))
def _geometric(_: Translator, instruction: Instruction, *operands: Tree) -> Tree:
    return _GEOMETRIC[GLSL_INSTRUCTIONS[instruction.literals[0]]](*operands)


@handles(*_glsl(*(name for name in GLSL_INSTRUCTIONS.values() if name.startswith("Pack"))))
def _pack(_: Translator, instruction: Instruction, vector: Vector) -> Tree:
    name, bits = GLSL_INSTRUCTIONS[instruction.literals[0]], 32 // len(vector)
    if "Half" in name:
        vector = [resized(leaf, f16) for leaf in vector]
    elif "norm" in name:
        low, scale = (-1.0, 2 ** (bits - 1) - 1) if "Snorm" in name else (0.0, 2**bits - 1)
        whole = [resized(round_even(clamp(leaf, low, 1.0) * scale), i32) for leaf in vector]
        vector = [resized(leaf, number("u", bits)) for leaf in whole]
    return regroup_bits(vector, instruction.shape)


@handles(*_glsl(*(name for name in GLSL_INSTRUCTIONS.values() if name.startswith("Unpack"))))
def _unpack(_: Translator, instruction: Instruction, word: Leaf) -> Tree:
    name, count = GLSL_INSTRUCTIONS[instruction.literals[0]], instruction.shape.count
    if "Double" in name:
        return regroup_bits(word, instruction.shape)
    kind, bits = "f" if "Half" in name else "i" if "Snorm" in name else "u", 32 // count
    fields = Shape("Vector", element=Shape("Int", leaf=number(kind, bits)), count=count)
    values = [resized(leaf, f32) for leaf in as_vector(regroup_bits(word, fields))]
    if kind == "f":
        return values
    return [maximum(value / (2 ** (bits - (kind == "i")) - 1), -1.0) for value in values]
