"""Drops the instructions and phis whose results nothing needs, and variables that nothing reads."""

from collections import defaultdict
from typing import TYPE_CHECKING

from .graph import Graph, Instruction, Phi
from .lifetimes import CHAINS

if TYPE_CHECKING:
    from .program import Program

# These give a result, and also do something else.
_ACTIONS = ("Atomic", "Call", "RayQueryProceed", "ReportIntersection")


def _acts(program: "Program", instruction: Instruction) -> bool:
    if not instruction.result or instruction.op.startswith(_ACTIONS):
        return True
    if instruction.op == "ExtInst":
        # It prints, or gives a second result through a pointer.
        last = program.shapes.get(instruction.ids[-1])
        return instruction.shape.kind == "Void" or bool(last and last.kind == "Pointer")
    return program.keeps_reads and instruction.op == "Load"


def drop_unneeded(program: "Program", graph: Graph) -> None:
    sources: dict[int, Instruction | Phi] = {}
    variables: dict[int, int] = {}  # that each pointer into one comes from
    writes: dict[int, list[Instruction]] = defaultdict(list)  # by variable
    pending: list[int] = []
    needed: set[Instruction | Phi] = set()
    for block in graph.blocks:
        sources.update((phi.result, phi) for phi in block.phis)
        for instruction in block.body:
            op, ids = instruction.op, instruction.ids
            sources[instruction.result] = instruction
            if op == "Variable":
                variables[instruction.result] = instruction.result
            elif op in CHAINS:
                if ids[0] in variables:
                    variables[instruction.result] = variables[ids[0]]
            elif op in ("Store", "CopyMemory") and ids[0] in variables:
                writes[variables[ids[0]]].append(instruction)
            elif _acts(program, instruction):
                needed.add(instruction)
                pending += ids
        pending += block.end.ids

    while pending:
        id_ = pending.pop()
        if source := sources.pop(id_, None):
            needed.add(source)
            pending += source.inputs.values() if isinstance(source, Phi) else source.ids
            for write in writes.get(id_, ()):
                needed.add(write)
                pending += write.ids

    for block in graph.blocks:
        block.phis = [phi for phi in block.phis if phi in needed]
        block.body = [each for each in block.body if each in needed]
