"""Divides a triangle, a square or a set of lines, as the tessellation levels say.

Coordinates are fixed-point, so that x and 1 - x are both exact, and neighbouring patches meet.
Rings and triangles go round with a positive area in u and v.
"""

from collections.abc import Sequence
from typing import NamedTuple

from ...language import (
    Operand,
    Ptr,
    Struct,
    array,
    bit_length,
    ceil,
    clamp,
    exported,
    f32,
    f64,
    i32,
    i32x4,
    inline,
    kernel,
    local,
    outlined,
    round_even,
    select,
    u32,
    u64,
)
from ...limits import MAX_TESSELLATION_LEVEL
from ..state import EQUAL_SPACING, EVEN_SPACING, ISOLINE_DOMAIN, ODD_SPACING, QUAD_DOMAIN

WHOLE = 1 << 23
MAX_POINTS = (MAX_TESSELLATION_LEVEL + 1) ** 2
MAX_PIECES = 2 * MAX_TESSELLATION_LEVEL**2
_SHORTEST = 24  # keeps inner points off the edge, even a third of the way
# What an inner level of 1 counts as. Under odd spacing its points lie on the edge, or else the
# outer levels would decide whether there are inner triangles.
_BARELY_DIVIDED = 1 + 2.0**-23


class Mesh(Struct):
    u: Ptr[i32] = array(MAX_POINTS + 8)
    v: Ptr[i32] = array(MAX_POINTS + 8)
    point_count: u32
    corners: Ptr[u64] = array(3 * MAX_PIECES)  # the points of each triangle or line in turn
    corner_count: u32


class _Level(NamedTuple):
    segments: i32
    exact: f32  # less, where the spacing is fractional


class _Side(NamedTuple):
    """Its point i is number first + (offset + i * step) % ring."""

    first: i32
    offset: i32
    step: i32
    ring: i32
    segments: i32


@inline
def _level(given: f32, spacing: u32) -> _Level:
    odd, even = i32(spacing == ODD_SPACING), i32(spacing == EVEN_SPACING)
    exact = clamp(given, f32(1 + even), f32(MAX_TESSELLATION_LEVEL - odd))
    segments = i32(ceil(exact))
    segments = (segments + (segments & even)) | odd
    return _Level(segments, select(odd | even != 0, exact, f32(segments)))


@inline
def _inner_level(given: f32, spacing: u32) -> _Level:
    return _level(max(given, _BARELY_DIVIDED), spacing)


