"""Makes triangles of points, lines, and polygons that are clipped or not filled, one by one."""

from ...language import (
    Ptr,
    Rows,
    all_lanes,
    clamp,
    exported,
    f32,
    f32x8,
    f64,
    f64x8,
    floor,
    inline,
    local,
    outlined,
    round_even,
    select,
    u32,
    unrolled,
)
from ...limits import MAX_POINT_SIZE
from ..chunks import Chunk
from ..frames import IS_BACK, IS_POINT, POINT_SIZE, POSITION
from ..state import FILLED, OUTLINED
from .clipping import MAX_CORNERS, Volume, clip
from .fans import Setup, add_fan
from .lines import add_line, start_stipple
from .packets import SUBPIXELS, clips_depth, depth_bias, is_back, is_culled, polygon_flags, project


@outlined
def _add_point(setup: Setup, lane: u32, flags: u32, centre: f32x8, size: f32) -> None:
    corners, half = local(f32x8, 4), round_even(clamp(size, 1.0, MAX_POINT_SIZE) * (SUBPIXELS / 2))
    scale = select(flags & IS_POINT != 0, centre[3], 0.0)
    for index, (u, v) in enumerate(((0, 0), (1, 0), (1, 1), (0, 1))):
        step = f32x8((2 * u - 1) * half, (2 * v - 1) * half, 0, 0, u * scale, v * scale, 0, 0)
        corners[index] = centre + step
    add_fan(setup, lane, flags, corners, 4)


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
        add_fan(setup, lane, flags | polygon_flags(draw), corners, count)
        return
    if draw.biases_depth:
        _bias_outline(setup.chunk, corners, count, normal)
    setup.chunk.stipple = 0
    for index in range(count):
        if draw.polygon_mode == OUTLINED:
            add_line(setup, lane, flags, corners[index], corners[(index + 1) % count])
        elif all_lanes(floor(points[index][4:6]) == points[index][4:6]):  # not made by clipping
            vertex = setup.group.vertices[u32(points[index][4] + 2 * points[index][5])][lane]
            size = select(draw.sizes_corners != 0, Ptr[f32](vertex)[8 * POINT_SIZE], 1.0)
            _add_point(setup, lane, flags, corners[index], size)


@exported
def add_shape(setup: Setup, lane: u32, size: u32) -> None:
    points, corners, volume = local(f64x8, MAX_CORNERS), local(f32x8, MAX_CORNERS), local(Volume)
    group, screen = setup.group, setup.screen
    for index in range(size):
        vertex = Ptr[f32](group.vertices[index][lane])
        position = [vertex[8 * (POSITION + axis)] for axis in unrolled(4)]
        points[index] = f64x8(*position, index == 1, index == 2, 0, 0)
    volume.guard[0], volume.guard[1] = f64(screen.guard[0][lane]), f64(screen.guard[1][lane])
    volume.nearest = -f64(setup.chunk.draw.has_signed_depth != 0)
    if size == 2:
        start_stipple(setup.chunk, group.vertices[0][lane], group.vertices[1][lane])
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
        add_line(setup, lane, 0, corners[0], corners[1])
    else:
        _add_polygon(setup, lane, points, corners, count)
