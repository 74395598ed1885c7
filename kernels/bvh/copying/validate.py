"""Checks a structure that came from outside, so that no kernel can be led astray by it.

The layout leaves no choices: node links must count up one by one, and each leaf must start where
the last one ended. That rules out cycles, shared subtrees and overlaps in a single sweep.
Coordinates need no check, since no address depends on them.
"""

from ...language import (
    Address,
    Ptr,
    Struct,
    any_lane,
    atomic,
    atomic_add,
    boolean,
    exported,
    inline,
    kernel,
    load,
    local,
    lowest_bit,
    mask_bits,
    pointer,
    set_bits,
    u16x8,
    u32,
    u32x8,
    u64,
)
from ...limits import MAX_GEOMETRIES, MAX_PRIMITIVES, MAX_SIZE
from ...threads.team import Team, parallel
from ..format.layout import (
    ALLOW_COMPACTION,
    BOXES,
    EMPTY,
    HANDLE_SIZE,
    INSTANCES,
    LEAF,
    LINK_UNIT,
    MAGIC,
    MAX_DEPTH,
    MAX_SHARED_VERTICES,
    SHARED,
    TRIANGLES,
    WIDTH,
    WIDTH_SHIFT,
    BoxLeaf,
    Header,
    InstanceLeaf,
    PackedNode,
    TriangleLeaf,
    geometry_table_size,
    micromap_indices_size,
)
from ..format.nodes import children_of, leaf_slots, node_at, node_stride
from ..format.triangles import corners_of, leaf_size, ordinals_of, packed_size, used_lanes
from .checksum import copy_and_sum
from .compact import Parts, cut_into_parts, fixed_leaf_size, nodes_in

FAULTS = (
    "",
    "its header holds an unknown kind or an impossible count",
    "its parts do not add up to its size",
    "its geometry table is out of order",
    "a node links outside the tree, or to a node that has a parent already",
    f"its tree is not as deep as it says, or deeper than {MAX_DEPTH}",
    "a leaf is not where the one before it ends",
    "a leaf has an impossible shape",
    "a leaf holds an index that is out of range",
    "its leaves do not add up to the counts and sizes in its header",
    "its checksum does not match its content",
    "its handle count is not that of its structure",
)
(_SOUND, _HEADER, _PARTS, _TABLE, _LINK, _DEPTH, _PLACE, _SHAPE, _INDEX, _TOTALS) = range(10)
_CHECKSUM, _HANDLES = 10, 11


class _Check(Struct):
    parts: Parts
    fault: u32
    primitives: u64
    packed_bytes: u64


