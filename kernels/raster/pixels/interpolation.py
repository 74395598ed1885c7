"""Values across a primitive, at a place within each of eight pixels."""

from collections.abc import Sequence

from ...language import (
    Ptr,
    Rows,
    Value,
    f32,
    f32x8,
    i32x8,
    inline,
    load,
    multiply_add,
    permute_pair,
    u32,
    unrolled,
)
from ...limits import MAX_SAMPLES
from ..frames import LANE_X, LANE_Y, POSITION, Block, Fragments

DEPTH, INVERSE_W, U, V = range(4)  # a packet's planes


def sample_place(fragments: Fragments, sample: u32) -> list[Value]:
    """Where a sample lies in its pixel. `sample` may differ between lanes."""
    indices = [2 * (sample & MAX_SAMPLES - 1) + axis for axis in (0, 1)]
    if sample.ty.count:
        halves = [load(f32x8, fragments.sample_places + at) for at in (0, 8)]
        return [permute_pair(halves[0], halves[1], index) for index in indices]
    return [fragments.sample_places[index] for index in indices]


@inline
def pixels(block: Block) -> Rows:
    return i32x8(*LANE_X) + block.x, i32x8(*LANE_Y) + block.y


@inline
def plane_values(block: Block, place: Rows, planes: Sequence[int]) -> Rows:
    packet, lane = block.packet, block.lane
    x = f32x8(*LANE_X) + (f32(block.x) - packet.origin[0][lane] + place[0])
    y = f32x8(*LANE_Y) + (f32(block.y) - packet.origin[1][lane] + place[1])
    terms = [[packet.planes[plane + at][lane] for at in (0, 4, 8)] for plane in planes]
    return [multiply_add(y, down, multiply_add(x, across, start)) for start, across, down in terms]


@inline
def vertices_of(block: Block) -> Rows:
    return [Ptr[f32](block.packet.vertices[corner][block.lane]) for corner in unrolled(3)]


@inline
def weights_at(block: Block, place: Rows, perspective: bool) -> Rows:
    """The weights of the second and third vertex."""
    u, v = plane_values(block, place, (U, V))
    if perspective:
        w = 1 / plane_values(block, place, (INVERSE_W,))[0]
        return u * w, v * w
    _, second, third = vertices_of(block)
    return u * second[8 * (POSITION + 3)], v * third[8 * (POSITION + 3)]


def interpolate(values: Rows, weights: Rows) -> Value:
    """Exact if the values at the three vertices are equal."""
    first, second, third = values
    return multiply_add(weights[1], third - first, multiply_add(weights[0], second - first, first))
