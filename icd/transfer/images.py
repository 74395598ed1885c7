"""Copying, clearing, blitting and resolving images."""

import ctypes
import struct
from collections.abc import Callable, Sequence
from typing import NamedTuple

from ...kernels.images import views
from ...kernels.images.formats import Format
from ...kernels.images.transfer import (
    Blit,
    Box,
    Copy,
    Memory,
    Resolve,
    blit_box,
    copy_box,
    encode_texel,
    fill_box,
    resolve_box,
)
from ...kernels.language import Struct, address_of, duplicate
from ...kernels.threads.pool import workers
from ...shim._bridge import ffi
from ...shim.structs import (
    VkBlitImageInfo2,
    VkBufferImageCopy,
    VkBufferImageCopy2,
    VkClearColorValue,
    VkCopyBufferToImageInfo2,
    VkCopyImageInfo2,
    VkCopyImageToBufferInfo2,
    VkImageBlit,
    VkImageBlit2,
    VkImageCopy,
    VkImageCopy2,
    VkImageResolve,
    VkImageResolve2,
    VkImageSubresourceLayers,
    VkImageSubresourceRange,
    VkOffset3D,
    VkResolveImageInfo2,
)
from ..execution.commands import CommandBuffer, Execution
from ..resources.images import Image, Layers, Level
from ..resources.memory import Buffer
from ..resources.views import level_view
from ..runtime.dispatch import also, entry
from ..runtime.errors import Misuse
from ..runtime.objects import required
from ..runtime.structs import dimensions, items, xyz

BufferRegion = VkBufferImageCopy | VkBufferImageCopy2
ImageRegion = VkImageCopy | VkImageCopy2
BlitRegion = VkImageBlit | VkImageBlit2
ResolveRegion = VkImageResolve | VkImageResolve2


class Work(NamedTuple):
    kernel: Callable[[int, int], object]  # loaded; it takes a team and the description
    description: Struct
    texel: object = None  # that the description points at


def run_work(_: Execution, work: Work) -> None:
    work.kernel(workers(), address_of(work.description))


def _levels(image: Image, layers: VkImageSubresourceLayers) -> list[Level]:
    return [levels[layers.mipLevel] for levels in image.planes_in(layers.aspectMask)]


