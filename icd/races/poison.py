"""Makes undefined contents look undefined."""

import struct

from ...kernels.interface.marks import POISON
from ...shim.structs import VkMemoryAllocateInfo
from ..devices.device import Device
from ..resources.memory import DeviceMemory
from ..runtime.dispatch import after
from ..runtime.structs import memory_at

_BLOCK = struct.pack("=I", POISON) * (1 << 14)


def poison(start: int, size: int) -> None:
    for at in range(start, start + size, len(_BLOCK) - 4):
        count = min(len(_BLOCK) - 4, start + size - at)
        memory_at(at, count)[:] = memoryview(_BLOCK)[at % 4 : at % 4 + count]


@after("vkAllocateMemory")
def _allocated(_: Device, __: VkMemoryAllocateInfo, memory: DeviceMemory) -> None:
    if memory.pages.is_fresh and not memory.pages.fill_lazily(_BLOCK):
        poison(memory.address, memory.size)
