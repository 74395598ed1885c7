"""The dispatch commands."""

import struct
from array import array

from ...kernels.interface.counters import COMPUTE_INVOCATIONS
from ...kernels.interface.dispatches import Progress, Step, run_dispatches
from ...kernels.interface.root import Dispatch, Root
from ...kernels.language import address_of
from ...kernels.limits import PUSH_CONSTANT_BYTES
from ...kernels.process.threads import thread_count
from ...kernels.threads.pool import workers
from ...shim import vk
from ...shim.structs import VkDispatchIndirect2InfoKHR
from ..descriptors.sets import BindPoints, BoundSet
from ..execution.commands import CommandBuffer, Execution, Run
from ..resources.memory import Buffer
from ..resources.ranges import BufferRange
from ..runtime.dispatch import entry
from ..runtime.structs import memory_at
from .binding import Bound, fill_root
from .code import Shader
from .compute import ComputePipeline

_TASKS_PER_THREAD = 128  # enough to even out uneven work, and few enough to cost nothing
_COMPUTE = vk.PIPELINE_BIND_POINT_COMPUTE
_PUSH_START = Dispatch.offset_of("root") + Root.offset_of("push_constants")
_PUSH_END, _BASE = _PUSH_START + PUSH_CONSTANT_BYTES, Dispatch.offset_of("base")
_write_groups = struct.Struct("=6I").pack_into  # the base and the counts


def divide(count: int) -> tuple[int, int]:
    """Cuts work into tasks: how many there are, and how much each takes."""
    share = -(-count // (_TASKS_PER_THREAD * thread_count())) or 1
    return -(-count // share), share


class Dispatches(Run):
    """They run in order, so they need no barriers."""

    pipeline: ComputePipeline  # of the last one

    def __init__(self, name: str) -> None:
        self.name, self.steps = name, array("B")
        self.next = Step.new()  # has the state of the last one
        self.bytes = memory_at(address_of(self.next), Step.SIZE)
        self.shaders: dict[Shader, int] = {}  # with their numbers
        self.sets: dict[int, BoundSet] = {}
        self.kept: list[Bound[ComputePipeline]] = []

    def rebind(self, commands: CommandBuffer) -> None:
        bound = fill_root(commands, ComputePipeline, self.next.dispatch.root)
        self.pipeline = bound.pipeline
        self.sets = dict(commands.parts[BindPoints].at[_COMPUTE].sets)
        self.kept.append(bound)
        if (shader := bound.pipeline.shader) not in self.shaders:
            self.shaders[shader] = len(self.shaders)
            shader.want()
        self.next.shader = self.shaders[shader]

    def entries(self) -> "array[int]":
        """A Workgroup for each shader. This waits for the compiler."""
        return array("Q", [word for each in self.shaders for word in (each.entry, each.traits)])

    def execute(self, execution: Execution) -> None:
        entries, done, pipeline = self.entries(), Progress.new(), self.pipeline
        places = [each.buffer_info()[0] for each in (self.steps, entries)] + [address_of(done)]
        count, tasks = len(self.steps) // Step.SIZE, _TASKS_PER_THREAD * thread_count()
        while done.steps < count and not (execution.skips or execution.device.lost):
            pipeline.watch.run(run_dispatches.native, workers(), *places, count, tasks)
        execution.counters[COMPUTE_INVOCATIONS] += done.invocations


def _record(commands: CommandBuffer, name: str, groups: tuple[int, ...], indirect: int = 0) -> None:
    run, bindings = commands.run, commands.parts[BindPoints].at[_COMPUTE]
    if type(run) is not Dispatches or run.name is not name:
        run = Dispatches(name)
        run.rebind(commands)
        run_dispatches.load()
        commands.start(name, run, run.pipeline)
        commands.preparations.add(run.entries)
    elif bindings.pipeline is not run.pipeline or bindings.sets != run.sets:
        run.rebind(commands)
    if indirect:
        run.next.indirect = indirect
    run.bytes[_PUSH_START:_PUSH_END] = commands.push_constants
    _write_groups(run.bytes, _BASE, *groups)
    run.steps.frombytes(run.bytes)


@entry
def vkCmdDispatchBase(commands: CommandBuffer, *base_and_counts: int) -> None:
    _record(commands, "vkCmdDispatch", base_and_counts)


@entry
def vkCmdDispatch(commands: CommandBuffer, x: int, y: int, z: int) -> None:
    _record(commands, "vkCmdDispatch", (0, 0, 0, x, y, z))


@entry
def vkCmdDispatchIndirect(commands: CommandBuffer, buffer: Buffer, offset: int) -> None:
    _record(commands, "vkCmdDispatchIndirect", (0,) * 6, buffer.at(offset, 12))


@entry
def vkCmdDispatchIndirect2KHR(commands: CommandBuffer, info: VkDispatchIndirect2InfoKHR) -> None:
    vkCmdDispatchIndirect(commands, BufferRange(commands.device, info.addressRange), 0)
