"""Starts ray generation shaders, in tiles, so that neighbouring rays run together.

A tile consists of blocks of 8 by 2, and each of those of two subgroups. In a picture, rays lie
closest in subgroups of 4 by 2. In a list that is folded into rows, only those of one row do. So
the first block of a tile goes row by row, and its first rays decide for the rest.
"""

from ..language import (
    Ptr,
    boolean,
    exported,
    f32,
    f32x8,
    fill_bytes,
    inline,
    lane_indices,
    local,
    mask_bits,
    select,
    u32,
    u32x8,
    u64,
    unrolled,
)
from ..limits import LANES, STACK_RESERVE
from .frames import MAIN, RAY_GENERATION, SAMPLE_ROWS, TILE_HEIGHT, TILE_WIDTH, Call, Counts, Launch
from .tables import run_records
from .tally import own_counts, start_subgroup


@inline
def _rows_are_neighbours(samples: Ptr[f32x8]) -> boolean:
    across, down = f32(0), f32(0)
    for row in unrolled(SAMPLE_ROWS):
        across += abs(samples[row][LANES - 1] - samples[row][0])
        down += abs(samples[SAMPLE_ROWS + row][0] - samples[row][0])
    return down < across


@inline
def _run_block(call: Call, x: u32, y: u32, in_rows: boolean, samples: Ptr[f32x8]) -> None:
    size, lanes = call.launch.size, lane_indices(u32x8)
    for half in range(2):
        call.ids[0] = x + (lanes if in_rows else lanes % 4 + 4 * half)
        call.ids[1] = y + (u32x8(half) if in_rows else lanes // 4)
        if inside := mask_bits((call.ids[0] < size[0]) & (call.ids[1] < size[1])):
            call.sample = samples + half * SAMPLE_ROWS if samples else samples
            if call.counts:
                start_subgroup(call.counts)
            run_records(call, 0, inside, MAIN, RAY_GENERATION)


@exported
def run_tiles(launch: Launch, task: u32) -> None:
    call, samples, tally = local(Call), local(f32x8, 2 * SAMPLE_ROWS), launch.root.report.tally
    call.launch, call.depth = launch, 0
    call.stack_floor = u64(call) - (launch.stack_size - STACK_RESERVE)
    call.counts = own_counts(tally) if tally else Counts.at(tally)
    width, height, depth = [launch.size[axis] for axis in unrolled(3)]
    tile_width = select(height == 1, u32(TILE_WIDTH * TILE_HEIGHT), TILE_WIDTH)
    across, down = (width + tile_width - 1) // tile_width, (height + TILE_HEIGHT - 1) // TILE_HEIGHT
    for tile in range(task * launch.share, min((task + 1) * launch.share, across * down * depth)):
        left, top = tile % across * tile_width, tile // across % down * TILE_HEIGHT
        call.ids[2], in_rows = tile // across // down, width - left >= LANES
        sampling = samples if in_rows & (height > 1) else Ptr[f32x8](0)
        in_rows |= height == 1
        fill_bytes(samples, 0, 2 * SAMPLE_ROWS * f32x8.size)
        for y in range(top, min(top + TILE_HEIGHT, height), 2):
            for x in range(left, min(left + tile_width, width), LANES):
                if launch.root.report.faulted:
                    return
                _run_block(call, x, y, in_rows, sampling)
                if sampling:
                    in_rows, sampling = not _rows_are_neighbours(samples), Ptr[f32x8](0)
