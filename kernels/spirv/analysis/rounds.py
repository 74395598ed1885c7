"""Finds the loops that are sure to end soon: innermost ones that count up to a small constant."""

from ..reading.constants import signed
from .graph import Block, Graph, Instruction, Loop
from .program import Program

_SMALL = 1 << 12
_BELOW = ("ULessThan", "ULessThanEqual", "SLessThan", "SLessThanEqual")


def _is_small(program: Program, id_: int, least: int = -_SMALL) -> bool:
    shape, bits = program.module.constants.get(id_, (None, None))
    is_word = shape is not None and isinstance(bits, int) and shape.size == 4
    return is_word and least <= signed(program.module.number(id_), 32) <= _SMALL


def _counters(program: Program, loop: Loop, sources: dict[int, Instruction]) -> set[int]:
    """The values that start small and grow with each round, before and after their step."""
    found = set()
    for phi in loop.header.phis:
        starts = (id_ for block, id_ in phi.inputs.items() if block is not loop.latch)
        step = sources.get(phi.inputs[loop.latch])
        if (
            step
            and (step.op, step.ids[0]) == ("IAdd", phi.result)
            and _is_small(program, step.ids[1], least=1)
            and all(_is_small(program, id_) for id_ in starts)
        ):
            found |= {phi.result, step.result}
    return found


def _is_short(program: Program, loop: Loop, blocks: list[Block]) -> bool:
    sources = {each.result: each for block in blocks for each in block.body if each.ids}
    counters = _counters(program, loop, sources)
    for block in blocks:
        test = sources.get(block.end.ids[0]) if block.end.op == "BranchConditional" else None
        if (
            test
            and test.op in _BELOW
            and test.ids[0] in counters
            and _is_small(program, test.ids[1], least=0)
            and block.successors[1].loop is not loop
            and block.dominates(loop.latch)
        ):
            return True
    return False


def short_loops(program: Program, graph: Graph) -> set[Loop]:
    members: dict[Loop, list[Block]] = {}
    for block in graph.blocks:
        if block.loop:
            members.setdefault(block.loop, []).append(block)
    innermost = members.keys() - {loop.parent for loop in members}
    return {loop for loop in innermost if _is_short(program, loop, members[loop])}
