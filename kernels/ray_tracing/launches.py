"""Starts ray generation shaders, in tiles, so that neighbouring rays run together.

A tile consists of blocks of 8 by 2, and each of those of two subgroups. In a picture, rays lie
closest in subgroups of 4 by 2. In a list that is folded into rows, only those of one row do. So
the first block of a tile goes row by row, and its first rays decide for the rest.
"""

from ..bvh.tracing.crews import Crew, run_as_crew
from ..language import (
    Ptr,
    Struct,
    array,
    boolean,
    exported,
    f32,
    f32x8,
    fill_bytes,
    inline,
    kernel,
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

_SUBGROUPS = TILE_WIDTH * TILE_HEIGHT // LANES  # in a tile
_BLOCKS_ACROSS = TILE_WIDTH // LANES


class _Tile(Struct):
    """The one whose subgroups are being started. Each leaves its sample before the next starts."""

    samples: Ptr[f32x8] = array(2 * SAMPLE_ROWS)
    launch: Ptr[Launch]
    counts: Ptr[Counts]
    stack_floor: u64
    corner: Ptr[u32] = array(3)
    across: u32  # tiles in the launch
    down: u32
    in_rows: boolean


@inline
def _rows_are_neighbours(samples: Ptr[f32x8]) -> boolean:
    across, down = f32(0), f32(0)
    for row in unrolled(SAMPLE_ROWS):
        across += abs(samples[row][LANES - 1] - samples[row][0])
        down += abs(samples[SAMPLE_ROWS + row][0] - samples[row][0])
    return down < across


def _tile_width(launch: Launch) -> u32:
    return select(launch.size[1] == 1, u32(TILE_WIDTH * TILE_HEIGHT), TILE_WIDTH)


@inline
def _move_to(tile: _Tile, number: u32) -> None:
    launch, row = tile.launch, number // tile.across
    tile.corner[0] = number % tile.across * _tile_width(launch)
    tile.corner[1], tile.corner[2] = row % tile.down * TILE_HEIGHT, row // tile.down
    tile.in_rows = launch.size[0] - tile.corner[0] >= LANES
    fill_bytes(tile.samples, 0, 2 * SAMPLE_ROWS * f32x8.size)


@inline
def _place_subgroup(tile: _Tile, call: Call, number: u32) -> None:
    lanes, block, half = lane_indices(u32x8), number // 2, number % 2
    call.sample, call.ids[2] = Ptr[f32x8](0), tile.corner[2]
    if tile.launch.size[1] == 1:
        call.ids[0], call.ids[1] = tile.corner[0] + number * LANES + lanes, 0
        return
    if tile.in_rows and not block:
        call.sample = tile.samples + half * SAMPLE_ROWS
    elif tile.in_rows and number == 2:
        tile.in_rows = not _rows_are_neighbours(tile.samples)
    x = tile.corner[0] + block % _BLOCKS_ACROSS * LANES
    y = tile.corner[1] + block // _BLOCKS_ACROSS * 2
    call.ids[0] = x + (lanes if tile.in_rows else lanes % 4 + 4 * half)
    call.ids[1] = y + (u32x8(half) if tile.in_rows else lanes // 4)


@kernel
def _run_subgroup(tile: _Tile, index: u64, crew: Crew) -> None:
    launch, call, number = tile.launch, local(Call), u32(index % _SUBGROUPS)
    if launch.root.report.faulted:
        return
    if not number:
        _move_to(tile, u32(index // _SUBGROUPS))
    _place_subgroup(tile, call, number)
    if inside := mask_bits((call.ids[0] < launch.size[0]) & (call.ids[1] < launch.size[1])):
        call.launch, call.depth, call.crew = launch, 0, crew
        # The stack of a fiber is known to be enough.
        call.counts, call.stack_floor = tile.counts, u64(0) if crew else tile.stack_floor
        if call.counts:
            start_subgroup(call.counts)
        run_records(call, 0, inside, MAIN, RAY_GENERATION)


@exported
def run_tiles(launch: Launch, task: u32) -> None:
    tile, tally = local(_Tile), launch.root.report.tally
    tile.launch, tile.stack_floor = launch, u64(tile) - (launch.stack_size - STACK_RESERVE)
    tile.counts = own_counts(tally) if tally else Counts.at(tally)
    tile.across = (launch.size[0] + _tile_width(launch) - 1) // _tile_width(launch)
    tile.down = (launch.size[1] + TILE_HEIGHT - 1) // TILE_HEIGHT
    first = u64(task) * launch.share
    end = min(first + launch.share, u64(tile.across) * tile.down * launch.size[2])
    together = launch.fits_crew != 0
    run_as_crew(_run_subgroup.pointer(), tile, first * _SUBGROUPS, end * _SUBGROUPS, together)
