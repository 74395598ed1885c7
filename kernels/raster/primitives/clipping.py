"""Clips one primitive. A point is x, y, z and w, then the weights of the later two vertices."""

from ...language import (
    Ptr,
    Struct,
    all_lanes,
    array,
    copy_bytes,
    f64,
    f64x8,
    inline,
    is_finite,
    local,
    mask_bits,
    outlined,
    select,
    set_bits,
    u32,
    unrolled,
)

NEAREST_W = 1e-30
MAX_CORNERS = 12


class Volume(Struct):
    guard: Ptr[f64] = array(2)
    nearest: f64  # z / w
    has_depth: u32


@inline
def _distances(volume: Volume, point: f64x8) -> f64x8:
    x, y, z, w = [point[axis] for axis in unrolled(4)]
    near, far = [
        select(volume.has_depth != 0, each, 1.0) for each in (z - volume.nearest * w, w - z)
    ]
    wide, high = w * volume.guard[0], w * volume.guard[1]
    return f64x8(w - NEAREST_W, near, far, wide + x, wide - x, high + y, high - y, 0)


@inline
def _crossing(inside: f64x8, outside: f64x8, depth: f64, height: f64) -> f64x8:
    """Always from the inside, so that two primitives cut their common edge alike."""
    return inside + (outside - inside) * (depth / (depth - height))


@outlined
def _cut(volume: Volume, plane: u32, points: Ptr[f64x8], count: u32, is_line: u32) -> u32:
    """Sutherland and Hodgman's method."""
    kept, found = local(f64x8, 2 * MAX_CORNERS), u32(0)
    for index in range(count):
        point, following = points[index], points[(index + 1) % count]
        here, there = _distances(volume, point)[plane], _distances(volume, following)[plane]
        if here >= 0:
            kept[found] = point
            found += 1
        if (here >= 0) != (there >= 0) and not (is_line and index):
            if here >= 0:
                kept[found] = _crossing(point, following, here, there)
            else:
                kept[found] = _crossing(following, point, there, here)
            found += 1
    found = min(found, MAX_CORNERS)
    copy_bytes(points, kept, found * f64x8.size)
    return found


@inline
def clip(volume: Volume, points: Ptr[f64x8], size: u32) -> u32:
    """Gives how many corners are left."""
    outside, count = u32(0), size
    for index in range(size):
        if not all_lanes(is_finite(points[index])):
            return 0
        outside |= mask_bits(_distances(volume, points[index]) < 0)
    for plane in set_bits(outside):
        count = _cut(volume, plane, points, count, u32(size == 2))
    return count
