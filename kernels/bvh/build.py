"""Builds and updates acceleration structures."""

from ..jit.team import Team, parallel
from ..language import (
    Address,
    Ptr,
    exported,
    fill_bytes,
    inline,
    kernel,
    local,
    select,
    u32,
    u32x8,
    u64,
)
from .hierarchy import build_hierarchy
from .job import PLANNED_LEAVES, SOLO_LIMIT, Job, NodePlan, Range, divide_scratch
from .layout import (
    ALLOW_COMPACTION,
    BOXES,
    EMPTY,
    HANDLE_SIZE,
    INSTANCES,
    LEAF,
    LINK_UNIT,
    MAGIC,
    TRIANGLES,
    WIDTH,
    BoxLeaf,
    Header,
    InstanceLeaf,
    PackedNode,
    WideNode,
    geometry_table_size,
    triangle_leaf_size,
)
from .references import list_primitives
from .refit import refit


@kernel
def _deal_slots(
    job: Job, plan: NodePlan, middles: Ptr[u32], slot: u32, last: u32, middle: u32
) -> None:
    """Spreads the range in `slot` over the slots up to `last`, as the hierarchy chose."""
    while slot < last:
        split = job.splits[middle]
        second = slot + split.shares[last - slot] + 1
        plan.begins[second], plan.ends[second] = middle, plan.ends[slot]
        plan.ends[slot] = middle
        _deal_slots(job, plan, middles, second, last, split.middles[1])
        last, middle = second - 1, split.middles[0]
    middles[slot] = middle


@inline
def _plan_nodes(job: Job, whole: Range) -> u64:
    """Lays nodes out breadth first, with their links. Gives the bytes that the leaves need."""
    header, middles = job.target, local(u32, WIDTH)
    job.plans[0].begin, job.plans[0].end, job.plans[0].middle = 0, whole.end, whole.middle
    single = select(job.kind == BOXES, u32(BoxLeaf.SIZE), InstanceLeaf.SIZE)
    index, count, level_end, leaf_bytes = u32(0), u32(1), u32(0), u64(0)
    while index < count:
        if index == level_end:
            header.depth, level_end = header.depth + 1, count
        plan, node = job.plans[index], WideNode.at(header, Header.SIZE + u64(index) * WideNode.SIZE)
        last = u32(job.splits[plan.middle].shares[0]) if plan.middle else u32(0)
        plan.begins[0], plan.ends[0] = plan.begin, plan.end
        _deal_slots(job, plan, middles, 0, last, plan.middle)
        node.children = u32x8(EMPTY)
        for slot in range(last + 1):
            size = plan.ends[slot] - plan.begins[slot]
            if size <= job.leaf_limit:
                node.children[slot] = u32(leaf_bytes // LINK_UNIT) + PLANNED_LEAVES + LEAF
                triangles = triangle_leaf_size(size, 3 * size, 4)
                leaf_bytes += select(job.kind == TRIANGLES, triangles, single)
            else:
                child = job.plans[count]
                child.begin, child.end = plan.begins[slot], plan.ends[slot]
                child.middle = middles[slot]
                node.children[slot] = u32((Header.SIZE + u64(count) * WideNode.SIZE) // LINK_UNIT)
                count += 1
        index += 1
    header.node_count, header.root = count, Header.SIZE // LINK_UNIT
    return leaf_bytes


@inline
def _write_tables(job: Job, leaf_bytes: u64) -> None:
    header = job.target
    header.leaves = Header.SIZE + u64(header.node_count) * WideNode.SIZE
    header.geometries = header.leaves + leaf_bytes
    header.handles = header.geometries + geometry_table_size(job.geometry_count)
    header.size = header.handles
    firsts = Ptr[u32](Address(header) + header.geometries)
    fill_bytes(firsts, 0, header.handles - header.geometries)
    for index in range(job.geometry_count):
        firsts[index] = job.geometries[index].first
    if job.kind == INSTANCES:
        header.size += u64(header.active_count) * HANDLE_SIZE
        slot = u32(0)
        for ordinal in range(job.primitive_count):
            job.slots[ordinal] = slot
            slot += u32(job.bottom_levels[ordinal] != Address(0))


@inline
def _start_structure(job: Job) -> None:
    """Writes all but the leaves and the boxes."""
    header, whole = job.target, local(Range)
    divide_scratch(job)
    job.leaf_limit = select(job.kind == TRIANGLES, u32(WIDTH), 1)
    list_primitives(job, whole)
    fill_bytes(header, 0, Header.SIZE)
    header.kind, header.flags, header.root = job.kind, job.flags, EMPTY
    header.geometry_count, header.primitive_count = job.geometry_count, job.primitive_count
    header.active_count = whole.end
    leaf_bytes = u64(0)
    if whole.end:
        build_hierarchy(job, whole)
        leaf_bytes = _plan_nodes(job, whole)
    _write_tables(job, leaf_bytes)


@kernel
def _run(job: Job) -> None:
    header = job.target
    job.packed_leaf_bytes = 0
    if not job.updating:
        _start_structure(job)
    refit(job)
    if not job.updating and job.flags & ALLOW_COMPACTION:
        saved = u64(header.node_count) * (WideNode.SIZE - PackedNode.SIZE)
        if job.kind == TRIANGLES:
            saved += header.geometries - header.leaves - job.packed_leaf_bytes
        header.compact_size = header.size - saved
    header.magic = MAGIC


@kernel
def _run_if_small(jobs: Ptr[Job], index: u32) -> None:
    if jobs[index].primitive_count <= SOLO_LIMIT:
        _run(jobs[index])


@exported
def build_structures(team: Team, jobs: Ptr[Job], count: u32) -> None:
    """The team shares each large job, and deals the small ones out."""
    for index in range(count):
        jobs[index].team = team
        if jobs[index].primitive_count > SOLO_LIMIT:
            _run(jobs[index])
    parallel(team, _run_if_small.pointer(), jobs, count)
