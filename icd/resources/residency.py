"""Partly resident images: their tiles and mip tails, and the queries about those.

Every level lies in whole tiles. A layer's tail is its levels from the first that is less than one
tile. Opaque offsets count the tails layer by layer, though the image has them level by level.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ...kernels.images.formats import Format
from ...kernels.images.tiles import tile_shape, tile_shifts
from ...shim import vk
from ...shim.structs import (
    Pointer,
    VkDeviceImageMemoryRequirements,
    VkImageSparseMemoryRequirementsInfo2,
    VkPhysicalDeviceSparseImageFormatInfo2,
    VkSparseImageFormatProperties,
    VkSparseImageFormatProperties2,
    VkSparseImageMemoryBind,
    VkSparseImageMemoryRequirements,
    VkSparseImageMemoryRequirements2,
)
from ..devices.device import Device
from ..devices.formats import may_be_tiled, planes_of, serves
from ..devices.instance import PhysicalDevice
from ..devices.offers.sizes import SPARSE_BLOCK
from ..runtime.dispatch import entry
from ..runtime.errors import Misuse
from ..runtime.objects import required
from ..runtime.structs import dimensions, xyz
from .images import Image, Level, lay_out

Span = tuple[int, int]  # an offset into an image, and a size


def _granularity(format_: Format, shape: int) -> tuple[int, int, int]:
    right, down, deep = tile_shifts(shape)
    return format_.block << right, format_.block << down, 1 << deep


class _Tail(NamedTuple):
    first: int  # of the levels
    start: int
    size: int  # for each layer

    @classmethod
    def of(cls, levels: Sequence[Level]) -> "_Tail":
        tile = _granularity(levels[0].format, levels[0].tile_shape)
        small = [
            each
            for each in levels
            if each.extent != tile and all(map(int.__le__, each.extent, tile))
        ]
        size = sum(each.layer_pitch for each in small)
        return cls(len(levels) - len(small), small[0].start if small else 0, size)


def opaque_spans(image: Image, offset: int, size: int) -> Iterator[Span]:
    """Where the bytes of an opaque bind lie, in order."""
    levels, end = image.planes[0], offset + size
    tail = _Tail.of(levels)
    plain = min(end, tail.start) if tail.size and image.layers > 1 else end
    if offset < plain:
        yield offset, plain - offset
    for block in range(max(offset, plain), end, SPARSE_BLOCK):
        layer, within = divmod(block - tail.start, tail.size)
        for level in levels[tail.first :]:
            if 0 <= within < level.layer_pitch:
                yield level.start + layer * level.layer_pitch + within, SPARSE_BLOCK
            within -= level.layer_pitch


def region_spans(image: Image, bind: VkSparseImageMemoryBind) -> Iterator[Span]:
    """Each row of its tiles in turn."""
    part, levels = bind.subresource, image.planes[0]
    if not image.has_holes or part.mipLevel >= len(levels) or part.arrayLayer >= image.layers:
        raise Misuse(
            "",
            f"{image} has no partly resident level {part.mipLevel} of layer {part.arrayLayer}",
            image,
        )
    level = levels[part.mipLevel]
    sides = zip(
        xyz(bind.offset),
        dimensions(bind.extent),
        _granularity(level.format, level.tile_shape),
        strict=True,
    )
    xs, ys, zs = ranges = [range(at // side, -(-(at + count) // side)) for at, count, side in sides]
    if any(
        each.start < 0 or each.stop > count for each, count in zip(ranges, level.tiles, strict=True)
    ):
        raise Misuse("", f"a bind at {xyz(bind.offset)} reaches outside {image}", image)
    start, (across, down, _) = level.start + part.arrayLayer * level.layer_pitch, level.tiles
    for z in zs:
        for y in ys:
            yield (
                start + ((z * down + y) * across + xs.start) * SPARSE_BLOCK,
                len(xs) * SPARSE_BLOCK,
            )


def _describe(target: VkSparseImageFormatProperties, format_: Format, shape: int) -> None:
    aspect = vk.IMAGE_ASPECT_DEPTH_BIT if format_.is_depth else vk.IMAGE_ASPECT_COLOR_BIT
    target.aspectMask = vk.IMAGE_ASPECT_STENCIL_BIT if format_.is_stencil else aspect
    tile, target.flags = target.imageGranularity, 0
    tile.width, tile.height, tile.depth = _granularity(format_, shape)


def _has_room(count: Pointer[int], target: object, exists: object) -> bool:
    """Sets the count of a list that has one element or none."""
    count[0] = bool(exists and (count[0] or not target))
    return bool(target and count[0])


def _require(
    levels: Sequence[Level], count: Pointer[int], target: VkSparseImageMemoryRequirements | None
) -> None:
    if _has_room(count, target, levels[0].tile_shape) and target:
        _describe(target.formatProperties, levels[0].format, levels[0].tile_shape)
        tail = _Tail.of(levels)
        target.imageMipTailFirstLod, target.imageMipTailOffset = tail.first, tail.start
        target.imageMipTailSize = target.imageMipTailStride = tail.size


@entry
def vkGetPhysicalDeviceSparseImageFormatProperties(
    _: PhysicalDevice,
    format_: int,
    type_: int,
    samples: int,
    usage: int,
    tiling: int,
    count: Pointer[int],
    target: VkSparseImageFormatProperties | None,
) -> None:
    exists = may_be_tiled(format_, type_, tiling, samples) and serves(format_, usage)
    if _has_room(count, target, exists) and target:
        (plane,) = planes_of(format_)
        _describe(target, plane, tile_shape(plane.size, type_ == vk.IMAGE_TYPE_3D))


@entry
def vkGetPhysicalDeviceSparseImageFormatProperties2(
    device: PhysicalDevice,
    info: VkPhysicalDeviceSparseImageFormatInfo2,
    count: Pointer[int],
    target: VkSparseImageFormatProperties2,
) -> None:
    asked = info.format, info.type, info.samples, info.usage, info.tiling
    vkGetPhysicalDeviceSparseImageFormatProperties(
        device, *asked, count, target.properties if target else None
    )


@entry
def vkGetImageSparseMemoryRequirements(
    _: Device, image: Image, count: Pointer[int], target: VkSparseImageMemoryRequirements
) -> None:
    _require(image.planes[0], count, target)


@entry
def vkGetImageSparseMemoryRequirements2(
    _: Device,
    info: VkImageSparseMemoryRequirementsInfo2,
    count: Pointer[int],
    target: VkSparseImageMemoryRequirements2,
) -> None:
    levels = required(Image, info.image).planes[0]
    _require(levels, count, target.memoryRequirements if target else None)


@entry
def vkGetDeviceImageSparseMemoryRequirements(
    _: Device,
    info: VkDeviceImageMemoryRequirements,
    count: Pointer[int],
    target: VkSparseImageMemoryRequirements2,
) -> None:
    levels = lay_out(info.pCreateInfo)[0][0]
    _require(levels, count, target.memoryRequirements if target else None)
