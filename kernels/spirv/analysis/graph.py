"""A function as a control-flow graph, with its blocks in structured order."""

from collections.abc import Sequence
from functools import reduce

from ..errors import ShaderError
from ..reading.types import VOID, Shape


class Instruction:
    __slots__ = ("ids", "line", "literals", "op", "origin", "result", "shape")

    def __init__(
        self,
        op: str,
        shape: Shape,
        result: int,
        ids: list[int],
        literals: Sequence[int] = (),
        origin: int = 0,
        line: str = "",
    ) -> None:
        self.op, self.result, self.ids, self.literals = op, result, ids, literals
        self.shape = shape
        self.origin = origin  # the result's id in the module, which decorations name
        self.line = line  # "file:line", where the module tells


class Phi:
    def __init__(self, shape: Shape, result: int) -> None:
        self.shape, self.result = shape, result
        self.inputs: dict[Block, int] = {}


class Loop:
    """Holds all blocks up to its merge block, also those that only leave it."""

    def __init__(self, header: "Block", parent: "Loop | None") -> None:
        self.header, self.parent = header, parent
        self.latch = header
        self.exits: list[Block] = []
        self.after: list[Block] = []  # blocks that it dominates but does not hold
        self.divergent = False  # whether lanes can leave in different rounds


class Block:
    def __init__(self, loop: Loop | None) -> None:
        self.loop = loop
        self.phis: list[Phi] = []
        self.body: list[Instruction] = []
        self.end = Instruction("Unreachable", VOID, 0, [])
        self.successors: list[Block] = []  # of a switch: the default, then the cases
        self.predecessors: list[Block] = []
        self.index = 0
        self.dominator = self  # the immediate one, or the header of the last loop left since
        self.reconvergence: Block | None = None  # the immediate post-dominator
        self.children: list[Block] = []  # the blocks in its loop that it dominates
        # Whether only some of its dominator's lanes may come, or they may come by two ways.
        self.divergent = False

    @property
    def is_header(self) -> bool:
        return self.loop is not None and self.loop.header is self

    def loops(self) -> list[Loop]:
        """Innermost first."""
        found, loop = [], self.loop
        while loop:
            found.append(loop)
            loop = loop.parent
        return found

    def loops_left_for(self, other: "Block") -> list[Loop]:
        """Innermost first."""
        left, own, kept = [], self.loop, other.loop
        while own and own is not kept:
            if kept and kept.header.index > own.header.index:
                kept = kept.parent
            else:
                left.append(own)
                own = own.parent
        return left

    def onward(self) -> list["Block"]:
        """Its successors, where a back edge stands for all the ways out of its loop."""
        found = [block for block in self.successors if block.index > self.index]
        if self.loop and self.loop.latch is self:
            found += self.loop.exits
        return found

    def dominates(self, other: "Block") -> bool:
        while other.index > self.index:
            other = other.dominator
        return other is self


class Graph:
    """An entry point, or a function that stays one, with all other calls in it expanded."""

    def __init__(self) -> None:
        self.blocks = [Block(None)]
        self.parameters: list[int] = []
        # By their positions: pointers whose target is passed in their place, those of them that
        # are passed back, and other pointers that are only read.
        self.copied: set[int] = set()
        self.changed: list[int] = []
        self.only_read: set[int] = set()
        self.offsets: dict[int, int] = {}  # of its variables in memory, in bytes of one lane
        self.frame_bytes = 0
        self.stack_bytes = 0  # with the deepest of the functions that it calls

    def instructions(self) -> list[Instruction]:
        found: list[Instruction] = []
        for block in self.blocks:
            found += block.body
            found.append(block.end)
        return found

    def release(self) -> None:
        """Blocks refer to one another, so the garbage collector would have to find all this."""
        for block in self.blocks:
            if block.loop:
                vars(block.loop).clear()
            vars(block).clear()

    def used_ids(self) -> set[int]:
        used = {id_ for instruction in self.instructions() for id_ in instruction.ids}
        phis = (phi for block in self.blocks for phi in block.phis)
        return used.union(*(phi.inputs.values() for phi in phis))


def connect(blocks: list[Block]) -> list[Block]:
    """Drops and joins what blocks it can, and works out loops, dominators and post-dominators."""
    reached = {blocks[0]}
    for block in blocks:
        if block in reached:
            reached.update(block.successors)
    blocks = [block for block in blocks if block in reached]
    for block in blocks:
        block.predecessors, block.children = [], []
        if block.loop:
            block.loop.exits, block.loop.after = [], []
    for index, block in enumerate(blocks):
        block.index = index
        for successor in dict.fromkeys(block.successors):
            successor.predecessors.append(block)
    _settle_loops(blocks)
    blocks = _join_straight_runs(blocks)

    for block in blocks[1:]:
        forward = [each for each in block.predecessors if each.index < block.index]
        dominator = forward[0]
        for other in forward[1:]:
            while other is not dominator:
                if other.index > dominator.index:
                    other = other.dominator
                else:
                    dominator = dominator.dominator
        left = dominator.loops_left_for(block)
        block.dominator = left[-1].header if left else dominator
        (left[-1].after if left else dominator.children).append(block)

    for block in reversed(blocks):
        onward: Sequence[Block | None] = block.onward() or [None]
        block.reconvergence = reduce(_meeting, onward)
    return blocks


def _join_straight_runs(blocks: list[Block]) -> list[Block]:
    """A block takes in the one that it jumps to, if there is no other way into that."""
    kept: list[Block] = []
    taken: set[Block] = set()
    for block in blocks:
        if block in taken:
            continue
        block.index, last = len(kept), block
        kept.append(block)
        while last.end.op == "Branch":
            (target,) = last.successors
            if len(target.predecessors) > 1 or target.loop is not block.loop:
                break
            for phi in target.phis:
                block.body.append(
                    Instruction("CopyObject", phi.shape, phi.result, [phi.inputs[last]])
                )
            block.body += target.body
            target.body, target.dominator = [], block  # so that it is freed at once
            taken.add(last := target)
        if last is not block:
            _take_place_of(last, block)
    return kept


def _take_place_of(last: Block, block: Block) -> None:
    block.end, block.successors = last.end, last.successors
    if block.loop and block.loop.latch is last:
        block.loop.latch = block
    for target in dict.fromkeys(last.successors):
        target.predecessors[target.predecessors.index(last)] = block
        for phi in target.phis:
            phi.inputs[block] = phi.inputs.pop(last)


def _meeting(first: Block | None, second: Block | None) -> Block | None:
    """The nearest block that post-dominates both."""
    while first and second and first is not second:
        if second.index < first.index:
            second = second.reconvergence
        else:
            first = first.reconvergence
    return first and second


def _settle_loops(blocks: list[Block]) -> None:
    """A loop whose back edge is never reached is no loop."""
    repeating = set()
    for block in blocks:
        for successor in block.successors:
            if successor.index <= block.index:
                if (
                    not successor.is_header
                    or successor.loop is not block.loop
                    or block.loop in repeating
                ):
                    raise ShaderError("the control flow is not structured")
                assert block.loop
                block.loop.latch = block
                repeating.add(block.loop)
                break
    for block in blocks:
        while block.loop and block.loop not in repeating:
            block.loop = block.loop.parent
        while block.loop and block.loop.parent and block.loop.parent not in repeating:
            block.loop.parent = block.loop.parent.parent
    for block in blocks:
        for phi in block.phis:
            phi.inputs = {each: phi.inputs[each] for each in block.predecessors}
        for successor in block.successors:
            for loop in block.loops_left_for(successor):
                loop.exits.append(successor)
