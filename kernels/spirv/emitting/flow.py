"""Emits control flow for lanes that run together.

Blocks run in order, nested as they dominate one another, and each is skipped if no lane enters
it. An edge only leaves word for its target: a flag, or which lanes took it, and the phis' inputs.
LLVM turns the flags of uniform branches back into jumps.
"""

import operator
from collections import defaultdict
from collections.abc import Iterator
from functools import reduce

from ...language import Mask8, Operand, Type, any_lane, boolean, select
from ...language.emitter import current
from ...language.values import emit
from ...limits import LANES
from ..analysis.divergence import mixes_lanes
from ..analysis.graph import Block, Loop
from ..reading.trees import Leaf, Mask, Nested, zip_leaves
from .lanes import freeze, narrowed, only_if, widened
from .pointers import map_values
from .translator import Result, Translator

Steps = Iterator["Steps"]  # each is run to its end before the next is asked for


class Cell:
    """A variable on the stack, which LLVM will keep in a register. It starts as 0."""

    def __init__(self, type_: Type) -> None:
        self.type = type_
        function = current()
        self.name = function.allocate(type_.ir, 32)
        function.allocations.append(f"store {type_.ir} zeroinitializer, ptr {self.name}")

    def get(self) -> Leaf:
        return emit(self.type, f"load {self.type.ir}, ptr {self.name}")

    def set(self, value: Operand, mask: Mask | None = None) -> None:
        value = self.type(value) if mask is None else select(mask, self.type(value), self.get())
        current().lines.append(f"store {value}, ptr {self.name}")


def _wide_cell(type_: Type) -> Cell:
    return Cell(type_.lanes(LANES))


class Flow:
    def __init__(self, translator: Translator) -> None:
        self.translator, self.divergence = translator, translator.divergence
        self.arrivals: dict[Block | Loop, Cell] = {}
        self.phis: dict[int, Nested[Cell]] = {}
        self.exports: dict[tuple[int, bool], object] = {}
        # Values that are used outside their loop, and whether lanes leave it apart.
        self.exported: dict[int, set[bool]] = defaultdict(set)
        for block in translator.program.blocks:
            for phi in block.phis:
                varying = phi.result in self.divergence.varying
                self.phis[phi.result] = phi.shape.build(_wide_cell if varying else Cell)
                for source, id_ in phi.inputs.items():
                    self._note_use(id_, source)
            for instruction in (*block.body, block.end):
                for id_ in instruction.ids:
                    self._note_use(id_, block)

    def _note_use(self, id_: int, user: Block) -> None:
        home = self.divergence.homes.get(id_)
        if home and home.loop and home.loops_left_for(user):
            self.exported[id_].add(self.divergence.leaves_divergent_loop(id_, user))

    def run(self, mask: Mask) -> None:
        """Generators stand in for recursion, since blocks can nest thousands deep."""
        self.translator.exported_value = self._exported_value
        stack = [self._nest(self.translator.program.blocks[0], mask)]
        while stack:
            inner = next(stack[-1], None)
            if inner:
                stack.append(inner)
            else:
                stack.pop()

    def _expect(self, key: Block | Loop) -> None:
        type_ = Mask8 if key.divergent else boolean
        self.arrivals[key] = Cell(type_)
        self.arrivals[key].set(False)

    def _enter(self, block: Block, mask: Mask) -> Steps:
        """Runs a block's nest if any of its dominator's lanes, `mask`, arrived."""
        if block not in self.arrivals:
            yield self._nest(block, mask)
            return
        arrived = self.arrivals[block].get()
        with only_if(any_lane(arrived) if block.divergent else arrived):
            yield self._nest(block, arrived if block.divergent else mask)

    def _expect_all(self, blocks: list[Block], dominator: Block) -> None:
        certain, last = set(), max((block.index for block in blocks), default=0)
        meeting = dominator.reconvergence
        while meeting and meeting.index <= last:
            certain.add(meeting)
            meeting = meeting.reconvergence
        for block in blocks:
            if block not in certain:
                self._expect(block)

    def _nest(self, block: Block, mask: Mask) -> Steps:
        if not (block.loop and block.is_header):
            yield from self._run_block(block, mask)
            return
        loop, function = block.loop, current()
        self._expect_all(loop.after, block)
        self._expect(loop)
        again = self.arrivals[loop]
        if loop.divergent:
            again.set(mask)
        top, done = function.label(), function.label()
        function.jump(top)
        function.start(top)
        lanes = again.get() if loop.divergent else mask
        again.set(False)
        yield from self._run_block(block, lanes)
        function.branch((any_lane(again.get()) if loop.divergent else again.get()).ir, top, done)
        function.start(done)
        for later in loop.after:
            yield self._enter(later, mask)

    def _run_block(self, block: Block, mask: Mask) -> Steps:
        translator = self.translator
        translator.block, translator.mask = block, mask
        self._expect_all(block.children, block)
        for phi in block.phis:
            translator.values[phi.result] = zip_leaves(Cell.get, self.phis[phi.result])
            self._export(phi.result)
        for instruction in block.body:
            translator.translate(instruction)
            self._export(instruction.result)
        self._leave(block, mask)
        for child in block.children:
            yield self._enter(child, mask)

    def _export(self, id_: int) -> None:
        for apart in self.exported.get(id_, ()):

            def keep(leaf: Leaf, apart: bool = apart) -> Cell:
                cell = Cell(widened(leaf).ty if apart else leaf.ty)
                cell.set(leaf, self.translator.mask if apart else None)
                return cell

            self.exports[id_, apart] = map_values(keep, self.translator.values[id_])

    def _exported_value(self, id_: int) -> Result | None:
        """The value as the current block sees it, if that lies outside the value's loop."""
        if id_ not in self.exported:
            return None
        block = self.translator.block
        if not self.divergence.homes[id_].loops_left_for(block):
            return None
        apart = self.divergence.leaves_divergent_loop(id_, block)
        return map_values(Cell.get, self.exports[id_, apart], Cell)

    def _leave(self, block: Block, mask: Mask) -> None:
        end, translator = block.end, self.translator
        if not end.ids:
            if block.successors:
                self._take(block, block.successors[0], mask)
            else:
                translator.translate(end)
            return
        selector = freeze(translator.leaf(end.ids[0]))
        varying = block in self.divergence.branching
        if not varying:
            selector = narrowed(selector, mask)
        if end.op == "Switch":
            matches = [selector == value for value in end.literals]
            conditions = [~reduce(operator.or_, matches, boolean(False)), *matches]
        else:
            conditions = [selector, ~selector]
        taken: dict[Block, Leaf] = {}
        for target, condition in zip(block.successors, conditions, strict=True):
            taken[target] = taken[target] | condition if target in taken else condition
        for target, condition in taken.items():
            if varying:
                self._take(block, target, mask & condition)
            else:
                with only_if(condition):
                    self._take(block, target, mask)

    def _take(self, source: Block, target: Block, lanes: Mask) -> None:
        backward = target.index <= source.index
        blends = not backward and mixes_lanes(target)
        for phi in target.phis:

            def assign(cell: Cell, leaf: Leaf) -> None:
                if not cell.type.count:
                    leaf = narrowed(leaf, self.translator.mask)
                cell.set(leaf, lanes if blends else None)

            zip_leaves(assign, self.phis[phi.result], self.translator.data(phi.inputs[source]))
        key = target.loop if backward and target.loop else target
        if cell := self.arrivals.get(key):
            cell.set(cell.get() | lanes if key.divergent else True)
