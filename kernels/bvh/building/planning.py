"""Lays the wide nodes out breadth first, as the hierarchy chose them, and links them."""

from ...language import (
    Ptr,
    Struct,
    inline,
    kernel,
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
from ...threads.team import parallel
from ..format.layout import (
    BOXES,
    EMPTY,
    LEAF,
    LINK_UNIT,
    TRIANGLES,
    BoxLeaf,
    Header,
    InstanceLeaf,
    WideNode,
    triangle_leaf_size,
)
from .job import PLANNED_LEAVES, Job, NodePlan, Range

_NODES_PER_TASK = 64


class _Level(Struct):
    job: Ptr[Job]
    first: u32
    end: u32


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


@kernel
def _deal_nodes(level: _Level, task: u32) -> None:
    job, first = level.job, level.first + task * _NODES_PER_TASK
    end = min(first + _NODES_PER_TASK, level.end)
    for index in range(first, end):
        prefetch(job.splits + job.plans[index].middle)
    for index in range(first, end):
        plan = job.plans[index]
        last = u32(job.splits[plan.middle].shares[0]) if plan.middle else u32(0)
        plan.begins, plan.ends = (
            with_lane(u32x8(0), 0, plan.begin),
            with_lane(u32x8(0), 0, plan.end),
        )
        _deal_slots(job, plan, 0, last, plan.middle)


@inline
def _link_node(job: Job, index: u32, nodes: u32, leaf_units: u32) -> tuple[u32, u32]:
    """Takes and gives how many nodes there are so far, and how far their leaves reach."""
    plan = job.plans[index]
    counts = plan.ends - plan.begins
    is_node = counts > job.leaf_limit
    single = select(job.kind == BOXES, u32(BoxLeaf.SIZE), InstanceLeaf.SIZE)
    sizes = select(job.kind == TRIANGLES, triangle_leaf_size(counts, 3 * counts, 4), single)
    units = select(is_node | (counts == 0), 0, sizes // LINK_UNIT)
    ends, numbers = running_sum(units) + leaf_units, running_sum(u32x8(is_node)) + (nodes - 1)
    to_nodes = Header.SIZE // LINK_UNIT + numbers * (WideNode.SIZE // LINK_UNIT)
    links = select(is_node, to_nodes, ends - units + (PLANNED_LEAVES + LEAF))
    node = WideNode.at(job.target, Header.SIZE + u64(index) * WideNode.SIZE)
    node.children = select(counts == 0, EMPTY, links)
    for slot in set_bits(mask_bits(is_node)):
        child = job.plans[nodes]
        child.begin, child.end, child.middle = (
            plan.begins[slot],
            plan.ends[slot],
            plan.middles[slot],
        )
        nodes += 1
    return nodes, ends[7]


@inline
def plan_nodes(job: Job, whole: Range) -> u64:
    """Gives the bytes that the leaves need."""
    header, level = job.target, local(_Level)
    job.plans[0].begin, job.plans[0].end, job.plans[0].middle = 0, whole.end, whole.middle
    level.job, level.end = job, 0
    nodes, leaf_units = u32(1), u32(0)
    while level.end < nodes:
        level.first, level.end, header.depth = level.end, nodes, header.depth + 1
        tasks = (nodes - level.first + _NODES_PER_TASK - 1) // _NODES_PER_TASK
        parallel(job.team, _deal_nodes.pointer(), level, tasks)
        for index in range(level.first, level.end):
            nodes, leaf_units = _link_node(job, index, nodes, leaf_units)
    header.node_count, header.root = nodes, Header.SIZE // LINK_UNIT
    return u64(leaf_units) * LINK_UNIT
