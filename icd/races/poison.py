"""Makes undefined contents look undefined."""

import struct

from ...kernels.interface.marks import POISON
from ...shim import vk
from ...shim.structs import VkMemoryAllocateFlagsInfo, VkMemoryAllocateInfo
from ..devices.device import Device
from ..resources.memory import DeviceMemory
from ..runtime.dispatch import after
from ..runtime.structs import extension, memory_at

_BLOCK = struct.pack("=I", POISON) * (1 << 14)


def poison(start: int, size: int) -> None:
    for at in range(start, start + size, len(_BLOCK) - 4):
        count = min(len(_BLOCK) - 4, start + size - at)
        memory_at(at, count)[:] = memoryview(_BLOCK)[at % 4 : at % 4 + count]


@after("vkAllocateMemory")
def _allocated(_: Device, info: VkMemoryAllocateInfo, memory: DeviceMemory) -> None:
    more = extension(info, VkMemoryAllocateFlagsInfo)
    if more and more.flags & vk.MEMORY_ALLOCATE_ZERO_INITIALIZE_BIT_EXT:
        return
    if memory.pages.is_fresh and not memory.pages.fill_lazily(_BLOCK):
        poison(memory.address, memory.size)
