"""Device memory and buffers. Device memory is host memory, and a device address is a pointer."""

from collections.abc import Callable
from typing import TypeVar

from ...kernels.process.allowance import memory_left
from ...kernels.process.locks import new_lock
from ...shim import vk
from ...shim._bridge import ffi
from ...shim.structs import (
    Bytes,
    Pointer,
    VkBindBufferMemoryInfo,
    VkBindImageMemoryInfo,
    VkBindMemoryStatus,
    VkBufferCreateInfo,
    VkBufferDeviceAddressInfo,
    VkBufferMemoryRequirementsInfo2,
    VkBufferOpaqueCaptureAddressCreateInfo,
    VkDeviceBufferMemoryRequirements,
    VkDeviceMemoryOpaqueCaptureAddressInfo,
    VkExportMemoryAllocateInfo,
    VkImportMemoryFdInfoKHR,
    VkImportMemoryHostPointerInfoEXT,
    VkMemoryAllocateFlagsInfo,
    VkMemoryAllocateInfo,
    VkMemoryDedicatedRequirements,
    VkMemoryGetFdInfoKHR,
    VkMemoryHostPointerPropertiesEXT,
    VkMemoryMapInfo,
    VkMemoryOpaqueCaptureAddressAllocateInfo,
    VkMemoryRequirements,
    VkMemoryRequirements2,
)
from ..devices.device import Device, DeviceChild
from ..devices.offers.sizes import ALIGNMENT, SPARSE_BLOCK, heap_size, max_allocation
from ..devices.physical_device import HOST_POINTERS, ORDINARY_MEMORY, SHARED_MEMORY, Heap
from ..runtime.dispatch import also, destroys, entry, needs_nothing
from ..runtime.errors import Misuse, VulkanError
from ..runtime.objects import required
from ..runtime.structs import address, extension
from .holes import Holes
from .pages import FilePages, Pages, SparsePages, is_mapped, new_pages

_Bind = TypeVar("_Bind", VkBindBufferMemoryInfo, VkBindImageMemoryInfo)
_LARGE = 4 << 20  # from here on, asking what the job has left costs less than touching the pages
_heap_lock = new_lock()


class DeviceMemory(DeviceChild):
    def __init__(self, device: Device, size: int, pages: Pages | None = None) -> None:
        self.size, self.pages = size, pages or new_pages(size)
        self.address = self.pages.address
        self.cost = 0 if isinstance(pages, SparsePages) else size  # to the heap
        with _heap_lock:
            Heap.used += self.cost
        super().__init__(device)
        self.freed = False
        self.buffers: set[Buffer] = set()  # that are bound to it
        device.allocations.add(self.address, size)

    def destroy(self) -> None:
        self.freed = True
        for buffer in list(self.buffers):
            buffer.unlist()
        self.device.allocations.remove(self.address, self.size)
        self.pages.release()
        with _heap_lock:
            Heap.used -= self.cost
        super().destroy()


class Resource(DeviceChild):
    """A buffer or an image."""

    size = 0
    address = 0
    memory: DeviceMemory | None = None
    sparse: SparsePages | None = None
    has_holes = False  # whether it may be partly resident

    def make_sparse(self, has_holes: bool, replay_at: int | None = None) -> None:
        """Binds it to addresses of its own, so that commands can treat it like any other."""
        size = _in_blocks(self.size)
        try:
            pages = SparsePages(size, replay_at)
        except VulkanError:
            self.destroy()
            raise
        self.bind(DeviceMemory(self.device, size, pages), 0)
        self.sparse, self.has_holes = pages, has_holes
        if has_holes:
            Holes.count(1)
            Holes.mark(self.address, size, True)

    def destroy(self) -> None:
        if self.has_holes:
            Holes.mark(self.address, self.size, False)
            Holes.count(-1)
        if self.sparse and self.memory:
            self.memory.destroy()
        super().destroy()

    def bind(self, memory: DeviceMemory, offset: int) -> None:
        if self.sparse:
            raise Misuse("", f"{self} is sparse, so only vkQueueBindSparse can bind it", self)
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
        if info.flags & vk.BUFFER_CREATE_SPARSE_BINDING_BIT:
            replays = info.flags & vk.BUFFER_CREATE_DEVICE_ADDRESS_CAPTURE_REPLAY_BIT
            has_holes = bool(info.flags & vk.BUFFER_CREATE_SPARSE_RESIDENCY_BIT)
            self.make_sparse(has_holes, self.address if replays else None)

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


def _in_blocks(size: int) -> int:
    return size + -size % SPARSE_BLOCK


def require_memory(size: int, target: VkMemoryRequirements, sparse: object = False) -> None:
    if sparse:
        target.size, target.alignment = _in_blocks(size), SPARSE_BLOCK
        target.memoryTypeBits = 1 << SHARED_MEMORY
    else:
        target.size, target.alignment = size, ALIGNMENT
        target.memoryTypeBits = 1 << ORDINARY_MEMORY | 1 << SHARED_MEMORY


def require_memory2(size: int, target: VkMemoryRequirements2, sparse: object = False) -> None:
    require_memory(size, target.memoryRequirements, sparse)
    if dedicated := extension(target, VkMemoryDedicatedRequirements):
        dedicated.prefersDedicatedAllocation = dedicated.requiresDedicatedAllocation = False


destroys("vkFreeMemory", "vkDestroyBuffer")
needs_nothing("vkUnmapMemory", "vkUnmapMemory2", "vkSetDeviceMemoryPriorityEXT")
needs_nothing("vkFlushMappedMemoryRanges", "vkInvalidateMappedMemoryRanges")


