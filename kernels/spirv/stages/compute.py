"""Compute shaders. A thread runs a workgroup one slice of eight invocations at a time.

A shader with barriers or wide subgroups becomes a coroutine, and its slices take turns. Where
nothing can tell, several tiny workgroups run as one slice.
"""

import math
from collections.abc import Collection, Sequence
from typing import Any

from ...interface.root import ENTRY, Dispatch, Options
from ...language import (
    Address,
    Mask8,
    Operand,
    Ptr,
    Value,
    inline,
    local,
    round_up,
    u8,
    u32,
    u32x8,
    u64,
)
from ...language.emitter import Module
from ...language.values import call, received
from ...limits import FIBER_STACK_SIZE, LANES, MAX_INVOCATIONS, MAX_SHARED_BYTES
from ..analysis.program import Program
from ..emitting import coroutines
from ..emitting.lanes import lane_numbers, only_if
from ..emitting.meetings import Meetings
from ..emitting.pointers import SHARED_MEMORY, Pointer
from ..emitting.translator import Translator
from ..errors import ShaderError
from ..reading.module import EntryPoint
from ..reading.tables import SCOPES
from ..reading.trees import Leaf, Mask, Tree, bits_of
from ..reading.types import Shape
from .stage import Stage
from .workgroups import run_meeting_workgroups, run_suspending_workgroups, run_workgroups

_SUBGROUP_OPS = ("Group", "Subgroup", "CooperativeMatrixStore")
_BARRIERS = ("ControlBarrier", "MemoryBarrier")
# These show which invocations share a subgroup, or let one workgroup wait for another.
_COOPERATIVE = (*_SUBGROUP_OPS, *_BARRIERS, "Atomic", "ReadClock", "CooperativeMatrix")
_DERIVATIVE_MODES = frozenset(("DerivativeGroupQuadsKHR", "DerivativeGroupLinearKHR"))


