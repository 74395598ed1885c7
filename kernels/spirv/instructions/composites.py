"""Instructions that make composites and take them apart, and those of linear algebra."""

from collections.abc import Sequence
from functools import reduce
from typing import Any

from ...language import as_kind, select
from ..analysis.graph import Instruction
from ..emitting.lanes import resized
from ..emitting.pointers import choose
from ..emitting.translator import Result, Translator, handles
from ..reading.trees import (
    Leaf,
    Matrix,
    Tree,
    Vector,
    as_vector,
    extract,
    insert,
    leaves_of,
    zip_leaves,
)
from ..reading.types import Shape
from .arithmetic import add, contraction, multiply


@handles("Nop", "Return", "Unreachable")
def _nothing(_: Translator, __: Instruction) -> None:
    """Lanes that return are simply passed on to no other block."""


@handles("Undef")
def _undefined(translator: Translator, instruction: Instruction) -> Tree:
    if translator.options.finds_races:
        from ..emitting.marking import poison

        return instruction.shape.build(poison)
    return instruction.shape.build(lambda type_: type_(0))


@handles("CopyObject", "CopyLogical", raw=True)
def _copy(translator: Translator, _: Instruction, source: int) -> Result:
    return translator.value(source)


@handles("CompositeConstruct")
def _construct(_: Translator, instruction: Instruction, *parts: Tree) -> Tree:
    if instruction.shape.is_cooperative:
        return [parts[0]] * instruction.shape.count
    return list(leaves_of(list(parts)) if instruction.shape.kind == "Vector" else parts)


@handles("CompositeConstructReplicateEXT")
def _replicate(_: Translator, instruction: Instruction, part: Tree) -> Tree:
    return [part] * len(instruction.shape.parts)


@handles("ExpectKHR", "AssumeTrueKHR")
def _hint(_: Translator, __: Instruction, value: Tree, *___: Tree) -> Tree:
    return value


@handles("CompositeExtract")
def _extract(_: Translator, instruction: Instruction, whole: Tree) -> Tree:
    return extract(whole, instruction.literals)


@handles("CompositeInsert")
def _insert(_: Translator, instruction: Instruction, part: Tree, whole: Tree) -> Tree:
    return insert(whole, instruction.literals, part)


@handles("VectorShuffle")
def _shuffle(_: Translator, instruction: Instruction, first: Vector, second: Vector) -> Vector:
    both = [*first, *second]
    return [both[index if index < len(both) else 0] for index in instruction.literals]


@handles("VectorExtractDynamic")
def _extract_dynamic(_: Translator, __: Instruction, vector: Vector, index: Leaf) -> Tree:
    return choose(vector, index)


@handles("VectorInsertDynamic")
def _insert_dynamic(
    _: Translator, __: Instruction, vector: Vector, part: Leaf, index: Leaf
) -> Vector:
    return [select(index == position, part, old) for position, old in enumerate(vector)]


@handles("Select")
def _select(_: Translator, __: Instruction, condition: Tree, chosen: Tree, otherwise: Tree) -> Tree:
    return zip_leaves(select, condition, chosen, otherwise)


@handles("Bitcast")
def _bitcast(_: Translator, instruction: Instruction, value: Tree) -> Tree:
    return regroup_bits(value, instruction.shape)


def regroup_bits(value: Tree, shape: Shape) -> Tree:
    """The same bits as another scalar or vector; the first component has the lowest."""
    target, words = shape.scalar.leaf, [as_kind(leaf, "u") for leaf in as_vector(value)]
    word, bits = target.of("u"), words[0].ty.bits
    if bits > target.bits:
        words = [resized(each >> at, word) for each in words for at in range(0, bits, target.bits)]
    elif bits < target.bits:
        count = target.bits // bits
        placed = [resized(each, word) << (at % count * bits) for at, each in enumerate(words)]
        words = [
            reduce(lambda a, b: a | b, placed[at : at + count])
            for at in range(0, len(words), count)
        ]
    leaves = [as_kind(each, target.kind) for each in words]
    return leaves if shape.is_composite else leaves[0]


def dot(first: Sequence[Leaf], second: Sequence[Leaf], flags: str) -> Leaf:
    products = [multiply(a, b, flags) for a, b in zip(first, second, strict=True)]
    return reduce(lambda total, product: add(total, product, flags), products)


def _transposed(matrix: Matrix) -> Matrix:
    return [list(row) for row in zip(*matrix, strict=True)]


@handles("Transpose")
def _transpose(_: Translator, __: Instruction, matrix: Matrix) -> Matrix:
    return _transposed(matrix)


@handles("Dot", "VectorTimesMatrix", "MatrixTimesVector", "MatrixTimesMatrix", "OuterProduct")
def _product(translator: Translator, instruction: Instruction, left: Any, right: Any) -> Tree:
    flags = contraction(translator, instruction)
    match instruction.op:
        case "Dot":
            return dot(left, right, flags)
        case "VectorTimesMatrix":
            return [dot(left, column, flags) for column in right]
        case "MatrixTimesVector":
            return [dot(row, right, flags) for row in _transposed(left)]
        case "MatrixTimesMatrix":
            return [[dot(row, column, flags) for row in _transposed(left)] for column in right]
    return [[multiply(a, b, flags) for a in left] for b in right]
