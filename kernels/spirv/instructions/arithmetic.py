"""Arithmetic, comparisons, conversions and bit operations."""

import operator
from collections.abc import Callable
from functools import reduce

from ...language import (
    INFINITY,
    Type,
    Value,
    any_lane,
    as_kind,
    copy_sign,
    count_bits,
    f16,
    f32,
    floor,
    inline,
    is_finite,
    is_nan,
    maximum,
    select,
    u8,
    unlikely,
)
from ...language.types import number
from ...language.values import compute, emit, intrinsic, unify
from ..analysis.graph import Instruction
from ..emitting.lanes import freeze, is_wide, resized, widened
from ..emitting.pointers import Ramp
from ..emitting.translator import Translator, componentwise, handles
from ..reading.constants import signed as signed_constant
from ..reading.tables import ROUNDING_MODES
from ..reading.trees import Leaf, Tree, Vector, as_vector, zip_leaves
from . import rounding

_LONGEST_RAMP = 1 << 16


_TOWARD_ZERO = "toward zero"
_ALLOWS_CONTRACTION = 0x10010  # of FPFastMathMode: AllowContract, and the older Fast


def _rounds_toward_zero(translator: Translator, instruction: Instruction) -> bool:
    widths = translator.stage.entry.modes.get("RoundingModeRTZ")
    return widths is not None and instruction.shape.scalar.leaf.bits in widths


def contraction(translator: Translator, instruction: Instruction) -> str:
    """LLVM's flags for its sums and products, or _TOWARD_ZERO."""
    stage = translator.stage
    if _rounds_toward_zero(translator, instruction):
        return _TOWARD_ZERO
    if not (
        translator.module.decorations.get(instruction.origin)
        or "FPFastMathDefault" in stage.entry.modes
    ):
        return "contract" if stage.contracts else ""
    own = translator.decoration(instruction, "FPFastMathMode")
    defaults = stage.entry.modes.get("FPFastMathDefault", [])[1::2]
    modes = [*map(translator.module.number, defaults)] if own is None else [own]
    exact = translator.decoration(instruction, "NoContraction") is not None
    # Contracted halves keep more range too, which an explicit mode does not let pass.
    exact |= bool(modes) and instruction.shape.scalar.leaf is f16
    allowed = stage.contracts and not exact and all(mode & _ALLOWS_CONTRACTION for mode in modes)
    return "contract" if allowed else ""


class _Half(Value):
    """The result of an operation that may be contracted, so that the next can skip its rounding."""

    __slots__ = ("unrounded",)


def _unrounded(leaf: Leaf) -> Leaf:
    return leaf.unrounded if isinstance(leaf, _Half) else resized(leaf, f32)


def _float_operation(name: str, toward_zero: Callable[[Leaf, Leaf], Leaf]) -> Callable[..., Leaf]:
    def apply(first: Leaf, second: Leaf, flags: str = "contract") -> Leaf:
        if flags == _TOWARD_ZERO:
            return toward_zero(first, second)
        if flags and first.ty.bits == 16:
            exact = apply(_unrounded(first), _unrounded(second))
            rounded = resized(exact, f16)
            result = _Half(rounded.ty, rounded.ir)
            object.__setattr__(result, "unrounded", exact)
            return result
        if first.ty is not second.ty:
            first, second = unify(first, second)
        return emit(first.ty, f"{name} {flags} {first}, {second.ir}")

    return apply


add = _float_operation("fadd", rounding.sum_toward_zero)
subtract = _float_operation("fsub", lambda first, second: rounding.sum_toward_zero(first, -second))
multiply = _float_operation("fmul", rounding.product_toward_zero)


