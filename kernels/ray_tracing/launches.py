"""Starts ray generation shaders, in tiles, so that neighbouring rays run together."""

from ..language import exported, local, mask_bits, select, u32, u32x8, u64
from ..limits import STACK_SIZE
from .frames import MAIN, RAY_GENERATION, Call, Launch
from .tables import run_records
from .tally import Counts, own_counts, start_subgroup

TILE = 16  # a launch of one row has tiles of TILE * TILE by 1
_STACK_RESERVE = 16 << 20  # more than any one shader takes


def tile_count(width: int, height: int, depth: int) -> int:
    across = TILE if height > 1 else TILE * TILE
    return -(-width // across) * -(-height // TILE) * depth


@exported
def run_tiles(launch: Launch, task: u32) -> None:
    call = local(Call)
    call.launch, call.depth = launch, 0
    call.stack_floor = u64(call) - (STACK_SIZE - _STACK_RESERVE)
    tally = launch.root.report.tally
    call.counts = own_counts(tally) if tally else Counts.at(tally)
    width, height, depth = [launch.size[axis] for axis in (0, 1, 2)]
    flat = height == 1
    tile_width, group_width = select(flat, u32(TILE * TILE), TILE), select(flat, u32(8), 4)
    across, down = (width + tile_width - 1) // tile_width, (height + TILE - 1) // TILE
    columns = select(flat, u32x8(0, 1, 2, 3, 4, 5, 6, 7), u32x8(0, 1, 2, 3, 0, 1, 2, 3))
    rows = select(flat, u32x8(0), u32x8(0, 0, 0, 0, 1, 1, 1, 1))
    for tile in range(task * launch.share, min((task + 1) * launch.share, across * down * depth)):
        left, top = tile % across * tile_width, tile // across % down * TILE
        call.ids[2] = tile // across // down
        for y in range(top, min(top + TILE, height), 2):
            for x in range(left, min(left + tile_width, width), group_width):
                if launch.root.report.faulted:
                    return
                call.ids[0], call.ids[1] = columns + x, rows + y
                lanes = mask_bits((call.ids[0] < width) & (call.ids[1] < height))
                if call.counts:
                    start_subgroup(call.counts)
                run_records(call, 0, lanes, MAIN, RAY_GENERATION)
