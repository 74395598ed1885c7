"""Makes triangles of points, lines, and polygons that are clipped or not filled, one at a time.

A corner is x and y in subpixels, and then its four values for the planes.
"""

from ...language import (
    Ptr,
    Rows,
    Struct,
    all_lanes,
    bits_mask,
    clamp,
    copy_sign,
    exported,
    f32,
    f32x8,
    f64,
    f64x8,
    floor,
    i32,
    inline,
    lane_indices,
    local,
    outlined,
    round_even,
    select,
    sqrt,
    u32,
    u32x8,
    unrolled,
    with_lane,
)
from ...limits import MAX_LINE_WIDTH, MAX_POINT_SIZE
from ..chunks import Chunk, first_lanes
from ..frames import COVERS_PIXELS, IS_BACK, IS_POINT, POINT_SIZE, POSITION
from ..state import BRESENHAM, FILLED, OUTLINED
from .clipping import MAX_CORNERS, Volume, clip
from .packets import (
    SUBPIXELS,
    Corners,
    Screen,
    add_packet,
    clips_depth,
    depth_bias,
    is_back,
    is_culled,
    polygon_flags,
    project,
)


class Setup(Struct):
    group: Corners  # eight primitives
    pending: Corners  # triangles that were made of such primitives
    screen: Screen
    count: u32  # of those triangles
    chunk: Ptr[Chunk]


@inline
def flush_shapes(setup: Setup) -> None:
    if setup.count:
        add_packet(setup.chunk, setup.pending, bits_mask(first_lanes(setup.count)), 0)
        setup.count = 0


@outlined
def _add_fan(setup: Setup, lane: u32, flags: u32, corners: Ptr[f32x8], count: u32) -> None:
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
        setup.count = at + 1
        if at == 7:
            flush_shapes(setup)


@outlined
def _add_point(setup: Setup, lane: u32, flags: u32, centre: f32x8, size: f32) -> None:
    corners, half = local(f32x8, 4), round_even(clamp(size, 1.0, MAX_POINT_SIZE) * (SUBPIXELS / 2))
    scale = select(flags & IS_POINT != 0, centre[3], 0.0)
    for index, (u, v) in enumerate(((0, 0), (1, 0), (1, 1), (0, 1))):
        step = f32x8((2 * u - 1) * half, (2 * v - 1) * half, 0, 0, u * scale, v * scale, 0, 0)
        corners[index] = centre + step
    _add_fan(setup, lane, flags, corners, 4)


@inline
def _leave_diamond(end: f32x8, along: f32x8, axis: u32) -> f32x8:
    """The diamond-exit rule: a line that ends near a pixel's centre is taken to end before it."""
    off = end - (floor(end / SUBPIXELS) + 0.5) * SUBPIXELS
    if abs(off[0]) + abs(off[1]) >= SUBPIXELS / 2:
        return end
    return end - along * ((off[axis] + copy_sign(2.0, along[axis])) / along[axis])


@outlined
def _add_line(setup: Setup, lane: u32, flags: u32, first: f32x8, second: f32x8) -> None:
    draw, corners, along = setup.chunk.draw, local(f32x8, 4), second - first
    dx, dy, width = along[0], along[1], clamp(draw.line_width, 1.0, MAX_LINE_WIDTH)
    if dx == 0 and dy == 0:
        return
    if draw.line_mode == BRESENHAM:
        axis = u32(abs(dy) > abs(dx))
        first, second = [_leave_diamond(end, along, axis) for end in (first, second)]
        if (second - first)[axis] * along[axis] < 1:
            return
        side = with_lane(f32x8(0), 1 - axis, round_even(width) * (SUBPIXELS / 2))
        flags |= COVERS_PIXELS
    else:
        side = f32x8(dy, -dx, 0, 0, 0, 0, 0, 0) * (
            width * (SUBPIXELS / 2) / sqrt(dx * dx + dy * dy)
        )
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
    _add_fan(setup, lane, flags, corners, 4)


@inline
def _bias_outline(chunk: Chunk, corners: Ptr[f32x8], count: u32, normal: Rows) -> None:
    """The edges and vertices of a polygon have the bias of its plane."""
    slope, deepest = f32(max(abs(normal[0]), abs(normal[1])) * SUBPIXELS / abs(normal[2])), f32(0)
    for index in range(count):
        deepest = max(deepest, abs(corners[index][2]))
    bias = depth_bias(chunk, select(normal[2] != 0, slope, 0.0), deepest)[0]
    for index in range(count):
        corners[index][2] += bias


@inline
def _add_polygon(
    setup: Setup, lane: u32, points: Ptr[f64x8], corners: Ptr[f32x8], count: u32
) -> None:
    draw, normal = setup.chunk.draw, [f64(0)] * 3
    for last in range(2, count):
        a, b = [f64x8(corners[index]) - f64x8(corners[0]) for index in (last - 1, last)]
        normal = [
            normal[n] + (a[(n + 1) % 3] * b[(n + 2) % 3] - a[(n + 2) % 3] * b[(n + 1) % 3])
            for n in unrolled(3)
        ]
    back = is_back(draw, normal[2]) | (normal[2] == 0)
    if is_culled(draw, back):
        return
    flags = u32(back) * IS_BACK
    if draw.polygon_mode == FILLED:
        _add_fan(setup, lane, flags | polygon_flags(draw), corners, count)
        return
    if draw.biases_depth:
        _bias_outline(setup.chunk, corners, count, normal)
    for index in range(count):
        if draw.polygon_mode == OUTLINED:
            _add_line(setup, lane, flags, corners[index], corners[(index + 1) % count])
        elif all_lanes(floor(points[index][4:6]) == points[index][4:6]):  # not made by clipping
            _add_point(setup, lane, flags, corners[index], 1.0)


@exported
def add_shape(setup: Setup, lane: u32, size: u32) -> None:
    points, corners, volume = local(f64x8, MAX_CORNERS), local(f32x8, MAX_CORNERS), local(Volume)
    group, screen = setup.group, setup.screen
    for index in range(size):
        vertex = Ptr[f32](group.vertices[index][lane])
        position = [vertex[8 * (POSITION + axis)] for axis in unrolled(4)]
        points[index] = f64x8(*position, index == 1, index == 2, 0, 0)
    volume.guard[0], volume.guard[1] = f64(screen.guard[0][lane]), f64(screen.guard[1][lane])
    volume.has_depth = u32(clips_depth(setup.chunk.draw))
    count = clip(volume, points, size)
    if count < size:
        return
    for index in range(count):
        point = f32x8(points[index])
        projected = project(screen, [f32x8(point[axis]) for axis in unrolled(4)])
        x, y, depth, inverse = [each[lane] for each in projected]
        corners[index] = f32x8(x, y, depth, inverse, point[4] * inverse, point[5] * inverse, 0, 0)
    if size == 1:
        _add_point(
            setup, lane, IS_POINT, corners[0], Ptr[f32](group.vertices[0][lane])[8 * POINT_SIZE]
        )
    elif size == 2:
        _add_line(setup, lane, 0, corners[0], corners[1])
    else:
        _add_polygon(setup, lane, points, corners, count)
