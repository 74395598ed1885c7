"""Finds whole copies of structs and arrays that a module spells out part by part.

Compilers do that between types whose layouts differ, as when a uniform block is passed to a
function. Seen whole, a large copy can be left out (aggregates.py).
"""

from typing import TYPE_CHECKING, NamedTuple, cast

from ..reading.types import Shape
from .graph import Block, Graph, Instruction

if TYPE_CHECKING:
    from .program import Program


class _Part(NamedTuple):
    whole: int  # a value, or a pointer
    position: int


class _PartCopy(NamedTuple):
    store: Instruction
    target: _Part
    source: _Part


def _common_parts(first: Shape, second: Shape) -> int:
    """How many parts two arrays or two structs have, or 0 if they are not alike in that."""
    counts = {each.count or len(each.members) for each in (first, second)}
    is_alike = first.kind == second.kind and len(counts) == 1
    return counts.pop() if is_alike and first.kind in ("Array", "Struct") else 0


def _is_all_of(whole: int, parts: list[_Part | None]) -> bool:
    return parts == [(whole, position) for position in range(len(parts))]


class _Joining:
    def __init__(self, program: "Program") -> None:
        self.shapes, self.constants = program.shapes, program.module.constants
        self.parts: dict[int, _Part] = {}

    def visit(self, block: Block) -> None:
        run: list[_PartCopy] = []  # with no other access to memory between them
        replaced: set[Instruction] = set()
        for instruction in block.body:
            op, ids = instruction.op, instruction.ids
            if op == "CompositeExtract":
                if len(instruction.literals) == 1:
                    self.parts[instruction.result] = _Part(ids[0], instruction.literals[0])
            elif op == "AccessChain":
                if len(ids) == 2 and (index := self.constants.get(ids[1])):
                    self.parts[instruction.result] = _Part(ids[0], cast(int, index.bits))
            elif op == "Store" and not instruction.literals:
                self._join_stores(instruction, run, replaced)
            elif op == "CompositeConstruct":
                self._join_parts(instruction)
            else:
                run.clear()
        if replaced:
            block.body = [each for each in block.body if each not in replaced]

    def _join_parts(self, construct: Instruction) -> None:
        parts = [self.parts.get(id_) for id_ in construct.ids]
        if not (parts and parts[0]):
            return
        whole = parts[0].whole
        if _common_parts(construct.shape, self.shapes[whole]) and _is_all_of(whole, parts):
            construct.op, construct.ids = "CopyLogical", [whole]
            if whole in self.parts:
                self.parts[construct.result] = self.parts[whole]

    def _join_stores(
        self, store: Instruction, run: list[_PartCopy], replaced: set[Instruction]
    ) -> None:
        """The store of a last part stands for them all, and may in turn be that of a last part."""
        while (target := self.parts.get(store.ids[0])) and (source := self.parts.get(store.ids[1])):
            run.append(_PartCopy(store, target, source))
            count = _common_parts(self.shapes[source.whole], self.shapes[target.whole].element)
            if count != source.position + 1 or count > len(run):
                return
            copies = run[-count:]
            if not (
                _is_all_of(target.whole, [each.target for each in copies])
                and _is_all_of(source.whole, [each.source for each in copies])
            ):
                return
            replaced.update(each.store for each in copies[:-1])
            del run[-count:]
            store.ids = [target.whole, source.whole]
        run.clear()


def join_copies(program: "Program", graph: Graph) -> None:
    joining = _Joining(program)
    for block in graph.blocks:
        joining.visit(block)
