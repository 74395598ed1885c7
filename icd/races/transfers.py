"""What the transfer commands touch."""

from collections.abc import Callable, Sequence

from ...shim import vk
from ...shim.structs import (
    VkBlitImageInfo2,
    VkBufferCopy,
    VkBufferCopy2,
    VkBufferImageCopy,
    VkBufferImageCopy2,
    VkCopyBufferInfo2,
    VkCopyBufferToImageInfo2,
    VkCopyDeviceMemoryImageInfoKHR,
    VkCopyDeviceMemoryInfoKHR,
    VkCopyImageInfo2,
    VkCopyImageToBufferInfo2,
    VkDeviceAddressRangeKHR,
    VkDeviceMemoryImageCopyKHR,
    VkImageBlit,
    VkImageBlit2,
    VkImageCopy,
    VkImageCopy2,
    VkImageSubresourceLayers,
    VkImageSubresourceRange,
    VkOffset3D,
    VkResolveImageInfo2,
    VkStridedDeviceAddressRangeKHR,
)
from ..execution.commands import CommandBuffer
from ..execution.queries import QueryPool
from ..resources.images import Image
from ..resources.memory import Buffer
from ..runtime.dispatch import after
from ..runtime.objects import required
from ..runtime.structs import dimensions, items, xyz
from .footprints import Span, rows
from .scopes import use
from .texels import box_spans, in_blocks, levels_of, subresource_spans
from .tracks import note_accesses

_Packed = VkBufferImageCopy | VkBufferImageCopy2 | VkDeviceMemoryImageCopyKHR


def _transfer(
    commands: CommandBuffer, name: str, stage: str, read: Sequence[Span], written: Sequence[Span]
) -> None:
    reading, writing = use(stage, "TRANSFER_READ"), use(stage, "TRANSFER_WRITE")
    note_accesses(commands, name, (reading, read), (writing, written))


def _span(given: VkDeviceAddressRangeKHR) -> Span:
    return given.address, given.address + given.size


@after("vkCmdCopyBuffer")
def _copy_buffer(
    commands: CommandBuffer,
    source: Buffer,
    target: Buffer,
    regions: Sequence[VkBufferCopy | VkBufferCopy2],
) -> None:
    read = [rows(source.address + each.srcOffset, each.size)[0] for each in regions]
    written = [rows(target.address + each.dstOffset, each.size)[0] for each in regions]
    _transfer(commands, "vkCmdCopyBuffer", "COPY", read, written)


@after("vkCmdCopyBuffer2")
def _copy_buffer2(commands: CommandBuffer, info: VkCopyBufferInfo2) -> None:
    source, target = required(Buffer, info.srcBuffer), required(Buffer, info.dstBuffer)
    _copy_buffer(commands, source, target, items(info.pRegions, info.regionCount))


@after("vkCmdCopyMemoryKHR")
def _copy_memory(commands: CommandBuffer, info: VkCopyDeviceMemoryInfoKHR) -> None:
    regions = items(info.pRegions, info.regionCount) if info else []
    read = [_span(each.srcRange) for each in regions]
    _transfer(
        commands, "vkCmdCopyMemoryKHR", "COPY", read, [_span(each.dstRange) for each in regions]
    )


