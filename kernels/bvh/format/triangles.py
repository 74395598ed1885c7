"""Reading and writing leaves of triangles, in the plain and the shared form."""

from collections.abc import Sequence
from typing import NamedTuple

from ...language import (
    INFINITY,
    Address,
    Mask8,
    Ptr,
    Rows,
    bit_length,
    bits_mask,
    boolean,
    concatenate,
    copy_bytes,
    count_bits,
    f32,
    f32x8,
    f64x8,
    highest_lane,
    inline,
    is_finite,
    kernel,
    lane_indices,
    load,
    local,
    lowest_bit,
    lowest_lane,
    mask_bits,
    permute,
    select,
    store,
    transpose_back,
    u8x8,
    u16,
    u16x8,
    u32,
    u32x8,
    u64,
    unlikely,
    unrolled,
)
from .dense import dense_ordinal, dense_vertex, is_dense, unpack_dense
from .layout import (
    MAX_SHARED_VERTICES,
    ORDINAL_MASK,
    SHARED,
    UNSHARED,
    WIDTH,
    WIDTH_SHIFT,
    DenseLeaf,
    TriangleLeaf,
    triangle_leaf_size,
)

# Leaves are put together here with whole-vector stores, then copied to their place.
DRAFT_SIZE = triangle_leaf_size(WIDTH, 3 * WIDTH, 4) + 64


Corners = Sequence[Rows]  # of eight triangles: by corner, then by axis


class PackedShape(NamedTuple):
    shares: boolean  # whether its vertices will be shared
    row: u32
    base: u32  # ordinal
    width: u32  # log2 of the bytes in an ordinal


def coordinates(leaf: TriangleLeaf) -> Ptr[f32]:
    return Ptr[f32](Address(leaf) + TriangleLeaf.SIZE)


def corners_of(leaf: TriangleLeaf) -> Ptr[u16]:
    return Ptr[u16](coordinates(leaf) + 3 * u32(leaf.row))


def _ordinal_bytes(leaf: TriangleLeaf) -> Address:
    return Address(corners_of(leaf) + u32(leaf.count))


def used_lanes(leaf: TriangleLeaf) -> Mask8:
    return lane_indices(u32x8) < u32(leaf.count)


def leaf_size(leaf: TriangleLeaf) -> u32:
    return triangle_leaf_size(u32(leaf.count), u32(leaf.row), 1 << (leaf.base >> WIDTH_SHIFT))


@inline
def ordinal_at(leaf: TriangleLeaf, lane: u32) -> u32:
    if unlikely(is_dense(leaf)):
        return dense_ordinal(DenseLeaf.at(leaf), lane)
    width = leaf.base >> WIDTH_SHIFT
    word = u64(load(u32, _ordinal_bytes(leaf), lane << width))
    return (leaf.base & ORDINAL_MASK) + u32(word & ((u64(1) << (8 << width)) - 1))


@inline
def ordinals_of(leaf: TriangleLeaf) -> u32x8:
    """Takes no branch on their width, which could not be foreseen."""
    bits = 8 << (leaf.base >> WIDTH_SHIFT)
    places = lane_indices(u32x8) * bits
    fields = permute(load(u32x8, _ordinal_bytes(leaf)), places >> 5) >> (places & 31)
    return (leaf.base & ORDINAL_MASK) + (fields & u32((u64(1) << bits) - 1))


@inline
def vertex_at(leaf: TriangleLeaf, lane: u32, corner: u32) -> Rows:
    if unlikely(is_dense(leaf)):
        vertex = dense_vertex(DenseLeaf.at(leaf), lane, corner)
        return [vertex[axis] for axis in unrolled(3)]
    index = corner * leaf.count + lane
    if leaf.base & SHARED:
        index = (u32(corners_of(leaf)[lane]) >> (4 * corner)) & 15
    return [coordinates(leaf)[index + axis * u32(leaf.row)] for axis in unrolled(3)]


@inline
def live_triangles(rows: Corners) -> u32:
    """Which triangles have an area. `rows[corner][axis]` holds eight triangles' coordinates.

    Rounding in the ray test could give a line some width, so lines are ruled out here. If the
    two products of a cross product's component are equal in float32, float64 decides.
    """
    for type_ in (f32x8, f64x8):
        a, b, c = [[type_(row) for row in corner[:3]] for corner in rows]
        first = [b[axis] - a[axis] for axis in unrolled(3)]
        second = [c[axis] - a[axis] for axis in unrolled(3)]
        live = u32(0)
        for one, other in ((0, 1), (1, 2), (2, 0)):
            left, right = first[one] * second[other], first[other] * second[one]
            doubt = (abs(left) + abs(right)) * (2.0**-21 if type_ is f32x8 else 0.0)
            live |= mask_bits(abs(left - right) > doubt)
        sizes = [abs(edge[0]) + abs(edge[1]) + abs(edge[2]) for edge in (first, second)]
        live &= mask_bits(is_finite(sizes[0] + sizes[1]))
        if type_ is f64x8 or live == 255:
            return live


