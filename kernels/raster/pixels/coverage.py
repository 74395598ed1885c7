"""Finds the samples that triangles cover in a tile, with exact edge functions.

Within a tile an edge's function drops its subpixel bits, which keeps its sign.
"""

from ...language import (
    Ptr,
    Rows,
    Struct,
    array,
    clamp,
    f64x8,
    floor,
    i32,
    i32x8,
    inline,
    mask_bits,
    u32,
    u64,
    unlikely,
    unrolled,
)
from ...limits import MAX_SAMPLES, SUBPIXEL_BITS
from ..chunks import Chunk
from ..frames import EVERY_SAMPLE, LANE_X, LANE_Y, MAX_BLOCKS, Fragments, Packet
from .fragments import shade_blocks
from .interpolation import sample_place

TILE_SIZE = 64
_SUBPIXELS = 1 << SUBPIXEL_BITS
_FAR = 1 << 30  # an edge's function changes by less than this across a tile


class Cut(Struct):
    """What a tile has of eight triangles."""

    bounds: Ptr[i32x8] = array(4)
    starts: Ptr[i32x8] = array(3)  # each edge's function, at the first pixel of the first block
    samples: Ptr[i32x8] = array(3 * MAX_SAMPLES)  # what each sample adds to each edge


@inline
def reaching_tile(bounds: Rows, left: i32, top: i32) -> u32:
    """A bit for each of eight boxes that overlaps a tile."""
    across = (bounds[0] < left + TILE_SIZE) & (bounds[2] > left)
    return mask_bits(across & (bounds[1] < top + TILE_SIZE) & (bounds[3] > top))


@inline
def cut_packet(cut: Cut, packet: Packet, left: i32, top: i32, fragments: Fragments) -> u32:
    """Gives a bit for each triangle of which no single edge shuts out the whole box."""
    lows = max(packet.bounds[0], left), max(packet.bounds[1], top)
    highs = min(packet.bounds[2], left + TILE_SIZE), min(packet.bounds[3], top + TILE_SIZE)
    for side, values in enumerate((*lows, *highs)):
        cut.bounds[side] = values
    x, y, worst = lows[0] & ~3, lows[1] & ~1, i32x8(0)
    for edge in range(3):
        x_step, y_step = packet.x_steps[edge], packet.y_steps[edge]
        whole = floor(packet.edges[edge] / _SUBPIXELS)
        start = whole + f64x8(x) * f64x8(x_step) + f64x8(y) * f64x8(y_step)
        cut.starts[edge] = start = i32x8(clamp(start, -_FAR, _FAR))
        reach = max(x_step, 0) * (highs[0] - x - 1) + max(y_step, 0) * (highs[1] - y - 1)
        if fragments.draw.samples > 1:
            reach += (abs(x_step) + abs(y_step) >> 1) + 1
            rest = i32x8(packet.edges[edge] - whole * _SUBPIXELS)
            for sample in range(clamp(fragments.draw.samples, 4, MAX_SAMPLES)):
                place = sample_place(fragments, sample)
                across, down = [i32((part - 0.5) * _SUBPIXELS) for part in place]
                cut.samples[3 * sample + edge] = (
                    rest + x_step * across + y_step * down
                ) >> SUBPIXEL_BITS
        worst |= start + reach
    return mask_bits(worst >= 0)


@inline
def _coverage(cut: Cut, lane: u32, values: Rows, outside: i32x8, samples: int) -> u64:
    if samples == 1:
        return u64(mask_bits(values[0] | values[1] | values[2] | outside >= 0)) * EVERY_SAMPLE
    coverage = u64(0)
    for sample in unrolled(samples):
        a, b, c = [values[edge] + cut.samples[3 * sample + edge][lane] for edge in unrolled(3)]
        coverage |= u64(mask_bits(a | b | c | outside >= 0)) << 8 * sample
    return coverage


@inline
def list_blocks(
    chunk: Chunk, fragments: Fragments, packet: Packet, cut: Cut, lane: u32, samples: int
) -> None:
    """Lists what one triangle covers, and shades the list whenever it fills."""
    left, top, right, bottom = [cut.bounds[side][lane] for side in unrolled(4)]
    x_steps, y_steps = [
        [i32x8(steps[edge][lane]) for edge in unrolled(3)]
        for steps in (packet.x_steps, packet.y_steps)
    ]
    across, down = i32x8(*LANE_X), i32x8(*LANE_Y)
    starts = [
        across * x_steps[edge] + (-down & y_steps[edge]) + cut.starts[edge][lane]
        for edge in unrolled(3)
    ]
    count, rows = fragments.count, down + (top & ~1)
    for y in range(top & ~1, bottom, 2):
        if unlikely(count > MAX_BLOCKS - TILE_SIZE // 4):
            fragments.count, count = count, u32(0)
            shade_blocks(chunk, fragments)
        values, columns, beside = starts, across + (left & ~3), (rows - top) | (bottom - 1 - rows)
        for x in range(left & ~3, right, 4):
            outside = beside | (columns - left) | (right - 1 - columns)
            block, inside = (
                fragments.blocks[count],
                _coverage(cut, lane, values, outside, samples),
            )
            block.packet, block.lane, block.x, block.y, block.inside = packet, lane, x, y, inside
            count, columns = count + u32(inside != 0), columns + 4
            values = [values[edge] + 4 * x_steps[edge] for edge in unrolled(3)]
        starts, rows = [starts[edge] + 2 * y_steps[edge] for edge in unrolled(3)], rows + 2
    fragments.count = count
