"""Works out OpSpecConstantOp. A constant scalar is its bits, as an unsigned Python number."""

import math
import operator
import struct
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from ...limits import LANES
from ..errors import ShaderError
from .grammar import split_operands
from .trees import Bits, extract, insert, zip_leaves
from .types import Shape

SMALLEST_NORMALS = {16: 1 << 10, 32: 1 << 23, 64: 1 << 52}  # as bits
_FLOAT_CODES = {16: "e", 32: "f", 64: "d"}


def _quotient(first: int, second: int) -> int:
    return second and abs(first) // abs(second) * (1 if (first < 0) == (second < 0) else -1)


_COMPARISONS = {
    "LessThan": "lt",
    "LessThanEqual": "le",
    "GreaterThan": "gt",
    "GreaterThanEqual": "ge",
}
_UNSIGNED: dict[str, Callable[..., int]] = {
    "UConvert": int,
    "Not": operator.invert,
    "IAdd": operator.add,
    "ISub": operator.sub,
    "IMul": operator.mul,
    "UDiv": _quotient,
    "UMod": lambda first, second: second and first % second,
    "ShiftLeftLogical": lambda value, count: value << count % 64,
    "ShiftRightLogical": operator.rshift,
    "BitwiseOr": operator.or_,
    "BitwiseXor": operator.xor,
    "BitwiseAnd": operator.and_,
    "LogicalOr": operator.or_,
    "LogicalAnd": operator.and_,
    "LogicalNot": operator.not_,
    "LogicalEqual": operator.eq,
    "LogicalNotEqual": operator.ne,
    "IEqual": operator.eq,
    "INotEqual": operator.ne,
    "Select": lambda condition, chosen, otherwise: chosen if condition else otherwise,
    **{f"U{name}": getattr(operator, short) for name, short in _COMPARISONS.items()},
}
_SIGNED: dict[str, Callable[..., int]] = {
    "SConvert": int,
    "SNegate": operator.neg,
    "SDiv": _quotient,
    "SRem": lambda first, second: first - _quotient(first, second) * second,
    "SMod": _UNSIGNED["UMod"],
    "ShiftRightArithmetic": lambda value, count: value >> count % 64,
    **{f"S{name}": getattr(operator, short) for name, short in _COMPARISONS.items()},
}


def signed(value: int, bits: int) -> int:
    return value - (value >> (bits - 1) << bits)


def as_float(value: int, bits: int) -> float:
    return float(struct.unpack("<" + _FLOAT_CODES[bits], value.to_bytes(bits // 8, "little"))[0])


def _resize_float(value: int, source: int, target: int) -> int:
    number = as_float(value, source)
    try:
        packed = struct.pack("<" + _FLOAT_CODES[target], number)
    except OverflowError:
        packed = struct.pack("<" + _FLOAT_CODES[target], math.copysign(math.inf, number))
    return int.from_bytes(packed, "little")


class FloatModes(NamedTuple):
    """The widths for which an entry point asks for each."""

    toward_zero: tuple[int, ...] = ()
    flushed: tuple[int, ...] = ()


def _convert(value: int, source: int, target: int, modes: FloatModes) -> int:
    result = _resize_float(value, source, target)
    if target in modes.toward_zero and abs(as_float(result, target)) > abs(as_float(value, source)):
        result -= 1
    sign = 1 << target - 1
    is_denormal = result % sign < SMALLEST_NORMALS[target]
    return result & sign if is_denormal and target in modes.flushed else result


def _quantize(value: int) -> int:
    half = _resize_float(value, 32, 16)
    return _resize_float(half if half & 0x7C00 else half & 0x8000, 16, 32)


def evaluate(
    op: str,
    shape: Shape,
    words: list[int],
    known: Mapping[int, tuple[Shape, Any]],
    modes: FloatModes,
) -> Bits:
    if op == "CooperativeMatrixLengthKHR":
        return LANES
    ids, literals = split_operands(op, words)
    shapes, values = zip(*(known[each] for each in ids), strict=True)
    if op == "CompositeExtract":
        return extract(values[0], literals)
    if op == "CompositeInsert":
        return insert(values[1], literals, values[0])
    if op == "VectorShuffle":
        both = values[0] + values[1]
        return [both[index] if index < len(both) else 0 for index in literals]
    if op == "Select" and not shapes[0].is_composite:
        return values[1] if values[0] else values[2]
    widths, bits = [each.scalar.leaf.bits for each in shapes], shape.scalar.leaf.bits

    def compute(*leaves: int) -> int:
        if op == "FConvert":
            return _convert(leaves[0], widths[0], bits, modes)
        if op == "QuantizeToF16":
            return _quantize(leaves[0])
        if op in _SIGNED:
            return int(_SIGNED[op](*map(signed, leaves, widths)) % (1 << bits))
        if op in _UNSIGNED:
            return int(_UNSIGNED[op](*leaves) % (1 << bits))
        raise ShaderError(f"Op{op} is not supported in a specialization constant")

    return zip_leaves(compute, *values)
