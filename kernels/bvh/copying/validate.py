"""Checks a structure that came from outside, so that no kernel can be led astray by it.

The layout leaves no choices: node links must count up one by one, and each leaf must start where
the last one ended. That rules out cycles, shared subtrees and overlaps in a single sweep.
Coordinates need no check, since no address depends on them.
"""

import math

from ...language import (
    Address,
    Mask8,
    Ptr,
    Struct,
    array,
    atomic,
    atomic_add,
    boolean,
    exported,
    inline,
    kernel,
    local,
    lowest_bit,
    mask_bits,
    pointer,
    prefetch,
    round_up,
    running_sum,
    select,
    u32,
    u32x8,
    u64,
)
from ...limits import MAX_GEOMETRIES, MAX_PRIMITIVES, MAX_SIZE
from ...threads.team import Team, parallel
from ..format.layout import (
    ALLOW_COMPACTION,
    ALLOW_UPDATE,
    EMPTY,
    HANDLE_SIZE,
    INSTANCES,
    LEAF,
    LINK_UNIT,
    MAGIC,
    MAX_DEPTH,
    TRIANGLES,
    Header,
    PackedNode,
    WideNode,
    geometry_table_size,
    is_bottom_kind,
    micromap_indices_size,
)
from ..format.nodes import children_of, leaf_slots, node_at, node_index, node_stride
from .checksum import (
    BLOCK,
    Copy,
    Stream,
    advance,
    close_stream,
    copy_and_sum,
    copy_blocks,
    open_stream,
    start_copy,
)
from .compact import MAX_PARTS, Parts, cut_into_parts, nodes_in
from .faults import (
    BAD_CHECKSUM,
    BAD_DEPTH,
    BAD_HANDLES,
    BAD_HEADER,
    BAD_LINK,
    BAD_PARTS,
    BAD_PLACE,
    BAD_TABLE,
    BAD_TOTALS,
    SOUND,
)
from .faults import FAULTS as FAULTS
from .leaf_checks import MAX_NODE_BYTES, Tally, check_leaves, leaf_offset

_NODES_PER_PART = 2048  # at least; their leaves then fill several blocks of the checksum
_FETCH_DISTANCE = math.lcm(WideNode.SIZE, PackedNode.SIZE)  # some nodes ahead, in either encoding
_CACHED_SIZE = 2 * BLOCK  # a smaller structure is still at hand after it is copied whole


class _Part(Struct):
    """What one run of nodes says. Leaves before `resumed` lie in a block that another copies."""

    first_child: u32  # 0 if there is none
    end_child: u32
    resumed: u32
    resumed_offset: u64


class _Check(Struct):
    parts: Parts
    copy: Ptr[Copy]  # null if the leaves are in place already
    claims: Ptr[_Part] = array(MAX_PARTS)
    is_linked: boolean
    is_placed: boolean
    fault: u32  # of the leaves
    primitives: u64
    packed_bytes: u64