@inline
def bounds_of(rows: Corners, live: u32) -> f32x8:
    """The box of the live triangles."""
    a, b, c = rows
    sides = (
        [-min(a[axis], b[axis], c[axis]) for axis in unrolled(3)],
        [max(a[axis], b[axis], c[axis]) for axis in unrolled(3)],
    )
    corners = [
        transpose_back([select(bits_mask(live), row, -INFINITY) for row in (*side, f32x8(0))])
        for side in sides
    ]
    return concatenate(*[max(*each) for each in corners])


@inline
def find_corners(keys: Corners, count: u32) -> u16x8:
    """Numbers the distinct vertices. `keys[corner][part]` tells them apart, for eight triangles."""
    spilled, corners = local(u32x8, 9), local(u16, WIDTH)
    for corner in unrolled(3):
        for part in unrolled(3):
            spilled[3 * corner + part] = keys[corner][part]
    Ptr[u16x8](corners)[0] = 0
    distinct = u32(0)  # a bit for each corner that is the first with its key
    for corner in unrolled(3):
        for lane in range(count):
            key = [Ptr[u32](spilled + (3 * corner + part))[lane] for part in unrolled(3)]
            equal = u32(0)
            for other in unrolled(corner + 1):
                x, y, z = keys[other]
                equal |= mask_bits((x == key[0]) & (y == key[1]) & (z == key[2])) << (8 * other)
            first = u32(1) << lowest_bit(equal)
            distinct |= first
            corners[lane] |= count_bits(distinct & (first - 1)) << (4 * corner)
    return select(count_bits(distinct) <= MAX_SHARED_VERTICES, Ptr[u16x8](corners)[0], UNSHARED)


@inline
def finish_leaf(draft: TriangleLeaf, corners: u16x8, ordinals: u32x8, width: u32) -> None:
    """Writes all that follows the coordinates. `ordinals` count from the base."""
    store(corners_of(draft), 0, corners)
    target, ordinals = _ordinal_bytes(draft), select(used_lanes(draft), ordinals, 0)
    store(target, 0, u32x8(0))
    store(target, 32, u64(0))
    if width == 0:
        store(target, 0, u8x8(ordinals))
    elif width == 1:
        store(target, 0, u16x8(ordinals))
    else:
        store(target, 0, ordinals)


@inline
def packed_shape(leaf: TriangleLeaf) -> PackedShape:
    """What compaction makes of a plain leaf."""
    used = used_lanes(leaf)
    corners = u32x8(load(u16x8, corners_of(leaf)))
    highest = max(corners & 15, (corners >> 4) & 15, (corners >> 8) & 15)
    vertices = highest_lane(select(used, highest, 0)) + 1
    shares = (corners[0] != UNSHARED) & (vertices <= leaf.row)
    ordinals = ordinals_of(leaf)
    base = lowest_lane(select(used, ordinals, ORDINAL_MASK))
    span = bit_length(highest_lane(select(used, ordinals, 0)) - base)
    row = select(shares, vertices, u32(leaf.row))
    return PackedShape(shares, row, base, u32(span > 8) + u32(span > 16))


@inline
def packed_size(leaf: TriangleLeaf) -> u32:
    shape = packed_shape(leaf)
    return triangle_leaf_size(u32(leaf.count), shape.row, 1 << shape.width)


@inline
def share_vertices(plain: TriangleLeaf, corners: Ptr[u16], target: Ptr[f32], row: u32) -> None:
    """Puts each corner of a plain leaf where `corners` says, in three rows at `target`."""
    count, source = u32(plain.count), coordinates(plain)
    for lane in range(count):
        for corner in unrolled(3):
            index = min((u32(corners[lane]) >> (4 * corner)) & 15, row - 1)
            for axis in unrolled(3):
                target[axis * row + index] = source[(3 * axis + corner) * count + lane]


@kernel
def pack_leaf(leaf: TriangleLeaf, target: Address) -> u32:
    """Re-encodes a plain leaf, and gives its new size."""
    shares, row, base, width = packed_shape(leaf)
    draft = TriangleLeaf.at(local(u64, DRAFT_SIZE // 8))
    draft.count, draft.row, draft.live, draft.opaque = leaf.count, row, leaf.live, leaf.opaque
    draft.base = base | select(shares, u32(SHARED), 0) | width << WIDTH_SHIFT
    if shares:
        for block in unrolled(3 * MAX_SHARED_VERTICES // 8):
            Ptr[f32x8](coordinates(draft))[block] = 0.0
        share_vertices(leaf, corners_of(leaf), coordinates(draft), row)
    else:
        copy_bytes(coordinates(draft), coordinates(leaf), 12 * row)
    finish_leaf(draft, load(u16x8, corners_of(leaf)), ordinals_of(leaf) - base, width)
    copy_bytes(target, draft, leaf_size(draft))
    return leaf_size(draft)


@inline
def unpacked(leaf: TriangleLeaf) -> TriangleLeaf:
    """The leaf in a form whose coordinates and corners can be read in place."""
    return unpack_dense(DenseLeaf.at(leaf)) if is_dense(leaf) else leaf
