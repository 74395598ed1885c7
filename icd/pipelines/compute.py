"""Compute pipelines and dispatches."""

import math
from collections.abc import Sequence

from ...kernels.interface.root import Dispatch
from ...kernels.language import address_of
from ...kernels.threads.pool import thread_count
from ...kernels.threads.team import parallel
from ...shim import vk
from ...shim.structs import Pointer, VkComputePipelineCreateInfo
from ..descriptors.layouts import PipelineLayout
from ..devices.device import Device
from ..execution.commands import CommandBuffer, Execution
from ..resources.memory import Buffer
from ..runtime.dispatch import entry
from ..runtime.objects import required
from ..runtime.structs import memory_at
from .pipeline import Bound, Pipeline, create_each, fill_root
from .shaders import PipelineCache, Request

_TASKS_PER_THREAD = 128  # enough to even out uneven work, and few enough to cost nothing


class ComputePipeline(Pipeline):
    bind_point = vk.PIPELINE_BIND_POINT_COMPUTE

    def __init__(
        self, device: Device, cache: PipelineCache | None, info: VkComputePipelineCreateInfo
    ) -> None:
        request = Request(device, info.stage, required(PipelineLayout, info.layout))
        self.shader = request.compile(cache, info.flags)
        parallel.load()
        super().__init__(device, info, [request])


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
def vkCreateComputePipelines(
    device: Device,
    cache: PipelineCache | None,
    infos: list[VkComputePipelineCreateInfo],
    handles: Pointer[int],
) -> int:
    command = "vkCreateComputePipelines"
    return create_each(
        command, device, infos, handles, lambda info: ComputePipeline(device, cache, info)
    )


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
