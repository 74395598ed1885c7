"""Writes the leaves, and the boxes from the leaves upward.

This is the whole of an update, and the last step of a build.
"""

from ...language import (
    Ptr,
    Struct,
    array,
    count_bits,
    f32x8,
    inline,
    kernel,
    local,
    mask_bits,
    set_bits,
    u32,
    u32x8,
    u64,
    unrolled,
)
from ...threads.team import parallel
from ..format.boxes import empty_box, without_spares
from ..format.layout import ALLOW_COMPACTION, LEAF, LINK_UNIT, TRIANGLES, WIDTH, is_round
from ..format.nodes import (
    children_of,
    follow,
    leaf_slots,
    node_at,
    node_index,
    planes_of,
    used_slots,
    write_planes,
)
from ..format.packing import packed_leaves_size
from ..format.spheres import packed_spheres_size
from .job import PLANNED_LEAVES, SOLO_LIMIT, Job
from .leaves import write_leaf

_CROWN = 32  # nodes at the top, which one thread finishes after the team has done the rest


class _Crown(Struct):
    job: Ptr[Job]
    size: u32
    packed_bytes: Ptr[u64] = array(_CROWN * WIDTH + 1)
    boxes: Ptr[f32x8] = array(_CROWN * WIDTH + 1)  # by node index


@kernel
def _refit_node(job: Job, index: u32, known: Ptr[f32x8], packed_bytes: Ptr[u64]) -> f32x8:
    """Gives a node's box. Those of the nodes below it are `known`, or else found by recursion.

    A build adds to `packed_bytes` what compaction will make of wide leaves.
    """
    header = job.target
    node, boxes = node_at(header, index), local(f32x8, WIDTH)
    measures = not job.updating and job.flags & ALLOW_COMPACTION
    for slot in unrolled(WIDTH):
        boxes[slot] = empty_box()
    if not job.updating:
        for slot in set_bits(leaf_slots(node)):
            # The plan counted from the first leaf, whose place was not yet known.
            children_of(node)[slot] += u32(header.leaves // LINK_UNIT) - PLANNED_LEAVES
    bounds = empty_box()
    for slot in set_bits(mask_bits(used_slots(node))):
        link = children_of(node)[slot]
        if link & LEAF:
            box = write_leaf(job, follow(header, link), index, slot)
        else:
            child = node_index(header, link)
            box = known[child] if known else _refit_node(job, child, known, packed_bytes)
        boxes[slot], bounds = box, max(box, bounds)
    write_planes(header, node, planes_of(boxes))
    if measures and job.kind == TRIANGLES:
        packed_bytes[0] += packed_leaves_size(header, node)
    elif measures and is_round(job.kind):
        packed_bytes[0] += packed_spheres_size(header, node)
    return bounds


@kernel
def _refit_below_crown(crown: _Crown, index: u32) -> None:
    node, packed_bytes = crown.size + index, local(u64)
    packed_bytes[0] = 0
    crown.boxes[node] = _refit_node(crown.job, node, 0, packed_bytes)
    crown.packed_bytes[node] = packed_bytes[0]


@inline
def refit(job: Job) -> u64:
    """After a build that allows compaction, gives the size that its wide leaves will have."""
    header, packed_bytes = job.target, local(u64)
    bounds, packed_bytes[0] = empty_box(), 0
    if header.active_count > SOLO_LIMIT // 4:
        crown = local(_Crown)
        crown.job, crown.size = job, min(header.node_count, _CROWN)
        # Nodes lie breadth first, so the crown's children are the nodes right after it.
        reached = u32(1)
        for index in range(crown.size):
            reached += count_bits(mask_bits(Ptr[u32x8](node_at(header, index))[0] & LEAF == 0))
        parallel(job.team, _refit_below_crown.pointer(), crown, reached - crown.size)
        for index in range(crown.size, reached):
            packed_bytes[0] += crown.packed_bytes[index]
        for back in range(crown.size):
            index = crown.size - 1 - back
            crown.boxes[index] = _refit_node(job, index, crown.boxes, packed_bytes)
        bounds = crown.boxes[0]
    elif header.node_count:
        bounds = _refit_node(job, 0, 0, packed_bytes)
    header.bounds = without_spares(bounds)
    return packed_bytes[0]
