"""Makes a quadrilateral of each line. Stipples and soft edges are left to its fragments."""

from ...language import (
    Rows,
    ceil,
    clamp,
    copy_sign,
    f32,
    f32x8,
    floor,
    inline,
    lane_indices,
    local,
    outlined,
    round_even,
    select,
    sqrt,
    u32,
    u32x8,
    u64,
    unrolled,
    with_lane,
)
from ...limits import MAX_LINE_WIDTH
from ..chunks import AMID_STRIP, Chunk
from ..frames import COVERS_PIXELS, IS_MARKED
from ..state import ADJACENT_LINES, BRESENHAM, LINES, SMOOTH
from .fans import Setup, add_fan
from .packets import SUBPIXELS


@inline
def _leave_diamond(end: f32x8, along: f32x8, axis: u32) -> f32x8:
    """The diamond-exit rule: a line that ends near a pixel's centre is taken to end before it."""
    off = end - (floor(end / SUBPIXELS) + 0.5) * SUBPIXELS
    if abs(off[0]) + abs(off[1]) >= SUBPIXELS / 2:
        return end
    return end - along * ((off[axis] + copy_sign(2.0, along[axis])) / along[axis])


@inline
def start_stipple(chunk: Chunk, first_vertex: u64, last_vertex: u64) -> None:
    """A line goes on from the one before if they share a vertex of a strip."""
    draw, program = chunk.draw, chunk.draw.program
    is_list = (draw.topology == LINES) | (draw.topology == ADJACENT_LINES)
    is_apart = (program.mesh.entry != 0) | is_list & (program.geometry.entry == 0)
    if is_apart | (chunk.line_end != first_vertex) & (chunk.line_end != AMID_STRIP):
        chunk.stipple = 0
    chunk.line_end = last_vertex


@inline
def _mark(setup: Setup, first: f32x8, along: Rows, length: f32, width: f32) -> None:
    line, chunk = setup.line, setup.chunk
    for axis in unrolled(2):
        line.start[axis], line.along[axis] = first[axis] / SUBPIXELS, along[axis]
    line.length, line.half_width, line.stipple = length, width / 2, chunk.stipple
    period = f32(16 * max(chunk.draw.stipple[0], 1))
    chunk.stipple += length - floor((chunk.stipple + length) / period) * period


@outlined
def add_line(setup: Setup, lane: u32, flags: u32, first: f32x8, second: f32x8) -> None:
    draw, corners, along = setup.chunk.draw, local(f32x8, 4), second - first
    dx, dy, width = along[0], along[1], clamp(draw.line_width, 1.0, MAX_LINE_WIDTH)
    if dx == 0 and dy == 0:
        return
    if draw.stipples or draw.line_mode == SMOOTH:
        flags |= IS_MARKED
    if draw.line_mode == BRESENHAM:
        axis = u32(abs(dy) > abs(dx))
        first, second = [_leave_diamond(end, along, axis) for end in (first, second)]
        if (second - first)[axis] * along[axis] < 1:
            return
        side = with_lane(f32x8(0), 1 - axis, round_even(width) * (SUBPIXELS / 2))
        flags |= COVERS_PIXELS
        if flags & IS_MARKED:
            sign = copy_sign(1.0, along[axis])
            centres = [ceil(end[axis] * sign / SUBPIXELS - 0.5) for end in (first, second)]
            major = [select(axis == each, sign, 0.0) for each in unrolled(2)]
            _mark(setup, first, major, centres[1] - centres[0], width)
    else:
        length = sqrt(dx * dx + dy * dy)
        if flags & IS_MARKED:
            _mark(setup, first, (dx / length, dy / length), length / SUBPIXELS, width)
        if draw.line_mode == SMOOTH:  # it fades over half a pixel to either side of each edge
            beyond = along * (SUBPIXELS / 2 / length)
            first, second, width = first - beyond, second + beyond, width + 1
            flags |= COVERS_PIXELS
        side = f32x8(dy, -dx, 0, 0, 0, 0, 0, 0) * (width * (SUBPIXELS / 2) / length)
    first, second = [
        select(lane_indices(u32x8) < 2, round_even(end), end) for end in (first, second)
    ]
    side = round_even(side)
    corners[0], corners[1], corners[2], corners[3] = (
        first + side,
        second + side,
        second - side,
        first - side,
    )
    add_fan(setup, lane, flags, corners, 4)
