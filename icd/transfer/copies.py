"""Copying images, on a queue or on the host."""

from ...kernels.images.regions import BETWEEN_IMAGES, FROM_IMAGE, TO_IMAGE
from ...shim._bridge import ffi
from ...shim.structs import (
    VkCopyBufferToImageInfo2,
    VkCopyImageInfo2,
    VkCopyImageToBufferInfo2,
    VkCopyImageToImageInfo,
    VkCopyImageToMemoryInfo,
    VkCopyMemoryToImageInfo,
)
from ..devices.device import Device
from ..execution.commands import CommandBuffer
from ..resources.images import Image
from ..resources.memory import Buffer
from ..runtime.dispatch import entry, needs_nothing
from ..runtime.objects import required
from ..runtime.structs import addresses_of
from .copy_lists import Command, copy_now, record_copy

_CHAIN = ffi.sizeof("VkBaseInStructure")
_UPLOAD = Command("vkCmdCopyBufferToImage", TO_IMAGE)
_DOWNLOAD = Command("vkCmdCopyImageToBuffer", FROM_IMAGE)
_COPY = Command("vkCmdCopyImage", BETWEEN_IMAGES)
_UPLOAD_2, _DOWNLOAD_2, _COPY_2 = (
    each._replace(skipped=_CHAIN) for each in (_UPLOAD, _DOWNLOAD, _COPY)
)


@entry
def vkCmdCopyBufferToImage(
    commands: CommandBuffer, buffer: Buffer, image: Image, _: int, regions: range
) -> None:
    record_copy(commands, _UPLOAD, buffer, image, regions)


@entry
def vkCmdCopyImageToBuffer(
    commands: CommandBuffer, image: Image, _: int, buffer: Buffer, regions: range
) -> None:
    record_copy(commands, _DOWNLOAD, image, buffer, regions)


@entry
def vkCmdCopyImage(
    commands: CommandBuffer, source: Image, _: int, target: Image, __: int, regions: range
) -> None:
    record_copy(commands, _COPY, source, target, regions)


@entry
def vkCmdCopyBufferToImage2(commands: CommandBuffer, info: VkCopyBufferToImageInfo2) -> None:
    buffer, image = required(Buffer, info.srcBuffer), required(Image, info.dstImage)
    record_copy(commands, _UPLOAD_2, buffer, image, addresses_of(info.pRegions, info.regionCount))


@entry
def vkCmdCopyImageToBuffer2(commands: CommandBuffer, info: VkCopyImageToBufferInfo2) -> None:
    image, buffer = required(Image, info.srcImage), required(Buffer, info.dstBuffer)
    record_copy(commands, _DOWNLOAD_2, image, buffer, addresses_of(info.pRegions, info.regionCount))


@entry
def vkCmdCopyImage2(commands: CommandBuffer, info: VkCopyImageInfo2) -> None:
    source, target = required(Image, info.srcImage), required(Image, info.dstImage)
    record_copy(commands, _COPY_2, source, target, addresses_of(info.pRegions, info.regionCount))


# Images lie in tight rows, so VK_HOST_IMAGE_COPY_MEMCPY_BIT changes nothing.
needs_nothing("vkTransitionImageLayout")


# A region of these has its pointer where that of a buffer has its offset.
@entry
def vkCopyMemoryToImage(_: Device, info: VkCopyMemoryToImageInfo) -> None:
    regions = addresses_of(info.pRegions, info.regionCount)
    copy_now(_UPLOAD_2, None, required(Image, info.dstImage), regions)


@entry
def vkCopyImageToMemory(_: Device, info: VkCopyImageToMemoryInfo) -> None:
    regions = addresses_of(info.pRegions, info.regionCount)
    copy_now(_DOWNLOAD_2, required(Image, info.srcImage), None, regions)


@entry
def vkCopyImageToImage(_: Device, info: VkCopyImageToImageInfo) -> None:
    source, target = required(Image, info.srcImage), required(Image, info.dstImage)
    copy_now(_COPY_2, source, target, addresses_of(info.pRegions, info.regionCount))
