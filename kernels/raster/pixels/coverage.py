"""Finds the samples that a triangle covers, with exact edge functions and the top-left rule."""

from collections.abc import Sequence
from typing import NamedTuple

from ...language import (
    Rows,
    boolean,
    clamp,
    i32,
    i32x8,
    i64,
    inline,
    mask_bits,
    u32,
    unlikely,
    unrolled,
)
from ...limits import SUBPIXEL_BITS
from ..chunks import Chunk
from ..frames import (
    EVERY_SAMPLE,
    IS_CONSERVATIVE,
    LANE_X,
    LANE_Y,
    MAX_BLOCKS,
    SAMPLE_POSITIONS,
    Fragments,
    Packet,
)
from .fragments import shade_blocks

TILE_SIZE = 64
_SUBPIXELS = 1 << SUBPIXEL_BITS
_HALF = _SUBPIXELS // 2
_FAR = 1 << 30  # an edge's function changes by less than this across a tile


class Box(NamedTuple):
    """In pixels. The right and the bottom lie just outside."""

    left: i32
    top: i32
    right: i32
    bottom: i32


class _Edge(NamedTuple):
    """Its function is 0 or more inside. The subpixel bits are dropped, which keeps its sign."""

    x_step: i32  # per pixel
    y_step: i32
    start: i32  # at the centre of the first pixel
    samples: Rows  # what to add for each sample


@inline
def reaching_tile(bounds: Rows, left: i32, top: i32) -> u32:
    """A bit for each of eight boxes that overlaps a tile."""
    across = (bounds[0] < left + TILE_SIZE) & (bounds[2] > left)
    return mask_bits(across & (bounds[1] < top + TILE_SIZE) & (bounds[3] > top))


@inline
def _edge(packet: Packet, lane: u32, corner: int, left: i32, top: i32) -> _Edge:
    x, y, following = packet.x[corner][lane], packet.y[corner][lane], (corner + 1) % 3
    x_step, y_step = y - packet.y[following][lane], packet.x[following][lane] - x
    exact = i64(left * _SUBPIXELS + _HALF - x) * x_step + i64(top * _SUBPIXELS + _HALF - y) * y_step
    if unlikely(packet.flags[lane] & IS_CONSERVATIVE):
        # To the pixel's farthest corner, and a subpixel more for the rounding of the vertices.
        exact += i64(abs(x_step) + abs(y_step)) * (_HALF + 1)
    else:
        exact -= i64((x_step < 0) | (x_step == 0) & (y_step < 0))
    start = exact >> SUBPIXEL_BITS
    places = [[int(part * _SUBPIXELS) - _HALF for part in place] for place in SAMPLE_POSITIONS]
    samples = [
        i32(((exact + i64(x_step) * across + i64(y_step) * down) >> SUBPIXEL_BITS) - start)
        for across, down in places
    ]
    return _Edge(x_step, y_step, i32(clamp(start, -_FAR, _FAR)), samples)


@inline
def _misses(edge: _Edge, width: i32, height: i32) -> boolean:
    best = edge.start + max(edge.x_step, 0) * (width - 1) + max(edge.y_step, 0) * (height - 1)
    return best < -(abs(edge.x_step) + abs(edge.y_step))


@inline
def _coverage(edges: Sequence[_Edge], values: Rows, outside: i32x8, multisampled: bool) -> u32:
    if not multisampled:
        return mask_bits(values[0] | values[1] | values[2] | outside >= 0) * EVERY_SAMPLE
    coverage = u32(0)
    for sample in unrolled(len(SAMPLE_POSITIONS)):
        a, b, c = [values[at] + edges[at].samples[sample] for at in unrolled(3)]
        coverage |= mask_bits(a | b | c | outside >= 0) << 8 * sample
    return coverage


@inline
def list_blocks(
    chunk: Chunk, fragments: Fragments, packet: Packet, lane: u32, box: Box, multisampled: bool
) -> None:
    """Lists what a triangle covers of a box within one tile, and shades the list when it fills."""
    left, top = box.left & ~3, box.top & ~1
    edges = [_edge(packet, lane, corner, left, top) for corner in unrolled(3)]
    misses = [_misses(edge, box.right - left, box.bottom - top) for edge in edges]
    if misses[0] | misses[1] | misses[2]:
        return
    starts = [
        i32x8(*LANE_X) * edge.x_step + i32x8(*LANE_Y) * edge.y_step + edge.start for edge in edges
    ]
    count = fragments.count
    for y in range(top, box.bottom, 2):
        if count > MAX_BLOCKS - TILE_SIZE // 4:
            fragments.count, count = count, u32(0)
            shade_blocks(chunk, fragments)
        values, rows, columns = starts, i32x8(*LANE_Y) + y, i32x8(*LANE_X) + left
        beside = (rows - box.top) | (box.bottom - 1 - rows)
        for x in range(left, box.right, 4):
            outside = beside | (columns - box.left) | (box.right - 1 - columns)
            block, inside = fragments.blocks[count], _coverage(edges, values, outside, multisampled)
            block.packet, block.lane, block.x, block.y, block.inside = packet, lane, x, y, inside
            count, columns = count + u32(inside != 0), columns + 4
            values = [values[at] + 4 * edges[at].x_step for at in unrolled(3)]
        starts = [starts[at] + 2 * edges[at].y_step for at in unrolled(3)]
    fragments.count = count
