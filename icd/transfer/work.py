"""A kernel's task on a box of texels, and the regions that commands name."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from ...kernels.images.transfer import Box, Copy, Memory, copy_box
from ...kernels.language import Struct, address_of, routines
from ...kernels.threads.pool import workers
from ...shim.structs import (
    VkBlitImageInfo2,
    VkCopyImageInfo2,
    VkImageBlit,
    VkImageBlit2,
    VkImageCopy,
    VkImageCopy2,
    VkImageResolve,
    VkImageResolve2,
    VkImageSubresourceLayers,
    VkResolveImageInfo2,
)
from ..execution.commands import Execution
from ..resources.images import Image, Layers, Level
from ..runtime.errors import Misuse
from ..runtime.objects import required
from ..runtime.structs import Triple

_Region = VkImageCopy | VkImageCopy2 | VkImageBlit | VkImageBlit2 | VkImageResolve | VkImageResolve2


class Work(NamedTuple):
    kernel: Callable[[int, int], object]  # loaded; it takes a team and the description
    description: Struct
    texel: object = None  # that the description points at

    def run(self) -> None:
        self.kernel(workers(), address_of(self.description))
        if routines.failures:
            raise routines.failures.pop()


def run_work(_: Execution, work: Work) -> None:
    work.run()


def levels_in(image: Image, layers: VkImageSubresourceLayers) -> list[Level]:
    return [levels[layers.mipLevel] for levels in image.planes_in(layers.aspectMask)]


def in_blocks(level: Level, extent: Sequence[int], layers: int) -> tuple[int, int, int]:
    block = level.format.block
    return -(-extent[0] // block), -(-extent[1] // block), max(extent[2], layers) * level.samples


def image_memory(
    image: Image, level: Level, layers: Layers, offset: Triple, blocks: Sequence[int]
) -> Memory:
    block, size = level.format.block, level.format.size
    x, y, z = offset
    start = x // block, y // block, (z + layers.baseArrayLayer) * level.samples
    room = in_blocks(level, level.extent, image.layers)
    if not all(
        0 <= at <= limit - count for at, count, limit in zip(start, blocks, room, strict=True)
    ):
        raise Misuse("", f"a region at {offset} reaches outside {image}", image)
    if level.tile_shape:
        return Memory.new(
            address=image.at(level.start),
            tile_shape=level.tile_shape,
            extent=room[:2],
            corner=start,
        )
    at = level.start + start[0] * size + start[1] * level.row_pitch + start[2] * level.slice_pitch
    return Memory.new(
        address=image.at(at), row_pitch=level.row_pitch, slice_pitch=level.slice_pitch
    )


def copying(level: Level, blocks: tuple[int, ...], target: Memory, source: Memory) -> Work:
    box, size = Box.new(extent=blocks), level.format.size
    return Work(copy_box.load(), Copy.new(box=box, target=target, source=source, texel_size=size))


def plane_pairs(source: Image, target: Image, region: _Region) -> list[tuple[Level, Level]]:
    pairs = levels_in(source, region.srcSubresource), levels_in(target, region.dstSubresource)
    return list(zip(*pairs, strict=True))


def both_images(
    info: VkCopyImageInfo2 | VkBlitImageInfo2 | VkResolveImageInfo2,
) -> tuple[Image, int, Image, int]:
    """The source and the target, each with a layout that does not matter."""
    return required(Image, info.srcImage), 0, required(Image, info.dstImage), 0
