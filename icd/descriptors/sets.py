"""Descriptor sets and their pools.

A set is an array of Descriptors in memory, which shaders read while they run. So updates after
binding need nothing more.
"""

from array import array
from collections import defaultdict
from typing import NamedTuple

from ...kernels.process.memos import cache
from ...shim import vk
from ...shim._bridge import ffi
from ...shim.structs import (
    Pointer,
    VkDescriptorPoolCreateInfo,
    VkDescriptorSetAllocateInfo,
    VkDescriptorSetVariableDescriptorCountAllocateInfo,
)
from ..devices.device import Device, DeviceChild
from ..execution.commands import CommandBuffer
from ..runtime.dispatch import destroys, entry
from ..runtime.errors import VulkanError
from ..runtime.objects import required
from ..runtime.parts import Part
from ..runtime.structs import address, extension, items
from .layouts import DescriptorSetLayout

_SLACK = 2  # words; shaders read a little past the end of a block
_ZERO = array("Q", [0])
_EVERY_POINT = (
    vk.PIPELINE_BIND_POINT_GRAPHICS,
    vk.PIPELINE_BIND_POINT_COMPUTE,
    vk.PIPELINE_BIND_POINT_RAY_TRACING_KHR,
)


@cache
def _zeros() -> object:
    return ffi.new("char[]", 4096)


@cache
def nothing() -> int:
    """Where null descriptors point. As a buffer, view or structure, zeros read as empty."""
    return address(_zeros())


class SetMemory:
    """The words of a set, two for each descriptor."""

    def __init__(self, layout: DescriptorSetLayout, words: "array[int]") -> None:
        self.layout, self.words = layout, words
        self.address = words.buffer_info()[0]

    @classmethod
    def blank(cls, layout: DescriptorSetLayout, variable_count: int = 0) -> "SetMemory":
        """With only its immutable samplers."""
        size = layout.size_with(variable_count)
        words = _ZERO * (-(-size // 8) + _SLACK)
        for slot in layout.with_samplers:
            for word, sampler in zip(
                range(slot.word + 1, size // 8, 2), slot.samplers, strict=False
            ):
                words[word] = sampler
        return cls(layout, words)

    def bytes(self) -> memoryview:
        return memoryview(self.words).cast("B")


class BufferedSet(NamedTuple):
    """A set that lies in a descriptor buffer."""

    address: int


class BoundSet(NamedTuple):
    memory: SetMemory | BufferedSet
    offsets: "array[int] | None" = None  # of its dynamic buffers, which shaders add


class Bindings:
    """The pipeline and descriptor sets of one bind point."""

    def __init__(self) -> None:
        self.pipeline: DeviceChild | None = None
        self.sets: dict[int, BoundSet] = {}


class BindPoints(Part[CommandBuffer]):
    def __init__(self, commands: CommandBuffer) -> None:
        self.at: dict[int, Bindings] = defaultdict(Bindings)
        self.descriptor_buffers: list[int] = []  # their addresses
        for which, start in commands.inherited_heaps.items():
            self.bind_heap(which, start)

    def bind_heap(self, which: int, start: int) -> None:
        for point in _EVERY_POINT:
            self.at[point].sets[which] = BoundSet(BufferedSet(start))


class DescriptorSet(DeviceChild):
    def __init__(self, pool: "DescriptorPool", layout: DescriptorSetLayout, variable: int) -> None:
        if len(pool.sets) >= pool.max_sets:
            raise VulkanError(vk.ERROR_OUT_OF_POOL_MEMORY)
        self.pool, self.memory = pool, SetMemory.blank(layout, variable)
        self.bound = BoundSet(self.memory)  # if it has no dynamic buffers
        super().__init__(pool.device)
        pool.sets.add(self)

    def destroy(self) -> None:
        self.pool.sets.remove(self)
        super().destroy()


class DescriptorPool(DeviceChild):
    def __init__(self, device: Device, info: VkDescriptorPoolCreateInfo) -> None:
        super().__init__(device)
        self.sets: set[DescriptorSet] = set()
        self.max_sets = info.maxSets  # sets have memory of their own, so nothing else runs out

    def reset(self) -> None:
        for each in list(self.sets):
            each.destroy()

    def destroy(self) -> None:
        self.reset()
        super().destroy()


destroys("vkDestroyDescriptorPool")


@entry
def vkCreateDescriptorPool(device: Device, info: VkDescriptorPoolCreateInfo) -> DescriptorPool:
    return DescriptorPool(device, info)


@entry
def vkResetDescriptorPool(_: Device, pool: DescriptorPool, flags: int) -> None:
    pool.reset()


@entry
def vkAllocateDescriptorSets(
    _: Device, info: VkDescriptorSetAllocateInfo, handles: Pointer[int]
) -> None:
    pool, count = required(DescriptorPool, info.descriptorPool), info.descriptorSetCount
    given = extension(info, VkDescriptorSetVariableDescriptorCountAllocateInfo)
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
