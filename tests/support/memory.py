"""Sparse buffers, and memory that comes from outside the driver."""

import ctypes
import mmap
from dataclasses import dataclass

import numpy as np

from pumice.shim import vk
from pumice.shim._bridge import ffi
from pumice.tools.client.api import NULL, new
from pumice.tools.client.gpu import Buffer

BLOCK = 1 << 16
HOST_POINTER = vk.EXTERNAL_MEMORY_HANDLE_TYPE_HOST_ALLOCATION_BIT_EXT
USAGE = (
    0x1FF
    | vk.BUFFER_USAGE_SHADER_DEVICE_ADDRESS_BIT
    | vk.BUFFER_USAGE_ACCELERATION_STRUCTURE_STORAGE_BIT_KHR
)


@dataclass
class Memory:
    handle: int
    words: np.ndarray


def allocate(gpu, size, type_=0, after=NULL):
    flags = new("VkMemoryAllocateFlagsInfo", pNext=after, flags=2)
    info = new("VkMemoryAllocateInfo", pNext=flags, allocationSize=size, memoryTypeIndex=type_)
    handle = gpu.adopt(
        "Memory", gpu.api.get("vkAllocateMemory", "uint64_t", gpu.device, info, NULL)
    )
    mapped = gpu.api.get("vkMapMemory", "void *", gpu.device, handle, 0, size, 0)
    return Memory(handle, np.frombuffer(ffi.buffer(mapped, size), "u4"))


def address_of(gpu, handle):
    return gpu.api.vkGetBufferDeviceAddress(
        gpu.device, new("VkBufferDeviceAddressInfo", buffer=handle)
    )


def bind_sparse(gpu, fence=0, **members):
    gpu.api.vkQueueBindSparse(gpu.queue, 1, new("VkBindSparseInfo", **members), fence)


class SparseBuffer(Buffer):
    def __init__(self, gpu, size, flags=0, after=NULL):
        flags |= vk.BUFFER_CREATE_SPARSE_BINDING_BIT | vk.BUFFER_CREATE_SPARSE_RESIDENCY_BIT
        self.gpu, self.size = gpu, size
        self.handle = gpu.create("Buffer", pNext=after, flags=flags, size=size, usage=USAGE)
        self.needs = gpu.api.get(
            "vkGetBufferMemoryRequirements", "VkMemoryRequirements", gpu.device, self.handle
        )
        self.address = address_of(gpu, self.handle)

    def allocate(self, blocks):
        bits = self.needs.memoryTypeBits
        return allocate(self.gpu, blocks * BLOCK, (bits & -bits).bit_length() - 1)

    def binds(self, memory, places):
        """`places` gives a block of the memory for each of some blocks of the buffer."""
        handle = memory.handle if memory else 0
        binds = [(own * BLOCK, BLOCK, handle, other * BLOCK, 0) for own, other in places.items()]
        return [{"buffer": self.handle, "pBinds": binds}]

    def bind(self, memory, places):
        bind_sparse(self.gpu, pBufferBinds=self.binds(memory, places))
        self.gpu.api.vkQueueWaitIdle(self.gpu.queue)

    def read(self, dtype):
        copy = self.gpu.buffer(self.size)
        with self.gpu.commands() as commands:
            region = new("VkBufferCopy", size=self.size)
            self.gpu.api.vkCmdCopyBuffer(commands, self.handle, copy.handle, 1, region)
        return copy.read(dtype)

    def destroy(self):
        self.gpu.destroy(self.handle)


class FencedBuffer(Buffer):
    """Imported host memory, whose data ends right before a page that no one may touch.

    `handle` starts at the data only if that is whole pages.
    """

    def __init__(self, gpu, content):
        data = bytes(content) if isinstance(content, int | bytes) else content.tobytes()
        self.gpu, self.size = gpu, len(data)
        whole = self.size + -self.size % mmap.PAGESIZE
        self.offset = whole - self.size
        self.pages = mmap.mmap(-1, whole + mmap.PAGESIZE)
        start = int(ffi.cast("uintptr_t", ffi.from_buffer(self.pages)))
        assert not ctypes.CDLL(None).mprotect(ctypes.c_void_p(start + whole), mmap.PAGESIZE, 0)
        self.bytes = memoryview(self.pages)[self.offset : whole]
        self.bytes[:] = data
        imported = new(
            "VkImportMemoryHostPointerInfoEXT", handleType=HOST_POINTER, pHostPointer=start
        )
        self.memory = gpu.allocate(whole, after=imported)
        free = gpu.cleanups[self.memory]
        gpu.cleanups[self.memory] = lambda keep=self.pages: free()
        self.handle = gpu.create("Buffer", size=whole, usage=USAGE)
        gpu.api.vkBindBufferMemory(gpu.device, self.handle, self.memory, 0)
        self.host_address = start + self.offset
        self.address = address_of(gpu, self.handle) + self.offset
