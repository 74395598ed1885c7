"""Where the texels lie that commands name."""

from collections.abc import Iterable, Sequence
from itertools import pairwise, product

from ...kernels.images.tiles import tile_shifts, tiled_offset
from ...kernels.images.views import View
from ...shim.structs import VkImageSubresourceLayers, VkImageSubresourceRange
from ..resources.images import Image, Level
from .footprints import Span, rows


def layer_spans(image: Image, levels: Iterable[Level], first: int, count: int) -> tuple[Span, ...]:
    """A 3D image has one layer, which holds all its slices."""
    first, count = (0, 1) if image.is_volume else (first, count)
    starts = ((image.address + each.start, each.layer_pitch) for each in levels)
    return tuple((at + first * pitch, at + (first + count) * pitch) for at, pitch in starts)


def subresource_spans(image: Image, part: VkImageSubresourceRange) -> tuple[Span, ...]:
    planes = image.planes if image.is_planar else image.planes_in(part.aspectMask)
    levels = (each for plane in planes for each in plane[part.baseMipLevel :][: part.levelCount])
    if image.is_sliced and "maintenance9" in image.device.features:  # then layers name slices
        return tuple(span for each in levels for span in _slice_spans(image, each, part))
    return layer_spans(image, levels, part.baseArrayLayer, image.layer_count(part))


def _slice_spans(image: Image, level: Level, part: VkImageSubresourceRange) -> list[Span]:
    (across, down, depth), first = level.blocks, part.baseArrayLayer
    count = min(part.layerCount, depth - first)
    return box_spans(image, level, (0, 0, first), (across, down, count), 0)


def levels_of(image: Image, layers: VkImageSubresourceLayers) -> list[Level]:
    return [plane[layers.mipLevel] for plane in image.planes_in(layers.aspectMask)]


def in_blocks(level: Level, extent: Sequence[int]) -> tuple[int, int]:
    return -(-extent[0] // level.format.block), -(-extent[1] // level.format.block)


def _in_tiles(
    start: int,
    shape: int,
    extent: Sequence[int],
    corner: Sequence[int],
    counts: Sequence[int],
    size: int,
) -> list[Span]:
    """Of a box in a partly resident level."""
    (left, top, front), side, spans = corner, 1 << tile_shifts(shape)[0], []
    cuts = [left, *range(left - left % side + side, left + counts[0], side), left + counts[0]]
    for z, y in product(range(front, front + counts[2]), range(top, top + counts[1])):
        for x, end in pairwise(cuts):
            spans += rows(start + tiled_offset(shape, extent, (x, y, z)), (end - x) * size)
    return spans


def box_spans(
    image: Image, level: Level, offset: Sequence[int], blocks: Sequence[int], first_layer: int
) -> list[Span]:
    """The third of the `blocks` counts layers or slices."""
    (x, y), size = in_blocks(level, offset), level.format.size
    first = (offset[2] + first_layer) * level.samples
    if level.tile_shape:
        start = image.address + level.start
        return _in_tiles(start, level.tile_shape, level.blocks, (x, y, first), blocks, size)
    start = image.address + level.start + first * level.slice_pitch + y * level.row_pitch + x * size
    slices = blocks[2] * level.samples, level.slice_pitch
    return rows(start, blocks[0] * size, (blocks[1], level.row_pitch), slices)


def area_spans(view: View, area: Sequence[int], layers: Iterable[int]) -> list[Span]:
    """Of a rectangle in the first level of a view."""
    (x, y, width, height), size = area, view.texel_size
    row, spans = view.extent[0] * size, []
    width, height = min(width, view.extent[0] - x), min(height, view.extent[1] - y)
    plane = row * view.extent[1]
    for layer in layers:
        if layer < view.extent[2] and view.tile_shape:
            corner = x, y, view.first_slice + layer
            spans += _in_tiles(
                view.base, view.tile_shape, view.extent, corner, (width, height, 1), size
            )
        elif layer < view.extent[2]:
            start = view.base + layer * view.samples * plane + y * row + x * size
            spans += rows(start, width * size, (height, row), (view.samples, plane))
    return spans
