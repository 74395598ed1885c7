"""The transfers of VK_KHR_device_address_commands, which name ranges in place of buffers."""

from ...shim._bridge import ffi
from ...shim.structs import (
    VkBufferCopy,
    VkBufferImageCopy,
    VkCopyDeviceMemoryImageInfoKHR,
    VkCopyDeviceMemoryInfoKHR,
    VkDeviceAddressRangeKHR,
    VkDeviceMemoryImageCopyKHR,
    VkStridedDeviceAddressRangeKHR,
)
from ..execution.commands import CommandBuffer
from ..execution.queries import QueryPool, vkCmdCopyQueryPoolResults
from ..resources.images import Image
from ..resources.ranges import BufferRange
from ..runtime.dispatch import entry
from ..runtime.objects import required
from ..runtime.structs import items
from .buffers import vkCmdCopyBuffer, vkCmdFillBuffer, vkCmdUpdateBuffer
from .copies import vkCmdCopyBufferToImage, vkCmdCopyImageToBuffer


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


def _at_start(region: VkDeviceMemoryImageCopyKHR) -> list[VkBufferImageCopy]:
    """The same region, at the start of a buffer."""
    spacing = region.addressRowLength, region.addressImageHeight
    texels = region.imageSubresource, region.imageOffset, region.imageExtent
    return [ffi.new(f"{VkBufferImageCopy} *", (0, *spacing, *texels))]


@entry
def vkCmdCopyMemoryToImageKHR(
    commands: CommandBuffer, info: VkCopyDeviceMemoryImageInfoKHR
) -> None:
    for region in items(info.pRegions, info.regionCount) if info else ():
        source, image = (
            BufferRange(commands.device, region.addressRange),
            required(Image, info.image),
        )
        vkCmdCopyBufferToImage(commands, source, image, region.imageLayout, _at_start(region))


@entry
def vkCmdCopyImageToMemoryKHR(
    commands: CommandBuffer, info: VkCopyDeviceMemoryImageInfoKHR
) -> None:
    for region in items(info.pRegions, info.regionCount) if info else ():
        image, target = (
            required(Image, info.image),
            BufferRange(commands.device, region.addressRange),
        )
        vkCmdCopyImageToBuffer(commands, image, region.imageLayout, target, _at_start(region))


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
