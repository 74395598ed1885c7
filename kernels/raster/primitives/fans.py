"""Collects the triangles of convex shapes, until eight make a packet.

A corner is x and y in subpixels, and then its four values for the planes.
"""

from ...language import (
    Ptr,
    Struct,
    bits_mask,
    f32,
    f32x8,
    i32,
    inline,
    outlined,
    round_even,
    u32,
    unrolled,
)
from ..chunks import Chunk, allocate, first_lanes
from ..frames import IS_MARKED, Line
from .packets import Corners, Screen, add_packet


class Setup(Struct):
    group: Corners  # eight primitives
    pending: Corners  # triangles that were made of such primitives
    screen: Screen
    line: Line  # that is being added, if it IS_MARKED
    count: u32  # of those triangles
    chunk: Ptr[Chunk]


@inline
def flush_shapes(setup: Setup) -> None:
    if setup.count:
        add_packet(setup.chunk, setup.pending, bits_mask(first_lanes(setup.count)), 0)
        setup.count = 0


@outlined
def add_fan(setup: Setup, lane: u32, flags: u32, corners: Ptr[f32x8], count: u32) -> None:
    group, pending = setup.group, setup.pending
    for last in range(2, count):
        at = setup.count
        for corner, index in enumerate((0, last - 1, last)):
            values = Ptr[f32](corners + index)
            pending.x[corner][at], pending.y[corner][at] = (
                i32(round_even(values[0])),
                i32(round_even(values[1])),
            )
            pending.vertices[corner][at] = group.vertices[corner][lane]
            for plane in unrolled(4):
                pending.planes[4 * corner + plane][at] = values[2 + plane]
        for side in unrolled(4):
            pending.bounds[side][at] = group.bounds[side][lane]
        for end in unrolled(2):
            pending.depth_range[end][at] = group.depth_range[end][lane]
        pending.slices[at], pending.ids[at] = group.slices[lane], group.ids[lane]
        pending.viewports[at], pending.flags[at] = group.viewports[lane], flags
        if flags & IS_MARKED:
            if not at:
                pending.lines = Ptr[Line](allocate(setup.chunk, 8 * Line.SIZE))
            pending.lines[at] = setup.line
        setup.count = at + 1
        if at == 7:
            flush_shapes(setup)
