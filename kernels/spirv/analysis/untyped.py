"""Rewrites what uses an untyped pointer, so that all later steps see only typed ones.

A Retype, which is no instruction of SPIR-V, gives the pointer the type that its use implies.
"""

from copy import copy
from typing import TYPE_CHECKING

from ..reading.types import BYTE, Shape
from .graph import Instruction

if TYPE_CHECKING:
    from .program import Program

# These name a type first, and the pointer next. Each has a typed twin.
TYPED_TWINS = {
    "UntypedAccessChainKHR": "AccessChain",
    "UntypedInBoundsAccessChainKHR": "AccessChain",
    "UntypedPtrAccessChainKHR": "PtrAccessChain",
    "UntypedInBoundsPtrAccessChainKHR": "PtrAccessChain",
    "UntypedArrayLengthKHR": "ArrayLength",
    "UntypedImageTexelPointerEXT": "ImageTexelPointer",
}


def _implied(program: "Program", instruction: Instruction, position: int) -> Shape | None:
    """The type of what an operand points at, unless that does not matter."""
    op, ids, shapes = instruction.op, instruction.ids, program.shapes
    if op in ("Store", "AtomicStore"):
        return None if position else shapes[ids[-1]]
    if op == "Load" or op.startswith("Atomic"):
        return instruction.shape
    if op.startswith(("CooperativeMatrix", "PtrDiff")):  # these then count in bytes
        return BYTE
    if op == "CopyMemory":
        return shapes[ids[1 - position]].element
    return None


def _retyped(program: "Program", body: list[Instruction], pointer: int, target: Shape) -> int:
    shape = copy(program.shapes[pointer])
    shape.element, shape.is_untyped = target, False
    if target is BYTE:
        shape.stride = None
    return program.add(body, "Retype", shape, [pointer])


def give_types(
    program: "Program", body: list[Instruction], instruction: Instruction, words: list[int]
) -> None:
    """Adds to `body` what must come before the instruction. `words` are its operands as given."""
    ids, shapes = instruction.ids, program.shapes
    if instruction.op in TYPED_TWINS:
        typed = _retyped(program, body, ids[1], program.module.shapes[words[0]])
        instruction.op, instruction.ids = TYPED_TWINS[instruction.op], [typed, *ids[2:]]
    elif instruction.op == "Bitcast" and instruction.shape.kind == shapes[ids[0]].kind == "Pointer":
        instruction.op = "Retype"
    else:
        for position, id_ in enumerate(ids):
            is_untyped = id_ in shapes and shapes[id_].is_untyped
            if is_untyped and (target := _implied(program, instruction, position)):
                ids[position] = _retyped(program, body, id_, target)
