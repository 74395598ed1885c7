"""Finds which values can differ between lanes, and where lanes can take different paths.

All else is uniform: it is computed once, as a scalar, and steers real branches.
"""

from collections.abc import Collection, Mapping

from .graph import Block, Graph, Instruction
from .program import Program

# Their results differ between lanes, whatever their operands.
_VARYING = (
    "Atomic",
    "RayQuery",
    "HitObject",
    "Image",
    "Group",
    "DPd",
    "Fwidth",
    "IsHelper",
    "Report",
    "ReadClock",
    "Call",
    "Subgroup",
    "CooperativeMatrixLoad",
    "CooperativeMatrixMul",
)
# These give all active lanes one result.
_UNIFORM = frozenset(
    f"GroupNonUniform{name}"
    for name in ["All", "Any", "AllEqual", "Ballot", "Broadcast", "BroadcastFirst"]
)
_KEEP_COMPONENTS = ("Load", "Bitcast", "CopyObject")
# Memory that is not the same for all lanes.
PER_LANE_STORAGE = frozenset(
    """Function Private Input Output RayPayload IncomingRayPayload CallableData
    IncomingCallableData HitAttribute ShaderRecordBuffer HitObjectAttribute""".split()
)


class Divergence:
    def __init__(
        self,
        program: Program,
        graph: Graph,
        varying: Collection[int],
        steady: Mapping[int, Collection[int]],
    ) -> None:
        """`steady` has the components of varying inputs that are uniform all the same."""
        self.varying = set(varying)
        self.uniform = _steady_scalars(program, graph, steady)
        self.homes: dict[int, Block] = {}
        for block in graph.blocks:
            block.divergent = False
            if block.loop:
                block.loop.divergent = False
            for phi in block.phis:
                self.homes[phi.result] = block
            for instruction in block.body:
                self.homes[instruction.result] = block
        self.branching: set[Block] = set()  # blocks whose branch is varying
        known = -1
        while known < (known := len(self.varying) + len(self.branching)):
            for block in graph.blocks:
                self._visit(block)

    def leaves_divergent_loop(self, id_: int, user: Block) -> bool:
        """Then each lane sees the value from the round in which it left."""
        home = self.homes.get(id_)
        if home is None or home.loop is None or home.loop is user.loop:
            return False
        return any(loop.divergent for loop in home.loops_left_for(user))

    def is_varying(self, id_: int, user: Block) -> bool:
        return id_ in self.varying or self.leaves_divergent_loop(id_, user)

    def _varies(self, instruction: Instruction, block: Block) -> bool:
        if instruction.op in _UNIFORM or instruction.result in self.uniform:
            return False
        if instruction.op == "Variable" or instruction.op.startswith(_VARYING):
            return True
        return any(self.is_varying(id_, block) for id_ in instruction.ids)

    def _visit(self, block: Block) -> None:
        mixed = mixes_lanes(block)
        for phi in block.phis:
            if mixed or any(self.is_varying(id_, source) for source, id_ in phi.inputs.items()):
                self.varying.add(phi.result)
        for instruction in block.body:
            if instruction.result not in self.varying and self._varies(instruction, block):
                self.varying.add(instruction.result)
        if block not in self.branching and block.end.ids and self._varies(block.end, block):
            self.branching.add(block)
            _mark_region(block)


def _steady_scalars(
    program: Program, graph: Graph, inputs: Mapping[int, Collection[int]]
) -> set[int]:
    """The ids that pick a steady component of an input."""
    steady, found = dict(inputs), set[int]()
    for each in graph.instructions() if inputs else ():
        if not each.ids or each.ids[0] not in steady:
            continue
        source = each.ids[0]
        if each.op in _KEEP_COMPONENTS and each.shape.count == 3:
            steady[each.result] = steady[source]
        elif each.op == "VectorShuffle":
            steady[each.result] = [
                at for at, old in enumerate(each.literals) if old in steady[source]
            ]
        elif each.op == "CompositeExtract" and each.literals[0] in steady[source]:
            found.add(each.result)
        elif each.op == "AccessChain" and each.ids[-1] in program.module.constants:
            found.update([each.result] * (program.module.number(each.ids[-1]) in steady[source]))
    return found


def mixes_lanes(block: Block) -> bool:
    """Whether lanes can arrive by different edges, or in different rounds of a loop."""
    forward = [each for each in block.predecessors if each.index < block.index]
    return block.divergent and (len(forward) > 1 or bool(forward[0].loops_left_for(block)))


def _mark_region(branch: Block) -> None:
    """Marks all that lies between a varying branch and the block where its lanes meet again."""
    seen, pending, loops = {branch}, [branch], set(branch.loops())
    while pending:
        block = pending.pop()
        if block is not branch and block.dominator.dominates(branch):
            block.divergent = True
        if block is branch.reconvergence:
            continue
        if block.loop in loops and block.loop.latch is block:
            block.loop.divergent = True
            for later in (*block.loop.after, *block.loop.exits):
                later.divergent = True
        fresh = set(block.onward()) - seen
        seen |= fresh
        pending += fresh
