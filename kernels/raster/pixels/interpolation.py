"""Values across a primitive, at a place within each of eight pixels."""

from collections.abc import Sequence

from ...language import (
    Ptr,
    Rows,
    Value,
    as_kind,
    f32,
    f32x8,
    i32x8,
    inline,
    multiply_add,
    select,
    u32,
    unrolled,
)
from ..frames import LANE_X, LANE_Y, POSITION, SAMPLE_POSITIONS, Block
from ..state import Draw

DEPTH, INVERSE_W, U, V = range(4)  # a packet's planes


def sample_place(draw: Draw, sample: u32) -> list[Value]:
    """Where a sample lies in its pixel. `sample` may differ between lanes."""
    place = []
    for positions in zip(*SAMPLE_POSITIONS, strict=True):
        eighths = sum(int(8 * each) << 4 * index for index, each in enumerate(positions))
        part = f32.lanes(sample.ty.count)(as_kind((eighths >> 4 * (sample & 3)) & 15, "i")) / 8
        place.append(select(draw.samples > 1, part, 0.5))
    return place


@inline
def pixels(block: Block) -> Rows:
    return i32x8(*LANE_X) + block.x, i32x8(*LANE_Y) + block.y


@inline
def covered_pixels(coverage: u32) -> u32:
    coverage |= coverage >> 16
    return (coverage | coverage >> 8) & 255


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