@handles("FAdd", "FSub", "FMul", "VectorTimesScalar", "MatrixTimesScalar")
def _fusable(translator: Translator, instruction: Instruction, first: Tree, second: Tree) -> Tree:
    if instruction.shape.scalar.kind == "Int":  # only a cooperative matrix can be
        return zip_leaves(operator.mul, first, second)
    operation = {"FAdd": add, "FSub": subtract}.get(instruction.op, multiply)
    flags = contraction(translator, instruction)
    return zip_leaves(lambda a, b: operation(a, b, flags), first, second)


def as_signed(function: Callable[..., Leaf]) -> Callable[..., Leaf]:
    """Makes a function see its integer operands as signed."""

    def apply(*leaves: Leaf) -> Leaf:
        result = function(*(as_kind(leaf, "i") for leaf in leaves))
        return as_kind(result, "u") if result.ty.kind == "i" else result

    return apply


def _shift_count(value: Leaf, count: Leaf) -> Leaf:
    return resized(count, value.ty.element) & (value.ty.bits - 1)


def _shift_left(value: Leaf, count: Leaf) -> Leaf:
    return value << _shift_count(value, count)


@handles("IAdd", "ISub", "IMul", "ShiftLeftLogical")
def _linear(translator: Translator, instruction: Instruction, first: Tree, second: Tree) -> Tree:
    """These keep track of ramps, so that accesses at consecutive indices are seen to be such."""
    op = instruction.op
    function = {"IAdd": operator.add, "ISub": operator.sub, "IMul": operator.mul}.get(
        op, _shift_left
    )

    def apply(*leaves: Leaf) -> Leaf:
        result = function(*leaves)
        ramps = [translator.ramp(leaf) if is_wide(leaf) else Ramp(leaf, 0) for leaf in leaves]
        if is_wide(result) and ramps[0] and ramps[1]:
            (a, a_step), (b, b_step) = ramps[0], ramps[1]
            step = None
            if op in ("IAdd", "ISub"):
                step = function(a_step, b_step)
            elif not b_step and b.constant is not None:
                step = a_step * (
                    signed_constant(b.constant, 32) if op == "IMul" else 1 << b.constant % 32
                )
            elif op == "IMul" and not a_step and a.constant is not None:
                step = b_step * signed_constant(a.constant, 32)
            if step is not None and abs(step) < _LONGEST_RAMP:
                translator.ramps[result.ir] = Ramp(function(a, b), step)
        return result

    return zip_leaves(apply, first, second)


def _divisor(dividend: Leaf, divisor: Leaf) -> Leaf:
    """The CPU traps where SPIR-V only leaves the result undefined."""
    divisor = freeze(divisor)
    traps = divisor == 0
    if divisor.ty.kind == "i":
        traps = traps | (divisor == -1) & (dividend == 1 << (divisor.ty.bits - 1))
    return select(traps, divisor.ty(1), divisor)


def _divide(dividend: Leaf, divisor: Leaf) -> Leaf:
    dividend = freeze(dividend)
    return dividend // _divisor(dividend, divisor)


def _remainder(dividend: Leaf, divisor: Leaf) -> Leaf:
    dividend = freeze(dividend)
    return dividend % _divisor(dividend, divisor)


def _modulo(dividend: Leaf, divisor: Leaf) -> Leaf:
    remainder = _remainder(dividend, divisor)
    return select((remainder != 0) & ((remainder ^ divisor) < 0), remainder + divisor, remainder)


@inline
def _unless_overflowed(quick: Leaf, dividend: Leaf, divisor: Leaf, is_modulo: bool) -> Leaf:
    """A quotient can overflow where the remainder does not. The C library then finds it exactly."""
    if unlikely(any_lane(widened(~is_finite(quick)))):
        exact = dividend % divisor
        if is_modulo:
            exact = select((exact != 0) & ((exact < 0) != (divisor < 0)), exact + divisor, exact)
        return select(is_finite(quick), quick, exact)
    return quick


def _float_remainder(dividend: Leaf, divisor: Leaf) -> Leaf:
    quick = copy_sign(dividend - divisor * intrinsic("trunc", dividend / divisor), dividend)
    return _unless_overflowed(quick, dividend, divisor, False)


