"""Emits control flow for lanes that run together.

Blocks run in order, nested as they dominate one another, and each is skipped if no lane enters
it. An edge that all lanes of its target's dominator take is a jump. Any other only leaves word for
its target: a flag, or which lanes took it.
"""

import operator
from collections import defaultdict
from collections.abc import Iterator
from functools import reduce
from typing import NamedTuple

from ...language import Address, Mask8, Operand, Type, any_lane, boolean, select
from ...language.emitter import current
from ...language.values import compute
from ...limits import LANES
from ..analysis.divergence import mixes_lanes
from ..analysis.graph import Block, Loop
from ..analysis.rounds import short_loops
from ..reading.trees import Leaf, Mask, Nested, zip_leaves
from .lanes import freeze, narrowed, widened
from .pointers import map_values
from .translator import Result, Translator

Steps = Iterator["Steps"]  # each is run to its end before the next is asked for

# A block with so many operations on leaves, all of these kinds, costs less to run than to skip.
_CHEAP_LEAVES = 16
_CHEAP = tuple(
    """FAdd FSub FMul FNegate FOrd FUnord IAdd ISub IMul IEqual INotEqual ULess UGreater SLess
    SGreater Logical Bit Shift Select VectorTimesScalar""".split()
)
_FREE = ("Composite", "VectorShuffle", "Undef")


class Cell:
    """A variable on the stack, which LLVM will keep in a register."""

    def __init__(self, type_: Type) -> None:
        self.type = type_
        self.name = current().allocate(type_.ir, 32)
        self.reading = f"load {type_.ir}, ptr {self.name}"

    def forget(self) -> None:
        """Keeps an earlier round's value from living on."""
        self._store("undef")

    def get(self) -> Leaf:
        return compute(self.type, self.reading)

    def set(self, value: Operand, mask: Mask | None = None) -> None:
        value = self.type(value) if mask is None else select(mask, self.type(value), self.get())
        self._store(value.ir)

    def _store(self, content: str) -> None:
        function = current()
        function.lines.append(f"store {self.type.ir} {content}, ptr {self.name}")
        function.known[self.reading] = content


def _wide_cell(type_: Type) -> Cell:
    return Cell(type_.lanes(LANES))


class _Overdue(NamedTuple):
    """The one block of a function that stops it at the time limit, and what that is told."""

    label: str
    lanes: Cell
    description: Cell


class _Gate:
    """The way into a block, or back to the top of a loop."""

    def __init__(self, mask: Mask, divergent: bool, certain: bool = False) -> None:
        self.mask, self.label = mask, current().label()  # a jump to the label brings these lanes
        self.divergent, self.certain = divergent and not certain, certain
        self.has_word = False  # whether an edge sets `arrived`
        self.has_values = False  # whether an edge has set the phis
        if not certain:
            self.arrived = Cell(Mask8 if divergent else boolean)
            self.arrived.set(False)

    def pass_through(self, lanes: Mask) -> None:
        if lanes is self.mask and not self.divergent:
            current().jump(self.label)
        elif not self.certain:
            self.has_word = True
            self.arrived.set(self.arrived.get() | lanes if self.divergent else True)

    def branch(self, otherwise: str) -> Mask:
        """Goes to the label if an edge has left word. Gives the lanes that do."""
        if not self.has_word:
            current().jump(otherwise)
            return self.mask
        arrived = self.arrived.get()
        current().branch(
            (any_lane(arrived) if self.divergent else arrived).ir, self.label, otherwise
        )
        return arrived if self.divergent else self.mask


def _is_cheap(block: Block) -> bool:
    if block.children or block.is_header or block.end.op != "Branch":
        return False
    work = [each for each in block.body if not each.op.startswith(_FREE)]
    return (
        block.successors[0].index > block.index
        and block.successors[0].divergent
        and all(each.op.startswith(_CHEAP) for each in work)
        and sum(each.shape.leaf_count for each in work) <= _CHEAP_LEAVES
    )


def _go_on_at(label: str) -> None:
    current().jump(label)
    current().start(label)


