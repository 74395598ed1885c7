"""Whether a shader could tell that another subgroup has been paused halfway."""

from ..reading.grammar import memory_operands
from .graph import Instruction
from .program import Program

_WATCHING_OPERANDS = frozenset(("Volatile", "MakePointerVisible"))


def _watches(instruction: Instruction) -> bool:
    """Whether it is meant to see what other invocations have written meanwhile."""
    if instruction.op != "Load":
        return instruction.op.startswith("Atomic")
    operands = (each.name for mask in instruction.literals for each in memory_operands(mask))
    return not _WATCHING_OPERANDS.isdisjoint(operands)


def may_wait(program: Program) -> bool:
    """Whether it could wait for another invocation, as at a lock, or time its own work.

    Waiting takes coherent memory, or a loop that uses the result of an atomic.
    """
    for graph in (program.main, *program.functions.values()):
        repeated = [block for block in graph.blocks if block.loop or graph is not program.main]
        watched = {each.result for block in repeated for each in block.body if _watches(each)}
        if watched and not watched.isdisjoint(graph.used_ids()):
            return True
    reads_clock = any(each.op.startswith("ReadClock") for each in program.instructions())
    return reads_clock or program.module.has_coherent_memory
