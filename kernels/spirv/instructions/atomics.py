"""Atomic instructions, one lane after another."""

from collections.abc import Callable

from ...language import Ptr, atomic, atomic_load, compare_exchange
from ..analysis.graph import Instruction
from ..emitting.access import scalar_access
from ..emitting.lanes import is_wide, lane_by_lane
from ..emitting.translator import Translator, handles
from ..reading.trees import Leaf
from .memory import memory_pointer

_OPERATIONS = {
    "AtomicExchange": "xchg",
    "AtomicStore": "xchg",
    "AtomicIAdd": "add",
    "AtomicISub": "sub",
    "AtomicIIncrement": "add",
    "AtomicIDecrement": "sub",
    "AtomicSMin": "min",
    "AtomicUMin": "umin",
    "AtomicSMax": "max",
    "AtomicUMax": "umax",
    "AtomicAnd": "and",
    "AtomicOr": "or",
    "AtomicXor": "xor",
    "AtomicFAddEXT": "fadd",
    "AtomicFMinEXT": "fmin",
    "AtomicFMaxEXT": "fmax",
}


_ORDERING = 0x1E  # the memory semantics that acquire or release


def _pace(translator: Translator) -> None:
    """An atomic that orders other accesses makes the search for races on shared memory pause."""
    from ...interface.shadows import pass_atomic, pass_fence

    if (translator.leaf(translator.instruction.ids[2]).constant or 0) & _ORDERING:
        translator.stage.pace(pass_fence)
    translator.stage.pace(pass_atomic)


def _perform(translator: Translator, target: int, act: Callable[..., Leaf], *ids: int) -> Leaf:
    pointer = memory_pointer(translator, target)
    type_ = pointer.shape.leaf
    operands = [translator.leaf(id_) for id_ in ids]
    if translator.stage.shadowed:
        _pace(translator)
    addresses, mask = scalar_access(translator, pointer, writes=act is not atomic_load)

    def in_lane(lane: Leaf) -> Leaf:
        values = [operand[lane] if is_wide(operand) else operand for operand in operands]
        return act(Ptr[type_](addresses[lane]), *values)

    return lane_by_lane(translator.stage.effective(mask), type_, in_lane)


@handles(*_OPERATIONS, raw=True)
def _modify(translator: Translator, instruction: Instruction, target: int, *ids: int) -> Leaf:
    operation = _OPERATIONS[instruction.op]
    return _perform(
        translator, target, lambda place, value=1: atomic(operation, place, value), *ids[2:]
    )


@handles("AtomicLoad", raw=True)
def _load(translator: Translator, _: Instruction, target: int, *__: int) -> Leaf:
    return _perform(translator, target, atomic_load)


@handles("AtomicCompareExchange", "AtomicCompareExchangeWeak", raw=True)
def _compare_exchange(translator: Translator, _: Instruction, target: int, *ids: int) -> Leaf:
    return _perform(translator, target, compare_exchange, ids[4], ids[3])
