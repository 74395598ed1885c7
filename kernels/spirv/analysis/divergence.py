"""Finds which values can differ between lanes, and where lanes can take different paths.

All else is uniform: it is computed once, as a scalar, and steers real branches.
"""

from collections.abc import Collection

from .graph import Block, Instruction
from .inlining import Program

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
)
# These give all active lanes one result.
_UNIFORM = frozenset(
    f"GroupNonUniform{name}"
    for name in ["All", "Any", "AllEqual", "Ballot", "Broadcast", "BroadcastFirst"]
)
# Memory that is not the same for all lanes.
PER_LANE_STORAGE = frozenset(
    """Function Private Input Output RayPayload IncomingRayPayload CallableData
    IncomingCallableData HitAttribute ShaderRecordBuffer HitObjectAttribute""".split()
)


class Divergence:
    def __init__(self, program: Program, uniform_inputs: Collection[int]) -> None:
        self.varying = {
            id_
            for id_, variable in program.module.variables.items()
            if variable.pointer.storage in PER_LANE_STORAGE and id_ not in uniform_inputs
        }
        self.homes: dict[int, Block] = {}
        for block in program.blocks:
            for phi in block.phis:
                self.homes[phi.result] = block
            for instruction in block.body:
                self.homes[instruction.result] = block
                if instruction.op == "ConstantTable":
                    self.varying.discard(instruction.result)
        self.branching: set[Block] = set()  # blocks whose branch is varying
        known = -1
        while known < (known := len(self.varying) + len(self.branching)):
            for block in program.blocks:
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
        if instruction.op in _UNIFORM:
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


def mixes_lanes(block: Block) -> bool:
    """Whether lanes can arrive by different edges, or in different rounds of a loop."""
    forward = [each for each in block.predecessors if each.index < block.index]
    return block.divergent and (len(forward) > 1 or bool(forward[0].loops_left_for(block)))


def _mark_region(branch: Block) -> None:
    """Marks all that lies between a varying branch and the block where its lanes meet again."""
    seen, pending, loops = {branch}, [branch], branch.loops()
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
