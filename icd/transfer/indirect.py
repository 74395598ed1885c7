"""Copies whose regions lie in device memory, and are read when their turn comes."""

from collections.abc import Iterator
from typing import Generic, TypeVar

from ...kernels.bulk import copy_memory
from ...kernels.images.regions import TO_IMAGE
from ...kernels.threads.pool import workers
from ...shim._bridge import ffi
from ...shim.structs import (
    VkBufferImageCopy,
    VkCopyMemoryIndirectCommandKHR,
    VkCopyMemoryIndirectInfoKHR,
    VkCopyMemoryToImageIndirectCommandKHR,
    VkCopyMemoryToImageIndirectInfoKHR,
)
from ..devices.device import Device
from ..execution.commands import CommandBuffer, Execution
from ..resources.holes import Holes
from ..resources.images import Image
from ..resources.ranges import range_at
from ..runtime.dispatch import entry
from ..runtime.errors import Misuse
from ..runtime.objects import required
from ..runtime.structs import addresses_of, struct_at
from .copy_lists import Command, copy_now

_Region = TypeVar("_Region")
_TO_IMAGE = Command("vkCmdCopyMemoryToImageIndirectKHR", TO_IMAGE)


class Regions(Generic[_Region]):
    def __init__(
        self,
        device: Device,
        info: VkCopyMemoryIndirectInfoKHR | VkCopyMemoryToImageIndirectInfoKHR,
        kind: type[_Region],
    ) -> None:
        self.kind, self.size, self.count = kind, ffi.sizeof(f"{kind}"), info.copyCount
        self.start, self.stride = info.copyAddressRange.address, info.copyAddressRange.stride
        if self.count:
            range_at(device, self.start, (self.count - 1) * self.stride + self.size)

    def __iter__(self) -> Iterator[_Region]:
        return (struct_at(self.kind, self.start + at * self.stride) for at in range(self.count))


def _copy(execution: Execution, regions: Regions[VkCopyMemoryIndirectCommandKHR]) -> None:
    for each in regions:
        for start in (each.srcAddress, each.dstAddress):
            range_at(execution.device, start, each.size)
        copy_memory.native(workers(), each.dstAddress, each.srcAddress, each.size)
        if Holes.in_use:
            Holes.empty(each.dstAddress, each.size)


def plain_region(image: Image, given: VkCopyMemoryToImageIndirectCommandKHR) -> VkBufferImageCopy:
    """Layers stand for the slices of a volume."""
    spacing = given.bufferRowLength, given.bufferImageHeight
    texels = given.imageSubresource, given.imageOffset, given.imageExtent
    region: VkBufferImageCopy = ffi.new(f"{VkBufferImageCopy} *", (0, *spacing, *texels))
    if image.is_volume:
        layers, depth = (
            region.imageSubresource,
            image.planes[0][given.imageSubresource.mipLevel].extent[2],
        )
        region.imageOffset.z = layers.baseArrayLayer
        region.imageExtent.depth = min(layers.layerCount, depth - layers.baseArrayLayer)
        layers.baseArrayLayer, layers.layerCount = 0, 1
    return region


def _upload(
    execution: Execution, image: Image, regions: Regions[VkCopyMemoryToImageIndirectCommandKHR]
) -> None:
    device = execution.device
    for each in regions:
        if not device.buffers.holds(start := each.srcAddress, 1):
            raise Misuse("", f"the source at {start:#x} does not lie in a live buffer", image)
        source, region = (
            range_at(device, start, device.buffers.end_of(start, 1) - start),
            plain_region(image, each),
        )
        copy_now(_TO_IMAGE, source, image, addresses_of(region, 1))


@entry
def vkCmdCopyMemoryIndirectKHR(commands: CommandBuffer, info: VkCopyMemoryIndirectInfoKHR) -> None:
    copy_memory.load()
    regions = Regions(commands.device, info, VkCopyMemoryIndirectCommandKHR)
    commands.record("vkCmdCopyMemoryIndirectKHR", _copy, regions)


@entry
def vkCmdCopyMemoryToImageIndirectKHR(
    commands: CommandBuffer, info: VkCopyMemoryToImageIndirectInfoKHR
) -> None:
    regions = Regions(commands.device, info, VkCopyMemoryToImageIndirectCommandKHR)
    commands.record(_TO_IMAGE.name, _upload, required(Image, info.dstImage), regions)
