"""Subgroup instructions and clocks. A subgroup is the lanes of one vector."""

import operator
from collections.abc import Callable
from functools import reduce

from ... import libc
from ...language import (
    INFINITY,
    any_lane,
    bit_length,
    count_bits,
    mask_bits,
    maximum,
    minimum,
    permute,
    select,
    shuffle,
    u32,
)
from ...limits import LANES
from ..analysis.graph import Instruction
from ..emitting.lanes import is_wide, lane_numbers, narrowed, resized, widened
from ..emitting.translator import Translator, handles
from ..reading.tables import GROUP_OPERATIONS
from ..reading.trees import Leaf, Tree, Vector, leaves_of, zip_leaves
from .arithmetic import as_signed
from .composites import regroup_bits
from .glsl import float_maximum, float_minimum

_PREFIX = "GroupNonUniform"
_EVERYONE = (1 << LANES) - 1

# Each operation with its identity, given the width in bits.
_OPERATIONS: dict[str, tuple[Callable[..., Leaf], Callable[[int], float]]] = {
    **dict.fromkeys(("IAdd", "FAdd"), (operator.add, lambda _: 0)),
    **dict.fromkeys(("IMul", "FMul"), (operator.mul, lambda _: 1)),
    "SMin": (as_signed(minimum), lambda bits: (1 << bits - 1) - 1),
    "SMax": (as_signed(maximum), lambda bits: 1 << bits - 1),
    "UMin": (minimum, lambda _: -1),
    "UMax": (maximum, lambda _: 0),
    "FMin": (float_minimum, lambda _: INFINITY),
    "FMax": (float_maximum, lambda _: -INFINITY),
    **dict.fromkeys(("BitwiseAnd", "LogicalAnd"), (operator.and_, lambda _: -1)),
    **dict.fromkeys(("BitwiseOr", "LogicalOr"), (operator.or_, lambda _: 0)),
    **dict.fromkeys(("BitwiseXor", "LogicalXor"), (operator.xor, lambda _: 0)),
}
# The lane that each lane reads, given its own number and the operand.
_SOURCES: dict[str, Callable[[Leaf, Leaf], Leaf]] = {
    "Shuffle": lambda _, index: index,
    "ShuffleXor": operator.xor,
    "ShuffleUp": operator.sub,
    "ShuffleDown": operator.add,
    "QuadBroadcast": lambda lane, index: lane & ~3 | index & 3,
    "QuadSwap": lambda lane, direction: lane ^ (direction + 1),
}


def _group(*names: str) -> list[str]:
    return [_PREFIX + name for name in names]


@handles(*_group("Elect"))
def _elect(translator: Translator, _: Instruction, scope: Leaf) -> Leaf:
    return lane_numbers() == narrowed(lane_numbers(), translator.mask)


@handles(*_group("Any"))
def _any(translator: Translator, _: Instruction, scope: Leaf, condition: Leaf) -> Leaf:
    return any_lane(translator.mask & condition)


@handles(*_group("All"))
def _all(translator: Translator, _: Instruction, scope: Leaf, condition: Leaf) -> Leaf:
    return ~any_lane(translator.mask & ~condition)


@handles(*_group("AllEqual"))
def _all_equal(translator: Translator, instruction: Instruction, scope: Leaf, value: Tree) -> Leaf:
    same = (leaf == narrowed(leaf, translator.mask) for leaf in leaves_of(value))
    return _all(translator, instruction, scope, reduce(operator.and_, same))


@handles(*_group("BroadcastFirst"))
def _broadcast_first(translator: Translator, _: Instruction, scope: Leaf, value: Tree) -> Tree:
    return zip_leaves(lambda leaf: narrowed(leaf, translator.mask), value)


@handles(*_group("Broadcast"))
def _broadcast(
    translator: Translator, _: Instruction, scope: Leaf, value: Tree, lane: Leaf
) -> Tree:
    lane = narrowed(lane, translator.mask) & (LANES - 1)
    return zip_leaves(lambda leaf: leaf[lane] if is_wide(leaf) else leaf, value)


