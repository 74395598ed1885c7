"""What the copies touch whose regions lie in device memory."""

from typing import TypeVar

from ...shim.structs import (
    VkCopyMemoryIndirectCommandKHR,
    VkCopyMemoryIndirectInfoKHR,
    VkCopyMemoryToImageIndirectCommandKHR,
    VkCopyMemoryToImageIndirectInfoKHR,
)
from ..execution.commands import CommandBuffer
from ..resources.images import Image
from ..runtime.dispatch import after
from ..runtime.objects import required
from ..transfer.indirect import Regions, plain_region
from .footprints import Span, rows
from .scopes import use
from .tracks import Track, note
from .transfers import packed_spans

_Region = TypeVar("_Region")
_LISTED = use("COPY_INDIRECT", "INDIRECT_COMMAND_READ")


def _touch(track: Track, regions: Regions[_Region], read: list[Span], written: list[Span]) -> None:
    listed = rows(regions.start, regions.size, (regions.count, regions.stride))
    track.touch(_LISTED, listed, "indirect arguments")
    track.touch(use("COPY", "TRANSFER_READ"), read)
    track.touch(use("COPY", "TRANSFER_WRITE"), written)


def _copied(track: Track, regions: Regions[VkCopyMemoryIndirectCommandKHR]) -> None:
    read = [span for each in regions for span in rows(each.srcAddress, each.size)]
    _touch(
        track,
        regions,
        read,
        [span for each in regions for span in rows(each.dstAddress, each.size)],
    )


def _uploaded(
    track: Track, image: Image, regions: Regions[VkCopyMemoryToImageIndirectCommandKHR]
) -> None:
    placed = [
        (plain_region(image, each), each.srcAddress, each.bufferRowLength, each.bufferImageHeight)
        for each in regions
    ]
    _touch(track, regions, *packed_spans(image, placed))


@after("vkCmdCopyMemoryIndirectKHR")
def _copy(commands: CommandBuffer, info: VkCopyMemoryIndirectInfoKHR) -> None:
    regions = Regions(commands.device, info, VkCopyMemoryIndirectCommandKHR)
    note(commands, "vkCmdCopyMemoryIndirectKHR", _copied, regions)


@after("vkCmdCopyMemoryToImageIndirectKHR")
def _upload(commands: CommandBuffer, info: VkCopyMemoryToImageIndirectInfoKHR) -> None:
    regions = Regions(commands.device, info, VkCopyMemoryToImageIndirectCommandKHR)
    image = required(Image, info.dstImage)
    note(commands, "vkCmdCopyMemoryToImageIndirectKHR", _uploaded, image, regions)
