"""From a primitive's shaded vertices to a convex polygon on the screen."""

from ..language import (
    INFINITY,
    Ptr,
    Rows,
    all_lanes,
    any_lane,
    boolean,
    clamp,
    f32,
    f32x4,
    f64,
    f64x8,
    i32,
    i64,
    inline,
    is_finite,
    kernel,
    local,
    maximum,
    round_even,
    select,
    sqrt,
    store,
    u32,
    unrolled,
    with_lane,
)
from ..limits import MAX_POINT_SIZE, SUBPIXEL_BITS
from .state import CULL_DISTANCES, POINT_SIZE, Draw, Packet, Polygon
from .vertices import corner_count

_SUBPIXELS = 1 << SUBPIXEL_BITS
_NEAREST_W = 1e-30
_ROOM = 16


@inline
def _distances(draw: Draw, point: f64x8) -> f64x8:
    """From the planes of the view volume. A point is x, y, z, w, u, v."""
    x, y, z, w = [point[axis] for axis in unrolled(4)]
    near, far = [select(draw.fixed.depth_clamp != 0, 1.0, each) for each in (z, w - z)]
    return f64x8(w - _NEAREST_W, near, far, w + x, w - x, w + y, w - y, 0)


@inline
def _crossing(inside: f64x8, outside: f64x8, depth: f64, height: f64) -> f64x8:
    """Always from the inside, so that two primitives cut their common edge alike."""
    return inside + (outside - inside) * (depth / (depth - height))


@kernel
def _clip(draw: Draw, points: Ptr[f64x8], count: u32) -> u32:
    """Sutherland and Hodgman's method. A line stays a line."""
    kept, is_line = local(f64x8, _ROOM), count == 2
    for plane in range(7):
        found = u32(0)
        for index in range(count):
            point, following = points[index], points[(index + 1) % count]
            here, there = _distances(draw, point)[plane], _distances(draw, following)[plane]
            if here >= 0:
                kept[found] = point
                found += 1
            if (here >= 0) != (there >= 0) and not (is_line and index):
                if here >= 0:
                    kept[found] = _crossing(point, following, here, there)
                else:
                    kept[found] = _crossing(following, point, there, here)
                found += 1
        count = min(found, 12)
        for index in range(count):
            points[index] = kept[index]
    return count


@inline
def _project(draw: Draw, point: f64x8) -> f64x8:
    """Gives x and y in pixels, then a Corner's values."""
    x, y, width, height, near, far = [f64(draw.viewport[at]) for at in unrolled(6)]
    scale = f64x8(width / 2, height / 2, far - near, 1, 1, 1, 0, 0)
    shift = f64x8(x + width / 2, y + height / 2, near, 0, 0, 0, 0, 0)
    return with_lane(point, 3, 1.0) / point[3] * scale + shift


@inline
def _widen(points: Ptr[f64x8], count: u32, size: f32) -> None:
    """Makes a rectangle of a line, or of a point, whose u and v are then its point coordinates."""
    first = points[0]
    if count == 1:
        half, scale = f64(clamp(size, 1.0, MAX_POINT_SIZE)) / 2, first[3]
        for index, (u, v) in enumerate(((0, 0), (1, 0), (1, 1), (0, 1))):
            step = f64x8((2 * u - 1) * half, (2 * v - 1) * half, 0, 0, u * scale, v * scale, 0, 0)
            points[index] = first + step
    else:
        second = points[1]
        dx, dy = second[0] - first[0], second[1] - first[1]
        side = f64x8(dy, -dx, 0, 0, 0, 0, 0, 0) * (0.5 / maximum(sqrt(dx * dx + dy * dy), 1e-30))
        points[0], points[1], points[2], points[3] = (
            first + side,
            second + side,
            second - side,
            first - side,
        )


@inline
def _is_culled(draw: Draw, vertices: Rows) -> boolean:
    for row in range(CULL_DISTANCES, CULL_DISTANCES + draw.fixed.cull_count):
        if max(*[vertex[8 * row] for vertex in vertices]) < 0:
            return True
    return False


@inline
def _faces_away(draw: Draw, polygon: Polygon) -> boolean:
    """Sets which side shows, and tells whether that side is culled."""
    area, last = i64(0), polygon.corners[polygon.count - 1]
    for index in range(polygon.count):
        corner = polygon.corners[index]
        area += i64(last.x) * corner.y - i64(corner.x) * last.y
        last = corner
    polygon.is_back = u32((area > 0) != (draw.clockwise != 0))
    return (area == 0) | ((draw.cull_mode >> polygon.is_back) & 1 != 0)


@inline
def _bound(draw: Draw, packet: Packet, lane: u32) -> None:
    polygon, area = packet.polygons[lane], draw.targets.area
    # The samples of a pixel lie at least this far inside it.
    margin = select(draw.fixed.samples == 1, i32(_SUBPIXELS // 2), _SUBPIXELS // 8)
    for axis in unrolled(2):
        low, high = i32(1 << 30), i32(-(1 << 30))
        for index in range(polygon.count):
            at = Ptr[i32](polygon.corners + index)[axis]
            low, high = min(low, at), max(high, at)
        low, high = (low + margin - 1) >> SUBPIXEL_BITS, ((high - margin) >> SUBPIXEL_BITS) + 1
        for box in (draw.scissor, area):
            low, high = max(low, box[axis]), min(high, box[axis] + box[axis + 2])
        if low >= high:
            packet.bounds[2][lane] = 0
            return
        packet.bounds[axis][lane], packet.bounds[axis + 2][lane] = low, high


@inline
def set_up(draw: Draw, packet: Packet, lane: u32, vertices: Rows) -> None:
    """Fills in a polygon and its bounds, unless nothing of it can show."""
    points, polygon, count = local(f64x8, _ROOM), packet.polygons[lane], corner_count(draw)
    nearest, farthest = f64x8(INFINITY), f64x8(-INFINITY)
    for index, vertex in enumerate(vertices):
        point = f64x8(*[vertex[8 * axis] for axis in unrolled(4)], index == 1, index == 2, 0, 0)
        if not all_lanes(is_finite(point)):
            return
        points[index], distances = point, _distances(draw, point)
        nearest, farthest = min(distances, nearest), max(distances, farthest)
    if any_lane(farthest < 0) or _is_culled(draw, vertices):
        return
    is_triangle = count == 3
    if any_lane(nearest < 0):
        count = _clip(draw, points, count)
    if count < corner_count(draw):
        return
    for index in range(count):
        points[index] = _project(draw, points[index])
    if not is_triangle:
        _widen(points, count, vertices[0][8 * POINT_SIZE])
        count = u32(4)
    polygon.count, polygon.is_back = count, 0
    for index in range(count):
        corner, point = polygon.corners[index], points[index]
        snapped = round_even(clamp(point[:2], -65536.0, 65536.0) * _SUBPIXELS)
        corner.x, corner.y = i32(snapped[0]), i32(snapped[1])
        store(corner.values, 0, f32x4(point[2:6]))
    if not (is_triangle and _faces_away(draw, polygon)):
        _bound(draw, packet, lane)
