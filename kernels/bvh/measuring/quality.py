"""How good a structure's tree is, and how small it could be."""

import math

from ...language import (
    address_of,
    copy_bytes,
    exported,
    inline,
    load,
    local,
    select,
    set_bits,
    u32,
    u32x8,
    u64,
    unrolled,
)
from ..format.layout import (
    ORDINAL_MASK,
    TRIANGLES,
    WIDTH_SHIFT,
    Header,
    PackedNode,
    TriangleLeaf,
    WideNode,
    is_round,
)
from ..format.nodes import children_of, follow, leaf_slots, node_at
from ..format.spheres import packed_spheres_size
from ..format.triangles import (
    DRAFT_SIZE,
    coordinates,
    find_corners,
    finish_leaf,
    leaf_size,
    ordinals_of,
    packed_size,
    used_lanes,
)
from ..tracing.survey import Survey, survey_structure


def tree_cost(header: Header) -> float | None:
    """How many nodes and leaves a random line through its bounds enters, if those have an area."""
    survey, bounds = Survey.new(), list(header.bounds)
    survey_structure(address_of(header), address_of(survey))
    x, y, z = (bounds[axis] + bounds[axis + 4] for axis in range(3))
    area = x * y + y * z + z * x
    cost = 1 + (survey.node_area + survey.leaf_area) / area if area > 0 else math.nan
    return round(cost, 2) if math.isfinite(cost) and header.active_count else None


@inline
def _shared_size(leaf: TriangleLeaf) -> u32:
    """Without ALLOW_COMPACTION, a build does not look for the vertices that a leaf could share."""
    draft, count = TriangleLeaf.at(local(u64, DRAFT_SIZE // 8)), u32(leaf.count)
    copy_bytes(draft, leaf, leaf_size(leaf))
    rows = [load(u32x8, coordinates(leaf) + row * count) for row in unrolled(9)]
    rows = [select(used_lanes(leaf), row, row[0]) for row in rows]
    corners = find_corners([rows[corner::3] for corner in unrolled(3)], count)
    finish_leaf(
        draft, corners, ordinals_of(leaf) - (leaf.base & ORDINAL_MASK), leaf.base >> WIDTH_SHIFT
    )
    return packed_size(draft)


@exported
def compacted_bytes(header: Header) -> u64:
    """For a structure that was built without ALLOW_COMPACTION, what it would be with that flag."""
    if header.packed:
        return header.size
    if header.compact_size:
        return header.compact_size
    size = header.size - u64(header.node_count) * (WideNode.SIZE - PackedNode.SIZE)
    if header.kind == TRIANGLES:
        size -= header.geometries - header.leaves
        for index in range(header.node_count):
            node = node_at(header, index)
            for slot in set_bits(leaf_slots(node)):
                size += _shared_size(TriangleLeaf.at(follow(header, children_of(node)[slot])))
    elif is_round(header.kind):
        size -= header.geometries - header.leaves
        for index in range(header.node_count):
            size += packed_spheres_size(header, node_at(header, index))
    return size
