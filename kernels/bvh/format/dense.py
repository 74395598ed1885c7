"""Reads dense leaves, which compaction makes under LOW_MEMORY."""

from ...language import (
    Address,
    Operand,
    Ptr,
    Rows,
    Value,
    as_kind,
    boolean,
    f32,
    f32x4,
    f32x8,
    inline,
    lane_indices,
    load,
    local,
    outlined,
    permute,
    prefetch,
    rotate_left,
    round_up,
    select,
    store,
    u8,
    u16x8,
    u32,
    u32x8,
    u64,
    unlikely,
    unrolled,
    with_lane,
)
from .layout import (
    COUNT_MASK,
    DENSE,
    DIVISORS,
    FRACTION_BIAS,
    LATER_SHIFT,
    LOOSE,
    MAX_SHARED_VERTICES,
    ORDINAL_ROW,
    SHARED,
    SIGNED_FRACTION,
    WIDTH,
    DenseBlock,
    DenseLeaf,
    TriangleLeaf,
)

CORNER_BITS = 12  # of one triangle
_CACHE_LINE, _USUAL_VERTEX_BYTES = 64, 448


def is_dense(leaf: TriangleLeaf) -> boolean:
    return leaf.row >= DENSE


def triangles_in(leaf: DenseLeaf) -> u32:
    return u32(leaf.shape) & COUNT_MASK


def later_leaves(leaf: DenseLeaf) -> u32:
    return u32(leaf.shape) >> LATER_SHIFT & 7


def block_of(leaf: DenseLeaf) -> DenseBlock:
    return DenseBlock.at(leaf, (later_leaves(leaf) + 1) * DenseLeaf.SIZE)


def first_vertex(leaf: DenseLeaf) -> u32:
    return u32(leaf.first) - DENSE


def row_size(count: u32, width: u8) -> u32:
    return (count * u32(width) + 7) // 8


def rows_of(block: DenseBlock) -> list[Address]:
    """Where each of the four starts."""
    rows = [Address(block) + DenseBlock.SIZE]
    for axis in range(3):
        rows.append(rows[-1] + row_size(u32(block.vertex_count), block.widths[axis]))
    return rows


def block_size(block: DenseBlock, triangles: u32) -> u32:
    vertices = sum(row_size(u32(block.vertex_count), block.widths[axis]) for axis in range(3))
    ordinals = row_size(triangles, block.widths[ORDINAL_ROW])
    return round_up(DenseBlock.SIZE + vertices + ordinals, 8)


@inline
def read_fields(row: Address, width: u32, first: u32, vectors: int = 1) -> Rows:
    """Bit fields from the `first` on, eight to a vector. Reads 36 bytes for each vector."""
    places = lane_indices(u32x8) * width + (first * width & 7)
    words, shifts, mask = places >> 5, places & 31, u32((u64(1) << width) - 1)
    fields: list[Value] = []
    for vector in unrolled(vectors):
        start = row + (first * width // 8 + vector * width)
        low, high = [permute(load(u32x8, start, offset), words) for offset in (0, 4)]
        fields = [*fields, (low >> shifts | high << 1 << (shifts ^ 31)) & mask]
    return fields


@inline
def _read_field(row: Address, width: u32, index: u32) -> u32:
    word = load(u64, row, index * width // 8) >> (index * width & 7)
    return u32(word & ((u64(1) << width) - 1))


@inline
def decoded(keys: Rows, coding: u32) -> Rows:
    """The coordinates that keys stand for."""
    if unlikely(coding >= SIGNED_FRACTION):
        signed, unsigned = DIVISORS.values()
        divisor = select(coding == SIGNED_FRACTION, f32(signed), unsigned)
        return [key.ty.of("f")(as_kind(key - FRACTION_BIAS, "i")) / divisor for key in keys]
    return [as_kind(rotate_left(key, coding), "f") for key in keys]


@inline
def fetch_rows(block: DenseBlock) -> None:
    """Where they lie is not known until the block's start is read."""
    for offset in unrolled(_CACHE_LINE, _USUAL_VERTEX_BYTES, _CACHE_LINE):
        prefetch(block, offset)


@inline
def read_coordinates(block: DenseBlock, axis: Operand, first: u32, vectors: int = 1) -> Rows:
    """Of the vertices from the `first` on, eight to a vector."""
    x, y, z, _ = rows_of(block)
    row = select(axis == 0, x, select(axis == 1, y, z))
    fields = read_fields(row, u32(block.widths[axis]), first, vectors)
    return decoded([field + block.bases[axis] for field in fields], u32(block.codings[axis]))


@inline
def _unpack_rows(
    block: DenseBlock, first: u32, vectors: int, target: Ptr[f32x8], step: int
) -> None:
    for axis in unrolled(3):
        for vector, values in enumerate(read_coordinates(block, axis, first, vectors)):
            target[axis * step + vector] = values


@outlined
def _unpack_loose(leaf: DenseLeaf, target: TriangleLeaf) -> None:
    target.count, target.row, target.base = WIDTH, 3 * WIDTH, 0
    for corner in unrolled(3):
        first = first_vertex(leaf) + corner * triangles_in(leaf)
        rows = Ptr[f32x8](Address(target) + TriangleLeaf.SIZE)
        _unpack_rows(block_of(leaf), first, 1, rows + corner, 3)


@inline
def corner_fields(leaf: DenseLeaf) -> u32x8:
    return read_fields(leaf.corners, u32(CORNER_BITS), u32(0))[0]


@inline
def unpack_dense(leaf: DenseLeaf) -> TriangleLeaf:
    """A plain or shared leaf on the stack, without ordinals."""
    target = TriangleLeaf.at(local(f32x8, 12), f32x8.size - TriangleLeaf.SIZE)
    rows = Ptr[f32x8](Address(target) + TriangleLeaf.SIZE)
    target.live, target.opaque = leaf.live, leaf.opaque
    fetch_rows(block_of(leaf))
    if unlikely(leaf.shape & LOOSE):
        _unpack_loose(leaf, target)
    else:
        target.count, target.row, target.base = triangles_in(leaf), MAX_SHARED_VERTICES, SHARED
        _unpack_rows(block_of(leaf), first_vertex(leaf), 2, rows, 2)
        store(rows + 6, 0, u16x8(corner_fields(leaf)))
    return target


@outlined
def dense_ordinal(leaf: DenseLeaf, lane: u32) -> u32:
    """The ordinals of the last leaf come first, since a leaf knows only those after it."""
    block = block_of(leaf)
    for later in range(later_leaves(leaf)):
        lane += triangles_in(DenseLeaf.at(leaf, (later + 1) * DenseLeaf.SIZE))
    field = _read_field(rows_of(block)[ORDINAL_ROW], u32(block.widths[ORDINAL_ROW]), lane)
    return block.bases[ORDINAL_ROW] + field


@outlined
def dense_vertex(leaf: DenseLeaf, lane: u32, corner: u32) -> f32x4:
    block, index = block_of(leaf), corner * triangles_in(leaf) + lane
    if not leaf.shape & LOOSE:
        index = _read_field(leaf.corners, u32(4), 3 * lane + corner)
    index += first_vertex(leaf)
    vertex = f32x4(0)
    for axis, row in enumerate(rows_of(block)[:3]):
        key = block.bases[axis] + _read_field(row, u32(block.widths[axis]), index)
        vertex = with_lane(vertex, axis, decoded([key], u32(block.codings[axis]))[0])
    return vertex
