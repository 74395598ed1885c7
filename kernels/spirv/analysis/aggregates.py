"""Keeps large arrays and structs in memory, where they are copied by a loop or not at all.

A large value that is only taken apart or stored becomes a pointer to where it was loaded from.
So does a variable that only holds a copy. Both need a source that stays as it is meanwhile.
"""

from collections import defaultdict
from typing import TYPE_CHECKING

from ..reading.types import VOID, pointer_shape
from .graph import Graph, Instruction
from .lifetimes import Accesses, Timeline

if TYPE_CHECKING:
    from .program import Program

_PARTS = ("CompositeExtract", "CopyObject", "CopyLogical")
# Through these, others' writes may become visible, or a callee may write.
_OPAQUE = ("Atomic", "ControlBarrier", "MemoryBarrier", "ImageWrite", "Trace", "Execute", "Call",
           "Report", "HitObject", "Emit")  # fmt: skip


class _Memory:
    def __init__(self, program: "Program", graph: Graph) -> None:
        self.program, self.graph = program, graph
        self.timeline, self.accesses = Timeline(graph), Accesses(program, graph)
        self.locals = {
            each.result: each
            for each in graph.instructions()
            if each.op in ("Variable", "ConstantTable")
        }
        self.foreign_writes = [each for each in graph.instructions() if each.op.startswith(_OPAQUE)]
        for root, writes in self.accesses.writes.items():
            if root not in self.locals:
                self.foreign_writes += writes

    def is_read_only(self, root: int) -> bool:
        module = self.program.module
        if root not in module.variables:
            return False
        storage, block = (
            module.variables[root].pointer.storage,
            module.variables[root].pointer.element,
        )
        if storage in ("PushConstant", "Input") or (storage == "Uniform" and block.is_block):
            return True
        return "NonWritable" in module.decorations[root] or (
            block.is_block and all("NonWritable" in member for member in block.decorations)
        )

    def stays(self, pointer: int, start: Instruction, uses: list[Instruction]) -> bool:
        """Whether nothing changes what the pointer points at, from `start` to the last use."""
        root, moments = self.accesses.root(pointer), self.timeline.moments
        if root in self.locals:
            writes = self.accesses.writes.get(root, [])
        elif self.program.module.has_coherent_memory:
            return False
        else:
            writes = [] if self.is_read_only(root) else self.foreign_writes
        first, last = moments[start].time, self.timeline.span(start, uses)[1]
        return not any(first < moments[write].time <= last for write in writes)

    def precedes(self, first: Instruction, second: Instruction) -> bool:
        (early, block), (late, other) = self.timeline.moments[first], self.timeline.moments[second]
        return early < late and block.dominates(other)


def keep_aggregates_in_memory(program: "Program", graph: Graph) -> None:
    _load_constants(program, graph)
    if any(each.op == "Load" and each.shape.is_large for each in graph.instructions()):
        _turn_values_into_pointers(_Memory(program, graph))
    if any(each.op == "CopyMemory" for each in graph.instructions()):
        _drop_copies(_Memory(program, graph))


def _copy(target: int, source: int, model: Instruction) -> Instruction:
    return Instruction("CopyMemory", VOID, 0, [target, source], model.literals, line=model.line)


def _load_constants(program: "Program", graph: Graph) -> None:
    for block in graph.blocks:
        body, block.body = block.body, []
        for instruction in body:
            op, ids = instruction.op, instruction.ids
            value = ids[-1] if op in ("Store", "Variable") and ids else 0
            if not (value in program.module.constants and program.shapes[value].is_large):
                block.body.append(instruction)
                continue
            target = instruction.result or instruction.ids[0]
            if op == "Variable":
                instruction.ids = []
                block.body.append(instruction)
            shape = pointer_shape("Function", program.shapes[value])
            source = program.add(block.body, "ConstantTable", shape, [value])
            block.body.append(_copy(target, source, instruction))


def _final_uses(
    value: int, users: dict[int, list[Instruction]], in_phis: set[int]
) -> list[Instruction] | None:
    """The uses of a large value and its large parts, if they only store it or take it apart."""
    found, pending = [], [value]
    while pending:
        if (value := pending.pop()) in in_phis:
            return None
        for user in users[value]:
            if user.op not in (*_PARTS, "Store"):
                return None
            found.append(user)
            if user.shape.is_large:
                pending.append(user.result)
    return found


def _turn_values_into_pointers(memory: _Memory) -> None:
    program, graph, views = memory.program, memory.graph, set[int]()
    users: dict[int, list[Instruction]] = defaultdict(list)
    for instruction in graph.instructions():
        for id_ in instruction.ids:
            users[id_].append(instruction)
    in_phis = {id_ for block in graph.blocks for phi in block.phis for id_ in phi.inputs.values()}

    def view(op: str, old: Instruction, ids: list[int]) -> Instruction:
        views.add(old.result)
        shape = program.shapes[old.result] = pointer_shape("Function", old.shape)
        return Instruction(op, shape, old.result, ids, line=old.line)

    def rewritten(old: Instruction) -> list[Instruction]:
        if old.op == "Load" and old.shape.is_large:
            source = old.ids[0]
            uses = _final_uses(old.result, users, in_phis)
            if uses is None or program.shapes[source].storage == "UniformConstant":
                return [old]
            if memory.stays(source, old, uses):
                return [view("CopyObject", old, [source])]
            return [view("Variable", old, []), _copy(old.result, source, old)]
        if views.isdisjoint(old.ids):
            return [old]
        if old.op == "Store":
            return [_copy(old.ids[0], old.ids[1], old)]
        chain = [old.ids[0], *map(program.word, old.literals)]
        if old.shape.is_large:
            return [view("AccessChain", old, chain)]
        steps: list[Instruction] = []
        part = program.add(steps, "AccessChain", pointer_shape("Function", old.shape), chain)
        return [*steps, Instruction("Load", old.shape, old.result, [part], line=old.line)]

    for block in graph.blocks:
        block.body = [new for old in block.body for new in rewritten(old)]


def _drop_copies(memory: _Memory) -> None:
    """From the last to the first, since a copy's uses become those of its source."""
    accesses, dropped = memory.accesses, set[Instruction]()
    for copy in reversed([each for each in memory.graph.instructions() if each.op == "CopyMemory"]):
        target, source = copy.ids
        if target not in memory.locals or accesses.writes[target] != [copy]:
            continue
        uses = [use for use in accesses.uses[target] if use is not copy and use not in dropped]
        if all(memory.precedes(copy, use) for use in uses) and memory.stays(source, copy, uses):
            for use in uses:
                use.ids = [source if id_ == target else id_ for id_ in use.ids]
            accesses.uses[accesses.root(source)] += uses
            dropped |= {copy, memory.locals[target]}
    for block in memory.graph.blocks:
        block.body = [each for each in block.body if each not in dropped]
