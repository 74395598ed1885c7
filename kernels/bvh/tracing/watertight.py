"""One ray against the eight triangles of a leaf (Woop, Benthin and Wald 2013).

Vertices are sheared so that the ray runs along z through (0, 0). A vertex lands on the same
point in every triangle that uses it, and the sign of each edge function is exact: rounding can
turn one into 0, but never around. A true 0 is settled as if the ray were moved by (e, e²), so of
the triangles around an edge or a vertex exactly one owns the hit, and only that can be a candidate.
An opaque triangle takes a hit that it does not own as well, so the rim of a mesh counts as inside.
"""

from collections.abc import Callable
from typing import NamedTuple

from ...language import (
    Mask8,
    Operand,
    Ptr,
    Rows,
    Type,
    Value,
    as_kind,
    boolean,
    cold,
    f32,
    f32x4,
    f32x8,
    f64x8,
    inline,
    load,
    local,
    mask_bits,
    maximum,
    minimum,
    multiply_add,
    permute_pair,
    select,
    u16x8,
    u32,
    u32x8,
    u64,
    unlikely,
    unrolled,
)
from ..format.dense import (
    block_of,
    corner_fields,
    fetch_rows,
    first_vertex,
    is_dense,
    read_coordinates,
    triangles_in,
)
from ..format.layout import LOOSE, SHARED, DenseLeaf, TriangleLeaf
from ..format.triangles import Corners, coordinates, corners_of

# Edge functions outside this range go to float64, where they neither vanish nor overflow.
_SMALLEST, _LARGEST = 2.0**-120, 2.0**120


class ShearedRay(NamedTuple):
    axes: Rows  # which of x, y, z serve as the ray's x, y, z
    shift: Rows  # the origin, negated, in that order
    shear: Rows  # -x / z and -y / z of the direction
    z_scale: Value  # 1 / z


class TriangleHits(NamedTuple):
    lanes: u32
    owned: u32
    t: f32x8
    u: f32x8
    v: f32x8
    area: f32x8  # of the triangle as the ray sees it


def is_front(area: Value, z_scale: Value) -> Value:
    """Neither is 0 at a hit."""
    return as_kind(area, "i") ^ as_kind(z_scale, "i") < 0


def _axes_around(z: u32) -> Rows:
    return [(0x9 >> (2 * z)) & 3, (0x12 >> (2 * z)) & 3, z]  # (z + 1) % 3, (z + 2) % 3, z


@inline
def ray_axes(direction: f32x4) -> Rows:
    size = abs(direction)
    return _axes_around(select(size[2] >= max(size[0], size[1]), u32(2), u32(size[1] > size[0])))


@inline
def rays_axes(direction: Rows, lanes: u32) -> tuple[boolean, Rows]:
    """Whether the rays in `lanes` have the same longest axis, and the axes of the first."""
    x, y, z = [abs(row) for row in direction]
    along_z, along_y = mask_bits(z >= max(x, y)) & lanes, mask_bits(y > x) & lanes
    agree = (along_z == lanes) | (along_z == 0) & ((along_y == 0) | (along_y == lanes))
    return agree, _axes_around(select(along_z != 0, u32(2), u32(along_y != 0)))


def each_rays_axes(direction: Rows) -> tuple[Rows, Callable[[Rows], Rows]]:
    """The axes of eight rays, and what puts x, y and z in their order."""
    x, y, z = map(abs, direction)
    along_z, along_y = z >= maximum(x, y), y > x

    def in_order(rows: Rows) -> Rows:
        return [
            select(along_z, rows[axis], select(along_y, rows[axis - 1], rows[axis - 2]))
            for axis in range(3)
        ]

    return in_order([u32x8(axis) for axis in range(3)]), in_order


@inline
def _sheared(rows: Rows, ray: ShearedRay) -> Rows:
    """Vertices in the ray's space, from their coordinates along its axes."""
    x, y, z = [row + shift for row, shift in zip(rows, ray.shift, strict=True)]
    return [multiply_add(z, ray.shear[0], x), multiply_add(z, ray.shear[1], y), z]


@inline
def _project(leaf: TriangleLeaf, ray: ShearedRay, first: Operand, type_: Type = f32x8) -> Rows:
    """Eight vertices of the leaf, from the `first`, in the ray's space; or one, in eight rays'."""
    rows = [coordinates(leaf) + axis * leaf.row + first for axis in ray.axes]
    return _sheared([load(type_, row) for row in rows], ray)


@inline
def _pick_corners(low: Rows, high: Rows, corners: u32x8) -> Corners:
    """From sixteen vertices, by three 4-bit indices for each triangle."""
    return [
        [permute_pair(low[axis], high[axis], corners >> shift) for axis in unrolled(3)]
        for shift in (0, 4, 8)
    ]


@inline
def corners_in(leaf: TriangleLeaf, packed: u32, ray: ShearedRay) -> Corners:
    """Of a leaf that is not dense."""
    if packed and leaf.base & SHARED:
        corners = u32x8(load(u16x8, corners_of(leaf)))
        return _pick_corners(_project(leaf, ray, 0), _project(leaf, ray, 8), corners)
    return [_project(leaf, ray, corner * u64(leaf.count)) for corner in unrolled(3)]


