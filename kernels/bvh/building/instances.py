"""The leaves of a top level, and their boxes in world space."""

from ...language import (
    FLOAT_MAX,
    INFINITY,
    Address,
    Rows,
    Value,
    all_lanes,
    concatenate,
    f32x4,
    f32x8,
    f64x4,
    inline,
    is_finite,
    kernel,
    lane_sum,
    load,
    maximum,
    minimum,
    multiply_add,
    select,
    shuffle,
    store,
    u32,
    unrolled,
)
from ..format.boxes import empty_box, extent, longest
from ..format.layout import EMPTY, Header, InstanceLeaf
from ..format.nodes import follow, plane_box, read_planes, used_slots
from .inputs import Instance

_ROUNDING = 2.0**-20  # covers taking a box to world space, and a ray to object space


@kernel
def world_box(instance: Instance, bottom: Header) -> f32x8:
    """Transforming the root's eight children gives a tighter box than its bounds would."""
    if not bottom or bottom.root == EMPTY:
        return empty_box()
    root = follow(bottom, bottom.root)
    planes = read_planes(bottom, root)
    used = used_slots(root) & (planes[0] <= planes[1])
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
    box = plane_box(moved)
    padding = maximum(longest(extent(box * _ROUNDING)), 0.0)
    return min(box + concatenate(padding, padding), FLOAT_MAX)


def _cross(first: f64x4, second: f64x4) -> f64x4:
    turned = first * shuffle(second, (1, 2, 0, 3)) - shuffle(first, (1, 2, 0, 3)) * second
    return shuffle(turned, (1, 2, 0, 3))


@inline
def _store_columns(target: Address, columns: Rows) -> None:
    store(target, 0, shuffle(columns[0], (0, 1, 2, 4), columns[1]))
    store(target, 16, shuffle(columns[1], (1, 2, 4, 5), columns[2]))
    store(target, 32, shuffle(columns[2], (2, 4, 5, 6), columns[3]))


@inline
def write_instance(leaf: InstanceLeaf, instance: Instance, bottom: Header) -> f32x8:
    """Fills in all but the slot and ordinal. An instance that has no inverse is never hit."""
    rows = [load(f32x4, instance.transform, 16 * row) for row in unrolled(3)]
    linear = [f64x4(shuffle(row, (0, 1, 2, 4), f32x4(0))) for row in rows]
    adjugate = [_cross(linear[(axis + 1) % 3], linear[(axis + 2) % 3]) for axis in unrolled(3)]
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
    return world_box(instance, bottom) if usable else empty_box()
