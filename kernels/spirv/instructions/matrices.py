"""Cooperative matrices. Each lane holds a column, so a row is one vector.

In a subgroup that is wider than a vector, each slice has the whole matrix. The first stores it.
"""

from collections.abc import Iterator

from ...language import as_kind, f32, multiply_add, u32
from ...limits import LANES
from ..analysis.graph import Instruction
from ..emitting.access import load_value, store_value
from ..emitting.lanes import lane_numbers, narrowed, only_if, resized, widened
from ..emitting.pointers import Pointer, Ramp, map_values
from ..emitting.translator import Translator, handles
from ..errors import ShaderError
from ..reading.trees import Leaf, Vector, leaves_of
from ..reading.types import Shape
from .memory import as_operands_ask, memory_pointer

_ROW_MAJOR, _COLUMN_MAJOR = range(2)
_SATURATES = 0x10  # after the bits that say which operands are signed


def _pieces(
    translator: Translator, instruction: Instruction, matrix: Shape, source: int, *layout: int
) -> Iterator[Pointer]:
    """Where its rows lie, or else its columns."""
    first = as_operands_ask(memory_pointer(translator, source), instruction)
    start: Pointer = map_values(lambda leaf: narrowed(leaf, translator.mask), first)
    stride = narrowed(translator.leaf(layout[1]), translator.mask) if layout[1:] else u32(0)
    stride, unit = resized(stride, u32), start.shape.size
    order, lanes = translator.module.number(layout[0]), lane_numbers()
    if order == _ROW_MAJOR:
        across = start._replace(shape=matrix.element).moved(
            lanes, Ramp(u32(0), 1), matrix.element.size
        )
        yield from (across.moved(stride * row, None, unit) for row in range(LANES))
    elif order == _COLUMN_MAJOR:
        ramp = None if stride.constant is None else Ramp(u32(0), stride.constant)
        yield start._replace(shape=matrix, matrix=None).moved(lanes * stride, ramp, unit)
    else:
        raise ShaderError(f"the layout {order} of a cooperative matrix is not supported")


@handles("CooperativeMatrixLoadKHR", raw=True)
def _load(translator: Translator, instruction: Instruction, *operands: int) -> Vector:
    pieces = _pieces(translator, instruction, instruction.shape, *operands)
    return list(leaves_of([load_value(translator, piece) for piece in pieces]))


@handles("CooperativeMatrixStoreKHR", raw=True)
def _store(
    translator: Translator, instruction: Instruction, target: int, value: int, *layout: int
) -> None:
    if meetings := translator.stage.meetings:  # so that all have loaded what this overwrites
        meetings.meet(translator.mask, [])
    rows = translator.vector(value)
    pieces = list(_pieces(translator, instruction, translator.shape_of(value), target, *layout))
    with only_if(translator.stage.first_lane() == 0):
        for index, piece in enumerate(pieces):
            store_value(translator, piece, rows if piece.shape.is_composite else rows[index])


@handles("CooperativeMatrixLengthKHR", raw=True)
def _length(_: Translator, __: Instruction, ___: int) -> Leaf:
    return u32(LANES)


@handles("CooperativeMatrixMulAddKHR")
def _multiply_add(_: Translator, instruction: Instruction, *operands: Vector) -> Vector:
    result, flags = instruction.shape.element.leaf, sum(instruction.literals)
    if flags & _SATURATES:
        raise ShaderError("a product of cooperative matrices cannot saturate")

    def prepared(leaf: Leaf, position: int) -> Leaf:
        if result.kind == "f":
            return widened(resized(leaf, f32))
        return widened(resized(as_kind(leaf, "i" if flags >> position & 1 else "u"), result))

    left, right, sums = ([prepared(leaf, at) for leaf in each] for at, each in enumerate(operands))
    for inner, row in enumerate(right):
        sums = [
            multiply_add(row, own[inner], total) if result.kind == "f" else row * own[inner] + total
            for own, total in zip(left, sums, strict=True)
        ]
    return [resized(total, result) for total in sums]
