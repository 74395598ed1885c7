"""Clearing, blitting and resolving images."""

import ctypes
import struct
from collections.abc import Iterator, Sequence

from ...kernels.images import views
from ...kernels.images.formats import Format
from ...kernels.images.lookups import CLAMP_TO_EDGE, Mode
from ...kernels.images.transfer import (
    Blit,
    Box,
    Copy,
    Memory,
    Resolve,
    blit_box,
    encode_texel,
    fill_box,
    resolve_box,
)
from ...kernels.language import address_of, duplicate
from ...shim import vk
from ...shim._bridge import ffi
from ...shim.structs import (
    VkBlitImageInfo2,
    VkClearColorValue,
    VkImageBlit,
    VkImageBlit2,
    VkImageResolve,
    VkImageResolve2,
    VkImageSubresourceRange,
    VkOffset3D,
    VkResolveImageInfo2,
)
from ..execution.commands import CommandBuffer
from ..resources.images import Image, Layers, Level
from ..resources.views import level_view
from ..runtime.dispatch import also, entry
from ..runtime.structs import Triple, dimensions, items, xyz
from .work import Work, both_images, copying, image_memory, in_blocks, plane_pairs, run_work

BlitRegion = VkImageBlit | VkImageBlit2
ResolveRegion = VkImageResolve | VkImageResolve2

_BLIT_MODE = Mode(
    address_u=CLAMP_TO_EDGE, address_v=CLAMP_TO_EDGE, address_w=CLAMP_TO_EDGE, unnormalized=True
)


def _layer_view(image: Image, level: Level, layers: Layers, count: int) -> views.View:
    return level_view(image, level, layers.baseArrayLayer, max(level.extent[2], count))


def _corners(image: Image, given: Sequence[VkOffset3D], layers: Layers) -> list[Triple]:
    """Layers count as slices, so that an array can be blitted to a volume and back."""
    start, end = xyz(given[0]), xyz(given[1])
    if image.is_volume:
        return [start, end]
    count = image.layer_count(layers)
    return [(*start[:2], start[2] * count), (*end[:2], end[2] * count)]


def _blit_of(source: Image, target: Image, region: BlitRegion) -> Blit:
    read = _corners(source, region.srcOffsets, region.srcSubresource)
    written, blit = _corners(target, region.dstOffsets, region.dstSubresource), Blit.new()
    for axis, (start, end, first, last) in enumerate(zip(*read, *written, strict=True)):
        blit.box.start[axis], blit.box.extent[axis] = min(first, last), abs(last - first)
        blit.origin[axis] = start if first < last else end
        blit.scale[axis] = (end - start) / ((last - first) or 1)
    return blit


def _blitting(source: Image, target: Image, region: BlitRegion, linear: bool) -> Iterator[Work]:
    blit, layers = _blit_of(source, target, region), source.layer_count(region.srcSubresource)
    for read, written in plane_pairs(source, target, region):
        if read.format == written.format and list(blit.scale) == [1, 1, 1]:
            blocks, (x, y, z) = in_blocks(read, blit.box.extent, 1), map(int, blit.origin)
            into = image_memory(
                target, written, region.dstSubresource, tuple(blit.box.start), blocks
            )
            out_of = image_memory(source, read, region.srcSubresource, (x, y, z), blocks)
            yield copying(read, blocks, into, out_of)
            continue
        mode = _BLIT_MODE._replace(magnifies_linearly=linear, minifies_linearly=linear)
        blit.sample_key = mode._replace(kind=3 if read.extent[2] > 1 else 2, arrayed=layers > 1).key
        blit.source = _layer_view(source, read, region.srcSubresource, layers)
        blit.target = _layer_view(
            target, written, region.dstSubresource, target.layer_count(region.dstSubresource)
        )
        own = duplicate(blit)
        own.origin[2] -= 0.5 * (layers > 1)  # a layer's number is rounded
        yield Work(blit_box.load(), own)


@entry
def vkCmdBlitImage(
    commands: CommandBuffer,
    source: Image,
    _: int,
    target: Image,
    __: int,
    regions: Sequence[BlitRegion],
    filter_: int,
) -> None:
    for region in regions:
        for work in _blitting(source, target, region, filter_ == vk.FILTER_LINEAR):
            commands.record("vkCmdBlitImage", run_work, work)
    commands.wrote(target)


def is_averaged(format_: Format) -> bool:
    """In a resolve. For all else, the first sample is the only mode."""
    return not (format_.is_integer or format_.is_depth)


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
        count = source.layer_count(region.srcSubresource)
        box = Box.new(start=xyz(region.dstOffset), extent=(*dimensions(region.extent)[:2], count))
        for read, written in plane_pairs(source, target, region):
            into = _layer_view(target, written, region.dstSubresource, count)
            out_of = _layer_view(source, read, region.srcSubresource, count)
            work = resolving(into, out_of, box, xyz(region.srcOffset), is_averaged(read.format))
            commands.record("vkCmdResolveImage", run_work, work)
    commands.wrote(target)


def clear_words(format_: Format, value: bytes) -> bytes:
    """The components for one plane, from the 16 bytes of a VkClearValue."""
    if format_.is_stencil:
        return struct.pack("=4I", struct.unpack_from("=I", value, 4)[0] & 0xFF, 0, 0, 0)
    return value.ljust(16, b"\0")


def view_memory(view: views.View, start: Sequence[int]) -> Memory:
    """From a texel of its first level on. Each sample of a layer is a slice."""
    size, (width, height, _) = view.texel_size, view.extent
    if view.tile_shape:
        corner = *start[:2], view.first_slice + start[2]
        return Memory.new(
            address=view.base, tile_shape=view.tile_shape, extent=(width, height), corner=corner
        )
    first = ((start[2] * view.samples * height + start[1]) * width + start[0]) * size
    return Memory.new(
        address=view.base + first, row_pitch=width * size, slice_pitch=width * height * size
    )


def filling(view: views.View, words: bytes, start: Sequence[int], extent: Sequence[int]) -> Work:
    """Fills every sample of a box in the first level of a view."""
    texel, components = ctypes.create_string_buffer(16), ctypes.create_string_buffer(words)
    encoder = views.View.new(
        base=ctypes.addressof(texel),
        routines=view.routines,
        extent=(1, 1, 1),
        holes=view.holes,
        block_side=1,
    )
    encode_texel(address_of(encoder), ctypes.addressof(components))
    size, (width, height, depth) = view.texel_size, view.extent
    limits = zip(start, extent, (width, height, depth), strict=True)
    across, down, deep = (max(min(count, limit - at), 0) for at, count, limit in limits)
    copy = Copy.new(
        box=Box.new(extent=(across, down, deep * view.samples if across else 0)),
        target=view_memory(view, start),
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
    commands.wrote(image)


also(vkCmdClearColorImage, "vkCmdClearDepthStencilImage")


@entry
def vkCmdBlitImage2(commands: CommandBuffer, info: VkBlitImageInfo2) -> None:
    vkCmdBlitImage(
        commands, *both_images(info), items(info.pRegions, info.regionCount), info.filter
    )


@entry
def vkCmdResolveImage2(commands: CommandBuffer, info: VkResolveImageInfo2) -> None:
    vkCmdResolveImage(commands, *both_images(info), items(info.pRegions, info.regionCount))
