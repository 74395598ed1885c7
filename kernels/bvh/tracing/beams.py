"""A bundle as triangles see it: its rays, and a beam around them that rules triangles out."""

from ...language import (
    Rows,
    bits_mask,
    concatenate,
    f32x4,
    f32x8,
    highest_lane,
    inline,
    lowest_bit,
    mask_bits,
    multiply_add,
    permute,
    select,
    store,
    transpose_back,
    u32,
    u32x8,
    u64,
    unrolled,
)
from ..format.layout import TriangleLeaf
from .walks import Beam, Bundle
from .watertight import ShearedRay, corners_in

_WIDER, _ROUNDING, _TINY = 1.001, 2.0**-19, 2.0**-120  # cover what projecting a vertex rounds


@inline
def extremes(rows: Rows, lanes: u32) -> tuple[f32x4, f32x4]:
    """The lowest and the highest in each of three or four rows."""
    filled = [select(bits_mask(lanes), row, permute(row, u32x8(lowest_bit(lanes)))) for row in rows]
    points = transpose_back([*filled, filled[2]][:4])
    pairs = [concatenate(points[index], points[index + 4]) for index in unrolled(4)]
    low, high = min(*pairs), max(*pairs)
    return min(low[:4], low[4:]), max(high[:4], high[4:])


@inline
def shear_rays(bundle: Bundle, axes: Rows, lanes: u32) -> None:
    beam = bundle.beam
    beam.z_scale = z_scale = 1.0 / bundle.direction[axes[2]]
    shift = [-bundle.origin[axis] for axis in axes]
    shear = [-bundle.direction[axis] * z_scale for axis in axes[:2]]
    for index, axis in enumerate(axes):
        beam.axes[index], beam.shift[index] = axis, shift[index]
    beam.shear[0], beam.shear[1] = shear
    # Where each ray crosses the plane in which the first one starts, as seen from its origin.
    first = [beam.shift[index][lowest_bit(lanes)] for index in unrolled(3)]
    x, y, z = [row - start for row, start in zip(shift, first, strict=True)]
    beside = [multiply_add(z, shear[0], x), multiply_add(z, shear[1], y)]
    low, high = extremes([*beside, *shear], lanes)
    start, middle = f32x4(first[0], first[1], 0, 0), (low + high) * 0.5
    moved = start + middle
    middle = moved - start  # as it was rounded
    half, apart = (
        max(high - middle, middle - low),
        highest_lane(select(bits_mask(lanes), abs(z), 0.0)),
    )
    store(beam.middle, 0, moved)
    store(beam.spread, 0, half * _WIDER + f32x4(apart, apart, 1, 1) * _ROUNDING + _TINY)
    beam.middle_depth = first[2]


def rays_of(beam: Beam) -> ShearedRay:
    axes = [u64(beam.axes[axis]) for axis in range(3)]
    shift = [beam.shift[axis] for axis in range(3)]
    return ShearedRay(axes, shift, [beam.shear[0], beam.shear[1]], beam.z_scale)


@inline
def near_triangles(beam: Beam, leaf: TriangleLeaf, packed: u32) -> u32:
    """Leaves out those of an `unpacked` leaf that lie wholly to one side of the beam."""
    shift = [f32x8(each) for each in (beam.middle[0], beam.middle[1], beam.middle_depth)]
    shear = [f32x8(beam.middle[2]), f32x8(beam.middle[3])]
    a, b, c = corners_in(leaf, packed, rays_of(beam)._replace(shift=shift, shear=shear))
    depth, beside = max(abs(a[2]), abs(b[2]), abs(c[2])), u32(0)
    for axis in unrolled(2):
        radius = multiply_add(depth, beam.spread[2 + axis], beam.spread[axis])
        lowest, highest = min(a[axis], b[axis], c[axis]), max(a[axis], b[axis], c[axis])
        beside |= mask_bits(max(lowest, -highest) > radius)
    return ~beside
