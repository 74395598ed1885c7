"""Writes leaves from the application's geometry, and boxes from the leaves upward.

This is the whole of an update, and the last step of a build.
"""

from typing import Any

from ..jit.team import parallel
from ..language import (
    Address,
    Ptr,
    Struct,
    array,
    as_kind,
    atomic_add,
    copy_bytes,
    count_bits,
    f32x4,
    f32x8,
    inline,
    kernel,
    load,
    local,
    mask_bits,
    outlined,
    pointer,
    set_bits,
    store,
    transpose,
    u16x8,
    u32,
    u32x4,
    u32x8,
    u64,
    unrolled,
)
from .boxes import box_between, empty_box, padded, without_spares
from .inputs import box_corners, instance_at, triangle_vertices, vertex_indices
from .instances import write_instance
from .job import PLANNED_LEAVES, SOLO_LIMIT, Job, geometry_of
from .layout import (
    ALLOW_COMPACTION,
    ALLOW_UPDATE,
    BOXES,
    LEAF,
    LINK_UNIT,
    OPAQUE_GEOMETRY,
    SHARED,
    TRIANGLES,
    UNSHARED,
    WIDTH,
    WIDTH_SHIFT,
    BoxLeaf,
    Header,
    InstanceLeaf,
    TriangleLeaf,
)
from .nodes import children_of, follow, node_at, node_stride, planes_of, used_slots, write_planes
from .triangles import (
    DRAFT_SIZE,
    coordinates,
    corners_of,
    find_corners,
    finish_leaf,
    leaf_size,
    live_triangles,
    ordinals_of,
    packed_size,
    share_vertices,
)

_CROWN = 32  # nodes at the top, which one thread finishes after the team has done the rest


class _Crown(Struct):
    job: Ptr[Job]
    size: u32
    boxes: Ptr[f32x8] = array(_CROWN * WIDTH + 1)  # by node index


@inline
def _draft_triangles(job: Job, ordinals: Ptr[u32], count: u32, draft: TriangleLeaf) -> Any:
    """Starts a plain leaf. Gives its box, its rows, and each corner's index and geometry."""
    vertices, sources = local(f32x4, 3 * WIDTH), local(u32x4, WIDTH)
    box, opaque = empty_box(), u32(0)
    for lane in range(WIDTH):
        # Lanes past the end repeat the last triangle.
        ordinal = ordinals[min(lane, count - 1)]
        geometry = geometry_of(job, ordinal)
        indices = vertex_indices(geometry, ordinal - geometry.first)
        a, b, c = triangle_vertices(geometry, indices)
        vertices[lane], vertices[WIDTH + lane], vertices[2 * WIDTH + lane] = a, b, c
        sources[lane] = u32x4(*indices, geometry.first)
        box = max(box_between(min(a, b, c), max(a, b, c)), box)
        opaque |= (geometry.flags & OPAQUE_GEOMETRY) << lane
    rows = [
        transpose([vertices[corner * WIDTH + lane] for lane in unrolled(WIDTH)])
        for corner in unrolled(3)
    ]
    used = (1 << count) - 1
    draft.count, draft.row = count, 3 * count
    draft.live, draft.opaque = live_triangles(rows) & used, opaque & used
    for axis in unrolled(3):
        for corner in unrolled(3):
            store(coordinates(draft) + (3 * axis + corner) * count, 0, rows[corner][axis])
    return padded(box), rows, sources


@inline
def _corners(job: Job, rows: Any, sources: Ptr[u32x4], count: u32) -> u16x8:
    """Which corners compaction may merge. If they can move, only the same index will do."""
    if not job.flags & ALLOW_COMPACTION:
        return UNSHARED
    keys = [[as_kind(row, "u") for row in corner[:3]] for corner in rows]
    if job.flags & ALLOW_UPDATE:
        columns = transpose([sources[lane] for lane in unrolled(WIDTH)])
        keys = [[columns[corner], columns[3], u32x8(0)] for corner in unrolled(3)]
    return find_corners(keys, count)


