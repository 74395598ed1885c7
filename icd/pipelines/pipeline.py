"""What all kinds of pipeline share."""

import ctypes
from collections.abc import Callable
from typing import Any

from ...kernels.language import address_of
from ...kernels.limits import PUSH_CONSTANT_BYTES
from ...shim import vk
from ..devices.device import Device
from ..execution.commands import CommandBuffer
from ..runtime.dispatch import destroys, entry
from ..runtime.errors import Misuse, report
from ..runtime.objects import DeviceChild
from ..runtime.structs import Info, Out, extension, items
from .shaders import Request
from .watch import Watch


class Pipeline(DeviceChild):
    def __init__(self, device: Device, info: Info, requests: list[Request]) -> None:
        """A subclass calls this last, once its stages are compiled."""
        super().__init__(device)
        with device.changed:
            device.watch = device.watch or Watch(device)
        if feedback := extension(info, "VkPipelineCreationFeedbackCreateInfo"):
            _give_feedback(feedback.pPipelineCreationFeedback, requests)
            stages = items(
                feedback.pPipelineStageCreationFeedbacks,
                feedback.pipelineStageCreationFeedbackCount,
            )
            for stage, request in zip(stages, requests, strict=False):
                _give_feedback(stage, [request])

    def bound(self, commands: CommandBuffer) -> None:
        """Sets the state that the pipeline holds."""


def _give_feedback(target: Out, requests: list[Request]) -> None:
    target.flags = vk.PIPELINE_CREATION_FEEDBACK_VALID_BIT
    if requests and all(request.from_cache for request in requests):
        target.flags |= vk.PIPELINE_CREATION_FEEDBACK_APPLICATION_PIPELINE_CACHE_HIT_BIT
    target.duration = sum(request.nanoseconds for request in requests)


def create_each(
    command: str, device: Device, infos: list[Info], handles: Out, make: Callable[[Info], Pipeline]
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


def fill_root(commands: CommandBuffer, bind_point: int, root: Any) -> tuple[Any, ...]:
    """Copies the bound state into a launch. Gives the pipeline, and all else to keep alive."""
    bindings = commands.bindings[bind_point]
    if bindings.pipeline is None:
        raise Misuse("", f"no pipeline is bound in {commands}", commands)
    for number, memory in bindings.sets.items():
        root.sets[number] = memory.address
    ctypes.memmove(root.push_constants, bytes(commands.push_constants), PUSH_CONSTANT_BYTES)
    root.report = address_of(commands.device.watch.report)
    return bindings.pipeline, *bindings.sets.values()


destroys("vkDestroyPipeline")


@entry
def vkCmdBindPipeline(commands: CommandBuffer, bind_point: int, pipeline: Pipeline) -> None:
    commands.bindings[bind_point].pipeline = pipeline
    pipeline.bound(commands)
