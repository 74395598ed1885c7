"""Indirect execution sets: the pipelines or shaders that generated commands pick by number."""

from ...shim import vk
from ...shim.structs import (
    VkIndirectExecutionSetCreateInfoEXT,
    VkWriteIndirectExecutionSetPipelineEXT,
    VkWriteIndirectExecutionSetShaderEXT,
)
from ..devices.device import Device, DeviceChild
from ..pipelines.pipeline import Pipeline
from ..runtime.dispatch import destroys, entry
from ..runtime.errors import Misuse
from ..runtime.objects import required
from ..runtime.structs import items


class IndirectExecutionSetEXT(DeviceChild):
    def __init__(self, device: Device, info: VkIndirectExecutionSetCreateInfoEXT) -> None:
        if info.type == vk.INDIRECT_EXECUTION_SET_INFO_TYPE_PIPELINES_EXT:
            handles = [info.info.pPipelineInfo.initialPipeline]
        else:
            handles = items(
                info.info.pShaderInfo.pInitialShaders, info.info.pShaderInfo.shaderCount
            )
        self.members = {index: required(Pipeline, each) for index, each in enumerate(handles)}
        super().__init__(device)

    def member(self, index: int) -> Pipeline:
        if index not in self.members:
            raise Misuse(
                "", f"a generated command picks entry {index} of {self}, which is empty", self
            )
        return self.members[index]


destroys("vkDestroyIndirectExecutionSetEXT")


@entry
def vkCreateIndirectExecutionSetEXT(
    device: Device, info: VkIndirectExecutionSetCreateInfoEXT
) -> IndirectExecutionSetEXT:
    return IndirectExecutionSetEXT(device, info)


@entry
def vkUpdateIndirectExecutionSetPipelineEXT(
    _: Device, target: IndirectExecutionSetEXT, writes: list[VkWriteIndirectExecutionSetPipelineEXT]
) -> None:
    target.members.update({each.index: required(Pipeline, each.pipeline) for each in writes})


@entry
def vkUpdateIndirectExecutionSetShaderEXT(
    _: Device, target: IndirectExecutionSetEXT, writes: list[VkWriteIndirectExecutionSetShaderEXT]
) -> None:
    target.members.update({each.index: required(Pipeline, each.shader) for each in writes})
