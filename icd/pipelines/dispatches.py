"""The dispatch commands."""

import math
from collections.abc import Sequence

from ...kernels.interface.root import Dispatch
from ...kernels.language import address_of
from ...kernels.threads.pool import thread_count
from ...kernels.threads.team import parallel
from ..execution.commands import CommandBuffer, Execution
from ..resources.memory import Buffer
from ..runtime.dispatch import entry
from ..runtime.structs import memory_at
from .binding import Bound, fill_root
from .compute import ComputePipeline

_TASKS_PER_THREAD = 128  # enough to even out uneven work, and few enough to cost nothing


def divide(count: int) -> tuple[int, int]:
    """Cuts work into tasks: how many there are, and how much each takes."""
    share = -(-count // (_TASKS_PER_THREAD * thread_count())) or 1
    return -(-count // share), share


def _plan(dispatch: Dispatch, counts: Sequence[int]) -> int:
    dispatch.counts[:] = counts
    tasks, dispatch.share = divide(math.prod(counts))
    return tasks


def _run(_: Execution, dispatch: Dispatch, tasks: int, bound: Bound[ComputePipeline]) -> None:
    pipeline = bound.pipeline
    pipeline.watch.run(
        parallel.native, pipeline.team, pipeline.shader.entry, address_of(dispatch), tasks
    )


def _run_indirect(
    execution: Execution, model: Dispatch, counts: int, bound: Bound[ComputePipeline]
) -> None:
    dispatch = Dispatch.new(root=model.root)
    _run(execution, dispatch, _plan(dispatch, memory_at(counts, 12).cast("I").tolist()), bound)


@entry
def vkCmdDispatchBase(commands: CommandBuffer, *base_and_counts: int) -> None:
    dispatch = Dispatch.new(base=base_and_counts[:3])
    bound = fill_root(commands, ComputePipeline, dispatch.root)
    commands.record("vkCmdDispatch", _run, dispatch, _plan(dispatch, base_and_counts[3:]), bound)


@entry
def vkCmdDispatch(commands: CommandBuffer, *counts: int) -> None:
    vkCmdDispatchBase(commands, 0, 0, 0, *counts)


@entry
def vkCmdDispatchIndirect(commands: CommandBuffer, buffer: Buffer, offset: int) -> None:
    dispatch = Dispatch.new()
    bound = fill_root(commands, ComputePipeline, dispatch.root)
    commands.record("vkCmdDispatchIndirect", _run_indirect, dispatch, buffer.at(offset, 12), bound)