class Flow:
    def __init__(self, translator: Translator) -> None:
        self.translator, self.divergence = translator, translator.divergence
        self.gates: dict[Block | Loop, _Gate] = {}
        self.phis: dict[int, Nested[Cell]] = {}
        self.short_loops = short_loops(translator.program, translator.graph)
        self.overdue: _Overdue | None = None
        self.exports: dict[tuple[int, bool], object] = {}
        # Values that are used outside their loop, and whether lanes leave it apart.
        self.exported: dict[int, set[bool]] = defaultdict(set)
        has_loops = any(block.loop for block in translator.graph.blocks)
        for block in translator.graph.blocks:
            for phi in block.phis:
                varying = phi.result in self.divergence.varying
                self.phis[phi.result] = phi.shape.build(_wide_cell if varying else Cell)
                for source, id_ in phi.inputs.items():
                    self._note_use(id_, source)
            for instruction in (*block.body, block.end):
                for id_ in instruction.ids if has_loops else ():
                    self._note_use(id_, block)

    def _note_use(self, id_: int, user: Block) -> None:
        home = self.divergence.homes.get(id_)
        if home and home.loop and home.loops_left_for(user):
            self.exported[id_].add(self.divergence.leaves_divergent_loop(id_, user))

    def run(self, mask: Mask) -> None:
        """Generators stand in for recursion, since blocks can nest thousands deep."""
        self.translator.exported_value = self._exported_value
        stack = [self._nest(self.translator.graph.blocks[0], mask, "")]
        while stack:
            inner = next(stack[-1], None)
            if inner:
                stack.append(inner)
            else:
                stack.pop()
        if self.overdue:
            stage = self.translator.stage
            current().jump(stage.stop)
            current().start(self.overdue.label)
            stage.fail(self.overdue.lanes.get(), self.overdue.description.get())

    def stop_if_overdue(self) -> None:
        stage = self.translator.stage
        self.overdue = self.overdue or _Overdue(current().label(), Cell(Mask8), Cell(Address))
        self.overdue.lanes.set(self.translator.mask)
        self.overdue.description.set(stage.describe("it is still running at the time limit"))
        onward = current().label()
        current().branch(stage.is_overdue().ir, self.overdue.label, onward)
        current().start(onward)

    def _expect(self, blocks: list[Block], dominator: Block, mask: Mask) -> None:
        certain, last = set(), max((block.index for block in blocks), default=0)
        meeting = dominator.reconvergence
        while meeting and meeting.index <= last:
            certain.add(meeting)
            meeting = meeting.reconvergence
        for block in blocks:
            self.gates[block] = _Gate(mask, block.divergent, block in certain)
            for phi in block.phis if dominator.loop else ():
                zip_leaves(Cell.forget, self.phis[phi.result])

    def _enter_each(self, blocks: list[Block], tail: str) -> Steps:
        """Runs each block's nest if any lane arrived. `tail` is a label that follows them all."""
        for block in blocks:
            gate, own_tail = self.gates[block], tail if block is blocks[-1] else ""
            if gate.certain:
                _go_on_at(gate.label)
                yield self._nest(block, gate.mask, own_tail)
            elif gate.divergent and _is_cheap(block):
                yield self._nest(block, gate.arrived.get(), "")
            else:
                after = own_tail or current().label()
                lanes = gate.branch(after)
                current().start(gate.label)
                yield self._nest(block, lanes, after)
                current().jump(after)
                if not own_tail:
                    current().start(after)

    def _nest(self, block: Block, mask: Mask, tail: str) -> Steps:
        if not (block.loop and block.is_header):
            yield from self._run_block(block, mask, tail)
            return
        loop, done = block.loop, current().label()
        self._expect(loop.after, block, mask)
        gate = self.gates[loop] = _Gate(mask, loop.divergent)
        if loop.divergent:
            gate.arrived.set(mask)
        meetings = self.translator.stage.meetings
        top, sites = (current().label(), meetings.sites) if meetings else (gate.label, 0)
        _go_on_at(top)
        lanes = gate.arrived.get() if loop.divergent else mask
        gate.arrived.set(False)
        yield from self._run_block(block, lanes, "")
        gate.branch(done)
        if meetings:
            current().start(gate.label)
            if meetings.sites > sites:  # no slice may start a round while another is in the last
                meetings.meet(mask, [])
            current().jump(top)
        current().start(done)
        yield from self._enter_each(loop.after, tail)

    def _run_block(self, block: Block, mask: Mask, tail: str) -> Steps:
        translator, function, in_loop = self.translator, current(), bool(block.loop)
        translator.block, translator.mask = block, mask
        self._expect(block.children, block, mask)
        for phi in block.phis:
            translator.values[phi.result] = zip_leaves(Cell.get, self.phis[phi.result])
            self._export(phi.result)
        function.allowance = translator.stage.allowances[in_loop]
        for instruction in block.body:
            translator.translate(instruction)
            if instruction.result in self.exported:
                self._export(instruction.result)
        translator.stage.allowances[in_loop] = function.allowance
        if block.loop and block.loop.latch is block and block.loop not in self.short_loops:
            translator.instruction = block.loop.header.end  # for its line
            self.stop_if_overdue()
        self._leave(block, mask)
        if function.block is None:
            function.start(function.label())
        yield from self._enter_each(block.children, tail)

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
        elif block in self.divergence.branching:
            self._part_lanes(block, freeze(translator.leaf(end.ids[0])), mask)
        else:
            self._branch(block, narrowed(freeze(translator.leaf(end.ids[0])), mask), mask)

    def _part_lanes(self, block: Block, selector: Leaf, mask: Mask) -> None:
        if block.end.op == "Switch":
            matches = [selector == value for value in block.end.literals]
            conditions = [~reduce(operator.or_, matches, boolean(False)), *matches]
        else:
            conditions = [selector, ~selector]
        taken: dict[Block, Leaf] = {}
        for target, condition in zip(block.successors, conditions, strict=True):
            taken[target] = taken[target] | condition if target in taken else condition
        for target, condition in taken.items():
            self._take(block, target, mask & condition)

    def _branch(self, block: Block, selector: Leaf, mask: Mask) -> None:
        function = current()
        labels, rest = {target: function.label() for target in block.successors}, function.label()
        first, *others = (labels[target] for target in block.successors)
        if block.end.op == "Switch":
            pairs = zip(block.end.literals, others, strict=True)
            cases = " ".join(f"{selector.ty(value)}, label %{label}" for value, label in pairs)
            function.end(f"switch {selector}, label %{first} [{cases}]")
        else:
            function.branch(selector.ir, first, *others)
        for target, label in labels.items():
            function.start(label)
            self._take(block, target, mask)
            function.jump(rest)
        function.start(rest)

    def _take(self, source: Block, target: Block, lanes: Mask) -> None:
        backward = target.index <= source.index
        gate = self.gates[target.loop if backward and target.loop else target]
        is_first = not gate.has_values and not source.loops_left_for(target)
        blends = not backward and not is_first and mixes_lanes(target)

        def assign(cell: Cell, leaf: Leaf) -> None:
            if not cell.type.count:
                leaf = narrowed(leaf, self.translator.mask)
            cell.set(leaf, lanes if blends else None)

        values = [self.translator.data(phi.inputs[source]) for phi in target.phis]
        for phi, value in zip(target.phis, values, strict=True):
            zip_leaves(assign, self.phis[phi.result], value)
        gate.has_values = True
        gate.pass_through(lanes)