@after("vkCmdFillBuffer")
def _fill(commands: CommandBuffer, buffer: Buffer, offset: int, size: int, _: int) -> None:
    written = rows(buffer.address + offset, buffer.rest(offset, size) // 4 * 4)
    _transfer(commands, "vkCmdFillBuffer", "CLEAR", (), written)


@after("vkCmdUpdateBuffer")
def _update(commands: CommandBuffer, buffer: Buffer, offset: int, data: bytes) -> None:
    _transfer(commands, "vkCmdUpdateBuffer", "CLEAR", (), rows(buffer.address + offset, len(data)))


@after("vkCmdFillMemoryKHR")
def _fill_memory(commands: CommandBuffer, place: VkDeviceAddressRangeKHR, *_: int) -> None:
    _transfer(commands, "vkCmdFillMemoryKHR", "CLEAR", (), [_span(place)])


@after("vkCmdUpdateMemoryKHR")
def _update_memory(
    commands: CommandBuffer, place: VkDeviceAddressRangeKHR, _: int, data: bytes
) -> None:
    _transfer(commands, "vkCmdUpdateMemoryKHR", "CLEAR", (), rows(place.address, len(data)))


def _copy_results(
    commands: CommandBuffer, pool: QueryPool, count: int, start: int, stride: int, flags: int
) -> None:
    numbers = len(pool.counters) + bool(flags & vk.QUERY_RESULT_WITH_AVAILABILITY_BIT)
    written = rows(start, numbers * (8 if flags & vk.QUERY_RESULT_64_BIT else 4), (count, stride))
    _transfer(commands, "vkCmdCopyQueryPoolResults", "COPY", (), written)


@after("vkCmdCopyQueryPoolResults")
def _results_to_buffer(
    commands: CommandBuffer,
    pool: QueryPool,
    _: int,
    count: int,
    buffer: Buffer,
    offset: int,
    stride: int,
    flags: int,
) -> None:
    _copy_results(commands, pool, count, buffer.address + offset, stride, flags)


@after("vkCmdCopyQueryPoolResultsToMemoryKHR")
def _results_to_memory(
    commands: CommandBuffer,
    pool: QueryPool,
    _: int,
    count: int,
    place: VkStridedDeviceAddressRangeKHR,
    __: int,
    flags: int,
) -> None:
    _copy_results(commands, pool, count, place.address, place.stride, flags)


def packed_spans(
    image: Image, regions: Sequence[tuple[_Packed, int, int, int]]
) -> tuple[list[Span], list[Span]]:
    """In memory, and in the image. With each region come its address, row length and height."""
    packed, texels = [], []
    for region, start, length, height in regions:
        layers, extent = region.imageSubresource, dimensions(region.imageExtent)
        for level in levels_of(image, layers):
            blocks = (*in_blocks(level, extent), max(extent[2], image.layer_count(layers)))
            texels += box_spans(
                image, level, xyz(region.imageOffset), blocks, layers.baseArrayLayer
            )
            size, (across, down) = (
                level.format.size,
                in_blocks(level, (length or extent[0], height or extent[1])),
            )
            steps = (blocks[1], across * size), (blocks[2], across * down * size)
            packed += rows(start, blocks[0] * size, *steps)
    return packed, texels


def _packed_copy(
    commands: CommandBuffer,
    name: str,
    image: Image,
    regions: Sequence[tuple[_Packed, int, int, int]],
) -> None:
    packed, texels = packed_spans(image, regions)
    ends = (packed, texels) if "ToImage" in name else (texels, packed)
    _transfer(commands, name, "COPY", *ends)


def _with_buffer(
    commands: CommandBuffer,
    name: str,
    buffer: Buffer,
    image: Image,
    regions: Sequence[VkBufferImageCopy | VkBufferImageCopy2],
) -> None:
    placed = [
        (each, buffer.address + each.bufferOffset, each.bufferRowLength, each.bufferImageHeight)
        for each in regions
    ]
    _packed_copy(commands, name, image, placed)


@after("vkCmdCopyBufferToImage")
def _upload(
    commands: CommandBuffer, buffer: Buffer, image: Image, _: int, regions: list[VkBufferImageCopy]
) -> None:
    _with_buffer(commands, "vkCmdCopyBufferToImage", buffer, image, regions)


@after("vkCmdCopyImageToBuffer")
def _download(
    commands: CommandBuffer, image: Image, _: int, buffer: Buffer, regions: list[VkBufferImageCopy]
) -> None:
    _with_buffer(commands, "vkCmdCopyImageToBuffer", buffer, image, regions)


@after("vkCmdCopyBufferToImage2")
def _upload2(commands: CommandBuffer, info: VkCopyBufferToImageInfo2) -> None:
    ends = required(Buffer, info.srcBuffer), required(Image, info.dstImage)
    _with_buffer(commands, "vkCmdCopyBufferToImage2", *ends, items(info.pRegions, info.regionCount))


@after("vkCmdCopyImageToBuffer2")
def _download2(commands: CommandBuffer, info: VkCopyImageToBufferInfo2) -> None:
    ends = required(Buffer, info.dstBuffer), required(Image, info.srcImage)
    _with_buffer(commands, "vkCmdCopyImageToBuffer2", *ends, items(info.pRegions, info.regionCount))


def _with_memory(name: str) -> Callable[..., None]:
    def copy(commands: CommandBuffer, info: VkCopyDeviceMemoryImageInfoKHR) -> None:
        if info:
            placed = [
                (each, each.addressRange.address, each.addressRowLength, each.addressImageHeight)
                for each in items(info.pRegions, info.regionCount)
            ]
            _packed_copy(commands, name, required(Image, info.image), placed)

    return copy


def _between_images(name: str, stage: str) -> Callable[..., None]:
    """A resolve's regions have the members of a copy's."""

    def copy(
        commands: CommandBuffer,
        source: Image,
        _: int,
        target: Image,
        __: int,
        regions: Sequence[VkImageCopy | VkImageCopy2],
    ) -> None:
        read, written = [], []
        for each in regions:
            start, end, extent = each.srcSubresource, each.dstSubresource, dimensions(each.extent)
            for old, new in zip(levels_of(source, start), levels_of(target, end), strict=True):
                blocks = (*in_blocks(old, extent), max(extent[2], source.layer_count(start)))
                read += box_spans(source, old, xyz(each.srcOffset), blocks, start.baseArrayLayer)
                written += box_spans(target, new, xyz(each.dstOffset), blocks, end.baseArrayLayer)
        _transfer(commands, name, stage, read, written)

    return copy


def _between_corners(
    image: Image, layers: VkImageSubresourceLayers, corners: Sequence[VkOffset3D]
) -> list[Span]:
    sides = list(zip(*map(xyz, corners), strict=True))
    offset, extent = [min(each) for each in sides], [max(each) - min(each) for each in sides]
    spans = []
    for level in levels_of(image, layers):
        blocks = (*in_blocks(level, extent), max(extent[2], image.layer_count(layers)))
        spans += box_spans(image, level, offset, blocks, layers.baseArrayLayer)
    return spans


@after("vkCmdBlitImage")
def _blit(
    commands: CommandBuffer,
    source: Image,
    _: int,
    target: Image,
    __: int,
    regions: Sequence[VkImageBlit | VkImageBlit2],
    filter_: int = 0,
) -> None:
    read, written = [], []
    for each in regions:
        read += _between_corners(source, each.srcSubresource, list(each.srcOffsets))
        written += _between_corners(target, each.dstSubresource, list(each.dstOffsets))
    _transfer(commands, "vkCmdBlitImage", "BLIT", read, written)


def _from_info(first_form: Callable[..., None]) -> Callable[..., None]:
    def second_form(
        commands: CommandBuffer, info: VkCopyImageInfo2 | VkBlitImageInfo2 | VkResolveImageInfo2
    ) -> None:
        source, target = required(Image, info.srcImage), required(Image, info.dstImage)
        first_form(
            commands, source, 0, target, 0, [info.pRegions[at] for at in range(info.regionCount)]
        )

    return second_form


def _clearing(name: str) -> Callable[..., None]:
    def clear(
        commands: CommandBuffer,
        image: Image,
        _: int,
        __: object,
        ranges: list[VkImageSubresourceRange],
    ) -> None:
        written = [span for each in ranges for span in subresource_spans(image, each)]
        _transfer(commands, name, "CLEAR", (), written)

    return clear


after("vkCmdBlitImage2")(_from_info(_blit))
for _name, _stage in (("vkCmdCopyImage", "COPY"), ("vkCmdResolveImage", "RESOLVE")):
    after(_name)(_between_images(_name, _stage))
    after(f"{_name}2")(_from_info(_between_images(f"{_name}2", _stage)))
for _name in ("vkCmdCopyMemoryToImageKHR", "vkCmdCopyImageToMemoryKHR"):
    after(_name)(_with_memory(_name))
for _name in ("vkCmdClearColorImage", "vkCmdClearDepthStencilImage"):
    after(_name)(_clearing(_name))
