"""Subgroup instructions and clocks. A subgroup is one vector's lanes, or several that meet."""

import operator
from collections.abc import Callable
from functools import reduce

from ... import libc
from ...language import (
    INFINITY,
    any_lane,
    bit_length,
    boolean,
    count_bits,
    lowest_bit,
    mask_bits,
    maximum,
    minimum,
    permute,
    select,
    shuffle,
    u32,
    u64,
)
from ..analysis.graph import Instruction
from ..emitting.lanes import as_ballot, is_wide, lane_numbers, narrowed, resized, widened
from ..emitting.translator import Translator, handles
from ..reading.tables import GROUP_OPERATIONS
from ..reading.trees import Leaf, Mask, Tree, Vector, leaves_of, zip_leaves
from .arithmetic import as_signed
from .composites import regroup_bits
from .glsl import float_maximum, float_minimum

_PREFIX = "GroupNonUniform"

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


def _gathered(translator: Translator, value: Tree) -> tuple[Mask, Tree]:
    """The active lanes of the whole subgroup, and its values."""
    meetings = translator.stage.meetings
    return meetings.gathered(translator.mask, value) if meetings else (translator.mask, value)


def _own_lanes(translator: Translator) -> Leaf:
    return lane_numbers() + translator.stage.first_lane()


def _from_lanes(value: Tree, lanes: Leaf) -> Tree:
    lanes = widened(lanes)
    return zip_leaves(lambda leaf: permute(leaf, lanes) if is_wide(leaf) else leaf, value)


def _voters(translator: Translator, condition: Leaf) -> Leaf:
    """A bit for each active lane of the subgroup in which the condition holds."""
    meetings, voters = translator.stage.meetings, translator.mask & condition
    return mask_bits(meetings.meet(voters, [])[0] if meetings else voters)


def _bits_of(translator: Translator, ballot: Vector) -> Leaf:
    size = translator.options.subgroup_size
    if size > 32:
        return resized(ballot[0], u64) | resized(ballot[1], u64) << 32
    return ballot[0] & (1 << size) - 1


@handles(*_group("Elect"))
def _elect(translator: Translator, _: Instruction, scope: Leaf) -> Leaf:
    return _own_lanes(translator) == u32(lowest_bit(_voters(translator, boolean(True))))


@handles(*_group("Any"))
def _any(translator: Translator, _: Instruction, scope: Leaf, condition: Leaf) -> Leaf:
    return _voters(translator, condition) != 0


@handles(*_group("All"))
def _all(translator: Translator, _: Instruction, scope: Leaf, condition: Leaf) -> Leaf:
    return _voters(translator, ~condition) == 0


@handles(*_group("QuadAnyKHR", "QuadAllKHR"))
def _vote_in_quad(translator: Translator, instruction: Instruction, condition: Leaf) -> Leaf:
    is_any = "Any" in instruction.op
    voters = mask_bits(translator.mask & (condition if is_any else ~condition))
    has_one = (voters >> (lane_numbers() & 4)) & 15 != 0
    return has_one if is_any else ~has_one


@handles(*_group("AllEqual"))
def _all_equal(translator: Translator, _: Instruction, scope: Leaf, value: Tree) -> Leaf:
    mask, value = _gathered(translator, value)
    same = (leaf == narrowed(leaf, mask) for leaf in leaves_of(value))
    return ~any_lane(mask & ~reduce(operator.and_, same))


@handles(*_group("BroadcastFirst"))
def _broadcast_first(translator: Translator, _: Instruction, scope: Leaf, value: Tree) -> Tree:
    mask, value = _gathered(translator, value)
    return zip_leaves(lambda leaf: narrowed(leaf, mask), value)


@handles(*_group("Broadcast"))
def _broadcast(
    translator: Translator, _: Instruction, scope: Leaf, value: Tree, lane: Leaf
) -> Tree:
    mask, value = _gathered(translator, value)
    lane = narrowed(lane, translator.mask) & (mask.ty.count - 1)
    return zip_leaves(lambda leaf: leaf[lane] if is_wide(leaf) else leaf, value)


@handles(*_group(*_SOURCES))
def _shuffle(
    translator: Translator, instruction: Instruction, scope: Leaf, value: Tree, operand: Leaf
) -> Tree:
    name = instruction.op.removeprefix(_PREFIX)
    if not name.startswith("Quad"):  # a quad lies within one vector
        value = _gathered(translator, value)[1]
    return _from_lanes(value, _SOURCES[name](_own_lanes(translator), resized(operand, u32)))


@handles(*_group("RotateKHR"))
def _rotate(
    translator: Translator, _: Instruction, scope: Leaf, value: Tree, by: Leaf, *cluster: Leaf
) -> Tree:
    own = _own_lanes(translator)
    within = (cluster[0].constant if cluster else translator.options.subgroup_size) - 1
    lanes = (own + resized(by, u32)) & within | own & ~within
    return _from_lanes(_gathered(translator, value)[1], lanes)


@handles(*_group("Ballot"))
def _ballot(translator: Translator, _: Instruction, scope: Leaf, condition: Leaf) -> Vector:
    return as_ballot(_voters(translator, condition))


@handles(*_group("InverseBallot", "BallotBitExtract"))
def _ballot_bit(
    translator: Translator, _: Instruction, scope: Leaf, ballot: Vector, index: Leaf | None = None
) -> Leaf:
    bits = _bits_of(translator, ballot)
    index = resized(_own_lanes(translator) if index is None else index, bits.ty)
    return (bits >> (index & bits.ty.bits - 1)) & 1 != 0


@handles(*_group("BallotBitCount"))
def _ballot_count(
    translator: Translator, instruction: Instruction, scope: Leaf, ballot: Vector
) -> Leaf:
    kind, bits = GROUP_OPERATIONS[instruction.literals[0]], _bits_of(translator, ballot)
    if kind != "Reduce":
        bits &= translator.stage.own_bit() * (2 if kind == "InclusiveScan" else 1) - 1
    return resized(count_bits(bits), instruction.shape.leaf)


@handles(*_group("BallotFindLSB", "BallotFindMSB"))
def _ballot_find(
    translator: Translator, instruction: Instruction, scope: Leaf, ballot: Vector
) -> Leaf:
    bits = _bits_of(translator, ballot)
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
    kind, meetings = GROUP_OPERATIONS[instruction.literals[0]], translator.stage.meetings
    mask, value = _gathered(translator, value)
    width = mask.ty.count

    def apply(leaf: Leaf) -> Tree:
        neutral = leaf.ty.lanes(width)(identity(leaf.ty.bits))
        leaf = select(mask, leaf, neutral)

        def shifted(vector: Leaf, by: int) -> Leaf:
            return shuffle(vector, [at - by if at >= by else width for at in range(width)], neutral)

        for step in (1 << bit for bit in range(width.bit_length() - 1)):
            if kind in ("InclusiveScan", "ExclusiveScan"):
                leaf = combine(shifted(leaf, step), leaf)
            elif kind == "Reduce" or (cluster is not None and step < cluster.constant):
                leaf = combine(leaf, shuffle(leaf, [at ^ step for at in range(width)]))
        leaf = shifted(leaf, 1) if kind == "ExclusiveScan" else leaf
        return meetings.own_part(leaf) if meetings else leaf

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
