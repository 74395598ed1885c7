"""Expands a function and those that it calls into one graph, less what constants rule out."""

from typing import TYPE_CHECKING

from ...process.memos import cached_property
from ..errors import ShaderError
from ..reading.binary import Raw
from ..reading.grammar import TERMINATORS, has_result, split_operands
from ..reading.module import Function
from ..reading.types import VOID, Shape
from .graph import Block, Graph, Instruction, Loop, Phi
from .untyped import give_types

if TYPE_CHECKING:
    from .program import Program

MAX_INSTRUCTIONS = 2_000_000
_SKIPPED = frozenset(("Nop", "LoopMerge", "SelectionMerge"))
_DEBUG_LINE = 103  # in NonSemantic.Shader.DebugInfo.100
# These become the shape of the graph, or are dropped, and so need no handler.
STRUCTURAL = _SKIPPED | {
    *("Function", "FunctionParameter", "FunctionCall", "Label", "Phi", "Line", "NoLine"),
    *("Branch", "BranchConditional", "Switch", "ReturnValue", "ExtInstWithForwardRefsKHR"),
}


def is_debug_set(name: str) -> bool:
    return name.startswith("NonSemantic.") and name != "NonSemantic.DebugPrintf"


class Expansion:
    """One call of one function."""

    def __init__(
        self, program: "Program", graph: Graph, function: int, arguments: list[int]
    ) -> None:
        self.program, self.module, self.graph = program, program.module, graph
        self.function: Function = self.module.function(function)
        self.names = dict(zip(self.function.parameters, arguments, strict=True))
        self.line = ""

    @cached_property
    def result_shapes(self) -> dict[int, Shape]:
        return {
            words[1]: self.module.shapes[words[0]]
            for block in self.function.blocks.values()
            for op, words in block
            if has_result(op) and len(words) > 1 and words[0] in self.module.shapes
        }

    def last_of(self, label: int) -> Raw:
        """A block's last instruction. A choice by a constant is made here."""
        end = self.function.blocks[label][-1]
        if end.op not in ("BranchConditional", "Switch"):
            return end
        selector = self.names.get(end.words[0], end.words[0])
        if selector not in self.module.constants:
            return end
        (labels, cases), value = self.targets(end), self.module.number(selector)
        if end.op == "BranchConditional":
            return Raw("Branch", [labels[not value]])
        width = 1 << self.program.shapes[selector].leaf.bits
        chosen = (
            label for label, case in zip(labels[1:], cases, strict=True) if case % width == value
        )
        return Raw("Branch", [next(chosen, labels[0])])

    def rename(self, id_: int) -> int:
        if id_ not in self.names:
            if id_ in self.module.refusals:
                raise ShaderError(self.module.refusals[id_])
            self.names[id_] = id_ if id_ in self.program.globals else self.program.new_id()
        return self.names[id_]

    def targets(self, end: Raw) -> tuple[list[int], list[int]]:
        """The labels that a block's last instruction names, and a switch's case values."""
        op, words = end
        if op == "Switch":
            shape = self.result_shapes.get(words[0]) or self.program.shapes[self.rename(words[0])]
            step = 3 if shape.leaf.bits == 64 else 2
            cases = [words[at : at + step] for at in range(2, len(words), step)]
            values = [case[0] | (case[1] << 32 if step == 3 else 0) for case in cases]
            return [words[1], *(case[-1] for case in cases)], values
        if op not in TERMINATORS:
            raise ShaderError(f"Op{op} is not supported at the end of a block")
        return {"Branch": words[:1], "BranchConditional": words[1:3]}.get(op, []), []

    def merge_of(self, label: int) -> Raw:
        code = self.function.blocks[label]
        merges = (raw for raw in reversed(code) if raw.op in ("LoopMerge", "SelectionMerge"))
        return next(merges, Raw("", []))

    def structured_order(self) -> list[int]:
        """Reverse postorder, with each construct before its continue target and merge block."""
        order, seen = [], set()
        stack = [(next(iter(self.function.blocks)), False)]
        while stack:
            label, finished = stack.pop()
            if finished:
                order.append(label)
            elif label not in seen:
                seen.add(label)
                op, words = self.merge_of(label)
                following = words[: 2 if op == "LoopMerge" else 1]
                following += reversed(self.targets(self.last_of(label))[0])
                stack += [(label, True), *((each, False) for each in reversed(following))]
        return order[::-1]

    def run(self, caller: Block, after: Block | None, returned: Phi | None) -> None:
        order = self.structured_order()
        firsts: dict[int, Block] = {}
        open_loops: list[tuple[int, Loop | None]] = [(0, caller.loop)]
        for label in order:
            if label == open_loops[-1][0]:
                open_loops.pop()
            block = firsts[label] = Block(open_loops[-1][1])
            op, words = self.merge_of(label)
            if op == "LoopMerge":
                block.loop = Loop(block, block.loop)
                open_loops.append((words[0], block.loop))
        caller.end, caller.successors = Instruction("Branch", VOID, 0, []), [firsts[order[0]]]

        lasts: dict[int, Block] = {}
        phis: list[tuple[Phi, list[int]]] = []
        for label in order:
            body, (op, words) = self.function.blocks[label][:-1], self.last_of(label)
            block = lasts[label] = self.expand(firsts[label], body, phis)
            labels, cases = self.targets(Raw(op, words))
            if after and op in ("Return", "ReturnValue"):
                if returned:
                    returned.inputs[block] = self.rename(words[0])
                block.end, block.successors = Instruction("Branch", VOID, 0, []), [after]
            else:
                ids = [self.rename(words[0])] if op in ("BranchConditional", "Switch") else []
                block.end = Instruction(op, VOID, 0, ids, cases, line=self.line)
                block.successors = [firsts[each] for each in labels]
        for phi, words in phis:
            for value, label in zip(words[::2], words[1::2], strict=True):
                if label in lasts:
                    phi.inputs[lasts[label]] = self.rename(value)

    def expand(self, block: Block, body: list[Raw], phis: list[tuple[Phi, list[int]]]) -> Block:
        """Adds a block, which each call cuts in two. Gives its last piece."""
        program = self.program
        self.graph.blocks.append(block)
        program.size += len(body) + 1
        if program.size > MAX_INSTRUCTIONS:
            raise ShaderError(f"with calls expanded, it has over {MAX_INSTRUCTIONS} instructions")
        for op, words in body:
            if op in _SKIPPED or self.is_debug_info(op, words):
                continue
            shape, origin, result = VOID, 0, 0
            if has_result(op):
                if not words or words[0] not in self.module.shapes:
                    raise ShaderError(f"Op{op} has no valid result type")
                shape, origin, words = self.module.shapes[words[0]], words[1], words[2:]
                result = self.rename(origin)
                program.shapes[result] = shape
            if op == "Phi":
                block.phis.append(Phi(shape, result))
                phis.append((block.phis[-1], words))
            elif op == "FunctionCall":
                block = self.call(block, Phi(shape, result), words)
            else:
                ids, literals = split_operands(op, words)
                ids = [self.rename(each) for each in ids]
                instruction = Instruction(op, shape, result, ids, literals, origin, self.line)
                if self.module.has_untyped_pointers:
                    give_types(program, block.body, instruction, words)
                block.body.append(instruction)
        return block

    def call(self, block: Block, result: Phi, words: list[int]) -> Block:
        function, arguments = words[0], [*map(self.rename, words[1:])]
        if function in self.program.staying:
            self.call_outlined(block, result, function, arguments)
            return block
        after = Block(block.loop)
        after.phis = [] if result.shape.kind == "Void" else [result]
        callee = Expansion(self.program, self.graph, function, arguments)
        callee.run(block, after, result if after.phis else None)
        self.graph.blocks.append(after)
        return after

    def call_outlined(self, block: Block, result: Phi, function: int, given: list[int]) -> None:
        """A Call gives a struct: the variables that the callee changes, and then its result."""
        program, callee = self.program, self.program.outlined(function)
        passed = [
            program.add(block.body, "Load", program.shapes[id_].element, [id_])
            if position in callee.copied
            else id_
            for position, id_ in enumerate(given)
        ]
        targets = [given[position] for position in callee.changed]
        shapes = [program.shapes[id_].element for id_ in targets]
        returned = [] if result.shape.kind == "Void" else [result.shape]
        whole = program.add(
            block.body, "Call", Shape("Struct", members=shapes + returned), passed, [function]
        )
        for index, (target, shape) in enumerate(zip(targets, shapes, strict=True)):
            part = program.add(block.body, "CompositeExtract", shape, [whole], [index])
            block.body.append(Instruction("Store", VOID, 0, [target, part], line=self.line))
        if returned:
            block.body.append(
                Instruction("CompositeExtract", result.shape, result.result, [whole], [len(shapes)])
            )

    def is_debug_info(self, op: str, words: list[int]) -> bool:
        """Also keeps track of the source line."""
        module = self.module
        if op in ("Line", "NoLine"):
            self.line = f"{module.strings[words[0]]}:{words[1]}" if words else ""
            return True
        if not op.startswith("ExtInst"):
            return False
        name = module.strings[words[2]]
        if name.startswith("NonSemantic.Shader.DebugInfo.") and words[3] == _DEBUG_LINE:
            file = module.strings.get(module.debug_info[words[4]][2], "")
            self.line = f"{file}:{module.number(words[5])}"
        return is_debug_set(name)
