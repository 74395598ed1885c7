"""Writing and copying descriptors."""

from typing import Any, NamedTuple

from ...shim._bridge import ffi
from ...shim.structs import (
    Bytes,
    Pointer,
    VkCopyDescriptorSet,
    VkDescriptorUpdateTemplateCreateInfo,
    VkWriteDescriptorSet,
    VkWriteDescriptorSetInlineUniformBlock,
)
from ..devices.device import Device, DeviceChild
from ..runtime.dispatch import destroys, entry
from ..runtime.errors import Misuse
from ..runtime.objects import required
from ..runtime.structs import address, items, memory_at, required_extension
from .kinds import KINDS, Kind
from .layouts import INLINE
from .sets import DescriptorSet, SetMemory


def _kind(type_: int) -> Kind:
    if type_ not in KINDS:
        raise Misuse("", f"no descriptor of type {type_} can be written")
    return KINDS[type_]


def _write(
    memory: SetMemory,
    binding: int,
    element: int,
    count: int,
    kind: Kind,
    sources: Pointer[Any] | list[Any],
) -> None:
    words, describe, taken = memory.words, kind.describe, 0
    for slot, first, length in memory.layout.spans(binding, element, count):
        samplers = slot.samplers
        for index in range(first, first + length):
            word = slot.word + 2 * index
            words[word], words[word + 1] = describe(
                sources[taken], samplers[index] if samplers else 0
            )
            taken += 1


def _write_inline(memory: SetMemory, binding: int, offset: int, size: int, source: int) -> None:
    for slot, first, length in memory.layout.spans(binding, offset, size):
        start = slot.place.offset + first
        memory.bytes()[start : start + length] = memory_at(source, length)
        source += length


def apply_write(memory: SetMemory, write: VkWriteDescriptorSet) -> None:
    binding, element, count = write.dstBinding, write.dstArrayElement, write.descriptorCount
    type_ = write.descriptorType
    if type_ == INLINE:
        block = required_extension(write, VkWriteDescriptorSetInlineUniformBlock)
        _write_inline(memory, binding, element, count, address(block.pData))
    elif sources := (kind := _kind(type_)).sources(write):
        _write(memory, binding, element, count, kind, sources)
    elif count:
        raise Misuse("", f"the write to binding {binding} has a null array for its type, {type_}")


def _copy(copy: VkCopyDescriptorSet) -> None:
    source, target = (required(DescriptorSet, each).memory for each in (copy.srcSet, copy.dstSet))
    data = b""
    for slot, first, length in source.layout.spans(
        copy.srcBinding, copy.srcArrayElement, copy.descriptorCount
    ):
        start = slot.place.offset + first * slot.unit
        data += source.bytes()[start : start + length * slot.unit]
    for slot, first, length in target.layout.spans(
        copy.dstBinding, copy.dstArrayElement, copy.descriptorCount
    ):
        start, size = slot.place.offset + first * slot.unit, length * slot.unit
        target.bytes()[start : start + size], data = data[:size], data[size:]
        for index, sampler in enumerate(slot.samplers[first : first + length]):
            target.words[start // 8 + 2 * index + 1] = sampler


class _TemplateEntry(NamedTuple):
    binding: int
    element: int
    length: int
    kind: Kind | None  # or else it is an inline block
    offset: int
    stride: int


class DescriptorUpdateTemplate(DeviceChild):
    def __init__(self, device: Device, info: VkDescriptorUpdateTemplateCreateInfo) -> None:
        self.bind_point = info.pipelineBindPoint
        self.entries = [
            _TemplateEntry(
                each.dstBinding,
                each.dstArrayElement,
                each.descriptorCount,
                None if each.descriptorType == INLINE else _kind(each.descriptorType),
                each.offset,
                each.stride,
            )
            for each in items(info.pDescriptorUpdateEntries, info.descriptorUpdateEntryCount)
        ]
        super().__init__(device)

    def apply(self, memory: SetMemory, data: Bytes) -> None:
        base = address(data)
        for binding, element, count, kind, offset, stride in self.entries:
            start = base + offset
            if kind:
                type_ = kind.pointer_type
                sources = [ffi.cast(type_, start + index * stride)[0] for index in range(count)]
                _write(memory, binding, element, count, kind, sources)
            else:
                _write_inline(memory, binding, element, count, start)


destroys("vkDestroyDescriptorUpdateTemplate")


@entry
def vkUpdateDescriptorSets(
    _: Device, writes: list[VkWriteDescriptorSet], copies: list[VkCopyDescriptorSet]
) -> None:
    for write in writes:
        apply_write(required(DescriptorSet, write.dstSet).memory, write)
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