@inline
def _dense_corners(leaf: DenseLeaf, ray: ShearedRay) -> Corners:
    """Decodes in registers. One ray uses each vertex once, so nothing is gained by keeping them."""
    block, first = block_of(leaf), first_vertex(leaf)
    fetch_rows(block)
    if unlikely(leaf.shape & LOOSE):
        starts = [first + corner * triangles_in(leaf) for corner in unrolled(3)]
        return [
            _sheared([read_coordinates(block, axis, start)[0] for axis in ray.axes], ray)
            for start in starts
        ]
    rows = [read_coordinates(block, axis, first, 2) for axis in ray.axes]
    low, high = [_sheared([row[half] for row in rows], ray) for half in unrolled(2)]
    return _pick_corners(low, high, corner_fields(leaf))


def _edge(start: Rows, end: Rows) -> Value:
    return start[0] * end[1] - start[1] * end[0]


@cold
def _settle_exactly(points: Ptr[f32x8]) -> u32:
    """Takes x and y of three corners. Leaves u, v and the sign of the area.

    Gives a byte of the lanes that are hit, and above it a byte of those that own their hit.
    """
    a, b, c = [[f64x8(points[2 * corner + axis]) for axis in (0, 1)] for corner in unrolled(3)]
    weights = [_edge(b, c), _edge(c, a), _edge(a, b)]
    positive, negative = u32(255), u32(255)
    for weight, (start, end) in zip(weights, ((b, c), (c, a), (a, b)), strict=True):
        nudged = select(start[1] != end[1], start[1] - end[1], end[0] - start[0])
        side = select(weight != 0, weight, nudged)
        positive, negative = positive & mask_bits(side > 0), negative & mask_bits(side < 0)
    area = weights[0] + weights[1] + weights[2]
    points[0], points[1] = f32x8(weights[1] / area), f32x8(weights[2] / area)
    points[2] = f32x8(select(area < 0, f64x8(-1), 1.0))
    touched = mask_bits(((min(*weights) >= 0) | (max(*weights) <= 0)) & (area != 0))
    return touched | (positive | negative) << 8


@inline
def sheared_corners(leaf: TriangleLeaf, packed: u32, ray: ShearedRay) -> Corners:
    if packed and is_dense(leaf):
        return _dense_corners(DenseLeaf.at(leaf), ray)
    return corners_in(leaf, packed, ray)


@inline
def hit_with_rays(
    leaf: TriangleLeaf,
    which: u32,
    lanes: u32,
    rays: ShearedRay,
    limits: Rows,
) -> TriangleHits:
    """Which of eight rays hit one triangle of an `unpacked` leaf."""
    indices = [u64(which) + corner * u64(leaf.count) for corner in unrolled(3)]
    if leaf.base & SHARED:
        indices = [(u64(corners_of(leaf)[which]) >> shift) & 15 for shift in (0, 4, 8)]
    return intersect([_project(leaf, rays, index, f32) for index in indices], lanes, rays, *limits)


class Crossing(NamedTuple):
    """Where the line of a ray passes triangles."""

    weights: Rows

    @property
    def extremes(self) -> tuple[f32x8, f32x8]:
        return minimum(*self.weights), maximum(*self.weights)

    @property
    def lanes(self) -> u32:
        """Those that it does not clearly pass by."""
        lowest, highest = self.extremes
        return ~mask_bits((lowest < 0) & (highest > 0))


def crossing_of(corners: Corners) -> Crossing:
    a, b, c = corners
    return Crossing([_edge(b, c), _edge(c, a), _edge(a, b)])


def barycentrics(crossing: Crossing) -> tuple[f32x8, f32x8, f32x8, Mask8]:
    """u, v and the area, and the lanes in which float32 is sure of the hit."""
    weights, (lowest, highest) = crossing.weights, crossing.extremes
    area = weights[0] + weights[1] + weights[2]
    scale = 1.0 / area
    certain = (maximum(lowest, -highest) > _SMALLEST) & (abs(area) < _LARGEST)
    return weights[1] * scale, weights[2] * scale, area, certain


def distance_to(depths: Rows, u: f32x8, v: f32x8, z_scale: Value) -> f32x8:
    a, b, c = depths
    return multiply_add(v, c - a, multiply_add(u, b - a, a)) * z_scale


@inline
def intersect(
    corners: Corners, lanes: u32, ray: ShearedRay, t_min: Value, t_max: Value
) -> TriangleHits:
    """Which of the given `lanes` hold a hit after t_min, and not after t_max."""
    crossing = crossing_of(corners)
    lanes &= crossing.lanes
    if not lanes:
        return TriangleHits(lanes, lanes, *[f32x8(0) for _ in unrolled(4)])
    u, v, area, certain = barycentrics(crossing)
    owned = lanes
    if unlikely(lanes & ~mask_bits(certain)):
        points = local(f32x8, 6)
        for index, corner in enumerate(corners):
            points[2 * index], points[2 * index + 1] = corner[:2]
        settled = _settle_exactly(points)
        lanes, owned = lanes & settled, settled >> 8
        u, v = select(certain, u, points[0]), select(certain, v, points[1])
        area = points[2]
    t = distance_to([corner[2] for corner in corners], u, v, ray.z_scale)
    return TriangleHits(lanes & mask_bits((t > t_min) & (t <= t_max)), owned, t, u, v, area)
