"""The layouts of descriptor sets and of pipelines."""

from typing import NamedTuple

from ...kernels.interface.root import Binding, Descriptor
from ...kernels.limits import MAX_DESCRIPTORS
from ...shim import vk
from ...shim.structs import (
    VkDescriptorSetLayoutBindingFlagsCreateInfo,
    VkDescriptorSetLayoutCreateInfo,
    VkDescriptorSetLayoutSupport,
    VkDescriptorSetVariableDescriptorCountLayoutSupport,
    VkPipelineLayoutCreateInfo,
)
from ..devices.device import Device, DeviceChild
from ..devices.offers.sizes import MAX_INLINE_BYTES
from ..resources.views import Sampler
from ..runtime.dispatch import destroys, entry
from ..runtime.errors import Misuse
from ..runtime.objects import optional, required
from ..runtime.structs import extension, items

INLINE = vk.DESCRIPTOR_TYPE_INLINE_UNIFORM_BLOCK
DYNAMIC = (vk.DESCRIPTOR_TYPE_UNIFORM_BUFFER_DYNAMIC, vk.DESCRIPTOR_TYPE_STORAGE_BUFFER_DYNAMIC)
WITH_SAMPLER = (vk.DESCRIPTOR_TYPE_SAMPLER, vk.DESCRIPTOR_TYPE_COMBINED_IMAGE_SAMPLER)


class Slot(NamedTuple):
    """One binding of a layout."""

    type: int
    place: Binding
    samplers: list[int]  # the addresses of immutable ones
    word: int  # where it starts in its set

    @property
    def unit(self) -> int:
        return 1 if self.type == INLINE else Descriptor.SIZE


class DescriptorSetLayout(DeviceChild):
    def __init__(self, device: Device, info: VkDescriptorSetLayoutCreateInfo) -> None:
        super().__init__(device)
        self.slots: dict[int, Slot] = {}
        self.size = self.dynamic_count = 0
        self.variable: int | None = None  # the binding whose count each set chooses
        self.samplers: list[Sampler] = []  # kept alive with the layout
        given = extension(info, VkDescriptorSetLayoutBindingFlagsCreateInfo)
        flags = items(given.pBindingFlags, given.bindingCount) if given else []
        bindings = items(info.pBindings, info.bindingCount)
        for binding, flag in zip(bindings, flags, strict=False):
            if flag & vk.DESCRIPTOR_BINDING_VARIABLE_DESCRIPTOR_COUNT_BIT:
                self.variable = binding.binding
        for binding in sorted(bindings, key=lambda each: each.binding):
            kind, count = binding.descriptorType, binding.descriptorCount
            handles = items(binding.pImmutableSamplers, count) if kind in WITH_SAMPLER else []
            samplers = [required(Sampler, handle) for handle in handles]
            self.samplers += samplers
            place = Binding(
                self.size, count, kind == INLINE, self.dynamic_count if kind in DYNAMIC else None
            )
            self.dynamic_count += count * (kind in DYNAMIC)
            slot = Slot(kind, place, [each.descriptor for each in samplers], self.size // 8)
            self.slots[binding.binding] = slot
            self.size += count * slot.unit + -count * slot.unit % Descriptor.SIZE
        self.with_samplers = [slot for slot in self.slots.values() if slot.samplers]

    def size_with(self, variable_count: int) -> int:
        if self.variable is None:
            return self.size
        last = self.slots[self.variable]
        return self.size - (last.place.count - variable_count) * last.unit

    def spans(self, binding: int, element: int, count: int) -> list[tuple[Slot, int, int]]:
        """Each slot, first element and count that an update covers; it runs on into later slots."""
        slot = self.slots.get(binding)
        if slot and element + count <= slot.place.count:
            return [(slot, element, count)]
        spans = []
        for number, slot in self.slots.items():
            if count and number >= binding:
                length = max(min(slot.place.count - element, count), 0)
                if length:
                    spans.append((slot, element, length))
                element, count = max(element - slot.place.count, 0), count - length
        return spans


class PipelineLayout(DeviceChild):
    def __init__(self, device: Device, info: VkPipelineLayoutCreateInfo) -> None:
        handles = items(info.pSetLayouts, info.setLayoutCount)
        self.sets = [optional(DescriptorSetLayout, handle) for handle in handles]
        self.bindings = tuple(
            ((number, binding), slot.place)
            for number, layout in enumerate(self.sets)
            for binding, slot in (layout.slots.items() if layout else ())
        )
        super().__init__(device)

    def set_layout(self, number: int) -> DescriptorSetLayout:
        if number < len(self.sets) and (layout := self.sets[number]):
            return layout
        raise Misuse("", f"{self} has no set {number}", self)


destroys("vkDestroyDescriptorSetLayout", "vkDestroyPipelineLayout")


@entry
def vkCreateDescriptorSetLayout(
    device: Device, info: VkDescriptorSetLayoutCreateInfo
) -> DescriptorSetLayout:
    return DescriptorSetLayout(device, info)


@entry
def vkGetDescriptorSetLayoutSupport(
    device: Device, info: VkDescriptorSetLayoutCreateInfo, support: VkDescriptorSetLayoutSupport
) -> None:
    layout = DescriptorSetLayout(device, info)
    layout.destroy()
    support.supported = layout.size <= MAX_DESCRIPTORS * Descriptor.SIZE
    if variable := extension(support, VkDescriptorSetVariableDescriptorCountLayoutSupport):
        variable.maxVariableDescriptorCount = 0
        if layout.variable is not None:
            last = layout.slots[layout.variable]
            room = max(MAX_DESCRIPTORS - last.place.offset // Descriptor.SIZE, 0)
            variable.maxVariableDescriptorCount = MAX_INLINE_BYTES if last.type == INLINE else room


@entry
def vkCreatePipelineLayout(device: Device, info: VkPipelineLayoutCreateInfo) -> PipelineLayout:
    return PipelineLayout(device, info)
