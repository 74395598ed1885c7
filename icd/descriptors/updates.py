"""Writing, copying, pushing and binding descriptors."""

from array import array

from ...kernels.limits import MAX_BUFFER_RANGE
from ...shim import vk
from ...shim._bridge import ffi
from ...shim.structs import (
    Bytes,
    VkCopyDescriptorSet,
    VkDescriptorBufferInfo,
    VkDescriptorImageInfo,
    VkDescriptorUpdateTemplateCreateInfo,
    VkWriteDescriptorSet,
    VkWriteDescriptorSetAccelerationStructureKHR,
    VkWriteDescriptorSetInlineUniformBlock,
)
from ..acceleration.structures import AccelerationStructure
from ..devices.device import Device
from ..execution.commands import CommandBuffer
from ..resources.memory import Buffer
from ..resources.views import BufferView, ImageView, Sampler
from ..runtime.dispatch import destroys, entry
from ..runtime.objects import DeviceChild, optional, required
from ..runtime.structs import address, items, memory_at, required_extension, struct_at
from .layouts import DYNAMIC, INLINE, WITH_SAMPLER, PipelineLayout, Slot
from .sets import BoundSet, DescriptorSet, SetMemory, nothing

_BUFFERS = (vk.DESCRIPTOR_TYPE_UNIFORM_BUFFER, vk.DESCRIPTOR_TYPE_STORAGE_BUFFER, *DYNAMIC)
_TEXEL_BUFFERS = (vk.DESCRIPTOR_TYPE_UNIFORM_TEXEL_BUFFER, vk.DESCRIPTOR_TYPE_STORAGE_TEXEL_BUFFER)
_STRUCTURE = vk.DESCRIPTOR_TYPE_ACCELERATION_STRUCTURE_KHR


def _words(slot: Slot, element: int, source: int) -> tuple[int, int]:
    """The descriptor for the info struct or handle at the address `source`."""
    if slot.type in _BUFFERS:
        info = struct_at(VkDescriptorBufferInfo, source)
        buffer = optional(Buffer, info.buffer)
        if not buffer:
            return nothing(), 0
        size = buffer.rest(info.offset, info.range)
        if size > MAX_BUFFER_RANGE:
            message = (
                f"a descriptor covers {size} bytes of {buffer}; "
                f"shaders reach only the first {MAX_BUFFER_RANGE}"
            )
            buffer.device.warn("VkWriteDescriptorSet-descriptorType-00333", message, buffer)
        return buffer.at(info.offset), min(size, MAX_BUFFER_RANGE)
    if slot.type == _STRUCTURE or slot.type in _TEXEL_BUFFERS:
        handle = ffi.cast("uint64_t *", source)[0]
        if handle and slot.type == _STRUCTURE:
            return required(AccelerationStructure, handle).publish(), 0
        return required(BufferView, handle).descriptor if handle else nothing(), 0
    image, view, sampler = struct_at(VkDescriptorImageInfo, source), nothing(), nothing()
    if slot.type != vk.DESCRIPTOR_TYPE_SAMPLER and image.imageView:
        view = required(ImageView, image.imageView).descriptor
    if slot.samplers:
        sampler = slot.samplers[element]
    elif slot.type in WITH_SAMPLER and image.sampler:
        sampler = required(Sampler, image.sampler).descriptor
    return view, sampler


def _write(
    memory: SetMemory, binding: int, element: int, count: int, source: int, stride: int
) -> None:
    for slot, first, length in memory.layout.spans(binding, element, count):
        if slot.type == INLINE:
            start = slot.place.offset + first
            ffi.buffer(memory.words)[start : start + length] = memory_at(source, length)
            source += length
            continue
        for index in range(first, first + length):
            word = slot.place.offset // 8 + 2 * index
            memory.words[word : word + 2] = _words(slot, index, source)
            source += stride


def _sources(write: VkWriteDescriptorSet) -> object:
    """The array that a write takes its descriptors from."""
    kind = write.descriptorType
    if kind == INLINE:
        return required_extension(write, VkWriteDescriptorSetInlineUniformBlock).pData
    if kind == _STRUCTURE:
        listed = required_extension(write, VkWriteDescriptorSetAccelerationStructureKHR)
        return listed.pAccelerationStructures
    if kind in _BUFFERS:
        return write.pBufferInfo
    return write.pTexelBufferView if kind in _TEXEL_BUFFERS else write.pImageInfo


