"""Measures the quality of a structure, for `pumice inspect`."""

from ...language import (
    INFINITY,
    Address,
    Ptr,
    Struct,
    count_bits,
    exported,
    f32,
    f32x4,
    f64,
    f64x8,
    inline,
    kernel,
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
from ..format.layout import BOXES, EMPTY, INSTANCES, LEAF, Header, is_round
from ..format.nodes import node_at, read_planes, used_slots
from .candidates import bottom_level, is_skipped
from .leaves import aim, hit_triangles, meets_box, object_ray
from .stacks import END, INSIDE, keep_within, push
from .steps import look_ahead, visit_node
from .sweeps import find_entries
from .walks import AT_NODE, ROOMY_DEPTH, Walk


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


@kernel
def _steps(header: Header, origin: f32x4, direction: f32x4, t_max: Ptr[f32]) -> u32:
    """Takes every primitive for opaque, and a box for solid."""
    walk, steps = local(Walk), u32(0)
    walk.roomy_depth, walk.placement.micromap_states = ROOMY_DEPTH, 0
    aim(walk, header, origin, direction)
    walk.t_min, walk.t_max = 0.0, t_max[0]
    walk.depth = push(walk, push(walk, u32(0), END, EMPTY), INSIDE, header.root)
    while walk.depth > 1:
        link = walk.links[walk.depth - 1]
        steps += u32(link != EMPTY)
        if look_ahead(walk) == AT_NODE:
            visit_node(walk)
            continue
        walk.depth -= 1
        if link != EMPTY:
            steps += _leaf_steps(walk, header, walk.place, t_max)
            keep_within(walk, walk, t_max[0])
    return steps


@inline
def _leaf_steps(walk: Walk, header: Header, leaf: Address, t_max: Ptr[f32]) -> u32:
    if header.kind == INSTANCES:
        bottom = bottom_level(header, leaf)
        if bottom and not is_skipped(bottom, 0):
            return _steps(bottom, *object_ray(leaf, walk.origin, walk.direction), t_max)
    elif header.kind == BOXES:
        meets, t = meets_box(walk, leaf)
        t_max[0] = select(meets, min(t, t_max[0]), t_max[0])
    elif is_round(header.kind):
        entries = find_entries(leaf, walk.origin, walk.direction)
        for lane in set_bits(entries.lanes & mask_bits(entries.t > 0)):
            t_max[0] = min(entries.t[lane], t_max[0])
    else:
        for lane in set_bits(walk.hits if hit_triangles(walk) else u32(0)):
            t_max[0] = min(walk.found.t[lane], t_max[0])
    return 0


@exported
def count_steps(header: Header, rays: Ptr[f32x4], steps: Ptr[u32], count: u32) -> None:
    """The nodes and leaves that each ray, an origin and a direction, tests on its way.

    The distance of its hit, or infinity, goes into the fourth float of its direction. A top
    level's handles are addresses, or 0.
    """
    for index in range(count):
        origin, direction = rays[2 * index], rays[2 * index + 1]
        t_max = Ptr[f32](rays + (2 * index + 1)) + 3
        t_max[0] = INFINITY
        steps[index] = _steps(header, origin, direction, t_max)