@handles(*_group(*_SOURCES))
def _shuffle(
    _: Translator, instruction: Instruction, scope: Leaf, value: Tree, operand: Leaf
) -> Tree:
    source = _SOURCES[instruction.op.removeprefix(_PREFIX)]
    lanes = widened(source(lane_numbers(), resized(operand, u32)))
    return zip_leaves(lambda leaf: permute(leaf, lanes) if is_wide(leaf) else leaf, value)


@handles(*_group("RotateKHR"))
def _rotate(
    _: Translator, __: Instruction, scope: Leaf, value: Tree, by: Leaf, *cluster: Leaf
) -> Tree:
    within = (min(cluster[0].constant, LANES) if cluster else LANES) - 1
    lanes = (lane_numbers() + resized(by, u32)) & within | lane_numbers() & ~within
    return zip_leaves(lambda leaf: permute(leaf, lanes) if is_wide(leaf) else leaf, value)


@handles(*_group("Ballot"))
def _ballot(translator: Translator, _: Instruction, scope: Leaf, condition: Leaf) -> Vector:
    return [mask_bits(translator.mask & condition), u32(0), u32(0), u32(0)]


@handles(*_group("InverseBallot", "BallotBitExtract"))
def _ballot_bit(
    _: Translator, __: Instruction, scope: Leaf, ballot: Vector, index: Leaf | None = None
) -> Leaf:
    index = lane_numbers() if index is None else resized(index, u32) & 31
    return (ballot[0] >> index) & 1 != 0


@handles(*_group("BallotBitCount"))
def _ballot_count(_: Translator, instruction: Instruction, scope: Leaf, ballot: Vector) -> Leaf:
    kind, counted = GROUP_OPERATIONS[instruction.literals[0]], u32(_EVERYONE)
    if kind != "Reduce":
        counted = ((2 if kind == "InclusiveScan" else 1) << lane_numbers()) - 1
    return resized(count_bits(ballot[0] & counted), instruction.shape.leaf)


@handles(*_group("BallotFindLSB", "BallotFindMSB"))
def _ballot_find(_: Translator, instruction: Instruction, scope: Leaf, ballot: Vector) -> Leaf:
    bits = ballot[0] & _EVERYONE
    found = bit_length(bits & -bits if instruction.op.endswith("LSB") else bits) - 1
    return resized(found, instruction.shape.leaf)


@handles(*_group(*_OPERATIONS))
def _combine(
    translator: Translator,
    instruction: Instruction,
    scope: Leaf,
    value: Tree,
    cluster: Leaf | None = None,
) -> Tree:
    combine, identity = _OPERATIONS[instruction.op.removeprefix(_PREFIX)]
    kind = GROUP_OPERATIONS[instruction.literals[0]]

    def apply(leaf: Leaf) -> Leaf:
        neutral = leaf.ty.lanes(LANES)(identity(leaf.ty.bits))
        leaf = select(translator.mask, leaf, neutral)

        def shifted(vector: Leaf, by: int) -> Leaf:
            return shuffle(vector, [at - by if at >= by else LANES for at in range(LANES)], neutral)

        for step in (1 << bit for bit in range(LANES.bit_length() - 1)):
            if kind in ("InclusiveScan", "ExclusiveScan"):
                leaf = combine(shifted(leaf, step), leaf)
            elif kind == "Reduce" or (cluster is not None and step < cluster.constant):
                leaf = combine(leaf, shuffle(leaf, [at ^ step for at in range(LANES)]))
        return shifted(leaf, 1) if kind == "ExclusiveScan" else leaf

    return zip_leaves(apply, value)


_OLDER: dict[str, Callable[..., Tree]] = {
    "SubgroupAllKHR": _all,
    "SubgroupAnyKHR": _any,
    "SubgroupAllEqualKHR": _all_equal,
    "SubgroupBallotKHR": _ballot,
    "SubgroupFirstInvocationKHR": _broadcast_first,
    "SubgroupReadInvocationKHR": _broadcast,
}


@handles(*_OLDER)
def _without_scope(translator: Translator, instruction: Instruction, *operands: Tree) -> Tree:
    return _OLDER[instruction.op](translator, instruction, None, *operands)


@handles("ReadClockKHR")
def _read_clock(_: Translator, instruction: Instruction, scope: Leaf) -> Tree:
    return regroup_bits(libc.nanoseconds(), instruction.shape)
