"""Finds the vertices of each primitive."""

from ...language import (
    Address,
    Ptr,
    clamp,
    exported,
    inline,
    select,
    table,
    u8,
    u16,
    u32,
    u32x8,
    u64,
)
from ...limits import MAX_PATCH_SIZE
from ..chunks import Cursor
from ..state import ADJACENT_TRIANGLE_STRIP, PATCHES, TRIANGLE_FAN, TRIANGLE_STRIP, Call, Draw

# By topology: the vertices in a primitive, and how many later the next one starts.
_SIZES, _STEPS = bytes((1, 2, 2, 3, 3, 3, 4, 4, 6, 6)), bytes((1, 2, 1, 3, 1, 1, 4, 1, 6, 2))


@inline
def size_and_step(draw: Draw) -> tuple[u32, u32]:
    if draw.topology >= PATCHES or draw.program.evaluation.entry:
        size = clamp(draw.patch_size, 1, MAX_PATCH_SIZE)
        return size, size
    return u32(table(_SIZES, u8)[draw.topology]), u32(table(_STEPS, u8)[draw.topology])


@inline
def index_at(indices: Address, available: u64, size: u32, at: u64) -> u32:
    """An index past the `available` ones is 0."""
    if at >= available:
        return 0
    if size == 4:
        return Ptr[u32](indices)[at]
    return u32(Ptr[u16](indices)[at]) if size == 2 else u32(indices[at])


@inline
def available_indices(draw: Draw) -> u64:
    return draw.indices.size >> (draw.index_size >> 1)


@exported
def open_run(draw: Draw, call: Call, cursor: Cursor, start: u32) -> None:
    end = call.count
    if draw.restarts and draw.is_indexed:
        indices, available, width = draw.indices.address, available_indices(draw), draw.index_size
        restart, end = draw.restart_index, start
        while (
            end < call.count
            and index_at(indices, available, width, u64(call.first) + end) != restart
        ):
            end += 1
    size, step = size_and_step(draw)
    cursor.start, cursor.end, cursor.index = start, end, 0
    cursor.total = (end - start - size) // step + 1 if end - start >= size else u32(0)
    cursor.vertices += end - start


@inline
def advance(draw: Draw, call: Call, cursor: Cursor, count: u32) -> None:
    """Passes some primitives of the current run."""
    cursor.index += count
    cursor.id += count
    if cursor.index == cursor.total:
        if cursor.end < call.count:
            open_run(draw, call, cursor, cursor.end + 1)
        else:
            cursor.instance, cursor.id = cursor.instance + 1, 0
            if cursor.instance < call.instance_count:
                open_run(draw, call, cursor, 0)


@inline
def skip(draw: Draw, call: Call, cursor: Cursor, most: u32) -> u32:
    """Passes up to `most` primitives, and gives how many."""
    taken = u32(0)
    while taken < most and cursor.instance < call.instance_count:
        count = min(most - taken, cursor.total - cursor.index)
        advance(draw, call, cursor, count)
        taken += count
    return taken


@inline
def strip_corner(draw: Draw, index: u32, corner: u32) -> u32:
    """Every other triangle of a strip is turned over, about its provoking vertex."""
    turned = select(draw.provokes_last != 0, (4 - corner) % 3, (3 - corner) % 3)
    return index + select(index & 1 != 0, turned, corner)


@inline
def _adjacent_strip_corner(draw: Draw, index: u32, total: u32, corner: u32) -> u32:
    before = select(index == 0, u32(1), -2)
    after = select(index == total - 1, u32(5), 6)
    if index & 1:
        offsets = u32x8(0, 3, 4, after, 2, before, 0, 0)
        return 2 * index + offsets[(corner + 4 * u32(draw.provokes_last != 0)) % 6]
    return 2 * index + u32x8(0, before, 2, after, 4, 3, 0, 0)[corner]


@inline
def corner_position(
    draw: Draw, topology: u32, cursor: Cursor, index: u32, step: u32, corner: u32
) -> u32:
    """Within the run. The provoking vertex is the first corner or the last, as the draw says."""
    if topology == TRIANGLE_STRIP:
        return strip_corner(draw, index, corner)
    if topology == TRIANGLE_FAN:
        turned = (corner + u32(draw.provokes_last == 0)) % 3
        return select(turned == 0, 0, index + turned)
    if topology == ADJACENT_TRIANGLE_STRIP:
        return _adjacent_strip_corner(draw, index, cursor.total, corner)
    return index * step + corner
