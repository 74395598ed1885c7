"""What a shader does beside its work when races are looked for."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

from ...interface import marks, shadows
from ...language import (
    Address,
    Type,
    boolean,
    inline,
    local,
    mask_bits,
    spill,
    store,
    u32,
    u32x8,
    u64,
    u64x8,
)
from ...language.memory import Place
from ...language.values import Value
from ..reading.trees import Leaf, Mask
from .lanes import resized, widened
from .pointers import SHARED_MEMORY, UNIFORM_MEMORY

if TYPE_CHECKING:
    from ..stages.stage import Stage

READS, WRITES, IS_ATOMIC = 0, shadows.WRITES, shadows.IS_ATOMIC
_STORAGE_USES = {
    READS: marks.STORAGE_READ,
    WRITES: marks.STORAGE_WRITE,
    IS_ATOMIC: marks.ATOMIC_READ,
    IS_ATOMIC | WRITES: marks.ATOMIC_WRITE,
}


class Shadowed(NamedTuple):
    """A workgroup's shared memory, which lies after its Shadow."""

    shadow: Value
    slice: Value  # of eight invocations
    slices: int  # in a subgroup
    start: Value
    size: int


def marks_and_use(stage: "Stage", kind: int) -> tuple[marks.Marks, int]:
    use = marks.MODELS.index(stage.options.model) * marks.KINDS + kind
    return marks.Marks.at(stage.root.report.marks), use


def counted_lanes(stage: "Stage", mask: Mask) -> Leaf:
    return mask_bits(stage.effective(mask))


def mark(stage: "Stage", kind: int, addresses: Leaf, size: Leaf | int, mask: Mask) -> None:
    lanes = counted_lanes(stage, mask)
    marks.mark_lanes(*marks_and_use(stage, kind), spill(u64x8(addresses)), u64(size), lanes)


def note_uniform_read(stage: "Stage", memory: int, start: Leaf, size: Leaf) -> None:
    """The commonest access, in the least code."""
    kind = marks.UNIFORM_READ if memory == UNIFORM_MEMORY else marks.STORAGE_READ
    marks.mark_span(*marks_and_use(stage, kind), u64(start), size)


def note_access(
    stage: "Stage", memory: int, how: int, addresses: Leaf, words: Sequence[Leaf], mask: Mask
) -> None:
    """Of scalars in a row. Those that are read are given as any value of their type."""
    size = words[0].ty.element.size
    if memory != SHARED_MEMORY:
        kind = marks.UNIFORM_READ if memory == UNIFORM_MEMORY else _STORAGE_USES[how]
        mark(stage, kind, addresses, size * len(words), mask)
    elif shared := stage.shadowed:
        visit, found = local(shadows.Visit), marks.Marks.at(stage.root.report.marks)
        visit.place, visit.limit = u64(stage.describe("")), shared.size
        visit.size, visit.how, visit.slice, visit.slices = size, how, shared.slice, shared.slices
        for index, word in enumerate(words):
            store(visit.offsets, 0, addresses - u64(shared.start) + index * size)
            folded = word ^ word >> 32 if size == 8 else word
            store(visit.values, 0, widened(resized(folded, u32)))
            shadows.visit_shared(found, shadows.Shadow.at(shared.shadow), visit, mask_bits(mask))


def poison(type_: Type) -> Leaf:
    bits = (marks.POISON << 32 | marks.POISON) % (1 << type_.bits)
    if type_.kind == "f":
        return Value(type_, f"bitcast (i{type_.bits} {bits} to {type_.ir})", bits)
    return type_(True if type_ is boolean else bits)


@inline
def fill_with_poison(memory: Place, size: u32) -> None:
    """`size` is rounded up to 32 bytes."""
    for offset in range(0, size, u32x8.size):
        store(Address(memory), offset, u32x8(marks.POISON))
