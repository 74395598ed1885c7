"""What compaction makes of the triangles of one node.

Dense leaves share one list of vertices. Each leaf sees a window of 16, so it can use those that
the leaves before it added last.
"""

import operator

from ...language import (
    Address,
    Operand,
    Ptr,
    Rows,
    Struct,
    across,
    any_lane,
    array,
    as_kind,
    bit_length,
    clamp,
    copy_bytes,
    count_bits,
    exported,
    f32,
    fill_bytes,
    highest_lane,
    i32x8,
    inline,
    kernel,
    load,
    local,
    lowest_bit,
    lowest_lane,
    mask_bits,
    outlined,
    rotate_left,
    round_even,
    select,
    set_bits,
    store,
    u32,
    u32x8,
    u64,
    unrolled,
)
from .dense import CORNER_BITS, block_size, decoded, rows_of
from .layout import (
    DENSE,
    DIVISORS,
    FRACTION_BIAS,
    LATER_SHIFT,
    LOOSE,
    MAX_SHARED_VERTICES,
    ORDINAL_ROW,
    WIDTH,
    DenseBlock,
    DenseLeaf,
    Header,
    TriangleLeaf,
)
from .nodes import children_of, follow, leaf_slots
from .triangles import (
    coordinates,
    corners_of,
    ordinals_of,
    packed_shape,
    packed_size,
    share_vertices,
)

_Window = u32.lanes(MAX_SHARED_VERTICES)
_ROW = 3 * WIDTH * WIDTH + MAX_SHARED_VERTICES  # with room for whole vectors
_SIGN_LAST = 31  # the coding that keeps small numbers of both signs close together


class _Vertices(Struct):
    """The distinct vertices of a leaf, as bits."""

    rows: Ptr[_Window] = array(3)
    count: u32  # 0 if there are too many


class _Draft(Struct):
    leaves: Ptr[DenseLeaf] = array(WIDTH)
    block: DenseBlock
    leaf_count: u32
    triangles: u32
    keys: Ptr[u32] = array(4 * _ROW)


def _row(draft: _Draft, row: Operand) -> Ptr[u32]:
    return draft.keys + row * _ROW


@inline
def _list_vertices(leaf: TriangleLeaf, vertices: _Vertices) -> None:
    shape = packed_shape(leaf)
    vertices.count = select(shape.shares, shape.row, 0)
    for axis in unrolled(3):
        vertices.rows[axis] = 0
    if shape.shares:
        share_vertices(leaf, corners_of(leaf), Ptr[f32](vertices.rows), MAX_SHARED_VERTICES)


@inline
def _equal_lanes(rows: Rows, count: u32, vertices: _Vertices, index: u32) -> u32:
    """A bit for each of the first `count` lanes that holds a given vertex."""
    x, y, z = [rows[axis] == vertices.rows[axis][index] for axis in unrolled(3)]
    return mask_bits(x & y & z) & ((1 << count) - 1)


@inline
def _add_vertices(draft: _Draft, own: _Vertices, next_: _Vertices, places: Ptr[u32]) -> u32:
    """Adds those that the leaf's window lacks, and notes where each lies. Gives its start.

    Those that the next leaf needs too go last.
    """
    end = u32(draft.block.vertex_count)
    first = end - min(end, MAX_SHARED_VERTICES)
    window = [load(_Window, _row(draft, axis) + first) for axis in unrolled(3)]
    following = [next_.rows[axis] for axis in unrolled(3)]
    known, wanted = u32(0), u32(0)
    for index in range(own.count):
        past = bit_length(_equal_lanes(window, end - first, own, index))
        known, places[index] = known | 1 << past >> 1, select(past != 0, first + past, 0)
        wanted |= u32(_equal_lanes(following, next_.count, own, index) != 0) << index
    while end - first + own.count - count_bits(known) > MAX_SHARED_VERTICES:
        first, known = first + 1, known >> 1
    for turn in set_bits(((1 << own.count) - 1) ^ wanted | wanted << MAX_SHARED_VERTICES):
        index = turn % MAX_SHARED_VERTICES
        if places[index] <= first:  # until now, a place counts from 1
            for axis in unrolled(3):
                _row(draft, axis)[end] = own.rows[axis][index]
            end += 1
            places[index] = end
        places[index] -= first + 1
    draft.block.vertex_count = end
    return first


@inline
def _write_fields(row: Address, keys: Ptr[u32], count: u32, base: u32, width: u32) -> None:
    """Writes up to 8 zero bytes after the row."""
    waiting, bits = u64(0), u32(0)
    for index in range(count):
        waiting, bits = waiting | u64(keys[index] - base) << bits, bits + width
        store(row, 0, waiting)
        row, waiting, bits = row + bits // 8, waiting >> (bits & ~7), bits & 7


