"""Values across a primitive, at a place within each of eight pixels."""

from typing import NamedTuple

from ..language import Rows, Value, clamp, f32, f32x8, i32x8, inline, multiply_add, select, u32
from .state import LANE_X, LANE_Y, SAMPLE_POSITIONS, Draw, Fragments


class PlaneValues(NamedTuple):
    depth: f32x8
    inverse_w: f32x8
    u: f32x8  # the weights of the second and third vertex, over w
    v: f32x8


def sample_place(draw: Draw, sample: u32) -> list[Value]:
    """Where a sample lies in its pixel. `sample` may differ between lanes."""
    place = [f32(0.5), f32(0.5)]
    for index, position in enumerate(SAMPLE_POSITIONS):
        chosen = (sample == index) & (draw.fixed.samples > 1)
        place = [select(chosen, f32(new), old) for new, old in zip(position, place, strict=True)]
    return place


@inline
def pixels(fragments: Fragments) -> Rows:
    return i32x8(*LANE_X) + fragments.x, i32x8(*LANE_Y) + fragments.y


@inline
def plane_values(fragments: Fragments, place: Rows) -> PlaneValues:
    planes, at = fragments.planes, pixels(fragments)
    x, y = [f32x8(at[axis]) - fragments.origin[axis] + place[axis] for axis in (0, 1)]
    return PlaneValues._make(
        [
            multiply_add(y, planes[8 + n], multiply_add(x, planes[4 + n], planes[n]))
            for n in (0, 1, 2, 3)
        ]
    )


@inline
def weights_at(fragments: Fragments, place: Rows, perspective: bool) -> Rows:
    """The weights of the second and third vertex."""
    _, inverse_w, u, v = plane_values(fragments, place)
    if perspective:
        w = 1 / inverse_w
        return u * w, v * w
    return u * fragments.vertices[1][8 * 3], v * fragments.vertices[2][8 * 3]


@inline
def interpolate(fragments: Fragments, row: u32, weights: Rows) -> f32x8:
    first, second, third = [fragments.vertices[corner][8 * row] for corner in (0, 1, 2)]
    return multiply_add(weights[1], third - first, multiply_add(weights[0], second - first, first))


@inline
def clamped_depth(draw: Draw, depth: f32x8) -> f32x8:
    near, far = draw.viewport[4], draw.viewport[5]
    if draw.fixed.depth_clamp:
        depth = clamp(depth, min(near, far), max(near, far))
    return clamp(depth, 0.0, 1.0)
