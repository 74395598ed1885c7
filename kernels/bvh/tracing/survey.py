"""Measures the quality of a structure, for `pumice inspect`."""

from ...language import (
    INFINITY,
    Ptr,
    Struct,
    count_bits,
    exported,
    f32,
    f32x4,
    f64,
    f64x8,
    inline,
    lane_sum,
    local,
    mask_bits,
    maximum,
    select,
    set_bits,
    u32,
    u32x8,
    u64,
)
from ..format.boxes import half_area
from ..format.layout import BOXES, LEAF, Header, TriangleLeaf
from ..format.nodes import node_at, read_planes, used_slots
from .descent import next_leaf, stack_entry
from .query import STACK_SIZE
from .slabs import slab_ray
from .watertight import hit_triangles, sheared_ray


class Survey(Struct):
    """Areas of boxes, summed. The chance that a ray enters a box goes with its area."""

    node_area: f64
    leaf_area: f64
    leaves: u64


@exported
def survey_structure(header: Header, survey: Survey) -> None:
    for index in range(header.node_count):
        node = node_at(header, index)
        planes, used = read_planes(header, node), used_slots(node)
        sides = [maximum(f64x8(planes[row + 1]) - f64x8(planes[row]), 0.0) for row in (0, 2, 4)]
        areas, is_leaf = select(used, half_area(*sides), 0.0), Ptr[u32x8](node)[0] & LEAF != 0
        survey.node_area += lane_sum(select(is_leaf, 0.0, areas))
        survey.leaf_area += lane_sum(select(is_leaf, areas, 0.0))
        survey.leaves += count_bits(mask_bits(used & is_leaf))


@inline
def _steps(bottom: Header, origin: f32x4, direction: f32x4, packed: bool) -> u32:
    stack, steps = local(u64, STACK_SIZE), local(u32)
    ray, sheared = slab_ray(origin, direction), sheared_ray(origin, direction)
    stack[0], steps[0] = stack_entry(bottom.root, f32(-INFINITY)), 0
    top, t_max = stack + 1, f32(INFINITY)
    while True:
        leaf, top = next_leaf(bottom, packed, ray, 0.0, t_max, stack, top, steps)
        if not leaf:
            return steps[0]
        steps[0] += 1
        if bottom.kind != BOXES:
            found = hit_triangles(leaf, packed, TriangleLeaf.at(leaf).live, sheared, 0.0, t_max)
            for lane in set_bits(found.lanes):
                t_max = min(found.t[lane], t_max)


@exported
def count_steps(bottom: Header, rays: Ptr[f32x4], steps: Ptr[u32], count: u32) -> None:
    """The nodes and leaves that each ray, an origin and a direction, tests on its way."""
    for index in range(count):
        origin, direction = rays[2 * index], rays[2 * index + 1]
        if bottom.packed:
            steps[index] = _steps(bottom, origin, direction, True)
        else:
            steps[index] = _steps(bottom, origin, direction, False)
