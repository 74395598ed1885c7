"""What all kinds of pipeline share."""

import ctypes
from collections.abc import Callable
from typing import ClassVar, Generic, NamedTuple, TypeVar

from ...kernels.interface.root import Root
from ...kernels.language import address_of
from ...kernels.limits import PUSH_CONSTANT_BYTES
from ...kernels.threads.pool import workers
from ...shim import vk
from ...shim.structs import (
    Chained,
    Pointer,
    VkComputePipelineCreateInfo,
    VkGraphicsPipelineCreateInfo,
    VkPipelineCreationFeedback,
    VkPipelineCreationFeedbackCreateInfo,
    VkRayTracingPipelineCreateInfoKHR,
)
from ..descriptors.sets import BoundSet
from ..devices.device import Device
from ..execution.commands import CommandBuffer
from ..runtime.dispatch import destroys, entry
from ..runtime.errors import Misuse, report
from ..runtime.objects import DeviceChild
from ..runtime.structs import extension, items
from .shaders import Request
from .watch import Watch

_Info = TypeVar(
    "_Info",
    VkComputePipelineCreateInfo,
    VkGraphicsPipelineCreateInfo,
    VkRayTracingPipelineCreateInfoKHR,
)
_Pipeline = TypeVar("_Pipeline", bound="Pipeline")


class Pipeline(DeviceChild):
    bind_point: ClassVar[int]

    def __init__(self, device: Device, info: Chained, requests: list[Request]) -> None:
        """A subclass calls this last, once its stages are compiled."""
        super().__init__(device)
        with device.changed:
            self.watch = device.watch = device.watch or Watch(device)
        self.team = workers()
        if feedback := extension(info, VkPipelineCreationFeedbackCreateInfo):
            _give_feedback(feedback.pPipelineCreationFeedback, requests)
            stages = items(
                feedback.pPipelineStageCreationFeedbacks,
                feedback.pipelineStageCreationFeedbackCount,
            )
            for stage, request in zip(stages, requests, strict=False):
                _give_feedback(stage, [request])

    def bound(self, commands: CommandBuffer) -> None:
        """Sets the state that the pipeline holds."""


def _give_feedback(target: VkPipelineCreationFeedback, requests: list[Request]) -> None:
    target.flags = vk.PIPELINE_CREATION_FEEDBACK_VALID_BIT
    if requests and all(request.from_cache for request in requests):
        target.flags |= vk.PIPELINE_CREATION_FEEDBACK_APPLICATION_PIPELINE_CACHE_HIT_BIT
    target.duration = sum(request.nanoseconds for request in requests)


def create_each(
    command: str,
    device: Device,
    infos: list[_Info],
    handles: Pointer[int],
    make: Callable[[_Info], Pipeline],
) -> int:
    """One pipeline's failure leaves its handle null, and does not stop the others."""
    handles[0 : len(infos)], result = [0] * len(infos), vk.SUCCESS
    for index, info in enumerate(infos):
        try:
            handles[index] = make(info).handle
        except Exception as error:
            failure = report(device.instance, command, error)
            result = min(result, failure) if failure < 0 or result < 0 else failure
            if info.flags & vk.PIPELINE_CREATE_EARLY_RETURN_ON_FAILURE_BIT:
                break
    return result


class Bound(NamedTuple, Generic[_Pipeline]):
    """What a recorded launch runs with, and so must keep alive."""

    pipeline: _Pipeline
    sets: tuple[BoundSet, ...]


def fill_root(commands: CommandBuffer, kind: type[_Pipeline], root: Root) -> Bound[_Pipeline]:
    """Copies the state that is bound for a kind of pipeline into a launch."""
    bindings = commands.bindings[kind.bind_point]
    if not isinstance(bindings.pipeline, kind):
        raise Misuse("", f"no pipeline is bound in {commands}", commands)
    for number, (memory, offsets) in bindings.sets.items():
        root.sets[number] = memory.address
        if offsets:
            root.dynamic_offsets[number] = offsets.buffer_info()[0]
    ctypes.memmove(root.push_constants, bytes(commands.push_constants), PUSH_CONSTANT_BYTES)
    root.report = address_of(bindings.pipeline.watch.report)
    return Bound(bindings.pipeline, tuple(bindings.sets.values()))


destroys("vkDestroyPipeline")


@entry
def vkCmdBindPipeline(commands: CommandBuffer, bind_point: int, pipeline: Pipeline) -> None:
    commands.bindings[bind_point].pipeline = pipeline
    pipeline.bound(commands)