def _float_modulo(dividend: Leaf, divisor: Leaf) -> Leaf:
    quick = dividend - divisor * floor(dividend / divisor)
    return _unless_overflowed(quick, dividend, divisor, True)


def _compare_floats(predicate: str) -> Callable[..., Leaf]:
    def apply(first: Leaf, second: Leaf) -> Leaf:
        first, second = unify(first, second)
        return compute(first.ty.of("b", 1), f"fcmp {predicate} {first}, {second.ir}")

    return apply


def _low_bits(value: Leaf, count: Leaf) -> Leaf:
    """A mask of `count` ones, which may be all."""
    count = resized(count, value.ty.element)
    return select(count >= value.ty.bits, value.ty(-1), _shift_left(value.ty(1), count) - 1)


def _insert_field(base: Leaf, insert: Leaf, offset: Leaf, count: Leaf) -> Leaf:
    field = _shift_left(_low_bits(base, count), offset)
    return base & ~field | _shift_left(insert, offset) & field


def _extract_field(base: Leaf, offset: Leaf, count: Leaf) -> Leaf:
    return (base >> _shift_count(base, offset)) & _low_bits(base, count)


def _extract_signed_field(base: Leaf, offset: Leaf, count: Leaf) -> Leaf:
    ones = _low_bits(base, count)
    sign = ones ^ (ones >> 1)
    return (_extract_field(base, offset, count) ^ sign) - sign


def _quantize(value: Leaf) -> Leaf:
    rounded = resized(resized(value, f16), f32)
    return select(abs(rounded) < 2.0**-14, copy_sign(0.0, value), rounded)


_ORDERS = {"LessThan": "lt", "LessThanEqual": "le", "GreaterThan": "gt", "GreaterThanEqual": "ge"}
componentwise(
    {
        "FNegate": operator.neg,
        "FDiv": operator.truediv,
        "FRem": _float_remainder,
        "FMod": _float_modulo,
        "QuantizeToF16": _quantize,
        "IsNan": is_nan,
        "IsInf": lambda value: abs(value) == INFINITY,
        "SNegate": operator.neg,
        "UDiv": _divide,
        "UMod": _remainder,
        "SDiv": as_signed(_divide),
        "SRem": as_signed(_remainder),
        "SMod": as_signed(_modulo),
        "ShiftRightLogical": lambda value, count: value >> _shift_count(value, count),
        "ShiftRightArithmetic": as_signed(lambda value, count: value >> _shift_count(value, count)),
        "BitReverse": lambda value: intrinsic("bitreverse", value),
        "BitFieldInsert": _insert_field,
        "BitFieldUExtract": _extract_field,
        "BitFieldSExtract": _extract_signed_field,
        **dict.fromkeys(("Not", "LogicalNot"), operator.invert),
        **dict.fromkeys(("BitwiseAnd", "LogicalAnd"), operator.and_),
        **dict.fromkeys(("BitwiseOr", "LogicalOr"), operator.or_),
        "BitwiseXor": operator.xor,
        **dict.fromkeys(("IEqual", "LogicalEqual"), operator.eq),
        **dict.fromkeys(("INotEqual", "LogicalNotEqual"), operator.ne),
        **{f"U{name}": getattr(operator, short) for name, short in _ORDERS.items()},
        **{f"S{name}": as_signed(getattr(operator, short)) for name, short in _ORDERS.items()},
        **{
            f"F{order}{name}": _compare_floats(order[0].lower() + short)
            for order in ("Ord", "Unord")
            for name, short in {**_ORDERS, "Equal": "eq", "NotEqual": "ne"}.items()
        },
    }
)


@handles("Any", "All")
def _reduce(_: Translator, instruction: Instruction, vector: Vector) -> Leaf:
    return reduce(operator.or_ if instruction.op == "Any" else operator.and_, vector)