@inline
def _check_header(header: Header, size: u64) -> u32:
    if (
        header.magic != MAGIC
        or not TRIANGLES <= header.kind <= INSTANCES
        or header.packed > 1
        or ((header.micromaps or header.repeat_count) and header.kind != TRIANGLES)
        or header.geometry_count > (1 if header.kind == INSTANCES else u32(MAX_GEOMETRIES))
        or not header.active_count <= header.primitive_count <= MAX_PRIMITIVES
        or (header.primitive_count and not header.geometry_count)
        or header.root != (Header.SIZE // LINK_UNIT if header.node_count else u32(EMPTY))
    ):
        return _HEADER
    handles = u64(header.active_count) * HANDLE_SIZE if header.kind == INSTANCES else 0
    body = header.geometries + geometry_table_size(header.geometry_count)
    if header.micromaps:
        if header.micromaps != body:
            return _PARTS
        body += micromap_indices_size(u64(header.primitive_count))
        handles = u64(header.geometry_count) * HANDLE_SIZE
    if (
        header.size != size
        or header.leaves != Header.SIZE + header.node_count * node_stride(header)
        or not header.leaves <= header.geometries <= header.size <= MAX_SIZE
        or header.handles != body
        or header.size != header.handles + handles
    ):
        return _PARTS
    firsts, previous = Ptr[u32](Address(header) + header.geometries), u32(0)
    for index in range(header.geometry_count):
        if not previous <= firsts[index] <= (header.primitive_count if index else 0):
            return _TABLE
        previous = firsts[index]
    return _SOUND


@inline
def _check_nodes(header: Header, parts: Parts) -> u32:
    """Also notes where each part's leaves claim to start."""
    reached, level_end, depth = min(header.node_count, 1), u32(0), u32(0)
    unplaced = u32(0)
    for index in range(header.node_count):
        if index >= reached:
            return _LINK
        if index == level_end:
            depth, level_end = depth + 1, reached
        node = node_at(header, index)
        for slot in set_bits(mask_bits(Ptr[u32x8](node)[0] & LEAF == 0)):
            expected = Header.SIZE + reached * node_stride(header)
            if u64(children_of(node)[slot]) * LINK_UNIT != expected:
                return _LINK
            reached += 1
        if leaves := leaf_slots(node):
            while unplaced * parts.length <= index:
                parts.starts[unplaced] = (
                    u64(children_of(node)[lowest_bit(leaves)] - LEAF) * LINK_UNIT
                )
                unplaced += 1
    for part in range(unplaced, parts.count + 1):
        parts.starts[part] = header.geometries
    if reached != header.node_count:
        return _LINK
    if depth != header.depth or depth > MAX_DEPTH:
        return _DEPTH
    return _SOUND if parts.starts[0] == header.leaves else u32(_PLACE)


@inline
def _well_shaped(header: Header, leaf: TriangleLeaf) -> boolean:
    count, row, width = u32(leaf.count), u32(leaf.row), leaf.base >> WIDTH_SHIFT
    if not 1 <= count <= WIDTH or u32(leaf.live | leaf.opaque) >> count or width > 2:
        return False
    if leaf.base & SHARED:
        return header.packed and 1 <= row <= MAX_SHARED_VERTICES
    return row == 3 * count and (header.packed or width == 2)


@inline
def _indices_in_range(header: Header, leaf: TriangleLeaf) -> boolean:
    wrong = ordinals_of(leaf) >= header.primitive_count
    if leaf.base & SHARED:
        corners = u32x8(load(u16x8, corners_of(leaf)))
        wrong |= max(corners & 15, (corners >> 4) & 15, corners >> 8) >= u32(leaf.row)
    return not any_lane(wrong & used_lanes(leaf))


@inline
def _check_leaves(check: _Check, part: u32) -> u32:
    parts, header = check.parts, check.parts.header
    offset, primitives, packed_bytes = parts.starts[part], u64(0), u64(0)
    measures = not header.packed and header.flags & ALLOW_COMPACTION
    for index in range(*nodes_in(parts, part)):
        node = node_at(header, index)
        for slot in set_bits(leaf_slots(node)):
            if (
                u64(children_of(node)[slot] - LEAF) * LINK_UNIT != offset
                or offset >= header.geometries
            ):
                return _PLACE
            leaf = TriangleLeaf.at(header, offset)
            if header.kind == TRIANGLES and not _well_shaped(header, leaf):
                return _SHAPE
            size = leaf_size(leaf) if header.kind == TRIANGLES else fixed_leaf_size(header)
            offset += size
            if offset > header.geometries:
                return _PLACE
            if header.kind == TRIANGLES:
                in_range = _indices_in_range(header, leaf)
                primitives += leaf.count - 1
                if measures:
                    size = packed_size(leaf)
            elif header.kind == BOXES:
                in_range = BoxLeaf.at(leaf).ordinal < header.primitive_count
            else:
                instance = InstanceLeaf.at(leaf)
                in_range = (
                    instance.ordinal < header.primitive_count
                    and instance.slot < header.active_count
                )
            if not in_range:
                return _INDEX
            primitives, packed_bytes = primitives + 1, packed_bytes + size
    atomic_add(pointer(check.primitives), primitives)
    atomic_add(pointer(check.packed_bytes), packed_bytes)
    return _SOUND if offset == parts.starts[part + 1] else u32(_PLACE)


@kernel
def _check_part(check: _Check, part: u32) -> None:
    atomic("umax", pointer(check.fault), _check_leaves(check, part))


@exported
def find_fault(team: Team, header: Header, size: u64) -> u32:
    """An index into FAULTS for a structure of `size` bytes; 0 if it is sound. Reads no handle."""
    check = local(_Check)
    if fault := _check_header(header, size):
        return fault
    cut_into_parts(check.parts, header)
    if fault := _check_nodes(header, check.parts):
        return fault
    check.fault, check.primitives, check.packed_bytes = _SOUND, 0, 0
    parallel(team, _check_part.pointer(), check, check.parts.count)
    if check.fault:
        return check.fault
    compact_size = u64(0)
    if header.flags & ALLOW_COMPACTION:
        nodes = Header.SIZE + u64(header.node_count) * PackedNode.SIZE
        compact_size = nodes + check.packed_bytes + (header.size - header.geometries)
    held = u64(header.active_count) + header.repeat_count
    sound = check.primitives == held and compact_size == header.compact_size
    return _SOUND if sound else u32(_TOTALS)


@exported
def read_structure(
    team: Team, header: Header, body: Address, body_size: u64, size: u64, checksum: u64
) -> u32:
    """Copies a blob's body to `header`, and checks the copy. Gives an index into FAULTS.

    The body has at least a header's bytes, and `size` counts the handles too.
    """
    if copy_and_sum(team, header, body, body_size) != checksum:
        return _CHECKSUM
    return find_fault(team, header, size) if header.handles == body_size else u32(_HANDLES)
