"""Device memory and buffers. Device memory is host memory, and a device address is a pointer."""

import ctypes
import mmap
import threading

from ...shim import vk
from ...shim._bridge import ffi
from ...shim.structs import (
    Bytes,
    Pointer,
    VkBindBufferMemoryInfo,
    VkBufferCreateInfo,
    VkBufferDeviceAddressInfo,
    VkBufferMemoryRequirementsInfo2,
    VkBufferOpaqueCaptureAddressCreateInfo,
    VkDeviceBufferMemoryRequirements,
    VkDeviceMemoryOpaqueCaptureAddressInfo,
    VkMemoryAllocateFlagsInfo,
    VkMemoryAllocateInfo,
    VkMemoryDedicatedRequirements,
    VkMemoryOpaqueCaptureAddressAllocateInfo,
    VkMemoryRequirements,
    VkMemoryRequirements2,
)
from ..devices.device import Device
from ..devices.offers.sizes import ALIGNMENT, heap_size, max_allocation
from ..devices.physical_device import Heap
from ..runtime.dispatch import also, destroys, entry, needs_nothing
from ..runtime.errors import Misuse, VulkanError
from ..runtime.objects import DeviceChild, required
from ..runtime.structs import extension

_SLACK = 64  # kernels read whole vectors, and so a little past the end
_MAPPED_FROM = 1 << 16  # smaller allocations come from the C heap
_HUGE_PAGE = 2 << 20
_FIXED_NOREPLACE = 0x100000
# Allocations that are to be replayed go far from all that Linux hands out unasked.
_REPLAY_START = 0x2000_0000_0000

_word, _int = ctypes.c_uint64, ctypes.c_int
_libc = ctypes.CDLL(None)
for _name, _types in {
    "mmap": (_word, _word, _int, _int, _int, _word),
    "munmap": (_word, _word),
    "madvise": (_word, _word, _int),
    "aligned_alloc": (_word, _word),
    "free": (_word,),
}.items():
    getattr(_libc, _name).argtypes, getattr(_libc, _name).restype = _types, ctypes.c_int64
_lock = threading.Lock()
_replay_end = _REPLAY_START


def _map(size: int, start: int = 0) -> int:
    flags = mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS | (_FIXED_NOREPLACE if start else 0)
    mapped = max(int(_libc.mmap(start, size, mmap.PROT_READ | mmap.PROT_WRITE, flags, -1, 0)), 0)
    if mapped and start and mapped != start:  # old kernels take the address as a hint
        _libc.munmap(mapped, size)
        return 0
    if mapped and size >= _HUGE_PAGE:
        _libc.madvise(mapped, size, mmap.MADV_HUGEPAGE)
    return mapped


def _map_for_replay(size: int, wanted: int) -> int:
    global _replay_end
    if wanted and not _map(size, wanted):
        message = f"the address {wanted:#x} is taken, or was never captured"
        raise VulkanError(vk.ERROR_INVALID_OPAQUE_CAPTURE_ADDRESS, message)
    start = wanted or _map(size, _replay_end)
    _replay_end = max(_replay_end, start + size + -size % _HUGE_PAGE)
    return start


class DeviceMemory(DeviceChild):
    def __init__(self, device: Device, size: int, replay_at: int | None = None) -> None:
        self.size = size
        self.padded = size + _SLACK + -(size + _SLACK) % ALIGNMENT
        self.mapped = size >= _MAPPED_FROM or replay_at is not None
        with _lock:
            if size > min(max_allocation(), heap_size() - Heap.used):
                self.address = 0
            elif replay_at is not None:
                self.address = _map_for_replay(self.padded, replay_at)
            elif self.mapped:
                self.address = _map(self.padded)
            elif address := _libc.aligned_alloc(ALIGNMENT, self.padded):
                self.address = ctypes.memset(address, 0, self.padded)
            else:
                self.address = 0
            if not self.address:
                raise VulkanError(vk.ERROR_OUT_OF_DEVICE_MEMORY)
            Heap.used += size
        super().__init__(device)
        self.freed = False
        self.buffers: set[Buffer] = set()  # that are bound to it
        device.allocations.add(self.address, size)

    def destroy(self) -> None:
        self.freed = True
        for buffer in list(self.buffers):
            buffer.unlist()
        self.device.allocations.remove(self.address, self.size)
        if self.mapped:
            _libc.munmap(self.address, self.padded)
        else:
            _libc.free(self.address)
        with _lock:
            Heap.used -= self.size
        super().destroy()


class Resource(DeviceChild):
    """A buffer or an image."""

    size = 0
    address = 0
    memory: DeviceMemory | None = None

    def bind(self, memory: DeviceMemory, offset: int) -> None:
        if offset + self.size > memory.size:
            message = f"{self} needs {self.size} bytes at {offset}, but {memory} has {memory.size}"
            raise Misuse("", message, self, memory)
        self.memory, self.address = memory, memory.address + offset

    def is_backed(self) -> bool:
        return self.memory is not None and not self.memory.freed

    def at(self, offset: int, size: int = 0) -> int:
        """The address of some of its bytes."""
        if not self.is_backed():
            raise Misuse("", f"{self} is not bound to memory", self)
        if offset + size > self.size:
            raise Misuse("", f"{self} has {self.size} bytes, not {offset} + {size}", self)
        return self.address + offset


