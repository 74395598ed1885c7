"""Copying images, on a queue or on the host."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

from ...kernels.images.transfer import Memory
from ...shim.structs import (
    VkBufferImageCopy,
    VkBufferImageCopy2,
    VkCopyBufferToImageInfo2,
    VkCopyImageInfo2,
    VkCopyImageToBufferInfo2,
    VkCopyImageToImageInfo,
    VkCopyImageToMemoryInfo,
    VkCopyMemoryToImageInfo,
    VkImageCopy,
    VkImageCopy2,
    VkImageToMemoryCopy,
    VkMemoryToImageCopy,
)
from ..devices.device import Device
from ..execution.commands import CommandBuffer
from ..resources.images import Image
from ..resources.memory import Buffer
from ..runtime.dispatch import entry, needs_nothing
from ..runtime.errors import Misuse
from ..runtime.objects import required
from ..runtime.structs import address, dimensions, items, xyz
from .work import (
    Work,
    both_images,
    copying,
    image_memory,
    in_blocks,
    levels_in,
    plane_pairs,
    run_work,
)

BufferRegion = VkBufferImageCopy | VkBufferImageCopy2
HostRegion = VkMemoryToImageCopy | VkImageToMemoryCopy
ImageRegion = VkImageCopy | VkImageCopy2


def _packed_copy(
    reach: Callable[[int], int],
    spacing: tuple[int, int],
    image: Image,
    region: BufferRegion | HostRegion,
    into_image: bool,
) -> Work:
    """With plain memory, whose address `reach` gives for a size. Its spacing is in texels."""
    layers, extent = region.imageSubresource, dimensions(region.imageExtent)
    (level,) = levels_in(image, layers)
    blocks, size = in_blocks(level, extent, image.layer_count(layers)), level.format.size
    across, down, _ = in_blocks(level, (spacing[0] or extent[0], spacing[1] or extent[1], 1), 1)
    address = reach((((blocks[2] - 1) * down + blocks[1] - 1) * across + blocks[0]) * size)
    ends = [
        Memory.new(address=address, row_pitch=across * size, slice_pitch=across * down * size),
        image_memory(image, level, layers, xyz(region.imageOffset), blocks),
    ]
    return copying(level, blocks, ends[into_image], ends[not into_image])


def _host_copy(image: Image, region: HostRegion, into_image: bool) -> Work:
    spacing = region.memoryRowLength, region.memoryImageHeight
    if not region.pHostPointer:
        raise Misuse("", "a region's pHostPointer is null", image)
    return _packed_copy(lambda _: address(region.pHostPointer), spacing, image, region, into_image)


def _image_copies(source: Image, target: Image, regions: Sequence[ImageRegion]) -> Iterator[Work]:
    for region in regions:
        layers = source.layer_count(region.srcSubresource)
        for read, written in plane_pairs(source, target, region):
            blocks = in_blocks(read, dimensions(region.extent), layers)
            into = image_memory(
                target, written, region.dstSubresource, xyz(region.dstOffset), blocks
            )
            out_of = image_memory(
                source, read, region.srcSubresource, xyz(region.srcOffset), blocks
            )
            yield copying(read, blocks, into, out_of)


def _buffer_copy(buffer: Buffer, image: Image, region: BufferRegion, into_image: bool) -> Work:
    spacing = region.bufferRowLength, region.bufferImageHeight
    return _packed_copy(partial(buffer.at, region.bufferOffset), spacing, image, region, into_image)


@entry
def vkCmdCopyBufferToImage(
    commands: CommandBuffer, buffer: Buffer, image: Image, _: int, regions: Sequence[BufferRegion]
) -> None:
    for region in regions:
        commands.record(
            "vkCmdCopyBufferToImage", run_work, _buffer_copy(buffer, image, region, True)
        )


@entry
def vkCmdCopyImageToBuffer(
    commands: CommandBuffer, image: Image, _: int, buffer: Buffer, regions: Sequence[BufferRegion]
) -> None:
    for region in regions:
        commands.record(
            "vkCmdCopyImageToBuffer", run_work, _buffer_copy(buffer, image, region, False)
        )


@entry
def vkCmdCopyImage(
    commands: CommandBuffer,
    source: Image,
    _: int,
    target: Image,
    __: int,
    regions: Sequence[ImageRegion],
) -> None:
    for work in _image_copies(source, target, regions):
        commands.record("vkCmdCopyImage", run_work, work)


@entry
def vkCmdCopyBufferToImage2(commands: CommandBuffer, info: VkCopyBufferToImageInfo2) -> None:
    buffer, image = required(Buffer, info.srcBuffer), required(Image, info.dstImage)
    vkCmdCopyBufferToImage(commands, buffer, image, 0, items(info.pRegions, info.regionCount))


@entry
def vkCmdCopyImageToBuffer2(commands: CommandBuffer, info: VkCopyImageToBufferInfo2) -> None:
    image, buffer = required(Image, info.srcImage), required(Buffer, info.dstBuffer)
    vkCmdCopyImageToBuffer(commands, image, 0, buffer, items(info.pRegions, info.regionCount))


@entry
def vkCmdCopyImage2(commands: CommandBuffer, info: VkCopyImageInfo2) -> None:
    vkCmdCopyImage(commands, *both_images(info), items(info.pRegions, info.regionCount))


# Images lie in tight rows, so VK_HOST_IMAGE_COPY_MEMCPY_BIT changes nothing.
needs_nothing("vkTransitionImageLayout")


@entry
def vkCopyMemoryToImage(_: Device, info: VkCopyMemoryToImageInfo) -> None:
    for region in items(info.pRegions, info.regionCount):
        _host_copy(required(Image, info.dstImage), region, True).run()


@entry
def vkCopyImageToMemory(_: Device, info: VkCopyImageToMemoryInfo) -> None:
    for region in items(info.pRegions, info.regionCount):
        _host_copy(required(Image, info.srcImage), region, False).run()


@entry
def vkCopyImageToImage(_: Device, info: VkCopyImageToImageInfo) -> None:
    source, target = required(Image, info.srcImage), required(Image, info.dstImage)
    for work in _image_copies(source, target, items(info.pRegions, info.regionCount)):
        work.run()
