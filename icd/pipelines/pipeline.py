"""What all kinds of pipeline share."""

from collections.abc import Callable, Sequence
from typing import ClassVar, TypeVar

from ...shim import vk
from ...shim.structs import (
    Chained,
    Pointer,
    VkComputePipelineCreateInfo,
    VkGraphicsPipelineCreateInfo,
    VkPipelineBinaryInfoKHR,
    VkPipelineCreateFlags2CreateInfo,
    VkPipelineCreationFeedback,
    VkPipelineCreationFeedbackCreateInfo,
    VkPipelineShaderStageCreateInfo,
    VkRayTracingPipelineCreateInfoKHR,
)
from ..descriptors.layouts import PipelineLayout
from ..devices.device import Device, DeviceChild
from ..execution.commands import Command, CommandBuffer
from ..runtime.dispatch import destroys
from ..runtime.errors import report
from ..runtime.objects import optional
from ..runtime.structs import extension, items
from .code import Shader
from .shaders import Request
from .watch import Watch

_Info = TypeVar(
    "_Info",
    VkComputePipelineCreateInfo,
    VkGraphicsPipelineCreateInfo,
    VkRayTracingPipelineCreateInfoKHR,
)


class Pipeline(DeviceChild):
    bind_point: ClassVar[int]
    shaders: Sequence[Shader]

    def __init__(self, device: Device, info: Chained, requests: list[Request]) -> None:
        """A subclass calls this last, once its stages are compiled."""
        super().__init__(device)
        self.watch = device.parts[Watch]
        self.own_shaders = [request.shader for request in requests]  # not those of its libraries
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


def pipeline_of(command: Command) -> Pipeline | None:
    return command.subject if isinstance(command.subject, Pipeline) else None


def _give_feedback(target: VkPipelineCreationFeedback, requests: list[Request]) -> None:
    target.flags = vk.PIPELINE_CREATION_FEEDBACK_VALID_BIT
    if requests and all(request.from_cache for request in requests):
        target.flags |= vk.PIPELINE_CREATION_FEEDBACK_APPLICATION_PIPELINE_CACHE_HIT_BIT
    target.duration = sum(request.nanoseconds for request in requests)


def pipeline_flags(info: _Info) -> int:
    wide = extension(info, VkPipelineCreateFlags2CreateInfo)
    return wide.flags if wide else info.flags


def requests_of(
    device: Device, info: _Info, stages: list[VkPipelineShaderStageCreateInfo]
) -> list[Request]:
    if (given := extension(info, VkPipelineBinaryInfoKHR)) and given.binaryCount:
        from .binaries import requests_from

        return requests_from(device, given)
    layout = optional(PipelineLayout, info.layout)
    view_is_device = bool(
        pipeline_flags(info) & vk.PIPELINE_CREATE_VIEW_INDEX_FROM_DEVICE_INDEX_BIT
    )
    return [Request(device, stage, layout, info, view_is_device) for stage in stages]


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
            if pipeline_flags(info) & vk.PIPELINE_CREATE_EARLY_RETURN_ON_FAILURE_BIT:
                break
    return result


destroys("vkDestroyPipeline")
