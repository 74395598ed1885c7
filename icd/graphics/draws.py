"""The draw commands. Those with no other command or barrier between them run as one list."""

import ctypes
import mmap
from array import array

from ...kernels.language import address_of, duplicate, round_up
from ...kernels.raster.chunks import ARENA_BYTES, SLACK
from ...kernels.raster.draws import Workspace, run_draws
from ...kernels.raster.primitives.vertices import CHUNK_PRIMITIVES
from ...kernels.raster.routines import routine_lists
from ...kernels.raster.state import Draw
from ...kernels.threads.pool import thread_count
from ...shim import vk
from ..execution.commands import CommandBuffer, Execution, Run
from ..execution.queues import Queue
from ..pipelines.binding import Bound, fill_root
from ..resources.memory import Buffer
from ..runtime.dispatch import also, entry
from ..runtime.errors import Misuse
from .programs import Drawer
from .state import state_of

_FEWEST_CHUNKS, _CHUNKS_PER_THREAD = 48, 16  # in a batch, which should stay in the caches


def _workspace(queue: Queue) -> Workspace:
    if queue.workspace:
        return Workspace.view(ctypes.addressof(ctypes.c_char.from_buffer(queue.workspace)))
    head = round_up(Workspace.SIZE, mmap.PAGESIZE)
    queue.workspace = mmap.mmap(-1, head + ARENA_BYTES + SLACK, flags=mmap.MAP_PRIVATE)
    work = _workspace(queue)
    work.capacity = CHUNK_PRIMITIVES * max(_FEWEST_CHUNKS, _CHUNKS_PER_THREAD * thread_count())
    work.shared.arena = address_of(work) + head
    work.shared.depth_routines, work.shared.colour_routines = routine_lists()
    return work


class _Draws(Run):
    def __init__(self, barriers: int, first: Drawer) -> None:
        self.barriers, self.first = barriers, first
        self.addresses = array("Q")
        self.kept: list[tuple[Draw, Bound[Drawer]]] = []

    def execute(self, execution: Execution) -> None:
        if not execution.rendering:
            raise Misuse("vkCmdDraw-renderpass", "a draw lies outside any render pass")
        work = _workspace(execution.queue)
        shared = work.shared
        shared.targets, shared.counts = (
            address_of(execution.rendering.targets),
            bool(execution.queries),
        )
        if execution.queries:
            shared.counters[:] = execution.counters
        self.first.watch.run(
            run_draws.native, self.first.team, address_of(work), *self.addresses.buffer_info()
        )
        if execution.queries:
            execution.counters[:] = shared.counters


def _record(commands: CommandBuffer, name: str) -> Draw:
    """Gives the new draw, which lacks only its numbers."""
    state, run = state_of(commands), commands.run
    bindings, draw = commands.bindings[Drawer.bind_point], duplicate(state.draw)
    if not bindings.pipeline and (vertex := state.objects.get(vk.SHADER_STAGE_VERTEX_BIT)):
        bindings.pipeline = vertex.linked_with(state.objects.values())
    bound = fill_root(commands, Drawer, draw.root)
    linked = bound.pipeline.linked
    if not linked.is_ready:
        linked.want()
        commands.preparations.add(linked.prepare)
    if type(run) is not _Draws or run.barriers != commands.barriers:
        run = commands.start(name, _Draws(commands.barriers, bound.pipeline), bound.pipeline)
    draw.program, draw.command_count = linked.address, 1
    run.addresses.append(address_of(draw))
    run.kept.append((draw, bound))
    return draw


@entry
def vkCmdDraw(commands: CommandBuffer, *numbers: int) -> None:
    _record(commands, "vkCmdDraw").numbers = numbers


@entry
def vkCmdDrawIndexed(commands: CommandBuffer, *numbers: int) -> None:
    draw = _record(commands, "vkCmdDrawIndexed")
    draw.numbers, draw.is_indexed = numbers, True


def _define_indirect(name: str, is_indexed: bool) -> None:
    size = 20 if is_indexed else 16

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
            draw = _record(commands, name)
            draw.commands, draw.command_stride, draw.command_count = start, stride, count
            draw.counter, draw.is_indexed = counter, is_indexed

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
    also(with_counter, name + "Count")


_define_indirect("vkCmdDrawIndirect", is_indexed=False)
_define_indirect("vkCmdDrawIndexedIndirect", is_indexed=True)