@outlined
def _place(segments: i32, exact: f32, index: i32) -> i32:
    """Where a segment starts. The two short ones lie where Direct3D, and so every GPU, has them.

    As the level falls, each point moves at an even pace to where two segments fewer would put it.
    """
    nearer, lack = min(index, segments - index), (f64(segments) - f64(exact)) / 2
    # Each new pair halves the next of those that there were at the last power of two.
    fewer = max(segments - 2, 1)
    pairs = i32(fewer // 2)
    short = select(pairs > 0, 2 * pairs - (i32(1) << bit_length(pairs)) + 1, 0)
    before = f64(fewer - 2 * (nearer - i32(nearer > short))) / f64(fewer)
    now = f64(segments - 2 * nearer) / f64(segments)
    inward = i32(round_even((now * (1 - lack) + before * lack) * (WHOLE // 2)))
    on_edge = (nearer == 0) | (exact <= _BARELY_DIVIDED)
    place = select(on_edge, 0, max(WHOLE // 2 - inward, _SHORTEST))
    return select(nearer == index, place, WHOLE - place)


@kernel
def _add_point(mesh: Mesh, u: i32, v: i32) -> None:
    mesh.u[mesh.point_count], mesh.v[mesh.point_count] = u, v
    mesh.point_count += 1


@inline
def _add_piece(mesh: Mesh, points: Sequence[Operand]) -> None:
    for offset, point in enumerate(points):
        mesh.corners[mesh.corner_count + offset] = u64(point)
    mesh.corner_count += len(points)


@inline
def _point_on(side: _Side, index: i32) -> i32:
    return side.first + (side.offset + index * side.step) % side.ring


@inline
def _stitch(mesh: Mesh, outer: _Side, inner: _Side) -> None:
    """Fills the band between two sides, going on along whichever lags."""
    i, j = i32(0), i32(0)
    while i < outer.segments or j < inner.segments:
        lags = (2 * i + 1) * (inner.segments + 2) < (2 * j + 3) * outer.segments
        along = (j == inner.segments) | (i < outer.segments) & lags
        following = select(along, _point_on(outer, i + 1), _point_on(inner, j + 1))
        _add_piece(mesh, (_point_on(outer, i), following, _point_on(inner, j)))
        i, j = i + i32(along), j + i32(~along)


@inline
def _add_triangle_point(mesh: Mesh, side: i32, along: i32, inward: i32) -> None:
    weights = i32x4(WHOLE - along - inward, along, inward, WHOLE - along - inward)
    _add_point(mesh, weights[(4 - side) % 3], weights[2 - side])


@inline
def _add_rim(mesh: Mesh, levels: Ptr[f32], spacing: u32, sides: i32, starts: Ptr[i32]) -> None:
    """Leaves in `starts` the first point of each side, and then the number of points."""
    for side in range(sides):
        level, starts[side] = _level(levels[(side + 1) % sides], spacing), mesh.point_count
        for index in range(level.segments):
            at = _place(*level, index)
            if sides == 3:
                _add_triangle_point(mesh, side, at, 0)
            else:
                around = i32x4(at, WHOLE, WHOLE - at, 0)
                _add_point(mesh, around[side], around[(side + 3) % 4])
    starts[sides] = mesh.point_count


@inline
def _rim_side(starts: Ptr[i32], sides: i32, side: i32) -> _Side:
    return _Side(i32(0), starts[side], i32(1), starts[sides], starts[side + 1] - starts[side])


@inline
def _fill_triangle(mesh: Mesh, level: _Level, starts: Ptr[i32]) -> None:
    before = i32(0)
    for ring in range(i32(1), level.segments // 2 + 1):
        first, segments = i32(mesh.point_count), level.segments - 2 * ring
        third = _place(*level, ring) // 3
        if not segments:
            _add_point(mesh, WHOLE // 3, WHOLE // 3)
        for side in range(i32(3)):
            for index in range(segments):
                along = _place(*level, ring + index) - third if index else 2 * third
                _add_triangle_point(mesh, side, along, 2 * third)
            outer = _Side(before, side * (segments + 2), i32(1), 3 * (segments + 2), segments + 2)
            if ring == 1:
                outer = _rim_side(starts, 3, side)
            _stitch(
                mesh, outer, _Side(first, side * segments, i32(1), max(3 * segments, 1), segments)
            )
        if segments == 1:
            _add_piece(mesh, (first, first + 1, first + 2))
        before = first


@inline
def _fill_square(mesh: Mesh, across: _Level, down: _Level, starts: Ptr[i32]) -> None:
    first, width, height = i32(mesh.point_count), across.segments - 1, down.segments - 1
    for row in range(height):
        for column in range(width):
            here = i32(mesh.point_count)
            _add_point(mesh, _place(*across, column + 1), _place(*down, row + 1))
            if row and column:
                # Diagonals point to the centre, so that no triangle lies along one ring.
                cell = [here - width - 1, here - width, here, here - 1]
                if (2 * column <= width) != (2 * row < height):
                    cell = [*cell[1:], cell[0]]
                _add_piece(mesh, cell[:3])
                _add_piece(mesh, (*cell[2:], cell[0]))
    count = width * height
    offsets, steps = i32x4(0, width - 1, count - 1, count - width), i32x4(1, width, -1, -width)
    for side in range(i32(4)):
        segments = select(side & 1 != 0, height, width) - 1
        _stitch(
            mesh,
            _rim_side(starts, 4, side),
            _Side(first, offsets[side], steps[side], count, segments),
        )


@inline
def _add_lines(mesh: Mesh, lines: _Level, level: _Level) -> None:
    for line in range(lines.segments):
        for index in range(level.segments + 1):
            if index:
                _add_piece(mesh, (mesh.point_count - 1, mesh.point_count))
            _add_point(mesh, _place(*level, index), _place(*lines, line))


@exported
def tessellate(mesh: Mesh, domain: u32, spacing: u32, outer: Ptr[f32], inner: Ptr[f32]) -> None:
    """A patch that is discarded has no points."""
    mesh.point_count, mesh.corner_count, starts = 0, 0, local(i32, 5)
    sides = select(domain == ISOLINE_DOMAIN, i32(2), select(domain == QUAD_DOMAIN, i32(4), 3))
    for side in range(sides):
        if not outer[side] > 0:
            return
    if domain == ISOLINE_DOMAIN:
        _add_lines(mesh, _level(outer[0], EQUAL_SPACING), _level(outer[1], spacing))
        return
    _add_rim(mesh, outer, spacing, sides, starts)
    first, second = inner[0], inner[sides - 3]
    if mesh.point_count == sides and not (first > 1 or second > 1):
        _add_piece(mesh, (i32(0), i32(1), sides - 1))  # a quad is cut as Direct3D cuts it
        if sides == 4:
            _add_piece(mesh, (i32(3), i32(1), i32(2)))
    elif sides == 3:
        _fill_triangle(mesh, _inner_level(first, spacing), starts)
    else:
        _fill_square(mesh, _inner_level(first, spacing), _inner_level(second, spacing), starts)
