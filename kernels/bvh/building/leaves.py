"""Writes leaves from the application's geometry."""

from typing import NamedTuple

from ...language import (
    Address,
    Ptr,
    as_kind,
    bits_mask,
    copy_bytes,
    f32x4,
    f32x8,
    inline,
    lane_indices,
    load,
    local,
    mask_bits,
    masked_store,
    outlined,
    prefetch,
    select,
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
from ..format.boxes import box_between, load_point, padded
from ..format.layout import (
    ALLOW_COMPACTION,
    ALLOW_UPDATE,
    BOXES,
    OPAQUE_GEOMETRY,
    PREFER_FAST_BUILD,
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
from ..format.nodes import children_of, follow, node_at
from ..format.triangles import (
    DRAFT_SIZE,
    Corners,
    bounds_of,
    coordinates,
    corners_of,
    find_corners,
    finish_leaf,
    leaf_size,
    live_triangles,
    ordinals_of,
    share_vertices,
)
from .inputs import box_corners, instance_at, is_plain, triangle_vertices, vertex_indices
from .instances import write_instance
from .job import Job, geometry_of
from .splitting import pieces_box

_FEW_INSTANCES = 1 << 14


class _Draft(NamedTuple):
    box: f32x8
    rows: Corners
    sources: Ptr[u32x4]  # of each triangle: its three indices, and its geometry


@inline
def _read_triangles(
    job: Job, ordinals: Ptr[u32], count: u32, vertices: Ptr[f32x4], sources: Ptr[u32x4]
) -> u32:
    """Lanes past the end repeat the last triangle. Gives a bit for each opaque one."""
    only, opaque = job.geometries, u32(0)
    if job.geometry_count == 1 and is_plain(only) and only.index_size == 4:
        data, stride, table = only.data, only.stride, Ptr[u32](only.indices)
        for lane in unrolled(WIDTH):
            first = 3 * u64(ordinals[min(lane, count - 1)])
            sources[lane] = as_kind(load_point(table + first), "u")
            for corner in unrolled(3):
                vertices[corner * WIDTH + lane] = load_point(data + table[first + corner] * stride)
        return -(only.flags & OPAQUE_GEOMETRY)
    for lane in range(WIDTH):
        ordinal = ordinals[min(lane, count - 1)]
        geometry = geometry_of(job, ordinal)
        indices = vertex_indices(geometry, ordinal - geometry.first)
        for corner, vertex in enumerate(triangle_vertices(geometry, indices)):
            vertices[corner * WIDTH + lane] = vertex
        sources[lane] = u32x4(*indices, geometry.first)
        opaque |= (geometry.flags & OPAQUE_GEOMETRY) << lane
    return opaque


@inline
def _draft_triangles(job: Job, ordinals: Ptr[u32], count: u32, draft: TriangleLeaf) -> _Draft:
    """Starts a plain leaf."""
    vertices, sources = local(f32x4, 3 * WIDTH), local(u32x4, WIDTH)
    opaque = _read_triangles(job, ordinals, count, vertices, sources)
    rows = [
        transpose([vertices[corner * WIDTH + lane] for lane in unrolled(WIDTH)])
        for corner in unrolled(3)
    ]
    used = (1 << count) - 1
    draft.count, draft.row = count, 3 * count
    live = live_triangles(rows)
    draft.live, draft.opaque = live & used, opaque & used
    for axis in unrolled(3):
        for corner in unrolled(3):
            masked_store(
                coordinates(draft) + (3 * axis + corner) * count,
                rows[corner][axis],
                bits_mask(used),
            )
    return _Draft(bounds_of(rows, live), rows, sources)


@inline
def _corners(job: Job, rows: Corners, sources: Ptr[u32x4], count: u32) -> u16x8:
    """Which corners compaction may merge. If they can move, only the same index will do."""
    if not job.flags & ALLOW_COMPACTION:
        return UNSHARED
    keys = [[as_kind(row, "u") for row in corner[:3]] for corner in rows]
    if job.flags & ALLOW_UPDATE:
        columns = transpose([sources[lane] for lane in unrolled(WIDTH)])
        keys = [[columns[corner], columns[3], u32x8(0)] for corner in unrolled(3)]
    return find_corners(keys, count)


@inline
def _repeated(ordinals: u32x8) -> u32:
    """A bit for each lane whose triangle an earlier lane holds too."""
    repeated = u32(0)
    for lane in unrolled(WIDTH - 1):
        repeated |= mask_bits(ordinals == ordinals[lane]) & (-2 << lane)
    return repeated


@outlined
def _create_triangles(job: Job, leaf: TriangleLeaf, begin: u32, end: u32) -> f32x8:
    ordinals, count = job.order + begin, end - begin
    draft = TriangleLeaf.at(local(u64, DRAFT_SIZE // 8))
    box, rows, sources = _draft_triangles(job, ordinals, count, draft)
    draft.base = 2 << WIDTH_SHIFT
    finish_leaf(draft, _corners(job, rows, sources, count), load(u32x8, ordinals), 2)
    copy_bytes(leaf, draft, leaf_size(draft))
    if not job.target.repeat_count:
        return padded(box)
    leaf.live &= ~_repeated(load(u32x8, ordinals))
    return padded(box, pieces_box(job, begin, end))


@outlined
def _update_triangles(job: Job, leaf: TriangleLeaf) -> f32x8:
    draft, ordinals = TriangleLeaf.at(local(u64, DRAFT_SIZE // 8)), local(u32x8)
    draft, ordinals[0] = draft if leaf.base & SHARED else leaf, ordinals_of(leaf)
    box = _draft_triangles(job, Ptr[u32](ordinals), leaf.count, draft).box
    leaf.live = draft.live
    if leaf.base & SHARED:
        share_vertices(draft, corners_of(leaf), coordinates(leaf), leaf.row)
    return padded(box)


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
    # The more instances there are, the less a ray gains from each, and the longer they take.
    levels = 2 + u32(job.primitive_count <= _FEW_INSTANCES)
    levels -= u32(job.flags & PREFER_FAST_BUILD != 0) + u32(job.updating != 0)
    instance = instance_at(job.geometries, leaf.ordinal)
    return write_instance(leaf, instance, bottom, max(levels, 1))


@inline
def write_leaf(job: Job, leaf: Address, node: u32, slot: u32) -> f32x8:
    if job.updating:
        if job.kind == TRIANGLES:
            return _update_triangles(job, leaf)
        ordinal = BoxLeaf.at(leaf).ordinal
    else:
        plan = job.plans[node]
        if job.kind == TRIANGLES:
            return _create_triangles(job, leaf, plan.begins[slot], plan.ends[slot])
        ordinal = job.order[plan.begins[slot]]
    if job.kind == BOXES:
        return _write_box(job, leaf, ordinal)
    instance = InstanceLeaf.at(leaf)
    if not job.updating:
        instance.ordinal, instance.slot = ordinal, job.slots[ordinal]
    return _write_instance(job, instance)


@inline
def _start_indices(job: Job, leaf: Address, node: u32, slot: u32) -> u32x8:
    """Gives the leaf's ordinals; lanes past its end repeat the first."""
    if job.updating:
        ordinals, count = ordinals_of(leaf), u32(TriangleLeaf.at(leaf).count)
    else:
        begin = job.plans[node].begins[slot]
        ordinals, count = load(u32x8, job.order + begin), job.plans[node].ends[slot] - begin
    only, ordinals = job.geometries, select(lane_indices(u32x8) < count, ordinals, ordinals[0])
    start = only.indices if only.index_size else only.data
    step = 3 * (u64(only.index_size) if only.index_size else only.stride)
    for lane in unrolled(WIDTH):
        prefetch(start, ordinals[lane] * step)
    return ordinals


@inline
def fetch_ahead(job: Job, node: u32, slots: u32) -> None:
    """Starts the loads that a node's triangles need, in stages, so that their misses overlap."""
    only, ordinals, links = (
        job.geometries,
        local(u32x8, WIDTH),
        children_of(node_at(job.target, node)),
    )
    if job.kind != TRIANGLES or job.geometry_count != 1:
        return
    for slot in set_bits(slots):
        for offset in unrolled(0, 384, 64):
            prefetch(follow(job.target, links[slot]), offset)
    for slot in set_bits(slots):
        ordinals[slot] = _start_indices(job, follow(job.target, links[slot]), node, slot)
    if only.index_size == 4:
        for slot in set_bits(slots):
            for lane in unrolled(WIDTH):
                index = Ptr[u32](only.indices)[3 * u64(ordinals[slot][lane]) + lane % 3]
                prefetch(only.data, index * only.stride)
