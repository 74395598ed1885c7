"""The draw commands, and occlusion queries."""

import ctypes
import mmap
import struct
from collections.abc import Callable, Iterable

from ...kernels.language import address_of, duplicate
from ...kernels.raster.draws import Workspace, run_draw
from ...kernels.raster.state import Draw
from ..execution.commands import CommandBuffer, Execution
from ..execution.queries import QueryPool, write_for_views
from ..pipelines.binding import Bound, fill_root
from ..resources.memory import Buffer
from ..runtime.dispatch import also, entry
from ..runtime.errors import Misuse
from ..runtime.structs import memory_at
from .pipelines import GraphicsPipeline
from .state import state_of

# Each draw is a count, an instance count, a first, a vertex offset if indexed, a first instance.
Draws = Callable[[], Iterable[tuple[int, ...]]]


def _workspace(execution: Execution) -> Workspace:
    queue = execution.queue
    queue.workspace = queue.workspace or mmap.mmap(-1, Workspace.SIZE, flags=mmap.MAP_PRIVATE)
    return Workspace.view(ctypes.addressof(ctypes.c_char.from_buffer(queue.workspace)))


def _run(execution: Execution, model: Draw, draws: Draws, bound: Bound[GraphicsPipeline]) -> None:
    if not execution.rendering:
        raise Misuse("vkCmdDraw-renderpass", "a draw lies outside any render pass")
    draw, work, pipeline = duplicate(model), _workspace(execution), bound.pipeline
    draw.targets = address_of(execution.rendering.targets)
    for draw.draw_index, numbers in enumerate(draws()):
        draw.count, draw.instance_count, draw.first, *offset, draw.first_instance = numbers
        draw.vertex_offset, draw.index_size = (offset[0], model.index_size) if offset else (0, 0)
        for view in execution.rendering.views:
            draw.view_index = view
            pipeline.watch.run(run_draw.native, pipeline.team, address_of(work), address_of(draw))
            execution.samples_passed += work.passed


def _record(commands: CommandBuffer, name: str, draws: Draws) -> None:
    draw = duplicate(state_of(commands))
    bound = fill_root(commands, GraphicsPipeline, draw.root)
    commands.record(name, _run, draw, draws, bound)


@entry
def vkCmdDraw(commands: CommandBuffer, *numbers: int) -> None:
    _record(commands, "vkCmdDraw", lambda: [numbers])


@entry
def vkCmdDrawIndexed(commands: CommandBuffer, *numbers: int) -> None:
    _record(commands, "vkCmdDrawIndexed", lambda: [numbers])


def _define_indirect(name: str, layout: struct.Struct) -> None:
    def record(
        commands: CommandBuffer, buffer: Buffer, offset: int, count: Callable[[], int], stride: int
    ) -> None:
        def draws() -> Iterable[tuple[int, ...]]:
            for index in range(count()):
                yield layout.unpack(
                    memory_at(buffer.at(offset + index * stride, layout.size), layout.size)
                )

        _record(commands, name, draws)

    def with_count(
        commands: CommandBuffer, buffer: Buffer, offset: int, count: int, stride: int
    ) -> None:
        record(commands, buffer, offset, lambda: count, stride)

    def with_count_buffer(
        commands: CommandBuffer,
        buffer: Buffer,
        offset: int,
        counts: Buffer,
        at: int,
        most: int,
        stride: int,
    ) -> None:
        count = memory_at(counts.at(at, 4), 4).cast("I")
        record(commands, buffer, offset, lambda: min(count[0], most), stride)

    also(with_count, name)
    also(with_count_buffer, name + "Count")


_define_indirect("vkCmdDrawIndirect", struct.Struct("=4I"))
_define_indirect("vkCmdDrawIndexedIndirect", struct.Struct("=5I"))


def _end_query(execution: Execution, pool: QueryPool, query: int) -> None:
    write_for_views(execution, pool, query, execution.samples_passed)


@entry
def vkCmdBeginQuery(commands: CommandBuffer, pool: QueryPool, query: int, flags: int) -> None:
    pool.check_range(query, 1)
    commands.record("vkCmdBeginQuery", setattr, "samples_passed", 0)


@entry
def vkCmdEndQuery(commands: CommandBuffer, pool: QueryPool, query: int) -> None:
    commands.record("vkCmdEndQuery", _end_query, pool, query)
