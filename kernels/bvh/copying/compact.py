"""Compaction: quantizes the nodes, and lets triangles and swept spheres share their vertices."""

from ...language import (
    Address,
    Ptr,
    Struct,
    array,
    copy_bytes,
    count_bits,
    exported,
    inline,
    kernel,
    local,
    select,
    set_bits,
    u32,
    u32x8,
    u64,
    unrolled,
)
from ...threads.team import Team, parallel
from ..format.layout import (
    BOXES,
    EMPTY,
    LEAF,
    LINK_UNIT,
    TRIANGLES,
    BoxLeaf,
    DenseLeaf,
    Header,
    InstanceLeaf,
    PackedNode,
    WideNode,
    is_round,
)
from ..format.nodes import children_of, follow, leaf_slots, node_at, write_planes
from ..format.packing import pack_dense, packed_leaves_size
from ..format.spheres import pack_spheres, packed_spheres_size
from ..format.triangles import pack_leaf

MAX_PARTS = 256
_NODES_PER_PART = 64  # at least


class Parts(Struct):
    """The nodes cut into runs, with where each run's leaves start."""

    header: Ptr[Header]
    count: u32
    length: u32
    starts: Ptr[u64] = array(MAX_PARTS + 1)


@inline
def cut_into_parts(parts: Parts, header: Header, least: u32) -> None:
    parts.header = header
    parts.length = max((header.node_count + MAX_PARTS - 1) // MAX_PARTS, least)
    parts.count = (header.node_count + parts.length - 1) // parts.length


@inline
def nodes_in(parts: Parts, part: u32) -> tuple[u32, u32]:
    return part * parts.length, min((part + 1) * parts.length, parts.header.node_count)


@inline
def fixed_leaf_size(header: Header) -> u32:
    """For boxes and instances."""
    return select(header.kind == BOXES, u32(BoxLeaf.SIZE), InstanceLeaf.SIZE)


class _Compaction(Struct):
    parts: Parts
    target: Ptr[Header]


@kernel
def _measure_part(work: _Compaction, part: u32) -> None:
    source, size = work.parts.header, u64(0)
    for index in range(*nodes_in(work.parts, part)):
        node = node_at(source, index)
        if source.kind == TRIANGLES:
            size += packed_leaves_size(source, node)
        elif is_round(source.kind):
            size += packed_spheres_size(source, node)
        else:
            size += count_bits(leaf_slots(node)) * fixed_leaf_size(source)
    work.parts.starts[part + 1] = size


@kernel
def _pack_part(work: _Compaction, part: u32) -> None:
    source, target, offset = work.parts.header, work.target, work.parts.starts[part]
    for index in range(*nodes_in(work.parts, part)):
        wide, node = WideNode.at(node_at(source, index)), node_at(target, index)
        write_planes(target, node, [wide.planes[row] for row in unrolled(6)])
        first = Header.SIZE // LINK_UNIT
        indices = (wide.children - first) // (WideNode.SIZE // LINK_UNIT)
        links = first + indices * (PackedNode.SIZE // LINK_UNIT)
        PackedNode.at(node).children = select(wide.children == EMPTY, u32x8(EMPTY), links)
        if source.dense and leaf_slots(wide):
            link = u32(offset // LINK_UNIT) + LEAF
            for slot in set_bits(leaf_slots(wide)):
                children_of(node)[slot], link = link, link + DenseLeaf.SIZE // LINK_UNIT
            offset += pack_dense(source, wide, Address(target) + offset)
            continue
        for slot in set_bits(leaf_slots(wide)):
            leaf, place = follow(source, wide.children[slot]), Address(target) + offset
            children_of(node)[slot] = u32(offset // LINK_UNIT) + LEAF
            if source.kind == TRIANGLES:
                offset += pack_leaf(leaf, place)
            elif is_round(source.kind):
                offset += pack_spheres(leaf, place)
            else:
                copy_bytes(place, leaf, fixed_leaf_size(source))
                offset += fixed_leaf_size(source)


@exported
def compact_structure(team: Team, source: Header, target: Header) -> None:
    """The source is not yet packed, and the target has room for its `compact_size`."""
    work = local(_Compaction)
    parts = work.parts
    work.target = target
    cut_into_parts(parts, source, _NODES_PER_PART)
    parallel(team, _measure_part.pointer(), work, parts.count)
    parts.starts[0] = Header.SIZE + u64(source.node_count) * PackedNode.SIZE
    for part in range(parts.count):
        parts.starts[part + 1] += parts.starts[part]

    copy_bytes(target, source, Header.SIZE)
    target.packed, target.size = 1, source.compact_size
    target.leaves, target.geometries = parts.starts[0], parts.starts[parts.count]
    target.handles = target.geometries + (source.handles - source.geometries)
    if source.micromaps:
        target.micromaps = target.geometries + (source.micromaps - source.geometries)
    tables = source.size - source.geometries
    copy_bytes(Address(target) + target.geometries, Address(source) + source.geometries, tables)
    parallel(team, _pack_part.pointer(), work, parts.count)
