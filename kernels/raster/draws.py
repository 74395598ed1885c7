"""Runs a draw in batches: the team shades and sets up primitives, and then fills tiles.

One thread fills a tile, in the order of the primitives, so the picture is always the same.
"""

from ..language import (
    Ptr,
    Struct,
    array,
    atomic_add,
    call_pointer,
    exported,
    f32,
    f32x8,
    fill_bytes,
    highest_lane,
    i32,
    i32x8,
    inline,
    kernel,
    lane_indices,
    local,
    lowest_lane,
    mask_bits,
    pointer,
    select,
    set_bits,
    u32,
    u32x8,
    u64,
    unrolled,
)
from ..threads.team import Team, parallel
from .setup import set_up
from .state import MAX_ROWS, Draw, Fragments, Packet
from .triangles import draw_triangle
from .vertices import Cursor, assemble, corner_count

_PACKETS = 512  # in a batch
_PACKETS_PER_TASK = 8
_TILE_WIDTH, _TILE_HEIGHT = 128, 16


class Workspace(Struct):
    draw: Ptr[Draw]
    count: u32  # of primitives in the batch
    tiles: Ptr[i32] = array(4)  # the first across and down, and how many
    passed: u64
    packets: Ptr[Packet] = array(_PACKETS)
    outputs: Ptr[f32x8] = array(_PACKETS * 3 * MAX_ROWS)


@inline
def _outputs(work: Workspace, packet: u32, corner: u32) -> Ptr[f32]:
    """Points and lines repeat their last vertex."""
    slot = 3 * packet + min(corner, corner_count(work.draw) - 1)
    return Ptr[f32](work.outputs + slot * work.draw.fixed.rows)


@kernel
def _shade_packets(work: Workspace, task: u32) -> None:
    draw, first = work.draw, task * _PACKETS_PER_TASK
    for index in range(first, min(first + _PACKETS_PER_TASK, (work.count + 7) // 8)):
        packet, mask = work.packets[index], lane_indices(u32x8) + 8 * index < work.count
        for corner in range(corner_count(draw)):
            inputs = packet.vertices[corner], packet.instances, mask
            call_pointer(
                draw.fixed.vertex_shader, None, draw, _outputs(work, index, corner), *inputs
            )
        packet.bounds[2] = 0
        if not draw.discards_all:
            for lane in set_bits(mask_bits(mask)):
                set_up(draw, packet, lane, [_outputs(work, index, at) + lane for at in unrolled(3)])


@kernel
def _fill_tile(work: Workspace, tile: u32) -> None:
    draw, fragments, box = work.draw, local(Fragments), local(i32, 4)
    fragments.passed, fragments.sample, fragments.place[0], fragments.place[1] = 0, 0, 0.5, 0.5
    left = (work.tiles[0] + i32(tile) % work.tiles[2]) * _TILE_WIDTH
    top = (work.tiles[1] + i32(tile) // work.tiles[2]) * _TILE_HEIGHT
    for index in range((work.count + 7) // 8):
        packet = work.packets[index]
        lows = max(packet.bounds[0], left), max(packet.bounds[1], top)
        highs = min(packet.bounds[2], left + _TILE_WIDTH), min(packet.bounds[3], top + _TILE_HEIGHT)
        for lane in set_bits(mask_bits((lows[0] < highs[0]) & (lows[1] < highs[1]))):
            for side, values in enumerate((*lows, *highs)):
                box[side] = values[lane]
            for corner in unrolled(3):
                fragments.vertices[corner] = _outputs(work, index, corner) + lane
            polygon = packet.polygons[lane]
            fragments.is_back, corners = polygon.is_back, polygon.corners
            for last in range(2, polygon.count):
                draw_triangle(draw, fragments, corners, corners + (last - 1), corners + last, box)
    if fragments.passed:
        atomic_add(pointer(work.passed), fragments.passed)


@inline
def _find_tiles(work: Workspace) -> u32:
    """Gives how many tiles the batch reaches."""
    for axis, size in enumerate((_TILE_WIDTH, _TILE_HEIGHT)):
        low, high = i32x8(1 << 30), i32x8(0)
        for index in range((work.count + 7) // 8):
            bounds = work.packets[index].bounds
            low = select(bounds[2] > 0, min(low, bounds[axis]), low)
            high = select(bounds[2] > 0, max(high, bounds[axis + 2]), high)
        work.tiles[axis] = lowest_lane(low) // size
        work.tiles[axis + 2] = max((highest_lane(high) + size - 1) // size - work.tiles[axis], 0)
    return work.tiles[2] * work.tiles[3]


@exported
def run_draw(team: Team, work: Workspace, draw: Draw) -> None:
    """Leaves in `work.passed` how many samples passed their tests."""
    cursor = local(Cursor)
    fill_bytes(cursor, 0, Cursor.SIZE)
    work.draw, work.passed = draw, 0
    while not draw.root.report.faulted:
        work.count = assemble(draw, cursor, work.packets, 8 * _PACKETS)
        if not work.count:
            return
        tasks = (work.count + 8 * _PACKETS_PER_TASK - 1) // (8 * _PACKETS_PER_TASK)
        parallel(team, _shade_packets.pointer(), work, tasks)
        parallel(team, _fill_tile.pointer(), work, _find_tiles(work))
