"""Descriptor sets, their layouts and pools.

A set is an array of Descriptors in memory, which shaders read while they run. So updates after
binding need nothing more.
"""

from collections.abc import Iterator
from functools import cache
from typing import Any, NamedTuple

from ...kernels.interface.root import Binding, Descriptor
from ...kernels.limits import MAX_DESCRIPTORS
from ...shim import vk
from ...shim._bridge import ffi
from ..devices.device import Device
from ..devices.properties import MAX_INLINE_BYTES
from ..runtime.dispatch import destroys, entry
from ..runtime.errors import VulkanError
from ..runtime.objects import DeviceChild, live, required
from ..runtime.structs import Info, Out, address, extension, items

INLINE = vk.DESCRIPTOR_TYPE_INLINE_UNIFORM_BLOCK
DYNAMIC = (vk.DESCRIPTOR_TYPE_UNIFORM_BUFFER_DYNAMIC, vk.DESCRIPTOR_TYPE_STORAGE_BUFFER_DYNAMIC)
WITH_SAMPLER = (vk.DESCRIPTOR_TYPE_SAMPLER, vk.DESCRIPTOR_TYPE_COMBINED_IMAGE_SAMPLER)
_SLACK = 2  # words; shaders read a little past the end of a block


@cache
def _zeros() -> Any:
    return ffi.new("char[]", 4096)


def nothing() -> int:
    """Where null descriptors point. As a buffer, view or structure, zeros read as empty."""
    return address(_zeros())


class Slot(NamedTuple):
    """One binding of a layout."""

    type: int
    place: Binding
    samplers: list[int]  # the addresses of immutable ones

    @property
    def unit(self) -> int:
        return 1 if self.type == INLINE else Descriptor.SIZE


class DescriptorSetLayout(DeviceChild):
    def __init__(self, device: Device, info: Info) -> None:
        super().__init__(device)
        self.slots: dict[int, Slot] = {}
        self.size = 0
        self.variable: int | None = None  # the binding whose count each set chooses
        self.samplers: list[Any] = []  # kept alive with the layout
        given = extension(info, "VkDescriptorSetLayoutBindingFlagsCreateInfo")
        flags = items(given.pBindingFlags, given.bindingCount) if given else []
        bindings = items(info.pBindings, info.bindingCount)
        for binding, flag in zip(bindings, flags, strict=False):
            if flag & vk.DESCRIPTOR_BINDING_VARIABLE_DESCRIPTOR_COUNT_BIT:
                self.variable = binding.binding
        for binding in sorted(bindings, key=lambda each: each.binding):
            kind, count = binding.descriptorType, binding.descriptorCount
            handles = items(binding.pImmutableSamplers, count) if kind in WITH_SAMPLER else []
            self.samplers += [live[handle] for handle in handles]
            samplers = [live[handle].descriptor for handle in handles]
            slot = Slot(kind, Binding(self.size, count, kind == INLINE), samplers)
            self.slots[binding.binding] = slot
            self.size += count * slot.unit + -count * slot.unit % Descriptor.SIZE
        self.dynamic_words = [
            slot.place.offset // 8 + 2 * element
            for slot in self.slots.values()
            if slot.type in DYNAMIC
            for element in range(slot.place.count)
        ]

    def counts(self, variable_count: int) -> dict[int, int]:
        return {
            number: variable_count if number == self.variable else slot.place.count
            for number, slot in self.slots.items()
        }

    def spans(self, binding: int, element: int, count: int) -> Iterator[tuple[Slot, int, int]]:
        """Each slot, first element and count that an update covers; it runs on into later slots."""
        for number, slot in self.slots.items():
            if count and number >= binding:
                length = max(min(slot.place.count - element, count), 0)
                if length:
                    yield slot, element, length
                element, count = max(element - slot.place.count, 0), count - length