class ComputeStage(Stage):
    uniform_built_ins = Stage.uniform_built_ins | {
        *("NumWorkgroups", "WorkgroupSize", "WorkgroupId", "NumSubgroups", "SubgroupId")
    }
    runs_alone = False  # whether the driver calls it for one workgroup at a time

    def __init__(self, program: Program, entry: EntryPoint, options: Options) -> None:
        super().__init__(program, entry, options)
        self.size = self._workgroup_size()
        self.invocations = math.prod(self.size)
        if not 0 < self.invocations <= MAX_INVOCATIONS:
            raise ShaderError(f"a workgroup of {self.size} is not within 1 to {MAX_INVOCATIONS}")
        self.in_squares = "DerivativeGroupQuadsKHR" in self.entry.modes
        if self.in_squares and (self.size[0] | self.size[1]) & 1:
            raise ShaderError(f"a workgroup of {self.size} cannot be cut into squares of four")
        self.slices = -(-self.invocations // LANES)
        self.slices_per_subgroup = options.subgroup_size // LANES
        self.ops = {instruction.op for instruction in self.program.instructions()}
        self.meets = self.slices > 1 and self._has_meetings()
        self.suspends = self.meets or (self.slices > 1 and "ControlBarrier" in self.ops)
        self.shared_offsets, self.shared_bytes = self._lay_out_shared()
        # Padding between variables does not count toward the limit.
        if self.shared_bytes > MAX_SHARED_BYTES + 8 * len(self.shared_offsets):
            raise ShaderError(f"it needs {self.shared_bytes} bytes of shared memory")
        self.shadow_bytes = 0  # that come before the variables
        if options.finds_races and self.shared_bytes:
            from ...interface.shadows import shadow_size

            self.shadow_bytes = shadow_size(self.shared_bytes)
        self.packed = self._packed_groups()
        if self.packed > 1:
            self.uniform_built_ins -= {"WorkgroupId"}

    @staticmethod
    def meeting_ops(options: Options) -> tuple[str, ...]:
        return (*_SUBGROUP_OPS, *_BARRIERS) if options.subgroup_size > LANES else ()

    def _shared_variables(self) -> dict[int, Shape]:
        return {
            id_: shape.packed() if self.module.variables[id_].pointer.is_packed else shape
            for id_, shape in self.variables("Workgroup").items()
        }

    def _lay_out_shared(self) -> tuple[dict[int, int], int]:
        """The offset of each variable, and the size of all. Aliased blocks come first."""
        variables, decorations = self._shared_variables(), self.module.decorations
        sizes = {
            id_: each.reach() if each.is_block else each.size for id_, each in variables.items()
        }
        aliased = [
            id_
            for id_, each in variables.items()
            if each.is_block and "Aliased" in decorations[id_]
        ]
        offsets, end = dict.fromkeys(aliased, 0), max((sizes[id_] for id_ in aliased), default=0)
        for id_ in variables:
            if id_ not in offsets:
                offsets[id_] = end + -end % 8
                end = offsets[id_] + sizes[id_]
        return offsets, end + -end % 8

    def _has_meetings(self) -> bool:
        return self.slices_per_subgroup > 1 and any(
            each.op.startswith(_SUBGROUP_OPS)
            or (each.op in _BARRIERS and SCOPES[self.module.number(each.ids[0])] == "Subgroup")
            for each in self.program.instructions()
        )

    def _packed_groups(self) -> int:
        """How many workgroups one slice holds."""
        names = {self.built_in_of(id_) or "" for id_ in self.variables("Input")}
        alone = (
            self.runs_alone
            or self.shared_offsets
            or self.module.has_coherent_memory
            or not _DERIVATIVE_MODES.isdisjoint(self.entry.modes)
            or names.isdisjoint(("WorkgroupId", "GlobalInvocationId"))
            or any("Subgroup" in name for name in names)
            or any(each.op.startswith(_COOPERATIVE) for each in self.program.instructions())
        )
        return 1 if alone else max(LANES // self.invocations, 1)

    def _workgroup_size(self) -> list[int]:
        module, modes = self.module, self.entry.modes
        for id_ in module.workgroup_sizes:
            if id_ in module.constants:
                return list(bits_of(module.constants[id_].bits or []))
        if "LocalSizeId" in modes:
            return [module.number(id_) for id_ in modes["LocalSizeId"][:3]]
        return modes["LocalSize"][:3]

    def emit_shader(self, module: Module) -> None:
        group = [u32x8 if self.packed > 1 else u32] * 3
        parameters = [Ptr[Dispatch], *group, u32, Address, Ptr[Address], Address]
        result, attributes = (Address, coroutines.ATTRIBUTE) if self.suspends else (None, "")
        with module.define("slice", result, parameters, "internal", attributes) as function:
            self.dispatch, *self.group, self.slice, self.shared, frame, crew_or_seat = received()
            if self.suspends:
                self.coroutine = coroutines.Coroutine(frame, self.dispatch.root.report)
            if self.meets:
                place, size = self.slice % self.slices_per_subgroup, self.options.subgroup_size
                self.meetings = Meetings(self.coroutine, crew_or_seat, place, size)
            else:
                self.crew = crew_or_seat
            self.emit_body(self.dispatch, self._lanes())
            if self.meetings:
                self.meetings.end()
            if self.suspends:
                self.coroutine.finish()
            function.end("ret void")

    def emit_caller(self, module: Module) -> None:
        joins_crew = self._traces_apart() and self.fiber_bytes(module) <= FIBER_STACK_SIZE
        with module.define(ENTRY, None, [Ptr[Dispatch], u32]) as function:
            if joins_crew:
                from .compute_crews import run_crew

                run_crew(self.slices, self.start_slice, *received())
            elif self.packed > 1:
                _run_packs(self, *received())
            else:
                self._run_workgroups(*received())
            function.end("ret void")

    def _run_workgroups(self, dispatch: Value, task: Value) -> None:
        shared = local(u8, self.shadow_bytes + self.shared_bytes + 64)
        given = (
            dispatch,
            task,
            Value(Address, '@"slice"'),
            self.slices,
            shared,
            self._zeroed_bytes(),
        )
        if self.meets:
            run_meeting_workgroups(*given, self.slices_per_subgroup)
        elif self.suspends:
            run_suspending_workgroups(*given)
        else:
            run_workgroups(*given)

    def _traces_apart(self) -> bool:
        """Whether it traces rays, in slices that have nothing to do with one another."""
        are_tied = self.runs_alone or self.suspends or self.shared_offsets or self.packed > 1
        return "RayQueryProceedKHR" in self.ops and not are_tied

    def _lanes(self) -> Mask:
        if self.packed > 1:
            exists = self.group[2] - self.dispatch.base[2] < self.dispatch.counts[2]
            return exists & (lane_numbers() < self.packed * self.invocations)
        if self.invocations % LANES == 0:
            return Mask8(True)
        return lane_numbers() + self.slice * LANES < self.invocations

    def start_slice(self, *arguments: Any, crew: Leaf | None = None) -> None:
        given = *arguments, Address(0) if crew is None else crew
        call('@"slice"', None, *given, declare=False)

    def begin(self, translator: Translator) -> None:
        for id_, shape in self._shared_variables().items():
            start = u64(self.shared + (self.shadow_bytes + self.shared_offsets[id_]))
            self.pointers[id_] = Pointer(shape, start, u32(0), clamps=True, memory=SHARED_MEMORY)
        if self.shadow_bytes:
            self._begin_shadow()

    def _begin_shadow(self) -> None:
        from ..emitting.marking import Shadowed, fill_with_poison

        start = self.shared + self.shadow_bytes
        self.shadowed = Shadowed(
            self.shared, self.slice, self.slices_per_subgroup, start, self.shared_bytes
        )
        if self._zeroed_bytes() == self.shadow_bytes:
            with only_if(self.slice == 0):
                fill_with_poison(start, self.shared_bytes)

    def _zeroed_bytes(self) -> int:
        zeroes = any(self.module.variables[id_].initializer for id_ in self.shared_offsets)
        return self.shadow_bytes + (self.shared_bytes if zeroes else 0)

    def barrier(self) -> None:
        if self.shadowed:
            from ...interface.shadows import pass_barrier

            self.pace(pass_barrier)
        if self.meetings:
            self.meetings.wait_at_barrier()
        elif self.suspends:
            self.coroutine.suspend()

    def first_lane(self) -> Leaf:
        is_wide = self.slices_per_subgroup > 1
        return self.slice % self.slices_per_subgroup * LANES if is_wide else u32(0)

    def steady_components(self, name: str) -> Collection[int]:
        if name not in ("GlobalInvocationId", "LocalInvocationId") or self.in_squares:
            return ()
        if self.packed > 1 and name == "GlobalInvocationId":
            return ()
        before = 1, self.size[0], self.size[0] * self.size[1]
        return [axis for axis in range(3) if self.size[axis] == 1 or before[axis] % LANES == 0]

    def _ids(self, origin: Sequence[Operand]) -> list[Leaf]:
        """Where rows hold whole slices, x is a ramp."""
        if self.in_squares:
            return [start + own for start, own in zip(origin, self._ids_in_squares(), strict=True)]
        (width, height, _), steady = self.size, self.steady_components("LocalInvocationId")
        in_rows = (
            self.packed == 1 and width > 1 and (width % LANES == 0 or width == self.invocations)
        )
        first, ids = self.slice * LANES, []
        for axis, before in enumerate((1, width, width * height)):
            index = first if axis in steady or (in_rows and not axis) else lane_numbers() + first
            ids.append(origin[axis] + index // before % self.size[axis])
        return [self.ramp(self.translator, ids[0]), *ids[1:]] if in_rows else ids

    def _ids_in_squares(self) -> list[Leaf]:
        """For derivatives, four lanes are a square, as in a fragment shader."""
        index, (across, down) = (
            lane_numbers() + self.slice * LANES,
            (each // 2 for each in self.size[:2]),
        )
        square = index >> 2
        x, y = square % across * 2 + (index & 1), square // across % down * 2 + (index >> 1 & 1)
        return [x, y, square // (across * down)]

    def traits(self) -> int:
        return self.invocations

    def invocation(self) -> list[Leaf]:
        return self._ids([group * size for group, size in zip(self.group, self.size, strict=True)])

    def built_in(self, translator: Translator, name: str) -> Tree:
        match name:
            case "GlobalInvocationId":
                return self.invocation()
            case "LocalInvocationId":
                return self._ids([0, 0, 0])
            case "LocalInvocationIndex" if self.in_squares:
                x, y, z = self._ids_in_squares()
                return (z * self.size[1] + y) * self.size[0] + x
            case "LocalInvocationIndex" if self.packed > 1:
                return lane_numbers() % self.invocations
            case "LocalInvocationIndex":
                return self.ramp(translator, self.slice * LANES)
            case "WorkgroupId":
                return list(self.group)
            case "NumWorkgroups":
                return [self.dispatch.counts[axis] for axis in range(3)]
            case "WorkgroupSize":
                return [u32(size) for size in self.size]
            case "SubgroupId":
                return self.slice // self.slices_per_subgroup
            case "NumSubgroups":
                return u32(-(-self.slices // self.slices_per_subgroup))
        return super().built_in(translator, name)


@inline
def _run_packs(stage: ComputeStage, dispatch: Dispatch, task: u32) -> None:
    """A task takes the packs that start among its workgroups."""
    width, height, depth = [dispatch.counts[axis] for axis in (0, 1, 2)]
    first = task * dispatch.share
    end = min(first + dispatch.share, u64(width) * height * depth)
    for start in range(round_up(first, stage.packed), end, stage.packed):
        if stage.options.checked and dispatch.root.report.faulted:
            break
        column, row = u32(start % width), start // width
        x = column + lane_numbers() // stage.invocations
        y, z = u32x8(u32(row % height)), u32x8(u32(row // height))
        if column + LANES > width:
            x, y = x % width, y + x // width
            y, z = y % height, z + y // height
        group = [at + dispatch.base[axis] for axis, at in enumerate((x, y, z))]
        stage.start_slice(dispatch, *group, u32(0), Address(0), Address(0))
