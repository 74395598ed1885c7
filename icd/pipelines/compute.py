"""Compute pipelines."""

from ...kernels.interface.dispatches import run_dispatches
from ...shim import vk
from ...shim.structs import Pointer, VkComputePipelineCreateInfo
from ..devices.device import Device
from ..runtime.dispatch import entry
from .pipeline import Pipeline, create_each, pipeline_flags, requests_of
from .shaders import PipelineCache


class ComputePipeline(Pipeline):
    bind_point = vk.PIPELINE_BIND_POINT_COMPUTE

    def __init__(
        self, device: Device, cache: PipelineCache | None, info: VkComputePipelineCreateInfo
    ) -> None:
        (request,) = requests_of(device, info, [info.stage])
        self.shader = request.compile(cache, pipeline_flags(info))
        self.shaders = [self.shader]
        run_dispatches.load()
        super().__init__(device, info, [request])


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
