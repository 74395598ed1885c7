"""The draw commands. Those with no other command or barrier between them run as one list.

The rasterizer is imported at first need, since many programs never draw.
"""

import struct
from array import array
from collections.abc import Iterable, Iterator

from ...kernels.interface.root import Root
from ...kernels.language import address_of
from ...kernels.limits import PUSH_CONSTANT_BYTES
from ...kernels.raster.state import Draw
from ...kernels.threads.pool import workers
from ...shim import vk
from ...shim.structs import Pointer
from ..descriptors.sets import BindPoints, BoundSet
from ..execution.commands import CommandBuffer, Execution, Run
from ..pipelines.binding import Bound, fill_root
from ..resources.memory import Buffer
from ..runtime.dispatch import also, entry
from ..runtime.errors import Misuse
from ..runtime.parts import Part
from ..runtime.structs import MEMORY
from .programs import Drawer
from .rendering import Current
from .state import DrawState
from .workspaces import Workspaces

_FIRST_STAGES = {vk.SHADER_STAGE_VERTEX_BIT, vk.SHADER_STAGE_MESH_BIT_EXT}
_PUSH_START = Draw.offset_of("root") + Root.offset_of("push_constants")
_PUSH_END, _COMMAND = _PUSH_START + PUSH_CONSTANT_BYTES, Draw.offset_of("commands")
_write_command = struct.Struct("=2Q6IiI").pack_into  # the fields of a Draw from `commands` on


class _Loan(Part[Execution]):
    """The workspace that a queue holds from a submission's first draw to its end."""

    def __init__(self, execution: Execution) -> None:
        self.workspaces = execution.device.parts[Workspaces]
        self.memory = self.workspaces.take()

    def release(self) -> None:
        self.workspaces.give_back(self.memory)


class Draws(Run):
    pipeline: Drawer  # of the last one

    def __init__(self, barriers: int) -> None:
        self.barriers, self.draws = barriers, array("B")
        self.sets: dict[int, BoundSet] = {}
        self.kept: list[Bound[Drawer]] = []

    def rebind(self, commands: CommandBuffer, state: DrawState) -> None:
        bindings = commands.parts[BindPoints].at[Drawer.bind_point]
        if not bindings.pipeline:
            for stage in state.objects.keys() & _FIRST_STAGES:
                bindings.pipeline = state.objects[stage].linked_with(state.objects.values())
        bound = fill_root(commands, Drawer, state.draw.root)
        self.pipeline, self.sets = bound.pipeline, dict(bindings.sets)
        self.kept.append(bound)
        linked = bound.pipeline.linked
        state.draw.program = linked.address
        if not linked.is_ready:
            linked.want()
            commands.preparations.add(linked.prepare)

    def execute(self, execution: Execution) -> None:
        from ...kernels.raster.draws import run_draws
        from ...kernels.raster.workspace import workspace_in

        current = execution.parts[Current]
        if execution.skips:
            return
        if not (rendering := current.rendering):
            raise Misuse("vkCmdDraw-renderpass", "a draw lies outside any render pass")
        work, counts = workspace_in(execution.parts[_Loan].memory), bool(execution.queries)
        start, size = self.draws.buffer_info()
        work.shared.targets, work.shared.counts = address_of(rendering.targets), counts
        work.shared.feedback = address_of(current.feedback) if current.feedback else 0
        if counts:
            work.shared.counters[:] = execution.counters
        self.pipeline.watch.run(
            run_draws.native, workers(), address_of(work), start, size // Draw.SIZE
        )
        if counts:
            execution.counters[:] = work.shared.counters


def record_draw(commands: CommandBuffer, name: str, *command: int) -> None:
    state, run = commands.parts[DrawState], commands.run
    bindings = commands.parts[BindPoints].at[Drawer.bind_point]
    if type(run) is not Draws or run.barriers != commands.barriers:
        run = Draws(commands.barriers)
        run.rebind(commands, state)
        commands.start(name, run, run.pipeline)
        commands.preparations.add(commands.device.parts[Workspaces].reserve)
    elif bindings.pipeline is not run.pipeline or bindings.sets != run.sets:
        run.rebind(commands, state)
    state.bytes[_PUSH_START:_PUSH_END] = commands.push_constants
    _write_command(state.bytes, _COMMAND, *command)
    run.draws.frombytes(state.bytes)


@entry
def vkCmdDraw(
    commands: CommandBuffer, count: int, instances: int, first: int, first_instance: int
) -> None:
    record_draw(
        commands, "vkCmdDraw", 0, 0, 0, 1, False, count, instances, first, 0, first_instance
    )


@entry
def vkCmdDrawIndexed(commands: CommandBuffer, *numbers: int) -> None:
    record_draw(commands, "vkCmdDrawIndexed", 0, 0, 0, 1, True, *numbers)


def _record_each(commands: CommandBuffer, name: str, draws: Iterable[tuple[int, ...]]) -> None:
    draw = commands.parts[DrawState].draw
    for index, numbers in enumerate(draws):
        draw.first_number = index
        record_draw(commands, name, 0, 0, 0, 1, "Indexed" in name, *numbers)
    draw.first_number = 0


def _strided(layout: str, listed: range, stride: int) -> Iterator[tuple[int, ...]]:
    return (
        struct.unpack_from(layout, MEMORY, listed.start + at * stride) for at in range(len(listed))
    )


@entry
def vkCmdDrawMultiEXT(
    commands: CommandBuffer, listed: range, instances: int, first_instance: int, stride: int
) -> None:
    ranges = _strided("=2I", listed, stride)
    draws = ((count, instances, first, 0, first_instance) for first, count in ranges)
    _record_each(commands, "vkCmdDrawMultiEXT", draws)


@entry
def vkCmdDrawMultiIndexedEXT(
    commands: CommandBuffer,
    listed: range,
    instances: int,
    first_instance: int,
    stride: int,
    common_offset: Pointer[int],
) -> None:
    draws = (
        (count, instances, first, common_offset[0] if common_offset else offset, first_instance)
        for first, count, offset in _strided("=2Ii", listed, stride)
    )
    _record_each(commands, "vkCmdDrawMultiIndexedEXT", draws)


@entry
def vkCmdDrawMeshTasksEXT(commands: CommandBuffer, x: int, y: int, z: int) -> None:
    record_draw(commands, "vkCmdDrawMeshTasksEXT", 0, 0, 0, 1, False, x, y, z, 0, 0)


def _define_indirect(stem: str, size: int, ending: str = "") -> None:
    """A command has so many bytes."""
    name, is_indexed = stem + ending, "Indexed" in stem

    def with_count(
        commands: CommandBuffer,
        buffer: Buffer,
        offset: int,
        count: int,
        stride: int,
        counter: int = 0,
    ) -> None:
        if count:
            start = buffer.at(offset, (count - 1) * stride + size)
            record_draw(commands, name, start, counter, stride, count, is_indexed, *[0] * 5)

    def with_counter(
        commands: CommandBuffer,
        buffer: Buffer,
        offset: int,
        counts: Buffer,
        at: int,
        most: int,
        stride: int,
    ) -> None:
        """The most may be more than the buffer holds."""
        room = buffer.size - offset - size
        most = 0 if room < 0 else min(most, room // stride + 1) if stride else most
        with_count(commands, buffer, offset, most, stride, counts.at(at, 4))

    also(with_count, name)
    also(with_counter, f"{stem}Count{ending}")


_define_indirect("vkCmdDrawIndirect", 16)
_define_indirect("vkCmdDrawIndexedIndirect", 20)
_define_indirect("vkCmdDrawMeshTasksIndirect", 12, "EXT")