def _in_blocks(level: Level, extent: Sequence[int], layers: int) -> tuple[int, int, int]:
    block = level.format.block
    return -(-extent[0] // block), -(-extent[1] // block), max(extent[2], layers) * level.samples


def _image_memory(
    image: Image, level: Level, layers: Layers, offset: VkOffset3D, blocks: Sequence[int]
) -> Memory:
    block, size = level.format.block, level.format.size
    start = offset.x // block, offset.y // block, (offset.z + layers.baseArrayLayer) * level.samples
    room = _in_blocks(level, level.extent, image.layers)
    if not all(
        0 <= at <= limit - count for at, count, limit in zip(start, blocks, room, strict=True)
    ):
        raise Misuse("", f"a region at {xyz(offset)} reaches outside {image}", image)
    at = level.start + start[0] * size + start[1] * level.row_pitch + start[2] * level.slice_pitch
    return Memory.new(
        address=image.at(at), row_pitch=level.row_pitch, slice_pitch=level.slice_pitch
    )


def _copy(level: Level, blocks: tuple[int, ...], target: Memory, source: Memory) -> Work:
    box, size = Box.new(extent=blocks), level.format.size
    return Work(copy_box.load(), Copy.new(box=box, target=target, source=source, texel_size=size))


def _buffer_copy(buffer: Buffer, image: Image, region: BufferRegion, into_image: bool) -> Work:
    layers, extent = region.imageSubresource, dimensions(region.imageExtent)
    (level,) = _levels(image, layers)
    blocks, size = _in_blocks(level, extent, image.layer_count(layers)), level.format.size
    spaced = (region.bufferRowLength or extent[0], region.bufferImageHeight or extent[1], 1)
    across, down, _ = _in_blocks(level, spaced, 1)
    reach = (((blocks[2] - 1) * down + blocks[1] - 1) * across + blocks[0]) * size
    ends = [
        Memory.new(
            address=buffer.at(region.bufferOffset, reach),
            row_pitch=across * size,
            slice_pitch=across * down * size,
        ),
        _image_memory(image, level, layers, region.imageOffset, blocks),
    ]
    return _copy(level, blocks, ends[into_image], ends[not into_image])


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


def _plane_pairs(
    source: Image, target: Image, region: ImageRegion | BlitRegion | ResolveRegion
) -> list[tuple[Level, Level]]:
    pairs = _levels(source, region.srcSubresource), _levels(target, region.dstSubresource)
    return list(zip(*pairs, strict=True))


@entry
def vkCmdCopyImage(
    commands: CommandBuffer,
    source: Image,
    _: int,
    target: Image,
    __: int,
    regions: Sequence[ImageRegion],
) -> None:
    for region in regions:
        for read, written in _plane_pairs(source, target, region):
            blocks = _in_blocks(
                read, dimensions(region.extent), source.layer_count(region.srcSubresource)
            )
            into = _image_memory(target, written, region.dstSubresource, region.dstOffset, blocks)
            out_of = _image_memory(source, read, region.srcSubresource, region.srcOffset, blocks)
            commands.record("vkCmdCopyImage", run_work, _copy(read, blocks, into, out_of))


def _layer_view(image: Image, level: Level, layers: Layers, layer: int) -> views.View:
    return level_view(image, level, layers.baseArrayLayer + layer, level.extent[2])


@entry
def vkCmdBlitImage(
    commands: CommandBuffer,
    source: Image,
    _: int,
    target: Image,
    __: int,
    regions: Sequence[BlitRegion],
    linear: int,
) -> None:
    for region in regions:
        blit = Blit.new()
        sampler = blit.sampler
        sampler.magnifies_linearly, sampler.unnormalized = linear, True
        sampler.addressing[:], sampler.comparison = [views.CLAMP_TO_EDGE] * 3, views.NO_COMPARISON
        corners = map(xyz, (*region.srcOffsets, *region.dstOffsets))
        for axis, (start, end, first, last) in enumerate(zip(*corners, strict=True)):
            blit.box.start[axis], blit.box.extent[axis] = min(first, last), abs(last - first)
            blit.origin[axis] = start if first < last else end
            blit.scale[axis] = (end - start) / ((last - first) or 1)
        for read, written in _plane_pairs(source, target, region):
            for layer in range(source.layer_count(region.srcSubresource)):
                blit.source = _layer_view(source, read, region.srcSubresource, layer)
                blit.target = _layer_view(target, written, region.dstSubresource, layer)
                commands.record("vkCmdBlitImage", run_work, Work(blit_box.load(), duplicate(blit)))


def resolving(
    target: views.View, source: views.View, box: Box, source_start: tuple[int, ...], averages: bool
) -> Work:
    resolve = Resolve.new(
        box=box, target=target, source=source, source_start=source_start, averages=averages
    )
    return Work(resolve_box.load(), resolve)


@entry
def vkCmdResolveImage(
    commands: CommandBuffer,
    source: Image,
    _: int,
    target: Image,
    __: int,
    regions: Sequence[ResolveRegion],
) -> None:
    for region in regions:
        ((read, written),) = _plane_pairs(source, target, region)
        count = source.layer_count(region.srcSubresource)
        into = level_view(
            target, written, region.dstSubresource.baseArrayLayer, max(count, written.extent[2])
        )
        out_of = level_view(source, read, region.srcSubresource.baseArrayLayer, count)
        box = Box.new(start=xyz(region.dstOffset), extent=(*dimensions(region.extent)[:2], count))
        work = resolving(into, out_of, box, xyz(region.srcOffset), not read.format.is_integer)
        commands.record("vkCmdResolveImage", run_work, work)


def clear_words(format_: Format, value: bytes) -> bytes:
    """The components for one plane, from the 16 bytes of a VkClearValue."""
    if format_.is_stencil:
        return struct.pack("=4I", struct.unpack_from("=I", value, 4)[0] & 0xFF, 0, 0, 0)
    return value.ljust(16, b"\0")


def filling(view: views.View, words: bytes, start: Sequence[int], extent: Sequence[int]) -> Work:
    """Fills every sample of a box in the first level of a view."""
    texel, components = ctypes.create_string_buffer(16), ctypes.create_string_buffer(words)
    encoder = views.View.new(base=ctypes.addressof(texel), write=view.write)
    encode_texel(address_of(encoder), ctypes.addressof(components))
    size, (width, height, depth) = view.texel_size, view.extent
    limits = zip(start, extent, (width, height, depth), strict=True)
    across, down, deep = (max(min(count, limit - at), 0) for at, count, limit in limits)
    first = ((start[2] * view.samples * height + start[1]) * width + start[0]) * size
    copy = Copy.new(
        box=Box.new(extent=(across, down, deep * view.samples if across else 0)),
        target=Memory.new(
            address=view.base + first, row_pitch=width * size, slice_pitch=width * height * size
        ),
        source=Memory.new(address=ctypes.addressof(texel)),
        texel_size=size,
    )
    return Work(fill_box.load(), copy, texel)


@entry
def vkCmdClearColorImage(
    commands: CommandBuffer,
    image: Image,
    _: int,
    value: VkClearColorValue,
    ranges: list[VkImageSubresourceRange],
) -> None:
    for part in ranges:
        for levels in image.planes_in(part.aspectMask):
            words = clear_words(levels[0].format, bytes(ffi.buffer(value)))
            for level in levels[part.baseMipLevel :][: part.levelCount]:
                count = image.layer_count(part) * level.extent[2]
                view = level_view(image, level, part.baseArrayLayer, count)
                commands.record(
                    "vkCmdClearImage", run_work, filling(view, words, (0, 0, 0), view.extent)
                )


also(vkCmdClearColorImage, "vkCmdClearDepthStencilImage")


def _images(
    info: VkCopyImageInfo2 | VkBlitImageInfo2 | VkResolveImageInfo2,
) -> tuple[Image, int, Image, int]:
    """The source and the target, each with a layout that does not matter."""
    return required(Image, info.srcImage), 0, required(Image, info.dstImage), 0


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
    vkCmdCopyImage(commands, *_images(info), items(info.pRegions, info.regionCount))


@entry
def vkCmdBlitImage2(commands: CommandBuffer, info: VkBlitImageInfo2) -> None:
    vkCmdBlitImage(commands, *_images(info), items(info.pRegions, info.regionCount), info.filter)


@entry
def vkCmdResolveImage2(commands: CommandBuffer, info: VkResolveImageInfo2) -> None:
    vkCmdResolveImage(commands, *_images(info), items(info.pRegions, info.regionCount))
