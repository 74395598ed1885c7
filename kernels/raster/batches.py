"""Chunks are drawn in batches: the team turns chunks into triangles, and then fills tiles.

One thread fills a tile, in the order of the primitives, so the picture is always the same.
"""

from ..interface.counters import FRAGMENT_INVOCATIONS, OFFERED, SAMPLES_PASSED
from ..language import (
    Ptr,
    Rows,
    Struct,
    array,
    atomic_add,
    call_pointer,
    exported,
    fill_bytes,
    highest_lane,
    i32,
    i32x8,
    inline,
    kernel,
    load,
    local,
    lowest_lane,
    pointer,
    round_up,
    set_bits,
    u32,
    u64,
    unrolled,
)
from ..threads.team import Team, parallel
from .chunks import ARENA_BYTES, Chunk, Shared, release
from .frames import Fragments
from .pixels.coverage import TILE_SIZE, reaching_tile
from .pixels.tiles import draw_chunk
from .primitives.feedback import place_captures, write_captures
from .primitives.vertices import shade_chunk
from .routines import choose_steps
from .state import Call, Draw

_CHUNKS = 512  # in a batch, at most
_FAR = 1 << 30


class Workspace(Struct):
    bounds: Ptr[i32] = array(4 * _CHUNKS)  # the left side of each chunk, then the top of each...
    tiles: Ptr[i32] = array(4)  # the first across and down, and how many
    count: u32  # of chunks
    weight: u32  # about as many primitives as they hold
    capacity: u32  # the weight of a full batch
    shared: Shared
    chunks: Ptr[Chunk] = array(_CHUNKS)


@inline
def _sides(work: Workspace, first: u32) -> Rows:
    """Of eight chunks."""
    return [load(i32x8, work.bounds + (side * _CHUNKS + first)) for side in unrolled(4)]


@kernel
def _shade(work: Workspace, index: u32) -> None:
    chunk = work.chunks[index]
    chunk.room, chunk.spilled, chunk.first, chunk.link = 0, 0, 0, pointer(chunk.first)
    chunk.bounds[0], chunk.bounds[1], chunk.bounds[2], chunk.bounds[3] = _FAR, _FAR, 0, 0
    chunk.captures, chunk.capture_link = 0, pointer(chunk.captures)
    fill_bytes(chunk.counters, 0, OFFERED * u64.size)
    if shade_meshes := chunk.draw.program.shade_meshes:
        call_pointer(shade_meshes, None, chunk)
    else:
        shade_chunk(chunk)
    if chunk.first:
        choose_steps(chunk)
    for side, extreme in enumerate((lowest_lane, lowest_lane, highest_lane, highest_lane)):
        work.bounds[side * _CHUNKS + index] = extreme(chunk.bounds[side])


@kernel
def _capture(work: Workspace, index: u32) -> None:
    write_captures(work.chunks[index])


@kernel
def _fill(work: Workspace, tile: u32) -> None:
    shared, fragments = work.shared, local(Fragments)
    fragments.targets, fragments.shaded, fragments.passed = shared.targets, 0, 0
    left = (work.tiles[0] + i32(tile) % work.tiles[2]) * TILE_SIZE
    top = (work.tiles[1] + i32(tile) // work.tiles[2]) * TILE_SIZE
    for first in range(0, work.count, 8):
        for lane in set_bits(reaching_tile(_sides(work, first), left, top)):
            draw_chunk(work.chunks[first + lane], fragments, left, top)
    if shared.counts:
        atomic_add(shared.counters + FRAGMENT_INVOCATIONS, fragments.shaded)
        atomic_add(shared.counters + SAMPLES_PASSED, fragments.passed)


@inline
def _find_tiles(work: Workspace) -> u32:
    """Gives how many tiles the batch reaches."""
    for side, nothing in enumerate((_FAR, _FAR, 0, 0)):
        for spare in range(work.count, round_up(work.count, 8)):
            work.bounds[side * _CHUNKS + spare] = nothing
    for axis in unrolled(2):
        low, high = i32x8(_FAR), i32x8(0)
        for first in range(0, work.count, 8):
            sides = _sides(work, first)
            low, high = min(low, sides[axis]), max(high, sides[axis + 2])
        work.tiles[axis] = lowest_lane(low) // TILE_SIZE
        end = (highest_lane(high) + TILE_SIZE - 1) // TILE_SIZE
        work.tiles[axis + 2] = max(end - work.tiles[axis], 0)
    return work.tiles[2] * work.tiles[3]


@exported
def run_batch(team: Team, work: Workspace) -> None:
    shared = work.shared
    if work.count:
        parallel(team, _shade.pointer(), work, work.count)
        if not work.chunks[0].draw.root.report.faulted:
            if shared.feedback:
                for index in range(work.count):
                    place_captures(work.chunks[index])
                parallel(team, _capture.pointer(), work, work.count)
            parallel(team, _fill.pointer(), work, _find_tiles(work))
    if shared.used > ARENA_BYTES or shared.counts:
        for index in range(work.count):
            release(work.chunks[index])
            for counter in range(OFFERED):
                shared.counters[counter] += work.chunks[index].counters[counter]
    work.count, work.weight, shared.used = 0, 0, 0


@inline
def open_chunk(work: Workspace, draw: Draw, call: Call) -> Chunk:
    chunk = work.chunks[work.count]
    chunk.shared, chunk.draw, chunk.call, chunk.line_end = work.shared, draw, call, 0
    return chunk


@inline
def close_chunk(team: Team, work: Workspace, weight: u32) -> None:
    work.count, work.weight = work.count + 1, work.weight + weight
    if work.count == _CHUNKS or work.weight >= work.capacity:
        run_batch(team, work)
