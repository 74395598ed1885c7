"""Writes leaves from the application's geometry."""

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
    select,
    store,
    transpose,
    u16x8,
    u32,
    u32x8,
    u64,
    unrolled,
)
from ..format.boxes import box_between, padded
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
    is_round,
)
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
from .gathering import fetch_input, fetch_structure, is_large, read_triangles, vertex_names
from .inputs import box_corners, instance_at
from .instances import write_instance
from .job import Job, geometry_of
from .micromaps import trims_boxes
from .sphere_leaves import start_spheres, write_spheres
from .tree.splitting import pieces_box

_FEW_INSTANCES = 1 << 14


@inline
def _draft_triangles(
    job: Job, ordinals: u32x8, count: u32, draft: TriangleLeaf
) -> tuple[f32x8, Corners]:
    """Starts a plain leaf. Lanes past the end repeat its first triangle."""
    vertices = local(f32x4, 3 * WIDTH)
    opaque = read_triangles(job, ordinals, vertices)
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
            place = coordinates(draft) + (3 * axis + corner) * count
            masked_store(place, rows[corner][axis], bits_mask(used))
    return bounds_of(rows, live), rows


@inline
def _corners(job: Job, rows: Corners, ordinals: u32x8, count: u32) -> u16x8:
    """Which corners compaction may merge. If they can move, only the same index will do."""
    if not job.flags & ALLOW_COMPACTION:
        return UNSHARED
    keys = [[as_kind(row, "u") for row in corner[:3]] for corner in rows]
    if job.flags & ALLOW_UPDATE:
        keys = vertex_names(job, ordinals)
    return find_corners(keys, count)


@inline
def _repeated(ordinals: u32x8) -> u32:
    """A bit for each lane whose triangle an earlier lane holds too."""
    repeated = u32(0)
    for lane in unrolled(WIDTH - 1):
        repeated |= mask_bits(ordinals == ordinals[lane]) & (-2 << lane)
    return repeated


def _filled(ordinals: u32x8, count: u32) -> u32x8:
    return select(lane_indices(u32x8) < count, ordinals, ordinals[0])


@outlined
def _create_triangles(job: Job, leaf: TriangleLeaf, begin: u32, end: u32) -> f32x8:
    header, count = job.target, end - begin
    fetch_structure(leaf)
    if is_large(job) and end + 2 * WIDTH <= header.active_count + header.repeat_count:
        fetch_input(job, load(u32x8, job.order + end), load(u32x8, job.order + end + WIDTH))
    ordinals = _filled(load(u32x8, job.order + begin), count)
    draft = TriangleLeaf.at(local(u64, DRAFT_SIZE // 8))
    box, rows = _draft_triangles(job, ordinals, count, draft)
    draft.base = 2 << WIDTH_SHIFT
    finish_leaf(draft, _corners(job, rows, ordinals, count), ordinals, 2)
    copy_bytes(leaf, draft, leaf_size(draft))
    if not header.repeat_count and not trims_boxes(job):
        return padded(box)
    leaf.live &= ~_repeated(ordinals)
    return padded(box, pieces_box(job, begin, end))


@outlined
def _update_triangles(job: Job, leaf: TriangleLeaf) -> f32x8:
    fetch_structure(leaf)
    end = Address(job.target) + job.target.geometries
    if is_large(job) and Address(leaf) + 2 * DRAFT_SIZE < end:
        next_ = TriangleLeaf.at(leaf, leaf_size(leaf))
        fetch_input(job, ordinals_of(next_), ordinals_of(TriangleLeaf.at(next_, leaf_size(next_))))
    draft = TriangleLeaf.at(local(u64, DRAFT_SIZE // 8)) if leaf.base & SHARED else leaf
    box, _ = _draft_triangles(job, _filled(ordinals_of(leaf), leaf.count), leaf.count, draft)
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
    if is_round(job.kind):
        if not job.updating:
            start_spheres(job, leaf, job.plans[node].begins[slot], job.plans[node].ends[slot])
        return write_spheres(job, leaf)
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