@handles("BitCount")
def _bit_count(_: Translator, instruction: Instruction, value: Tree) -> Tree:
    return zip_leaves(lambda leaf: resized(count_bits(leaf), instruction.shape.scalar.leaf), value)


def _saturated(value: Leaf, target: Type, is_signed: bool) -> Leaf:
    """SPIR-V leaves open what lies out of range. Programs expect what GPUs give, and NaN as 0."""
    value = resized(value, f32) if value.ty.bits == 16 else value
    end = 1 << target.bits - is_signed
    inside = maximum(value, float(-end * is_signed))
    if is_signed:
        inside = select(is_nan(value), 0.0, inside)
    whole = as_kind(resized(inside, target.of("i" if is_signed else "u")), "u")
    return select(value >= float(end), end - 1, whole)


@handles(
    *"""ConvertFToU ConvertFToS ConvertSToF ConvertUToF UConvert SConvert FConvert ConvertPtrToU
    ConvertUToPtr""".split()
)
def _convert(translator: Translator, instruction: Instruction, value: Tree) -> Tree:
    op, target = instruction.op, instruction.shape.scalar.leaf
    own = translator.decoration(instruction, "FPRoundingMode")
    toward_zero = (
        _rounds_toward_zero(translator, instruction)
        if own is None
        else ROUNDING_MODES[own] == "RTZ"
    )

    def convert(leaf: Leaf) -> Leaf:
        if op in ("ConvertSToF", "SConvert"):
            leaf = as_kind(leaf, "i")
        if op in ("ConvertFToS", "ConvertFToU"):
            return _saturated(leaf, target, op == "ConvertFToS")
        result = resized(leaf, target)
        if toward_zero and op == "FConvert" and target.bits < leaf.ty.bits:
            return rounding.narrowed_toward_zero(result, leaf)
        if toward_zero and op.endswith("ToF"):
            return rounding.converted_toward_zero(result, leaf)
        return result

    return zip_leaves(convert, value)


@handles("IAddCarry", "ISubBorrow")
def _with_carry(_: Translator, instruction: Instruction, first: Tree, second: Tree) -> Tree:
    adds = instruction.op == "IAddCarry"
    result = zip_leaves(operator.add if adds else operator.sub, first, second)
    pair = (result, first) if adds else (first, second)
    return [result, zip_leaves(lambda a, b: resized(a < b, a.ty.element), *pair)]


@handles("UMulExtended", "SMulExtended")
def _multiply_extended(_: Translator, instruction: Instruction, first: Tree, second: Tree) -> Tree:
    kind = "i" if instruction.op[0] == "S" else "u"

    def high(*leaves: Leaf) -> Leaf:
        word = leaves[0].ty.element
        a, b = (resized(as_kind(leaf, kind), number(kind, 2 * word.bits)) for leaf in leaves)
        return resized((a * b) >> word.bits, word)

    return [zip_leaves(operator.mul, first, second), zip_leaves(high, first, second)]


@handles("SDot", "UDot", "SUDot", "SDotAccSat", "UDotAccSat", "SUDotAccSat")
def _integer_dot(_: Translator, instruction: Instruction, *operands: Tree) -> Leaf:
    op, target = instruction.op, instruction.shape.leaf
    vectors = []
    for vector, is_signed in zip(operands, (op[0] == "S", op.startswith("SD")), strict=False):
        if isinstance(vector, Value):
            vector = [resized(vector >> shift, u8) for shift in range(0, 32, 8)]
        vectors.append(
            [
                resized(as_kind(leaf, "i" if is_signed else "u"), target)
                for leaf in as_vector(vector)
            ]
        )
    total = reduce(operator.add, map(operator.mul, *vectors))
    if len(operands) == 2:
        return total
    return intrinsic(
        "uadd.sat" if op[0] == "U" else "sadd.sat", *unify(total, *as_vector(operands[2]))
    )
