"""Lays the wide nodes out breadth first, as the hierarchy chose them, and links them."""

from ....language import (
    Mask8,
    Ptr,
    Struct,
    array,
    count_bits,
    inline,
    kernel,
    lane_sum,
    local,
    mask_bits,
    prefetch,
    running_sum,
    select,
    set_bits,
    u32,
    u32x8,
    u64,
    with_lane,
)
from ....threads.team import parallel
from ...format.layout import (
    BOXES,
    EMPTY,
    LEAF,
    LINK_UNIT,
    SWEPT_SPHERES,
    TRIANGLES,
    BoxLeaf,
    Header,
    InstanceLeaf,
    WideNode,
    is_round,
    sphere_leaf_size,
    triangle_leaf_size,
)
from ..job import PLANNED_LEAVES, Job, NodePlan, Range

_MAX_TASKS, _NODES_PER_TASK = 128, 64  # at least


class _Level(Struct):
    """The nodes of one depth, cut into tasks."""

    job: Ptr[Job]
    first: u32
    end: u32
    length: u32  # of a task
    # What each task adds, and then how much there is before it.
    nodes: Ptr[u32] = array(_MAX_TASKS)
    leaf_units: Ptr[u32] = array(_MAX_TASKS)


@kernel
def _deal_slots(job: Job, plan: NodePlan, slot: u32, last: u32, middle: u32) -> None:
    """Spreads the range in `slot` over the slots up to `last`."""
    while slot < last:
        split = job.splits[middle]
        second = slot + split.shares[last - slot] + 1
        plan.begins[second], plan.ends[second] = middle, plan.ends[slot]
        plan.ends[slot], plan.middles[second] = middle, split.middles[1]
        if second < last:
            _deal_slots(job, plan, second, last, split.middles[1])
        last, middle = second - 1, split.middles[0]
    plan.middles[slot] = middle


@inline
def _nodes_of(level: _Level, task: u32) -> tuple[u32, u32]:
    first = level.first + task * level.length
    return first, min(first + level.length, level.end)


@inline
def _children(job: Job, plan: NodePlan) -> tuple[Mask8, u32x8]:
    """Which children are nodes, and the sizes of those that are leaves, in link units."""
    counts = plan.ends - plan.begins
    is_node = counts > job.leaf_limit
    single = select(job.kind == BOXES, u32(BoxLeaf.SIZE), InstanceLeaf.SIZE)
    sizes = select(job.kind == TRIANGLES, triangle_leaf_size(counts, 3 * counts, 4), single)
    if is_round(job.kind):
        sizes = sphere_leaf_size(counts, select(job.kind == SWEPT_SPHERES, 2 * counts, counts))
    return is_node, select(is_node | (counts == 0), 0, sizes // LINK_UNIT)


@kernel
def _deal_nodes(level: _Level, task: u32) -> None:
    job, nodes, leaf_units = level.job, u32(0), u32x8(0)
    first, end = _nodes_of(level, task)
    for index in range(first, end):
        prefetch(job.splits + job.plans[min(index + 8, end - 1)].middle)
        plan = job.plans[index]
        last = u32(job.splits[plan.middle].shares[0]) if plan.middle else u32(0)
        plan.begins = with_lane(u32x8(0), 0, plan.begin)
        plan.ends = with_lane(u32x8(0), 0, plan.end)
        _deal_slots(job, plan, 0, last, plan.middle)
    for index in range(first, end):
        is_node, units = _children(job, job.plans[index])
        nodes, leaf_units = nodes + count_bits(mask_bits(is_node)), leaf_units + units
    level.nodes[task], level.leaf_units[task] = nodes, lane_sum(leaf_units)


@kernel
def _link_nodes(level: _Level, task: u32) -> None:
    job, nodes, leaf_units = level.job, level.nodes[task], level.leaf_units[task]
    for index in range(*_nodes_of(level, task)):
        plan = job.plans[index]
        is_node, units = _children(job, plan)
        ends, numbers = running_sum(units) + leaf_units, running_sum(u32x8(is_node)) + (nodes - 1)
        to_nodes = Header.SIZE // LINK_UNIT + numbers * (WideNode.SIZE // LINK_UNIT)
        links = select(is_node, to_nodes, ends - units + (PLANNED_LEAVES + LEAF))
        node = WideNode.at(job.target, Header.SIZE + u64(index) * WideNode.SIZE)
        node.children, leaf_units = select(plan.ends == plan.begins, EMPTY, links), ends[7]
        for slot in set_bits(mask_bits(is_node)):
            child = job.plans[nodes]
            child.begin, child.end = plan.begins[slot], plan.ends[slot]
            child.middle = plan.middles[slot]
            nodes += 1


@inline
def plan_nodes(job: Job, whole: Range) -> u64:
    """Gives the bytes that the leaves need."""
    header, level = job.target, local(_Level)
    job.plans[0].begin, job.plans[0].end, job.plans[0].middle = 0, whole.end, whole.middle
    level.job, level.end = job, 0
    nodes, leaf_units = u32(1), u64(0)
    while level.end < nodes:
        level.first, level.end, header.depth = level.end, nodes, header.depth + 1
        level.length = max((nodes - level.first) // _MAX_TASKS + 1, _NODES_PER_TASK)
        tasks = (nodes - level.first + level.length - 1) // level.length
        parallel(job.team, _deal_nodes.pointer(), level, tasks)
        for task in range(tasks):
            level.nodes[task], nodes = nodes, nodes + level.nodes[task]
            level.leaf_units[task], leaf_units = leaf_units, leaf_units + level.leaf_units[task]
        parallel(job.team, _link_nodes.pointer(), level, tasks)
    header.node_count, header.root = nodes, Header.SIZE // LINK_UNIT
    return leaf_units * LINK_UNIT
