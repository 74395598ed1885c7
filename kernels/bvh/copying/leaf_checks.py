"""Checks the leaves of one node. Each function gives a fault, and moves a `Tally` on."""

from ...language import (
    Address,
    Mask8,
    Struct,
    any_lane,
    boolean,
    count_bits,
    inline,
    lane_indices,
    load,
    select,
    set_bits,
    u16x8,
    u32,
    u32x8,
    u64,
    unrolled,
)
from ..format.dense import (
    block_size,
    corner_fields,
    later_leaves,
    read_fields,
    rows_of,
    triangles_in,
)
from ..format.layout import (
    ALLOW_COMPACTION,
    BOXES,
    DENSE,
    DIVISORS,
    LEAF,
    LINK_UNIT,
    LOOSE,
    MAX_SHARED_VERTICES,
    ORDINAL_ROW,
    SHARED,
    TRIANGLES,
    UNSHARED,
    WIDTH,
    WIDTH_SHIFT,
    BoxLeaf,
    DenseBlock,
    DenseLeaf,
    Header,
    InstanceLeaf,
    TriangleLeaf,
)
from ..format.nodes import children_of, leaf_slots
from ..format.packing import packed_leaves_size
from ..format.triangles import corners_of, leaf_size, ordinals_of, packed_size, used_lanes
from .compact import fixed_leaf_size
from .faults import BAD_INDEX, BAD_PLACE, BAD_SHAPE, SOUND

MAX_NODE_BYTES = 4096  # that the leaves of one node take, with what is read past them


class Tally(Struct):
    offset: u64  # where the next leaf must start
    limit: u64  # and by where it must end
    primitives: u64
    packed_bytes: u64  # what compaction makes of the leaves so far


def leaf_offset(node: Address, slot: u32) -> u64:
    return u64(children_of(node)[slot] - LEAF) * LINK_UNIT


@inline
def _highest_corner(corners: u32x8) -> u32x8:
    return max(corners & 15, (corners >> 4) & 15, corners >> 8)


@inline
def _well_shaped(leaf: TriangleLeaf, packed: bool) -> boolean:
    count, row, width = u32(leaf.count), u32(leaf.row), leaf.base >> WIDTH_SHIFT
    sound = (count - 1 < WIDTH) & (u32(leaf.live | leaf.opaque) >> (count & 15) == 0)
    is_shared = leaf.base & SHARED != 0
    if not packed:
        return sound & (width == 2) & ~is_shared & (row == 3 * count)
    return sound & (width <= 2) & select(is_shared, row - 1 < MAX_SHARED_VERTICES, row == 3 * count)


@inline
def _check_triangles(header: Header, node: Address, tally: Tally, packed: bool) -> u32:
    offset, limit, total = tally.offset, tally.limit, header.primitive_count
    wrong, primitives, packed_bytes = Mask8(False), u32(0), u32(0)
    measures = header.flags & ALLOW_COMPACTION and not header.dense
    for slot in set_bits(leaf_slots(node)):
        place = leaf_offset(node, slot)
        if (place != offset) | (place >= limit):
            return BAD_PLACE
        leaf = TriangleLeaf.at(header, place)
        if not _well_shaped(leaf, packed):
            return BAD_SHAPE
        offset = place + leaf_size(leaf)
        if offset > limit:
            return BAD_PLACE
        outside = ordinals_of(leaf) >= total
        if packed:
            vertices = select(leaf.base & SHARED != 0, u32(leaf.row), UNSHARED)
            outside |= _highest_corner(u32x8(load(u16x8, corners_of(leaf)))) >= vertices
        elif measures:
            packed_bytes += packed_size(leaf)
        wrong, primitives = wrong | outside & used_lanes(leaf), primitives + leaf.count
    if any_lane(wrong):
        return BAD_INDEX
    if not packed and header.dense:
        packed_bytes = packed_leaves_size(header, node)
    tally.packed_bytes += offset - tally.offset if packed else u64(packed_bytes)
    tally.offset, tally.primitives = offset, tally.primitives + primitives
    return SOUND


@inline
def _check_block(header: Header, block: DenseBlock, triangles: u32, tally: Tally) -> u32:
    widths = [block.widths[row] for row in unrolled(4)]
    if max(*widths) > 32 or max(*[block.codings[axis] for axis in unrolled(3)]) > max(*DIVISORS):
        return BAD_SHAPE
    size = block_size(block, triangles)
    tally.offset += size
    if tally.offset > tally.limit:
        return BAD_PLACE
    wrong = Mask8(False)
    for first in range(0, triangles, 8):
        (fields,) = read_fields(rows_of(block)[ORDINAL_ROW], u32(widths[ORDINAL_ROW]), first)
        used = lane_indices(u32x8) < triangles - first
        wrong |= used & (block.bases[ORDINAL_ROW] + fields >= header.primitive_count)
    tally.primitives, tally.packed_bytes = tally.primitives + triangles, tally.packed_bytes + size
    return select(any_lane(wrong), u32(BAD_INDEX), SOUND)


@inline
def _check_dense(header: Header, node: Address, tally: Tally) -> u32:
    later, offset = count_bits(leaf_slots(node)), tally.offset
    heads, triangles, reach = later * DenseLeaf.SIZE, u32(0), u32x8(0)
    if offset + heads + DenseBlock.SIZE > tally.limit:
        return BAD_PLACE
    for slot in set_bits(leaf_slots(node)):
        leaf, later = DenseLeaf.at(header, offset), later - 1
        count = triangles_in(leaf)
        if leaf_offset(node, slot) != offset:
            return BAD_PLACE
        if (
            (count - 1 >= WIDTH)
            | (u32(leaf.live | leaf.opaque) >> count != 0)
            | (later_leaves(leaf) != later)
            | (leaf.first < DENSE)
        ):
            return BAD_SHAPE
        last = select(leaf.shape & LOOSE != 0, 3 * count - 1, _highest_corner(corner_fields(leaf)))
        reach = max(reach, last + (u32(leaf.first) - DENSE))
        offset, triangles = offset + DenseLeaf.SIZE, triangles + count
    block = DenseBlock.at(header, offset)
    if any_lane(reach >= u32(block.vertex_count)):
        return BAD_INDEX
    tally.offset, tally.packed_bytes = offset, tally.packed_bytes + heads
    return _check_block(header, block, triangles, tally)


@inline
def _check_fixed(header: Header, node: Address, tally: Tally) -> u32:
    """Boxes and instances."""
    size = fixed_leaf_size(header)
    for slot in set_bits(leaf_slots(node)):
        if leaf_offset(node, slot) != tally.offset or tally.offset + size > tally.limit:
            return BAD_PLACE
        instance = InstanceLeaf.at(header, tally.offset)
        if header.kind == BOXES:
            if BoxLeaf.at(header, tally.offset).ordinal >= header.primitive_count:
                return BAD_INDEX
        elif instance.ordinal >= header.primitive_count or instance.slot >= header.active_count:
            return BAD_INDEX
        tally.offset += size
        tally.primitives, tally.packed_bytes = tally.primitives + 1, tally.packed_bytes + size
    return SOUND


@inline
def check_leaves(header: Header, node: Address, tally: Tally) -> u32:
    """Of a node that has some."""
    if header.kind != TRIANGLES:
        return _check_fixed(header, node, tally)
    if not header.packed:
        return _check_triangles(header, node, tally, False)
    if header.dense:
        return _check_dense(header, node, tally)
    return _check_triangles(header, node, tally, True)
