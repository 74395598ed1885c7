"""Where one ray enters the spheres or swept spheres of a leaf.

A swept sphere is the convex hull of its two ends, so a line enters it once: through the cone that
touches both, or else through the nearer end. A test in float32 drops those that the line passes
by. The others are solved in float64, from the point of the line that is nearest to their start.
"""

from collections.abc import Sequence
from typing import NamedTuple

from ...language import (
    INFINITY,
    Rows,
    Value,
    bits_mask,
    f32x4,
    f32x8,
    f64x8,
    inline,
    mask_bits,
    maximum,
    minimum,
    multiply_add,
    select,
    sqrt,
    u32,
    unrolled,
)
from ..format.layout import SphereLeaf
from ..format.spheres import ends_of, starts_of, used_bits

_ROUNDING = 2.0**-20  # of the first test, in proportion to a center's distance


class Entries(NamedTuple):
    lanes: u32
    t: f32x8
    u: f32x8


def _dot(first: Rows, second: Rows) -> Value:
    sum_ = multiply_add(first[1], second[1], first[0] * second[0])
    return multiply_add(first[2], second[2], sum_)


def _less(first: Rows, second: Rows) -> Rows:
    return [first[axis] - second[axis] for axis in range(3)]


def _along(start: Rows, step: Rows, share: Value) -> Rows:
    return [multiply_add(step[axis], share, start[axis]) for axis in range(3)]


def _cross(first: Rows, second: Rows) -> Rows:
    return [first[y] * second[z] - first[z] * second[y] for y, z in ((1, 2), (2, 0), (0, 1))]


def _size(vector: Rows) -> Value:
    return abs(vector[0]) + abs(vector[1]) + abs(vector[2])


@inline
def _near_lanes(start: Rows, end: Rows, origin: Rows, direction: Rows, is_swept: bool) -> u32:
    """Those whose axis the line passes within their greater radius."""
    offset = _less(start, origin)
    aside, size = _cross(offset, direction), _size(offset)
    if is_swept:
        axis = _less(end, start)
        step = _cross(axis, direction)
        share = minimum(maximum(-_dot(aside, step) / _dot(step, step), 0.0), 1.0)
        aside, size = _along(aside, step, share), size + _size(axis)
    reach = multiply_add(size, _ROUNDING, max(start[3], end[3]) * (1 + _ROUNDING))
    return ~mask_bits(_dot(aside, aside) > reach * reach * _dot(direction, direction))


def _enter_sphere(offset: Rows, radius: Value, direction: Rows, inverse: Value) -> Value:
    """Infinite for a line that does not. `inverse` is that of the direction's square."""
    middle = -_dot(offset, direction) * inverse
    nearest = _along(offset, direction, middle)
    depth = (radius * radius - _dot(nearest, nearest)) * inverse
    return select((depth > 0) & (radius > 0), middle - sqrt(maximum(depth, 0.0)), INFINITY)


def _enter_cone(offset: Rows, axis: Rows, radii: Rows, direction: Rows) -> Rows:
    """Whether it does between the ends, where, and by the sphere at which share of the axis."""
    narrowing = radii[0] - radii[1]
    span = _dot(axis, axis) - narrowing * narrowing
    height, climb = _dot(axis, offset) - radii[0] * narrowing, _dot(axis, direction)
    square = span * _dot(direction, direction) - climb * climb
    linear = span * _dot(direction, offset) - height * climb
    constant = span * (_dot(offset, offset) - radii[0] * radii[0]) - height * height
    discriminant = linear * linear - square * constant
    root = sqrt(maximum(discriminant, 0.0))
    # Each form of the root is taken where it does not cancel.
    t = select(linear < 0, constant, -linear - root) / select(linear < 0, root - linear, square)
    u = multiply_add(t, climb, height) / span
    is_cone = (span > 0) & (radii[0] + radii[1] > 0)
    return is_cone & (discriminant > 0) & (u >= 0) & (u <= 1), t, u


@inline
def _solve(
    leaf: SphereLeaf, start: Rows, end: Rows, ray: Sequence[Rows], is_swept: bool
) -> Entries:
    start, end, origin, direction = [[f64x8(row) for row in rows] for rows in (start, end, *ray)]
    inverse, offset = 1.0 / _dot(direction, direction), _less(origin, start)
    t = _enter_sphere(offset, start[3], direction, inverse)
    if not is_swept:
        return Entries(u32(-1), f32x8(t), f32x8(0))
    other = _enter_sphere(_less(origin, end), end[3], direction, inverse)
    by_start = (t < other) | (t == other) & bits_mask(u32(leaf.start_caps))
    starts = mask_bits(by_start)
    capped = starts & u32(leaf.start_caps) | ~starts & u32(leaf.end_caps)
    middle = -_dot(offset, direction) * inverse
    nearest, axis = _along(offset, direction, middle), _less(end, start)
    by_cone, step, u = _enter_cone(nearest, axis, (start[3], end[3]), direction)
    t = select(by_cone, middle + step, min(t, other))
    u = select(by_cone, u, select(by_start, f64x8(0), 1.0))
    return Entries(capped | mask_bits(by_cone), f32x8(t), f32x8(u))


@inline
def _find_entries(leaf: SphereLeaf, ray: Sequence[Rows], is_swept: bool) -> Entries:
    end = ends_of(leaf)
    start = starts_of(leaf) if is_swept else end
    lanes = used_bits(leaf) & _near_lanes(start, end, ray[0], ray[1], is_swept)
    if not lanes:
        return Entries(lanes, f32x8(0), f32x8(0))
    found = _solve(leaf, start, end, ray, is_swept)
    return Entries(lanes & found.lanes & mask_bits(found.t < INFINITY), found.t, found.u)


@inline
def find_entries(leaf: SphereLeaf, origin: f32x4, direction: f32x4) -> Entries:
    """Of the whole line. A ray from inside has its entry behind it, and so misses."""
    ray = [[f32x8(vector[axis]) for axis in unrolled(3)] for vector in (origin, direction)]
    if leaf.is_swept:
        return _find_entries(leaf, ray, True)
    return _find_entries(leaf, ray, False)
