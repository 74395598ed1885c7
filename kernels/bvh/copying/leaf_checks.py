"""Checks the leaves of one node. Each function gives a fault, and moves a `Tally` on."""

from typing import NamedTuple

from ...language import (
    Address,
    Mask8,
    Ptr,
    Rows,
    Struct,
    Value,
    any_lane,
    bit_cast,
    bits_mask,
    boolean,
    count_bits,
    inline,
    lane_indices,
    lane_sum,
    load,
    local,
    mask_bits,
    minimum,
    outlined,
    prefetch,
    running_sum,
    select,
    set_bits,
    transpose,
    u8,
    u32,
    u32x4,
    u32x8,
    u64,
    unrolled,
)
from ..format.dense import block_size, read_fields, rows_of
from ..format.layout import (
    ALLOW_COMPACTION,
    BOXES,
    COUNT_MASK,
    DENSE,
    DIVISORS,
    EMPTY,
    LATER_SHIFT,
    LEAF,
    LINK_UNIT,
    LOOSE,
    MAX_SHARED_VERTICES,
    ORDINAL_MASK,
    ORDINAL_ROW,
    SHARED,
    SWEPT_SPHERES,
    TRIANGLES,
    WIDTH,
    WIDTH_SHIFT,
    BoxLeaf,
    DenseBlock,
    DenseLeaf,
    Header,
    InstanceLeaf,
    SphereLeaf,
    TriangleLeaf,
    is_round,
    triangle_leaf_size,
)
from ..format.nodes import children_of, leaf_slots
from ..format.packing import packed_leaves_size
from ..format.spheres import size_if, sphere_ordinals, used_bits
from ..format.triangles import ordinals_of, packed_size, used_lanes
from .compact import fixed_leaf_size
from .faults import BAD_INDEX, BAD_PLACE, BAD_SHAPE, SOUND

MAX_NODE_BYTES = 4096  # that the leaves of one node take, with what is read past them
_FETCH_DISTANCE = MAX_NODE_BYTES + 3072
_CACHE_LINE = 64
_DENSE_UNITS = DenseLeaf.SIZE // LINK_UNIT


class Tally(Struct):
    source: Address  # from which the structure is being copied
    offset: u64  # where the next leaf must start
    limit: u64  # and by where it must end
    primitives: u64
    packed_bytes: u64  # what compaction makes of the leaves so far


def leaf_offset(node: Address, slot: u32) -> u64:
    return u64(children_of(node)[slot] - LEAF) * LINK_UNIT


@inline
def _fetch_ahead(header: Header, source: Address, offset: u64, lines: int) -> None:
    """Keeps memory busy with the copy's next steps while a leaf is checked."""
    for start in (source, Address(header)):
        for line in unrolled(lines):
            prefetch(start + offset, _FETCH_DISTANCE + line * _CACHE_LINE)


class _Heads(NamedTuple):
    """The first 16 bytes of each of a node's leaves, by slot."""

    used: Mask8
    places: u32x8  # from the tally's offset, and 0 in slots that are not used
    bytes: Rows  # the first four
    words: Rows  # the three after them


def _heads(used: Mask8, places: u32x8, words: Rows) -> _Heads:
    return _Heads(used, places, [words[0] >> shift & 255 for shift in (0, 8, 16, 24)], words[1:])


@inline
def _words_by_slot(start: Address, places: u32x8) -> Rows:
    """Four words from each of eight places."""
    return transpose([load(u32x4, start, places[slot]) for slot in unrolled(WIDTH)])


