"""The transfers of VK_KHR_device_address_commands, which name ranges in place of buffers."""

from ...kernels.images.regions import FROM_IMAGE, TO_IMAGE
from ...shim._bridge import ffi
from ...shim.structs import (
    VkBufferCopy,
    VkBufferImageCopy,
    VkCopyDeviceMemoryImageInfoKHR,
    VkCopyDeviceMemoryInfoKHR,
    VkDeviceAddressRangeKHR,
    VkStridedDeviceAddressRangeKHR,
)
from ..execution.commands import CommandBuffer
from ..execution.queries import QueryPool, vkCmdCopyQueryPoolResults
from ..resources.images import Image
from ..resources.ranges import BufferRange
from ..runtime.dispatch import entry
from ..runtime.objects import required
from ..runtime.structs import addresses_of, items
from .buffers import vkCmdCopyBuffer, vkCmdFillBuffer, vkCmdUpdateBuffer
from .copy_lists import Command, record_copy


@entry
def vkCmdCopyMemoryKHR(commands: CommandBuffer, info: VkCopyDeviceMemoryInfoKHR) -> None:
    for region in items(info.pRegions, info.regionCount) if info else ():
        source = BufferRange(commands.device, region.srcRange)
        whole = ffi.new(f"{VkBufferCopy} *", {"size": source.size})
        vkCmdCopyBuffer(commands, source, BufferRange(commands.device, region.dstRange), [whole])


@entry
def vkCmdFillMemoryKHR(
    commands: CommandBuffer, place: VkDeviceAddressRangeKHR, flags: int, word: int
) -> None:
    vkCmdFillBuffer(commands, BufferRange(commands.device, place), 0, place.size, word)


@entry
def vkCmdUpdateMemoryKHR(
    commands: CommandBuffer, place: VkDeviceAddressRangeKHR, flags: int, data: bytes
) -> None:
    vkCmdUpdateBuffer(commands, BufferRange(commands.device, place), 0, data)


def _copy_each(
    commands: CommandBuffer, command: Command, info: VkCopyDeviceMemoryImageInfoKHR
) -> None:
    """Each region becomes one at the start of a buffer that is just its range."""
    for region in items(info.pRegions, info.regionCount) if info else ():
        image, memory = (
            required(Image, info.image),
            BufferRange(commands.device, region.addressRange),
        )
        spacing = region.addressRowLength, region.addressImageHeight
        texels = region.imageSubresource, region.imageOffset, region.imageExtent
        plain = ffi.new(f"{VkBufferImageCopy} *", (0, *spacing, *texels))
        source, target = (memory, image) if command.kind == TO_IMAGE else (image, memory)
        record_copy(commands, command, source, target, addresses_of(plain, 1))


@entry
def vkCmdCopyMemoryToImageKHR(
    commands: CommandBuffer, info: VkCopyDeviceMemoryImageInfoKHR
) -> None:
    _copy_each(commands, Command("vkCmdCopyMemoryToImageKHR", TO_IMAGE), info)


@entry
def vkCmdCopyImageToMemoryKHR(
    commands: CommandBuffer, info: VkCopyDeviceMemoryImageInfoKHR
) -> None:
    _copy_each(commands, Command("vkCmdCopyImageToMemoryKHR", FROM_IMAGE), info)


@entry
def vkCmdCopyQueryPoolResultsToMemoryKHR(
    commands: CommandBuffer,
    pool: QueryPool,
    first: int,
    count: int,
    place: VkStridedDeviceAddressRangeKHR,
    address_flags: int,
    flags: int,
) -> None:
    target = BufferRange(commands.device, place)
    vkCmdCopyQueryPoolResults(commands, pool, first, count, target, 0, place.stride, flags)