@outlined
def _create_triangles(job: Job, leaf: TriangleLeaf, ordinals: Ptr[u32], count: u32) -> f32x8:
    draft = TriangleLeaf.at(local(u64, DRAFT_SIZE // 8))
    box, rows, sources = _draft_triangles(job, ordinals, count, draft)
    draft.base = 2 << WIDTH_SHIFT
    finish_leaf(draft, _corners(job, rows, sources, count), load(u32x8, ordinals), 2)
    copy_bytes(leaf, draft, leaf_size(draft))
    return box


@outlined
def _update_triangles(job: Job, leaf: TriangleLeaf) -> f32x8:
    draft, ordinals = TriangleLeaf.at(local(u64, DRAFT_SIZE // 8)), local(u32x8)
    ordinals[0] = ordinals_of(leaf)
    box, _, _ = _draft_triangles(job, Ptr[u32](ordinals), leaf.count, draft)
    leaf.live = draft.live
    if leaf.base & SHARED:
        share_vertices(draft, corners_of(leaf), coordinates(leaf), leaf.row)
    else:
        copy_bytes(coordinates(leaf), coordinates(draft), 12 * u32(leaf.row))
    return box


@inline
def _write_box(job: Job, leaf: BoxLeaf, ordinal: u32) -> f32x8:
    geometry = geometry_of(job, ordinal)
    low, high = box_corners(geometry, ordinal - geometry.first)
    store(leaf.low, 0, low)
    store(leaf.high, 0, high)
    leaf.ordinal, leaf.opaque = ordinal, geometry.flags & OPAQUE_GEOMETRY
    return padded(box_between(low, high))


@inline
def _write_instance(job: Job, leaf: InstanceLeaf) -> f32x8:
    bottom = job.bottom_levels[leaf.ordinal]
    if bottom:
        Ptr[Ptr[Header]](Address(job.target) + job.target.handles)[leaf.slot] = bottom
    return write_instance(leaf, instance_at(job.geometries, leaf.ordinal), bottom)


@inline
def _write_leaf(job: Job, leaf: Address, node: u32, slot: u32) -> f32x8:
    if job.updating:
        if job.kind == TRIANGLES:
            return _update_triangles(job, leaf)
        ordinal = BoxLeaf.at(leaf).ordinal
    else:
        plan = job.plans[node]
        ordinals = job.order + plan.begins[slot]
        if job.kind == TRIANGLES:
            return _create_triangles(job, leaf, ordinals, plan.ends[slot] - plan.begins[slot])
        ordinal = ordinals[0]
    if job.kind == BOXES:
        return _write_box(job, leaf, ordinal)
    instance = InstanceLeaf.at(leaf)
    if not job.updating:
        instance.ordinal, instance.slot = ordinal, job.slots[ordinal]
    return _write_instance(job, instance)


@kernel
def _refit_node(job: Job, index: u32, known: Ptr[f32x8]) -> f32x8:
    """Gives a node's box. Those of the nodes below it are `known`, or else found by recursion."""
    header = job.target
    node, boxes = node_at(header, index), local(f32x8, WIDTH)
    measures = not job.updating and job.kind == TRIANGLES and job.flags & ALLOW_COMPACTION
    for slot in unrolled(WIDTH):
        boxes[slot] = empty_box()
    bounds, packed_bytes = empty_box(), u32(0)
    for slot in set_bits(mask_bits(used_slots(node))):
        link = children_of(node)[slot]
        if link & LEAF:
            if not job.updating:
                # The plan counted from the first leaf, whose place was not yet known.
                link += u32(header.leaves // LINK_UNIT) - PLANNED_LEAVES
                children_of(node)[slot] = link
            box = _write_leaf(job, follow(header, link), index, slot)
            if measures:
                packed_bytes += packed_size(follow(header, link))
        else:
            child = u32((u64(link) * LINK_UNIT - Header.SIZE) // node_stride(header))
            box = known[child] if known else _refit_node(job, child, known)
        boxes[slot], bounds = box, max(box, bounds)
    write_planes(header, node, planes_of(boxes))
    if packed_bytes:
        atomic_add(pointer(job.packed_leaf_bytes), packed_bytes)
    return bounds


@kernel
def _refit_below_crown(crown: _Crown, index: u32) -> None:
    crown.boxes[crown.size + index] = _refit_node(crown.job, crown.size + index, 0)


@inline
def refit(job: Job) -> None:
    header = job.target
    bounds = empty_box()
    if header.active_count > SOLO_LIMIT // 4:
        crown = local(_Crown)
        crown.job, crown.size = job, min(header.node_count, _CROWN)
        # Nodes lie breadth first, so the crown's children are the nodes right after it.
        reached = u32(1)
        for index in range(crown.size):
            reached += count_bits(mask_bits(Ptr[u32x8](node_at(header, index))[0] & LEAF == 0))
        parallel(job.team, _refit_below_crown.pointer(), crown, reached - crown.size)
        for back in range(crown.size):
            index = crown.size - 1 - back
            crown.boxes[index] = _refit_node(job, index, crown.boxes)
        bounds = crown.boxes[0]
    elif header.node_count:
        bounds = _refit_node(job, 0, 0)
    header.bounds = without_spares(bounds)