@inline
def _read_heads(header: Header, node: Address, tally: Tally) -> tuple[boolean, _Heads]:
    """Gives whether the links lead to where the node's leaves may lie."""
    links, room = Ptr[u32x8](node)[0], u32(min(tally.limit - tally.offset, MAX_NODE_BYTES))
    used, units = (
        (links & LEAF != 0) & (links != EMPTY),
        links - LEAF - u32(tally.offset // LINK_UNIT),
    )
    inside = used & (units < room // LINK_UNIT)
    places, start = select(inside, units * LINK_UNIT, 0), Address(header) + tally.offset
    words = _words_by_slot(start, places)
    return not any_lane(used & ~inside), _heads(used, places, words)


@inline
def _follow_each_other(heads: _Heads, sizes: u32x8, tally: Tally) -> boolean:
    """Also moves the tally past them."""
    ends = running_sum(select(heads.used, sizes, 0))
    tally.offset += ends[7]
    return not any_lane(heads.used & (heads.places + sizes != ends)) and tally.offset <= tally.limit


def _holds_its_bits(count: u32x8, heads: _Heads) -> Mask8:
    _, _, live, opaque = heads.bytes
    return (count - 1 < WIDTH) & ((live | opaque) >> (count & 15) == 0)


@inline
def _highest_nibbles(words: Rows) -> u32x8:
    bytes_ = u8.lanes(32)
    halves = [*words, *[word >> 4 for word in words]]
    highest = max(*[bit_cast(half, bytes_) & 15 for half in halves])
    for shift in (8, 16):
        highest = max(highest, bit_cast(bit_cast(highest, u32x8) >> shift, bytes_))
    return bit_cast(highest, u32x8) & 15


@inline
def _has_stray_corner(start: Address, heads: _Heads) -> boolean:
    count, row = heads.bytes[:2]
    shares = heads.used & (heads.words[0] & SHARED != 0)
    places = select(shares, heads.places + TriangleLeaf.SIZE + 12 * row, 0)
    pairs, kept = _words_by_slot(start, places), list[Value]()
    for index, pair in enumerate(pairs):
        kept.append(
            select(count > 2 * index + 1, pair, select(count > 2 * index, pair & 0xFFFF, 0))
        )
    unused_bits = (kept[0] | kept[1] | kept[2] | kept[3]) & 0xF000_F000
    return any_lane(shares & ((_highest_nibbles(kept) >= row) | (unused_bits != 0)))


@inline
def _has_stray_ordinal(header: Header, start: Address, heads: _Heads) -> boolean:
    """Most packed leaves have ordinals too narrow to reach the end from their base."""
    base, width = heads.words[0] & ORDINAL_MASK, heads.words[0] >> WIDTH_SHIFT
    reach, total = base + (u32x8(256) << 8 * width), header.primitive_count
    places, highest = local(u32x8), u32x8(0)
    places[0] = heads.places
    for slot in set_bits(mask_bits(heads.used & ((width == 2) | (reach > total)))):
        leaf = TriangleLeaf.at(start, places[0][slot])
        highest = max(select(used_lanes(leaf), ordinals_of(leaf), 0), highest)
    return any_lane(highest >= total)


@inline
def _check_plain_leaves(header: Header, start: u64, heads: _Heads, tally: Tally) -> u32:
    places, highest = local(u32x8), u32x8(0)
    places[0], measures = heads.places, header.flags & ALLOW_COMPACTION and not header.dense
    for slot in set_bits(mask_bits(heads.used)):
        leaf = TriangleLeaf.at(header, start + places[0][slot])
        _fetch_ahead(header, tally.source, start + places[0][slot], 6)
        highest = max(select(used_lanes(leaf), ordinals_of(leaf), 0), highest)
        if measures:
            tally.packed_bytes += packed_size(leaf)
    return select(any_lane(highest >= header.primitive_count), u32(BAD_INDEX), SOUND)


@inline
def _check_triangles(header: Header, heads: _Heads, tally: Tally, packed: bool) -> u32:
    (count, row), start = heads.bytes[:2], tally.offset
    width, is_shared = heads.words[0] >> WIDTH_SHIFT, heads.words[0] & SHARED != 0
    shaped = ~is_shared & (row == 3 * count) & (width == 2)
    if packed:
        shaped = select(is_shared, row - 1 < MAX_SHARED_VERTICES, row == 3 * count) & (width <= 2)
    if any_lane(heads.used & ~(shaped & _holds_its_bits(count, heads))):
        return BAD_SHAPE
    if not _follow_each_other(heads, triangle_leaf_size(count, row, 1 << width), tally):
        return BAD_PLACE
    tally.primitives += lane_sum(select(heads.used, count, 0))
    if not packed:
        return _check_plain_leaves(header, start, heads, tally)
    _fetch_ahead(header, tally.source, start, 14)
    tally.packed_bytes += tally.offset - start
    first = Address(header) + start
    strays = _has_stray_ordinal(header, first, heads) | _has_stray_corner(first, heads)
    return select(strays, u32(BAD_INDEX), SOUND)


@inline
def _check_block(header: Header, block: DenseBlock, triangles: u32, tally: Tally) -> u32:
    widths = [block.widths[row] for row in unrolled(4)]
    if max(*widths) > 32 or max(*[block.codings[axis] for axis in unrolled(3)]) > max(*DIVISORS):
        return BAD_SHAPE
    size = block_size(block, triangles)
    tally.offset += size
    if tally.offset > tally.limit:
        return BAD_PLACE
    row, width, highest = rows_of(block)[ORDINAL_ROW], u32(widths[ORDINAL_ROW]), u32x8(0)
    tally.primitives, tally.packed_bytes = tally.primitives + triangles, tally.packed_bytes + size
    if u64(block.bases[ORDINAL_ROW]) + (u64(1) << width) <= header.primitive_count:
        return SOUND
    for turn in unrolled(WIDTH):  # the last is repeated, since the end could not be foreseen
        vector = min((triangles - 1) // 8, turn)
        keys = read_fields(row + vector * width, width, u32(0))[0] + block.bases[ORDINAL_ROW]
        highest = max(select(lane_indices(u32x8) < triangles - 8 * vector, keys, 0), highest)
    return select(any_lane(highest >= header.primitive_count), u32(BAD_INDEX), SOUND)


@inline
def _check_dense(header: Header, node: Address, tally: Tally) -> u32:
    """These leaves are all of one size, so they can be read before the links are."""
    links, slots, start = Ptr[u32x8](node)[0], leaf_slots(node), tally.offset
    leaves, first_link = count_bits(slots), u32(start // LINK_UNIT) + LEAF
    tally.offset += leaves * DenseLeaf.SIZE
    expected = first_link + (running_sum(u32x8(bits_mask(slots))) - 1) * _DENSE_UNITS
    if tally.offset > tally.limit or slots & mask_bits(links != expected):
        return BAD_PLACE
    _fetch_ahead(header, tally.source, start, 9)
    last_leaf, ranks = leaves - 1, lane_indices(u32x8)
    places = [start + minimum(last_leaf, rank) * DenseLeaf.SIZE for rank in unrolled(WIDTH)]
    words = transpose([load(u32x4, header, place) for place in places])
    heads = _heads(ranks < leaves, ranks * DenseLeaf.SIZE, words)
    (shape, first), block = heads.bytes[:2], DenseBlock.at(header, tally.offset)
    count, later = shape & COUNT_MASK, shape >> LATER_SHIFT & 7
    shaped = _holds_its_bits(count, heads) & (later == last_leaf - ranks) & (first >= DENSE)
    if any_lane(heads.used & ~shaped):
        return BAD_SHAPE
    last = select(shape & LOOSE != 0, 3 * count - 1, _highest_nibbles(heads.words))
    if any_lane(heads.used & (first - DENSE + last >= u32(block.vertex_count))):
        return BAD_INDEX
    tally.packed_bytes += leaves * DenseLeaf.SIZE
    return _check_block(header, block, lane_sum(select(heads.used, count, 0)), tally)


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
def _is_well_shaped(header: Header, leaf: SphereLeaf) -> boolean:
    if u32(leaf.count) - 1 >= WIDTH or leaf.is_swept != u8(header.kind == SWEPT_SPHERES):
        return False
    may_join = used_bits(leaf) & ~u32(1) & -u32(leaf.is_swept)
    strays = u32(leaf.opaque | leaf.start_caps | leaf.end_caps) & ~used_bits(leaf)
    joined = select(header.packed != 0, leaf.joinable, 0)
    return not strays | u32(leaf.joinable) & ~may_join and leaf.joined == joined


@outlined
def _check_spheres(header: Header, node: Address, tally: Tally) -> u32:
    for slot in set_bits(leaf_slots(node)):
        leaf = SphereLeaf.at(header, tally.offset)
        if leaf_offset(node, slot) != tally.offset or tally.offset + SphereLeaf.SIZE > tally.limit:
            return BAD_PLACE
        if not _is_well_shaped(header, leaf):
            return BAD_SHAPE
        tally.offset += size_if(leaf, leaf.joined)
        if tally.offset > tally.limit:
            return BAD_PLACE
        ordinals = load(u32x8, sphere_ordinals(leaf))
        if used_bits(leaf) & mask_bits(ordinals >= header.primitive_count):
            return BAD_INDEX
        tally.primitives += leaf.count
        tally.packed_bytes += size_if(leaf, leaf.joinable)
    return SOUND


@inline
def check_leaves(header: Header, node: Address, tally: Tally) -> u32:
    """Of a node that has some."""
    if is_round(header.kind):
        return _check_spheres(header, node, tally)
    if header.kind != TRIANGLES:
        return _check_fixed(header, node, tally)
    if header.packed and header.dense:
        return _check_dense(header, node, tally)
    is_inside, heads = _read_heads(header, node, tally)
    if not is_inside:
        return BAD_PLACE
    if header.packed:
        return _check_triangles(header, heads, tally, True)
    fault = _check_triangles(header, heads, tally, False)
    if header.dense and not fault:
        tally.packed_bytes += packed_leaves_size(header, node)
    return fault