class Buffer(Resource):
    def __init__(self, device: Device, info: VkBufferCreateInfo) -> None:
        if info.size > max_allocation():
            raise VulkanError(vk.ERROR_OUT_OF_DEVICE_MEMORY)
        super().__init__(device)
        self.size = info.size
        if replay := extension(info, VkBufferOpaqueCaptureAddressCreateInfo):
            self.address = replay.opaqueCaptureAddress  # replaying its memory will bring it there

    def bind(self, memory: DeviceMemory, offset: int) -> None:
        super().bind(memory, offset)
        memory.buffers.add(self)
        self.device.buffers.add(self.address, self.size)

    def unlist(self) -> None:
        """Its addresses may be given out again once either it or its memory is gone."""
        if self.memory and self in self.memory.buffers:
            self.memory.buffers.remove(self)
            self.device.buffers.remove(self.address, self.size)

    def destroy(self) -> None:
        self.unlist()
        super().destroy()

    def rest(self, offset: int, size: int) -> int:
        return self.size - offset if size == vk.WHOLE_SIZE else size


def require_memory(size: int, target: VkMemoryRequirements) -> None:
    target.size, target.alignment, target.memoryTypeBits = size, ALIGNMENT, 1


def require_memory2(size: int, target: VkMemoryRequirements2) -> None:
    require_memory(size, target.memoryRequirements)
    if dedicated := extension(target, VkMemoryDedicatedRequirements):
        dedicated.prefersDedicatedAllocation = dedicated.requiresDedicatedAllocation = False


destroys("vkFreeMemory", "vkDestroyBuffer")
needs_nothing("vkUnmapMemory", "vkFlushMappedMemoryRanges", "vkInvalidateMappedMemoryRanges")


@entry
def vkAllocateMemory(device: Device, info: VkMemoryAllocateInfo) -> DeviceMemory:
    flags = extension(info, VkMemoryAllocateFlagsInfo)
    if flags and flags.flags & vk.MEMORY_ALLOCATE_DEVICE_ADDRESS_CAPTURE_REPLAY_BIT:
        replay = extension(info, VkMemoryOpaqueCaptureAddressAllocateInfo)
        return DeviceMemory(
            device, info.allocationSize, replay.opaqueCaptureAddress if replay else 0
        )
    return DeviceMemory(device, info.allocationSize)


@entry
def vkMapMemory(
    _: Device, memory: DeviceMemory, offset: int, size: int, flags: int, data: Pointer[Bytes]
) -> None:
    data[0] = ffi.cast("void *", memory.address + offset)


@entry
def vkGetDeviceMemoryCommitment(_: Device, memory: DeviceMemory, size: Pointer[int]) -> None:
    size[0] = memory.size


@entry
def vkGetDeviceMemoryOpaqueCaptureAddress(
    _: Device, info: VkDeviceMemoryOpaqueCaptureAddressInfo
) -> int:
    return required(DeviceMemory, info.memory).address


@entry
def vkCreateBuffer(device: Device, info: VkBufferCreateInfo) -> Buffer:
    return Buffer(device, info)


@entry
def vkGetBufferMemoryRequirements(
    _: Device, resource: Resource, target: VkMemoryRequirements
) -> None:
    require_memory(resource.size, target)


@entry
def vkGetBufferMemoryRequirements2(
    _: Device, info: VkBufferMemoryRequirementsInfo2, target: VkMemoryRequirements2
) -> None:
    require_memory2(required(Buffer, info.buffer).size, target)


@entry
def vkGetDeviceBufferMemoryRequirements(
    _: Device, info: VkDeviceBufferMemoryRequirements, target: VkMemoryRequirements2
) -> None:
    require_memory2(info.pCreateInfo.size, target)


@entry
def vkBindBufferMemory(_: Device, resource: Resource, memory: DeviceMemory, offset: int) -> None:
    resource.bind(memory, offset)


@entry
def vkBindBufferMemory2(_: Device, infos: list[VkBindBufferMemoryInfo]) -> None:
    for info in infos:
        required(Buffer, info.buffer).bind(required(DeviceMemory, info.memory), info.memoryOffset)


@entry
def vkGetBufferDeviceAddress(_: Device, info: VkBufferDeviceAddressInfo) -> int:
    return required(Buffer, info.buffer).address


# A buffer's address follows from its memory's, so replaying that is enough.
also(vkGetBufferDeviceAddress, "vkGetBufferOpaqueCaptureAddress")
also(vkGetBufferMemoryRequirements, "vkGetImageMemoryRequirements")
also(vkBindBufferMemory, "vkBindImageMemory")
