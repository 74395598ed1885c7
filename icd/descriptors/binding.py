"""Binding sets, and pushing descriptors."""

from array import array

from ...shim import vk
from ...shim.structs import (
    Bytes,
    VkBindDescriptorSetsInfo,
    VkPushConstantsInfo,
    VkPushDescriptorSetInfo,
    VkPushDescriptorSetWithTemplateInfo,
    VkWriteDescriptorSet,
)
from ..execution.commands import CommandBuffer, vkCmdPushConstants
from ..runtime.dispatch import entry
from ..runtime.objects import optional, required
from ..runtime.structs import items, read_bytes
from .layouts import PipelineLayout
from .sets import BindPoints, BoundSet, DescriptorSet, SetMemory
from .updates import DescriptorUpdateTemplate, apply_write

_RAY_STAGES = (
    vk.SHADER_STAGE_RAYGEN_BIT_KHR
    | vk.SHADER_STAGE_ANY_HIT_BIT_KHR
    | vk.SHADER_STAGE_CLOSEST_HIT_BIT_KHR
    | vk.SHADER_STAGE_MISS_BIT_KHR
    | vk.SHADER_STAGE_INTERSECTION_BIT_KHR
    | vk.SHADER_STAGE_CALLABLE_BIT_KHR
)
DRAWING_STAGES = (
    vk.SHADER_STAGE_ALL_GRAPHICS | vk.SHADER_STAGE_TASK_BIT_EXT | vk.SHADER_STAGE_MESH_BIT_EXT
)
_STAGES = {
    vk.PIPELINE_BIND_POINT_GRAPHICS: DRAWING_STAGES,
    vk.PIPELINE_BIND_POINT_COMPUTE: vk.SHADER_STAGE_COMPUTE_BIT,
    vk.PIPELINE_BIND_POINT_RAY_TRACING_KHR: _RAY_STAGES,
}


def bind_points(stages: int) -> list[int]:
    return [point for point, own in _STAGES.items() if stages & own]


@entry
def vkCmdBindDescriptorSets(
    commands: CommandBuffer,
    bind_point: int,
    layout: PipelineLayout | None,
    first: int,
    sets: list[DescriptorSet | None],
    offsets: list[int],
) -> None:
    bound, taken = commands.parts[BindPoints].at[bind_point].sets, 0
    for number, each in enumerate(sets, first):
        if not each:
            continue
        if count := each.memory.layout.dynamic_count:
            own = offsets[taken : taken + count]
            bound[number] = BoundSet(each.memory, array("I", own + [0] * (count - len(own))))
            taken += count
        else:
            bound[number] = each.bound


@entry
def vkCmdBindDescriptorSets2(commands: CommandBuffer, info: VkBindDescriptorSetsInfo) -> None:
    handles = items(info.pDescriptorSets, info.descriptorSetCount)
    sets = [optional(DescriptorSet, handle) for handle in handles]
    offsets = items(info.pDynamicOffsets, info.dynamicOffsetCount)
    for point in bind_points(info.stageFlags):
        vkCmdBindDescriptorSets(commands, point, None, info.firstSet, sets, offsets)


def _pushed(
    commands: CommandBuffer, bind_point: int, layout: PipelineLayout, number: int
) -> SetMemory:
    """A new copy of a push set, since earlier commands still use the old one."""
    sets, wanted = commands.parts[BindPoints].at[bind_point].sets, layout.set_layout(number)
    old = sets[number].memory if number in sets else None
    if isinstance(old, SetMemory) and (old.layout is wanted or old.layout.slots == wanted.slots):
        memory = SetMemory(wanted, old.words[:])
    else:
        memory = SetMemory.blank(wanted)
    sets[number] = BoundSet(memory)
    return memory


@entry
def vkCmdPushDescriptorSet(
    commands: CommandBuffer,
    bind_point: int,
    layout: PipelineLayout,
    number: int,
    writes: list[VkWriteDescriptorSet],
) -> None:
    memory = _pushed(commands, bind_point, layout, number)
    for write in writes:
        apply_write(memory, write)


@entry
def vkCmdPushDescriptorSet2(commands: CommandBuffer, info: VkPushDescriptorSetInfo) -> None:
    layout = required(PipelineLayout, info.layout)
    writes = items(info.pDescriptorWrites, info.descriptorWriteCount)
    for point in bind_points(info.stageFlags):
        vkCmdPushDescriptorSet(commands, point, layout, info.set, writes)


@entry
def vkCmdPushDescriptorSetWithTemplate(
    commands: CommandBuffer,
    template: DescriptorUpdateTemplate,
    layout: PipelineLayout,
    number: int,
    data: Bytes,
) -> None:
    template.apply(_pushed(commands, template.bind_point, layout, number), data)


@entry
def vkCmdPushDescriptorSetWithTemplate2(
    commands: CommandBuffer, info: VkPushDescriptorSetWithTemplateInfo
) -> None:
    template = required(DescriptorUpdateTemplate, info.descriptorUpdateTemplate)
    layout = required(PipelineLayout, info.layout)
    vkCmdPushDescriptorSetWithTemplate(commands, template, layout, info.set, info.pData)


@entry
def vkCmdPushConstants2(commands: CommandBuffer, info: VkPushConstantsInfo) -> None:
    layout, values = required(PipelineLayout, info.layout), read_bytes(info.pValues, info.size)
    vkCmdPushConstants(commands, layout, info.stageFlags, info.offset, values)