@inline
def _add_leaf(draft: _Draft, leaf: TriangleLeaf, index: u32, vertices: Ptr[_Vertices]) -> None:
    dense, count, first = draft.leaves[index], u32(leaf.count), u32(draft.block.vertex_count)
    places, fields, packed = local(u32, MAX_SHARED_VERTICES), local(u32, WIDTH), local(u64, 3)
    Ptr[u32x8](fields)[0] = 0
    if vertices[index].count:
        first = _add_vertices(draft, vertices[index], vertices[index + 1], places)
        for lane in range(count):
            for shift in (0, 4, 8):
                fields[lane] |= places[u32(corners_of(leaf)[lane]) >> shift & 15] << shift
    else:
        for axis in range(3):
            copy_bytes(_row(draft, axis) + first, coordinates(leaf) + 3 * axis * count, 12 * count)
        draft.block.vertex_count = first + 3 * count
    _write_fields(packed, fields, WIDTH, 0, CORNER_BITS)
    copy_bytes(dense.corners, packed, WIDTH * CORNER_BITS // 8)
    later = draft.leaf_count - 1 - index
    dense.shape = count | later << LATER_SHIFT | select(vertices[index].count == 0, u32(LOOSE), 0)
    dense.first, dense.live, dense.opaque = DENSE + first, leaf.live, leaf.opaque


@inline
def _keys(bits: u32x8, coding: u32) -> u32x8:
    """The inverse of `decoded`, where it has one."""
    for fraction, divisor in DIVISORS.items():
        if coding == fraction:
            steps = round_even(clamp(as_kind(bits, "f"), -1.0, 1.0) * divisor)
            return u32x8(i32x8(steps) + FRACTION_BIAS)
    return rotate_left(bits, -coding)


@kernel
def _span(row: Ptr[u32], count: u32, coding: u32) -> u64:
    """The width of a row's fields above its base; more than 32 if the coding loses a bit."""
    low, high = u32x8(-1), u32x8(0)
    for first in range(0, count, 8):
        bits = load(u32x8, row + first)
        keys = _keys(bits, coding)
        if any_lane(as_kind(decoded([keys], coding)[0], "u") != bits):
            return -1
        low, high = min(keys, low), max(keys, high)
    return u64(bit_length(highest_lane(high) - lowest_lane(low))) << 32 | u64(lowest_lane(low))


@inline
def _choose_coding(draft: _Draft, axis: u32) -> None:
    """Takes the coding with the narrowest fields, and turns the row into its keys."""
    block, row, differing = draft.block, _row(draft, axis), u32x8(1 << 31)
    count = u32(block.vertex_count)
    store(row + count, 0, u32x8(row[0]))
    for first in range(0, count, 8):
        differing |= load(u32x8, row + first) ^ row[0]
    # Low bits that all have in common, as those of half floats do, are rotated out of the way.
    coding = lowest_bit(across(operator.or_, differing)[0])
    span = _span(row, count, coding)
    for other in (_SIGN_LAST, *DIVISORS):
        rival = _span(row, count, other)
        if rival >> 32 < span >> 32:
            coding, span = u32(other), rival
    block.codings[axis], block.widths[axis], block.bases[axis] = coding, span >> 32, span
    for first in range(0, count, 8):
        store(row + first, 0, _keys(load(u32x8, row + first), coding))


@outlined
def _draft_dense(header: Header, node: Address, draft: _Draft) -> u32:
    """Gives the size of the leaves and their block."""
    leaves, vertices, count = local(Ptr[TriangleLeaf], WIDTH), local(_Vertices, WIDTH + 1), u32(0)
    for slot in set_bits(leaf_slots(node)):
        leaves[count] = TriangleLeaf.at(follow(header, children_of(node)[slot]))
        _list_vertices(leaves[count], vertices[count])
        count += 1
    block, ordinals = draft.block, _row(draft, ORDINAL_ROW)
    draft.leaf_count, draft.triangles, block.vertex_count, vertices[count].count = count, 0, 0, 0
    for index in range(count):
        _add_leaf(draft, leaves[index], index, vertices)
        backward = leaves[count - 1 - index]
        store(ordinals + draft.triangles, 0, ordinals_of(backward))
        draft.triangles += backward.count
    for axis in range(3):
        _choose_coding(draft, axis)
    store(ordinals + draft.triangles, 0, u32x8(ordinals[0]))
    span = _span(ordinals, draft.triangles, 0)
    block.widths[ORDINAL_ROW], block.bases[ORDINAL_ROW] = span >> 32, span
    return count * DenseLeaf.SIZE + block_size(block, draft.triangles)


@exported
def measure_dense(header: Header, node: Address) -> u32:
    return _draft_dense(header, node, local(_Draft))


@exported
def pack_dense(header: Header, node: Address, target: Address) -> u32:
    """Writes the dense leaves of a node that has leaves, and their block. Gives their size."""
    draft, block = local(_Draft), DenseBlock.at(local(u32, 4 * _ROW))
    size = _draft_dense(header, node, draft)
    heads = draft.leaf_count * DenseLeaf.SIZE
    fill_bytes(block, 0, size - heads)
    copy_bytes(block, draft.block, DenseBlock.SIZE)
    for row, start in enumerate(rows_of(block)):
        count = draft.triangles if row == ORDINAL_ROW else u32(block.vertex_count)
        _write_fields(start, _row(draft, row), count, block.bases[row], u32(block.widths[row]))
    copy_bytes(target, draft.leaves, heads)
    copy_bytes(target + heads, block, size - heads)
    return size


@inline
def packed_leaves_size(header: Header, node: Address) -> u32:
    """Of a node with triangles that is not yet packed."""
    if header.dense and leaf_slots(node):
        return measure_dense(header, node)
    size = u32(0)
    for slot in set_bits(leaf_slots(node)):
        size += packed_size(follow(header, children_of(node)[slot]))
    return size
