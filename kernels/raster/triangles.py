"""Finds the samples that a triangle covers, with exact edge functions and the top-left rule."""

from collections.abc import Sequence
from typing import NamedTuple

from ..language import (
    Ptr,
    Rows,
    as_kind,
    f32,
    f32x4,
    f64,
    f64x4,
    i32,
    i32x8,
    i64,
    i64x8,
    inline,
    kernel,
    load,
    mask_bits,
    select,
    store,
    u32,
    unrolled,
)
from ..limits import SUBPIXEL_BITS
from .fragments import shade
from .state import LANE_X, LANE_Y, SAMPLE_POSITIONS, TRIANGLES, Corner, Draw, Fragments

_SUBPIXELS = 1 << SUBPIXEL_BITS


class _Edge(NamedTuple):
    """Its function is 0 or more inside."""

    x_step: i64  # per subpixel
    y_step: i64
    start: i64x8  # in the corners of eight pixels


@inline
def _depth_bias(draw: Draw, slope: f32, depth: f32) -> f32:
    constant, limit, factor = [draw.depth_bias[at] for at in unrolled(3)]
    bits = draw.targets.depth_bits
    unit = 1 / f32((u32(1) << min(bits, 24)) - 1)
    if bits == 32:
        unit = as_kind(as_kind(depth, "u") & 0x7F800000, "f") * 2.0**-23
    bias = slope * factor + unit * constant
    return select(limit > 0, min(bias, limit), select(limit < 0, max(bias, limit), bias))


@inline
def _fit_planes(draw: Draw, fragments: Fragments, corners: Sequence[Corner], area: i64) -> None:
    a, b, c = corners
    start, second, third = [f64x4(load(f32x4, corner.values)) for corner in corners]
    second, third = [(each - start) * (_SUBPIXELS / f64(area)) for each in (second, third)]
    along_x = f32x4(second * f64(c.y - a.y) - third * f64(b.y - a.y))
    along_y = f32x4(third * f64(b.x - a.x) - second * f64(c.x - a.x))
    for index, values in enumerate((f32x4(start), along_x, along_y)):
        store(fragments.planes, 16 * index, values)
    fragments.origin[0], fragments.origin[1] = f32(a.x) / _SUBPIXELS, f32(a.y) / _SUBPIXELS
    if draw.biases_depth and draw.topology >= TRIANGLES and draw.targets.depth_bits:
        deepest = max(*[abs(corner.values[0]) for corner in corners])
        fragments.planes[0] += _depth_bias(draw, max(abs(along_x[0]), abs(along_y[0])), deepest)


@inline
def _edge(start: Corner, end: Corner, sign: i64, left: i32, top: i32) -> _Edge:
    dx, dy = i64(end.x - start.x) * sign, i64(end.y - start.y) * sign
    x = i64x8((i32x8(*LANE_X) + left) * _SUBPIXELS - start.x)
    y = i64x8((i32x8(*LANE_Y) + top) * _SUBPIXELS - start.y)
    owns_ties = (dy < 0) | (dy == 0) & (dx > 0)
    return _Edge(-dy, dx, y * dx - x * dy - i64(~owns_ties))


@inline
def _covered(edges: Sequence[_Edge], values: Rows, position: Sequence[float]) -> u32:
    x, y = [int(part * _SUBPIXELS) for part in position]
    a, b, c = [
        value + (edge.x_step * x + edge.y_step * y)
        for edge, value in zip(edges, values, strict=True)
    ]
    return mask_bits(a | b | c >= 0)


@kernel
def draw_triangle(
    draw: Draw, fragments: Fragments, a: Corner, b: Corner, c: Corner, box: Ptr[i32]
) -> None:
    """Shades what the triangle covers of a box of pixels."""
    area = i64(b.x - a.x) * (c.y - a.y) - i64(b.y - a.y) * (c.x - a.x)
    if not area:
        return
    _fit_planes(draw, fragments, (a, b, c), area)
    left, top, right, bottom = [box[at] for at in unrolled(4)]
    sign, multisampled = select(area < 0, i64(-1), 1), draw.fixed.samples > 1
    edges = [_edge(*pair, sign, left & ~1, top & ~1) for pair in ((a, b), (b, c), (c, a))]
    starts = [edge.start for edge in edges]
    for y in range(top & ~1, bottom, 2):
        values, rows = starts, i32x8(*LANE_Y) + y
        for x in range(left & ~1, right, 4):
            if multisampled:
                each = [
                    _covered(edges, values, at) << 8 * n for n, at in enumerate(SAMPLE_POSITIONS)
                ]
                coverage = sum(each)
            else:
                coverage = _covered(edges, values, (0.5, 0.5))
            if coverage:
                columns = i32x8(*LANE_X) + x
                inside = (columns >= left) & (columns < right) & (rows >= top) & (rows < bottom)
                fragments.x, fragments.y = x, y
                shade(draw, fragments, coverage & mask_bits(inside) * 0x01010101)
            values = [values[at] + edges[at].x_step * (4 * _SUBPIXELS) for at in unrolled(3)]
        starts = [starts[at] + edges[at].y_step * (2 * _SUBPIXELS) for at in unrolled(3)]