def bind_each(infos: list[_Bind], bind: Callable[[_Bind], None]) -> None:
    """Tries every bind, gives each its status, and raises the first failure."""
    failures = []
    for info in infos:
        result = vk.SUCCESS
        try:
            bind(info)
        except VulkanError as failure:
            failures.append(failure)
            result = failure.result
        if status := extension(info, VkBindMemoryStatus):
            status.pResult[0] = result
    if failures:
        raise failures[0]


def _host_address(handle_type: int, pointer: Bytes, size: int) -> int:
    start = address(pointer)
    if handle_type not in HOST_POINTERS:
        fault = f"handle type {handle_type:#x} is not that of a host pointer"
    elif start % ALIGNMENT:
        fault = f"the host pointer {start:#x} is not aligned"
    elif not is_mapped(start, size):
        fault = f"the process has no memory of {size} bytes at {start:#x}"
    else:
        return start
    raise VulkanError(vk.ERROR_INVALID_EXTERNAL_HANDLE, fault)


def _pages_for(info: VkMemoryAllocateInfo) -> Pages:
    size, replay_at = info.allocationSize, None
    flags = extension(info, VkMemoryAllocateFlagsInfo)
    if flags and flags.flags & vk.MEMORY_ALLOCATE_DEVICE_ADDRESS_CAPTURE_REPLAY_BIT:
        replay = extension(info, VkMemoryOpaqueCaptureAddressAllocateInfo)
        replay_at = replay.opaqueCaptureAddress if replay else 0
    if (host := extension(info, VkImportMemoryHostPointerInfoEXT)) and host.handleType:
        return Pages(_host_address(host.handleType, host.pHostPointer, size))
    if (file := extension(info, VkImportMemoryFdInfoKHR)) and file.handleType:
        return FilePages.imported(size, replay_at, file.fd)
    if size >= _LARGE and size > memory_left():  # Linux would grant it, and kill the job later
        raise VulkanError(vk.ERROR_OUT_OF_DEVICE_MEMORY)
    if (export := extension(info, VkExportMemoryAllocateInfo)) and export.handleTypes:
        return FilePages.new(size, replay_at)
    return new_pages(size, replay_at, info.memoryTypeIndex == SHARED_MEMORY)


@entry
def vkAllocateMemory(device: Device, info: VkMemoryAllocateInfo) -> DeviceMemory:
    size = info.allocationSize
    if size > min(max_allocation(), heap_size() - Heap.used):
        raise VulkanError(vk.ERROR_OUT_OF_DEVICE_MEMORY)
    return DeviceMemory(device, size, _pages_for(info))


@entry
def vkGetMemoryHostPointerPropertiesEXT(
    _: Device, handle_type: int, pointer: Bytes, target: VkMemoryHostPointerPropertiesEXT
) -> None:
    _host_address(handle_type, pointer, 1)
    target.memoryTypeBits = 1 << ORDINARY_MEMORY


@entry
def vkGetMemoryFdKHR(_: Device, info: VkMemoryGetFdInfoKHR, file: Pointer[int]) -> None:
    memory = required(DeviceMemory, info.memory)
    if not isinstance(memory.pages, FilePages):
        message = f"{memory} was not allocated for export"
        raise Misuse("VkMemoryGetFdInfoKHR-handleType-00671", message, memory)
    file[0] = memory.pages.exported()


@entry
def vkGetMemoryFdPropertiesKHR(_: Device, handle_type: int, *__: object) -> None:
    message = "only opaque file descriptors can be imported, and those have no properties"
    raise VulkanError(vk.ERROR_INVALID_EXTERNAL_HANDLE, message)


@entry
def vkMapMemory(
    _: Device, memory: DeviceMemory, offset: int, size: int, flags: int, data: Pointer[Bytes]
) -> None:
    data[0] = ffi.cast("void *", memory.address + offset)


@entry
def vkMapMemory2(device: Device, info: VkMemoryMapInfo, data: Pointer[Bytes]) -> None:
    memory = required(DeviceMemory, info.memory)
    vkMapMemory(device, memory, info.offset, info.size, info.flags, data)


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
    require_memory(resource.size, target, resource.sparse)


@entry
def vkGetBufferMemoryRequirements2(
    _: Device, info: VkBufferMemoryRequirementsInfo2, target: VkMemoryRequirements2
) -> None:
    buffer = required(Buffer, info.buffer)
    require_memory2(buffer.size, target, buffer.sparse)


@entry
def vkGetDeviceBufferMemoryRequirements(
    _: Device, info: VkDeviceBufferMemoryRequirements, target: VkMemoryRequirements2
) -> None:
    buffer = info.pCreateInfo
    require_memory2(buffer.size, target, buffer.flags & vk.BUFFER_CREATE_SPARSE_BINDING_BIT)


@entry
def vkBindBufferMemory(_: Device, resource: Resource, memory: DeviceMemory, offset: int) -> None:
    resource.bind(memory, offset)


@entry
def vkBindBufferMemory2(_: Device, infos: list[VkBindBufferMemoryInfo]) -> None:
    def bind(info: VkBindBufferMemoryInfo) -> None:
        required(Buffer, info.buffer).bind(required(DeviceMemory, info.memory), info.memoryOffset)

    bind_each(infos, bind)


@entry
def vkGetBufferDeviceAddress(_: Device, info: VkBufferDeviceAddressInfo) -> int:
    return required(Buffer, info.buffer).address


# A buffer's address follows from its memory's, so replaying that is enough.
also(vkGetBufferDeviceAddress, "vkGetBufferOpaqueCaptureAddress")
also(vkGetBufferMemoryRequirements, "vkGetImageMemoryRequirements")
also(vkBindBufferMemory, "vkBindImageMemory")