class SetMemory:
    """The words of a set. Binding with dynamic offsets, and pushing, work on a copy."""

    def __init__(self, layout: DescriptorSetLayout, counts: dict[int, int]) -> None:
        self.layout, self.counts = layout, counts
        size = layout.size
        if layout.variable is not None:
            last = layout.slots[layout.variable]
            size -= (last.place.count - counts[layout.variable]) * last.unit
        self.words = ffi.new("uint64_t[]", -(-size // 8) + _SLACK)
        self.address = address(self.words)
        for number, slot in layout.slots.items():
            for element, sampler in enumerate(slot.samplers[: counts[number]]):
                self.words[slot.place.offset // 8 + 2 * element + 1] = sampler

    def copy(self) -> "SetMemory":
        twin = SetMemory(self.layout, self.counts)
        ffi.memmove(twin.words, self.words, ffi.sizeof(self.words))
        return twin


class DescriptorSet(DeviceChild):
    def __init__(self, pool: "DescriptorPool", layout: DescriptorSetLayout, variable: int) -> None:
        if len(pool.sets) >= pool.max_sets:
            raise VulkanError(vk.ERROR_OUT_OF_POOL_MEMORY)
        self.pool, self.memory = pool, SetMemory(layout, layout.counts(variable))
        super().__init__(pool.device)
        pool.sets.add(self)

    def destroy(self) -> None:
        self.pool.sets.remove(self)
        super().destroy()


class DescriptorPool(DeviceChild):
    def __init__(self, device: Device, info: Info) -> None:
        super().__init__(device)
        self.sets: set[DescriptorSet] = set()
        self.max_sets = info.maxSets  # sets have memory of their own, so nothing else runs out

    def reset(self) -> None:
        for each in list(self.sets):
            each.destroy()

    def destroy(self) -> None:
        self.reset()
        super().destroy()


destroys("vkDestroyDescriptorSetLayout", "vkDestroyDescriptorPool")


@entry
def vkCreateDescriptorSetLayout(device: Device, info: Info) -> DescriptorSetLayout:
    return DescriptorSetLayout(device, info)


@entry
def vkGetDescriptorSetLayoutSupport(device: Device, info: Info, support: Out) -> None:
    layout = DescriptorSetLayout(device, info)
    layout.destroy()
    support.supported = layout.size <= MAX_DESCRIPTORS * Descriptor.SIZE
    if variable := extension(support, "VkDescriptorSetVariableDescriptorCountLayoutSupport"):
        variable.maxVariableDescriptorCount = 0
        if layout.variable is not None:
            last = layout.slots[layout.variable]
            room = max(MAX_DESCRIPTORS - last.place.offset // Descriptor.SIZE, 0)
            variable.maxVariableDescriptorCount = MAX_INLINE_BYTES if last.type == INLINE else room


@entry
def vkCreateDescriptorPool(device: Device, info: Info) -> DescriptorPool:
    return DescriptorPool(device, info)


@entry
def vkResetDescriptorPool(_: Device, pool: DescriptorPool, flags: int) -> None:
    pool.reset()


@entry
def vkAllocateDescriptorSets(_: Device, info: Info, handles: Out) -> None:
    pool, count = required(DescriptorPool, info.descriptorPool), info.descriptorSetCount
    given = extension(info, "VkDescriptorSetVariableDescriptorCountAllocateInfo")
    variable = (given and items(given.pDescriptorCounts, given.descriptorSetCount)) or [0] * count
    handles[0:count], sets = [0] * count, []
    try:
        for layout, last in zip(items(info.pSetLayouts, count), variable, strict=True):
            sets.append(DescriptorSet(pool, required(DescriptorSetLayout, layout), last))
    except BaseException:
        for each in sets:
            each.destroy()
        raise
    handles[0:count] = [each.handle for each in sets]


@entry
def vkFreeDescriptorSets(_: Device, pool: DescriptorPool, sets: list[DescriptorSet | None]) -> None:
    for each in filter(None, sets):
        each.destroy()