@inline
def _check_header(header: Header, size: u64) -> u32:
    for_triangles = header.micromaps | header.repeat_count | header.dense
    if (
        header.magic != MAGIC
        or not is_bottom_kind(header.kind) | (header.kind == INSTANCES)
        or header.packed | header.dense > 1
        or (for_triangles and header.kind != TRIANGLES)
        or (header.dense and header.flags & (ALLOW_UPDATE | ALLOW_COMPACTION) != ALLOW_COMPACTION)
        or header.geometry_count > (1 if header.kind == INSTANCES else u32(MAX_GEOMETRIES))
        or not header.active_count <= header.primitive_count <= MAX_PRIMITIVES
        or (header.primitive_count and not header.geometry_count)
        or header.root != (Header.SIZE // LINK_UNIT if header.node_count else u32(EMPTY))
    ):
        return BAD_HEADER
    handles = u64(header.active_count) * HANDLE_SIZE if header.kind == INSTANCES else 0
    body = header.geometries + geometry_table_size(header.geometry_count)
    if header.micromaps:
        if header.micromaps != body:
            return BAD_PARTS
        body += micromap_indices_size(u64(header.primitive_count))
        handles = u64(header.geometry_count) * HANDLE_SIZE
    if (
        header.size != size
        or header.leaves != Header.SIZE + header.node_count * node_stride(header)
        or not header.leaves <= header.geometries <= header.size <= MAX_SIZE
        or header.handles != body
        or header.size != header.handles + handles
    ):
        return BAD_PARTS
    return SOUND


@inline
def _has_ordered_table(header: Header) -> boolean:
    firsts, previous = Ptr[u32](Address(header) + header.geometries), u32(0)
    for index in range(header.geometry_count):
        if not previous <= firsts[index] <= (header.primitive_count if index else 0):
            return False
        previous = firsts[index]
    return True


@inline
def _place_parts(header: Header, parts: Parts) -> boolean:
    """Notes where each part's leaves claim to start. Gives whether those places are in order."""
    parts.starts[parts.count] = header.geometries
    for back in range(parts.count):
        part = parts.count - 1 - back
        parts.starts[part] = parts.starts[part + 1]
        for index in range(*nodes_in(parts, part)):
            if slots := leaf_slots(node_at(header, index)):
                parts.starts[part] = leaf_offset(node_at(header, index), lowest_bit(slots))
                break
        if parts.starts[part] > parts.starts[part + 1]:
            return False
    return parts.starts[0] == header.leaves


def _node_slots(node: Address) -> Mask8:
    return Ptr[u32x8](node)[0] & LEAF == 0


@inline
def _check_links(check: _Check, part: u32) -> None:
    """Each child must follow the one before it, and lie after its parent."""
    header, claim = check.parts.header, check.claims[part]
    first, step = Header.SIZE // LINK_UNIT, u32(node_stride(header)) // LINK_UNIT
    claim.first_child, reached = 0, u32(0)
    for index in range(*nodes_in(check.parts, part)):
        node = node_at(header, index)
        prefetch(node, _FETCH_DISTANCE)
        if slots := mask_bits(_node_slots(node)):
            if not reached:
                reached = (children_of(node)[lowest_bit(slots)] - first) // step
                claim.first_child = reached
            numbers = running_sum(u32x8(_node_slots(node))) + (reached - 1)
            if (
                reached <= index
                or numbers[7] >= header.node_count
                or slots & mask_bits(Ptr[u32x8](node)[0] != first + numbers * step)
            ):
                check.is_linked = False
                return
            reached = numbers[7] + 1
    claim.end_child = reached


@inline
def _check_tree(check: _Check) -> u32:
    """Joins the parts' links, and follows the first node of each depth down."""
    header, parts = check.parts.header, check.parts
    reached = min(header.node_count, 1)
    for part in range(parts.count):
        claim = check.claims[part]
        if claim.first_child and claim.first_child != reached:
            return BAD_LINK
        reached = select(claim.first_child != 0, claim.end_child, reached)
    if not check.is_linked or reached != header.node_count:
        return BAD_LINK
    index, depth = u32(0), min(header.node_count, 1)
    while index < header.node_count and depth <= MAX_DEPTH:
        node = node_at(header, index)
        if not check.claims[index // parts.length].first_child:
            index = (index // parts.length + 1) * parts.length
        elif slots := mask_bits(_node_slots(node)):
            index, depth = node_index(header, children_of(node)[lowest_bit(slots)]), depth + 1
        else:
            index += 1
    return select((depth == header.depth) & (depth <= MAX_DEPTH), u32(SOUND), BAD_DEPTH)


@kernel
def _check_run(check: _Check, first: u32, end: u32, start: u64, limit: u64, stream: Stream) -> None:
    """The leaves of some nodes must fill the bytes from `start` to `limit`."""
    header, tally, fault = check.parts.header, local(Tally), u32(SOUND)
    tally.offset, tally.limit, tally.primitives, tally.packed_bytes = start, limit, 0, 0
    tally.source = stream.copy.source if stream else Address(header)
    for index in range(first, end):
        if stream:
            advance(stream, tally.offset + MAX_NODE_BYTES)
        node = node_at(header, index)
        prefetch(node, _FETCH_DISTANCE)
        if leaf_slots(node):
            fault = check_leaves(header, node, tally)
            if fault:
                break
    if fault or tally.offset != limit:
        atomic("umax", pointer(check.fault), select(fault != 0, fault, BAD_PLACE))
    atomic_add(pointer(check.primitives), tally.primitives)
    atomic_add(pointer(check.packed_bytes), tally.packed_bytes)


@kernel
def _check_part(check: _Check, part: u32) -> None:
    _check_links(check, part)
    if not check.is_placed:
        return
    header, claim, stream = check.parts.header, check.claims[part], Stream.at(Address(0))
    first, end = nodes_in(check.parts, part)
    start, limit = check.parts.starts[part], check.parts.starts[part + 1]
    if check.copy:
        stream = local(Stream)
        open_stream(stream, check.copy, round_up(start, BLOCK), round_up(limit, BLOCK))
        start = limit
        while first < end:
            node = node_at(header, first)
            if leaf_slots(node) and leaf_offset(node, lowest_bit(leaf_slots(node))) >= stream.done:
                start = min(leaf_offset(node, lowest_bit(leaf_slots(node))), limit)
                break
            first += 1
        claim.resumed, claim.resumed_offset = first, start
    _check_run(check, first, end, start, limit, stream)
    if stream:
        close_stream(stream)


@kernel
def _check_start_of_part(check: _Check, part: u32) -> None:
    claim, parts = check.claims[part], check.parts
    start, limit = parts.starts[part], claim.resumed_offset
    _check_run(check, part * parts.length, claim.resumed, start, limit, 0)


@exported
def _check_body(team: Team, header: Header, copy: Copy) -> u32:
    """All but the header. A `copy` has done the blocks that start outside the leaves."""
    check = local(_Check)
    check.copy, check.is_linked, check.primitives, check.packed_bytes = copy, True, 0, 0
    cut_into_parts(check.parts, header, _NODES_PER_PART if copy else u32(_NODES_PER_PART // 16))
    check.is_placed, check.fault = _place_parts(header, check.parts), SOUND
    parallel(team, _check_part.pointer(), check, check.parts.count)
    if copy and check.is_placed:
        parallel(team, _check_start_of_part.pointer(), check, check.parts.count)
    if not _has_ordered_table(header):
        return BAD_TABLE
    if fault := _check_tree(check):
        return fault
    if check.fault or not check.is_placed:
        return check.fault if check.is_placed else u32(BAD_PLACE)
    compact_size = u64(0)
    if header.flags & ALLOW_COMPACTION:
        nodes = Header.SIZE + u64(header.node_count) * PackedNode.SIZE
        compact_size = nodes + check.packed_bytes + (header.size - header.geometries)
    held = u64(header.active_count) + header.repeat_count
    sound = check.primitives == held and compact_size == header.compact_size
    return SOUND if sound else u32(BAD_TOTALS)


@exported
def find_fault(team: Team, header: Header, size: u64) -> u32:
    """An index into FAULTS for a structure of `size` bytes; 0 if it is sound. Reads no handle."""
    if fault := _check_header(header, size):
        return fault
    return _check_body(team, header, 0)


@inline
def _read_in_one_pass(team: Team, copy: Copy, size: u64, checksum: u64) -> boolean:
    """Checks each leaf just after it is copied, while it is at hand. Gives whether all is well."""
    header = Header.at(copy.target)
    copy_blocks(team, copy, 0, 1)
    if header.handles != copy.size or _check_header(header, size):
        return False
    copy_blocks(team, copy, 1, header.leaves)
    copy_blocks(team, copy, header.geometries, copy.size)
    return not _check_body(team, header, copy) and copy.checksum == checksum


@exported
def read_structure(
    team: Team, header: Header, body: Address, body_size: u64, size: u64, checksum: u64
) -> u32:
    """Copies a blob's body to `header`, and checks the copy. Gives an index into FAULTS.

    The body has at least a header's bytes, and `size` counts the handles too.
    """
    if body_size > _CACHED_SIZE and _read_in_one_pass(
        team, start_copy(header, body, body_size), size, checksum
    ):
        return SOUND
    if copy_and_sum(team, header, body, body_size) != checksum:
        return BAD_CHECKSUM
    return find_fault(team, header, size) if header.handles == body_size else u32(BAD_HANDLES)
