"""The leaves of a top level, and their boxes in world space."""

from ...language import (
    FLOAT_MAX,
    INFINITY,
    Address,
    Rows,
    Value,
    all_lanes,
    any_lane,
    concatenate,
    count_bits,
    f32x4,
    f32x8,
    f64x4,
    inline,
    is_finite,
    kernel,
    lane_sum,
    load,
    local,
    mask_bits,
    maximum,
    minimum,
    multiply_add,
    select,
    set_bits,
    shuffle,
    store,
    transpose_back,
    u32,
    unrolled,
)
from ..format.boxes import cross, empty_box, extent, longest
from ..format.layout import EMPTY, LEAF, WIDTH, Header, InstanceLeaf
from ..format.nodes import children_of, follow, plane_box, read_planes, used_slots
from .inputs import Instance

_ROUNDING = 2.0**-20  # covers taking a box to world space, and a ray to object space


@inline
def _turned_planes(instance: Instance, bottom: Header, node: Address) -> Rows:
    """The boxes of a node's children in world space."""
    planes = read_planes(bottom, node)
    used = used_slots(node) & (planes[0] <= planes[1])
    centers = [planes[row] * 0.5 + planes[row + 1] * 0.5 for row in (0, 2, 4)]
    radii = [minimum(planes[row + 1] * 0.5 - planes[row] * 0.5, FLOAT_MAX) for row in (0, 2, 4)]
    moved: list[Value] = []
    for row in unrolled(3):
        matrix = instance.transform + 4 * row
        center, radius, magnitude = f32x8(matrix[3]), f32x8(0), f32x8(abs(matrix[3]))
        for axis in unrolled(3):
            center = multiply_add(centers[axis], matrix[axis], center)
            radius = multiply_add(radii[axis], abs(matrix[axis]), radius)
            magnitude = multiply_add(abs(centers[axis]), abs(matrix[axis]), magnitude)
        radius += (radius + magnitude) * _ROUNDING
        low, high = max(center - radius, -FLOAT_MAX), min(center + radius, FLOAT_MAX)
        moved = [*moved, select(used, low, INFINITY), select(used, high, -INFINITY)]
    return moved


@kernel
def _reach_below(
    instance: Instance, bottom: Header, node: Address, levels: u32, box: f32x8
) -> f32x8:
    """Widens `box` by so many levels from a node on. Only what sticks out of it is opened."""
    planes = _turned_planes(instance, bottom, node)
    if levels == 1:
        return max(plane_box(planes), box)
    lows = transpose_back([*[-row for row in planes[0::2]], f32x8(0)])
    highs = transpose_back([*planes[1::2], f32x8(0)])
    children = local(f32x8, WIDTH)
    for slot in unrolled(WIDTH):
        children[slot] = concatenate(lows[slot], highs[slot])
    # The outermost children go first, since they make most of the others needless.
    used, bounds, outermost = mask_bits(used_slots(node)), plane_box(planes), u32(0)
    for slot in unrolled(WIDTH):
        outermost |= u32(mask_bits(children[slot] == bounds) & 0x77 != 0) << slot
    for turn in set_bits(used & outermost | (used & ~outermost) << WIDTH):
        link, child = children_of(node)[turn % WIDTH], children[turn % WIDTH]
        if link & LEAF:
            box = max(child, box)
        elif any_lane(child > box):
            box = _reach_below(instance, bottom, follow(bottom, link), levels - 1, box)
    return box


@kernel
def world_box(instance: Instance, bottom: Header, levels: u32) -> f32x8:
    """The boxes of the bottom level's first `levels` are much tighter, turned, than its bounds."""
    if not bottom or bottom.root == EMPTY:
        return empty_box()
    rows = [load(f32x4, instance.transform, 16 * row) for row in unrolled(3)]
    entries = [count_bits(mask_bits(row != 0) & 7) for row in rows]
    levels = select(max(*entries) > 1, levels, 1)
    box = _reach_below(instance, bottom, follow(bottom, bottom.root), levels, empty_box())
    padding = maximum(longest(extent(box * _ROUNDING)), 0.0)
    return min(box + concatenate(padding, padding), FLOAT_MAX)


@inline
def _store_columns(target: Address, columns: Rows) -> None:
    store(target, 0, shuffle(columns[0], (0, 1, 2, 4), columns[1]))
    store(target, 16, shuffle(columns[1], (1, 2, 4, 5), columns[2]))
    store(target, 32, shuffle(columns[2], (2, 4, 5, 6), columns[3]))


@inline
def write_instance(leaf: InstanceLeaf, instance: Instance, bottom: Header, levels: u32) -> f32x8:
    """Fills in all but the slot and ordinal. An instance that has no inverse is never hit."""
    rows = [load(f32x4, instance.transform, 16 * row) for row in unrolled(3)]
    linear = [f64x4(shuffle(row, (0, 1, 2, 4), f32x4(0))) for row in rows]
    adjugate = [cross(linear[(axis + 1) % 3], linear[(axis + 2) % 3]) for axis in unrolled(3)]
    scale = 1.0 / lane_sum(linear[0] * adjugate[0])
    columns = [column * scale for column in adjugate]
    shifts = [columns[axis] * f64x4(rows[axis][3]) for axis in unrolled(3)]
    inverse = [f32x4(column) for column in (*columns, -(shifts[0] + shifts[1] + shifts[2]))]
    total = abs(inverse[0]) + abs(inverse[1]) + abs(inverse[2]) + abs(inverse[3])
    usable = all_lanes(is_finite(total)) & (Address(bottom) != 0)

    _store_columns(leaf.to_object, [select(usable, column, 0.0) for column in inverse])
    forward = [f32x4(rows[0][at], rows[1][at], rows[2][at], 0) for at in unrolled(4)]
    _store_columns(leaf.to_world, forward)
    leaf.index_and_mask = instance.index_and_mask & (0xFFFFFF | -u32(usable))
    leaf.offset_and_flags = instance.offset_and_flags
    return world_box(instance, bottom, levels) if usable else empty_box()