def _apply(memory: SetMemory, write: VkWriteDescriptorSet) -> None:
    sources = _sources(write)
    stride = 1 if write.descriptorType == INLINE else ffi.sizeof(ffi.typeof(sources).item)
    place = write.dstBinding, write.dstArrayElement, write.descriptorCount
    _write(memory, *place, address(sources), stride)


def _copy(copy: VkCopyDescriptorSet) -> None:
    source, target = (required(DescriptorSet, each).memory for each in (copy.srcSet, copy.dstSet))
    data = b""
    for slot, first, length in source.layout.spans(
        copy.srcBinding, copy.srcArrayElement, copy.descriptorCount
    ):
        start = slot.place.offset + first * slot.unit
        data += ffi.buffer(source.words)[start : start + length * slot.unit]
    for slot, first, length in target.layout.spans(
        copy.dstBinding, copy.dstArrayElement, copy.descriptorCount
    ):
        start, size = slot.place.offset + first * slot.unit, length * slot.unit
        ffi.buffer(target.words)[start : start + size], data = data[:size], data[size:]
        for index, sampler in enumerate(slot.samplers[first : first + length]):
            target.words[start // 8 + 2 * index + 1] = sampler


class DescriptorUpdateTemplate(DeviceChild):
    def __init__(self, device: Device, info: VkDescriptorUpdateTemplateCreateInfo) -> None:
        super().__init__(device)
        self.bind_point = info.pipelineBindPoint
        self.entries = [
            (each.dstBinding, each.dstArrayElement, each.descriptorCount, each.offset, each.stride)
            for each in items(info.pDescriptorUpdateEntries, info.descriptorUpdateEntryCount)
        ]

    def apply(self, memory: SetMemory, data: Bytes) -> None:
        for binding, element, count, offset, stride in self.entries:
            _write(memory, binding, element, count, address(data) + offset, stride)


destroys("vkDestroyDescriptorUpdateTemplate")


@entry
def vkUpdateDescriptorSets(
    _: Device, writes: list[VkWriteDescriptorSet], copies: list[VkCopyDescriptorSet]
) -> None:
    for write in writes:
        _apply(required(DescriptorSet, write.dstSet).memory, write)
    for copy in copies:
        _copy(copy)


@entry
def vkCreateDescriptorUpdateTemplate(
    device: Device, info: VkDescriptorUpdateTemplateCreateInfo
) -> DescriptorUpdateTemplate:
    return DescriptorUpdateTemplate(device, info)


@entry
def vkUpdateDescriptorSetWithTemplate(
    _: Device, target: DescriptorSet, template: DescriptorUpdateTemplate, data: Bytes
) -> None:
    template.apply(target.memory, data)


@entry
def vkCmdBindDescriptorSets(
    commands: CommandBuffer,
    bind_point: int,
    layout: PipelineLayout,
    first: int,
    sets: list[DescriptorSet | None],
    offsets: list[int],
) -> None:
    remaining = iter(offsets)
    for number, each in enumerate(sets, first):
        if each:
            count = each.memory.layout.dynamic_count
            own = array("I", [next(remaining, 0) for _ in range(count)]) if count else None
            commands.bindings[bind_point].sets[number] = BoundSet(each.memory, own)


def _pushed(
    commands: CommandBuffer, bind_point: int, layout: PipelineLayout, number: int
) -> SetMemory:
    """A new copy of a push set, since earlier commands still use the old one."""
    sets, wanted = commands.bindings[bind_point].sets, layout.sets[number]
    assert wanted
    old = sets.get(number)
    fits = old and old.memory.layout.slots == wanted.slots
    sets[number] = BoundSet(
        old.memory.copy() if old and fits else SetMemory(wanted, wanted.counts(0))
    )
    return sets[number].memory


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
        _apply(memory, write)


@entry
def vkCmdPushDescriptorSetWithTemplate(
    commands: CommandBuffer,
    template: DescriptorUpdateTemplate,
    layout: PipelineLayout,
    number: int,
    data: Bytes,
) -> None:
    template.apply(_pushed(commands, template.bind_point, layout, number), data)
