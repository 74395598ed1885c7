"""Cuts one long triangle into pieces, across the longest side of its box."""

from ....language import (
    Ptr,
    Rows,
    as_kind,
    clamp,
    concatenate,
    f32,
    f32x4,
    f32x8,
    inline,
    local,
    round_even,
    select,
    u32,
    unrolled,
)
from ...format.boxes import box_between, extent, longest

_LEEWAY = 0.7  # how far a cut may stray from an even share, in pieces, both ways together
_ROUNDING = 2.0**-20  # of the triangle's size, in a point on an edge
_LAST_PLACES = 2.0**-22  # of a coordinate


@inline
def _along(vertices: Rows, axis: u32) -> tuple[list[f32x4], list[f32]]:
    """The vertices in order along an axis, and their places on it."""
    points = local(f32x4, 3)
    for index, vertex in enumerate(vertices):
        points[index] = vertex
    a, b, c = [points[index][axis] for index in unrolled(3)]
    first, last = select(a <= min(b, c), 0, 1 + u32(c < b)), select(c >= max(a, b), 2, u32(b >= a))
    order = first, 3 - first - last, last
    return [points[index] for index in order], [points[index][axis] for index in order]


@inline
def _plane_near(place: f32, leeway: f32) -> f32:
    """The roundest number there, so that neighbours are cut alike."""
    step = as_kind(as_kind(leeway, "u") & 0x7F800000, "f")
    rounder = round_even(place / (2 * step)) * (2 * step)
    return select(2 * abs(rounder - place) <= leeway, rounder, round_even(place / step) * step)


@inline
def _point_at(plane: f32, start: f32x4, end: f32x4, places: Rows) -> f32x4:
    return start + (end - start) * clamp((plane - places[0]) / (places[1] - places[0]), 0.0, 1.0)


def _box_at(point: f32x4) -> f32x8:
    return box_between(point, point)


@inline
def cut_triangle(vertices: Rows, within: f32x8, count: u32, boxes: Ptr[f32x8]) -> None:
    """Writes `count` boxes that together cover as much of the triangle as is `within` a box."""
    size = extent(within)
    length = longest(size)[0]
    axis = select(size[0] == length, u32(0), 2 - u32(size[1] == length))
    (a, b, c), (low, middle, high) = _along(vertices, axis)
    margin = (
        longest(max(a, b, c) - min(a, b, c)) * _ROUNDING
        + max(abs(a), abs(b), abs(c)) * _LAST_PLACES
    )
    share, plane, section = (high - low) / f32(count), low, _box_at(a)
    for index in range(count):
        before, box = plane, section
        plane = clamp(_plane_near(low + f32(index + 1) * share, _LEEWAY * share), before, high)
        plane = select(index + 1 == count, high, plane)
        early = plane < middle
        ends = select(early, a, b), select(early, b, c)
        places = select(early, low, middle), select(early, middle, high)
        section = max(
            _box_at(_point_at(plane, a, c, (low, high))), _box_at(_point_at(plane, *ends, places))
        )
        box = max(box, section, select((before <= middle) & ~early, _box_at(b), box))
        boxes[index] = min(box + concatenate(margin, margin), within)
