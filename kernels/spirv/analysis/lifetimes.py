"""When memory is read and written, in the order in which blocks are emitted and run."""

from collections import defaultdict
from collections.abc import Iterable
from typing import TYPE_CHECKING, NamedTuple

from .graph import Block, Graph, Instruction, Loop

if TYPE_CHECKING:
    from .program import Program

CHAINS = ("AccessChain", "InBoundsAccessChain", "CopyObject")
_ALIGNMENT = 8  # in one lane, so 64 bytes in all


class Moment(NamedTuple):
    time: int
    block: Block


class Timeline:
    def __init__(self, graph: Graph) -> None:
        self.moments: dict[Instruction, Moment] = {}
        self.starts: dict[Loop, int] = {}
        self.ends: dict[Loop, int] = {}
        pending: list[Block | Loop] = [graph.blocks[0]]
        while pending:
            item = pending.pop()
            if isinstance(item, Loop):
                self.ends[item] = len(self.moments)
                pending += reversed(item.after)
                continue
            if item.loop and item.is_header:
                self.starts[item.loop] = len(self.moments)
                pending.append(item.loop)
            for instruction in (*item.body, item.end):
                self.moments[instruction] = Moment(len(self.moments), item)
            pending += reversed(item.children)

    def span(self, origin: Instruction, uses: Iterable[Instruction]) -> tuple[int, int]:
        """From the first use to the last. One in a loop that lacks `origin` fills the loop."""
        home, times = self.moments[origin], []
        for use in uses:
            time, block = self.moments[use]
            loops = block.loops_left_for(home.block)
            times += [self.starts[loops[-1]], self.ends[loops[-1]]] if loops else [time]
        return min(times, default=home.time), max(times, default=home.time)


class Accesses:
    """By root, which is the variable or other pointer that a chain starts from."""

    def __init__(self, program: "Program", graph: Graph) -> None:
        self.roots: dict[int, int] = {}
        self.uses: dict[int, list[Instruction]] = defaultdict(list)
        self.writes: dict[int, list[Instruction]] = defaultdict(list)
        for instruction in graph.instructions():
            op, ids = instruction.op, instruction.ids
            if op == "Variable" and ids:
                self.uses[instruction.result].append(instruction)
                self.writes[instruction.result].append(instruction)
            for position, id_ in enumerate(ids):
                if id_ not in program.shapes or program.shapes[id_].kind != "Pointer":
                    continue
                root = self.root(id_)
                self.uses[root].append(instruction)
                if op in CHAINS:
                    self.roots[instruction.result] = root
                elif not _only_reads(program, instruction, position):
                    self.writes[root].append(instruction)

    def root(self, id_: int) -> int:
        return self.roots.get(id_, id_)


def _only_reads(program: "Program", instruction: Instruction, position: int) -> bool:
    if instruction.op == "Call":
        return position in program.functions[instruction.literals[0]].only_read
    return (instruction.op, position) in (("Load", 0), ("CopyMemory", 1), ("ArrayLength", 0))


def share_stack(program: "Program", graph: Graph) -> None:
    """Places the variables that stay in memory. Those that are not in use at once may overlap."""
    if variables := [each for each in graph.instructions() if each.op == "Variable"]:
        timeline, uses = Timeline(graph), Accesses(program, graph).uses
        spans = {each: timeline.span(each, uses[each.result]) for each in variables}
        taken: list[tuple[int, int, int]] = []  # from an offset, to an offset, until a time
        for variable in sorted(variables, key=spans.__getitem__):
            (first, last), size, offset = spans[variable], variable.shape.element.packed().size, 0
            size += -size % _ALIGNMENT
            taken = sorted(each for each in taken if each[2] >= first)
            for start, end, _ in taken:
                if start < offset + size:
                    offset = max(offset, end)
            taken.append((offset, offset + size, last))
            graph.offsets[variable.result] = offset
            graph.frame_bytes = max(graph.frame_bytes, offset + size)
    callees = (
        program.functions[each.literals[0]] for each in graph.instructions() if each.op == "Call"
    )
    graph.stack_bytes = graph.frame_bytes + max((each.stack_bytes for each in callees), default=0)
