"""Measures the primitives of a structure, for what makes any tree over them slow."""

from array import array
from collections.abc import Sequence

from ...language import (
    INFINITY,
    Address,
    Ptr,
    Struct,
    address_of,
    all_lanes,
    exported,
    f32,
    f32x4,
    f32x8,
    f64,
    f64x4,
    inline,
    is_finite,
    lane_sum,
    load,
    maximum,
    select,
    shuffle,
    sqrt,
    store,
    u32,
    u64,
    unrolled,
)
from ..format.boxes import box_between, empty_box, extent, half_area, longest
from ..format.layout import BOXES, TRIANGLES, Header, is_round
from ..format.spheres import swept_box
from .contents import Primitive, list_primitives

THIN = 20  # times longer than it is wide
_SAMPLED_INSTANCES = 256
_NO_GROUP = 0xFFFF_FFFF


class _Thin(Struct):
    count: u64
    area: f64  # of their boxes
    whole_area: f64


def _point(primitive: Primitive, index: int) -> f32x4:
    return f32x4(*(primitive.values[3 * index + axis] for axis in range(3)), 0)


@inline
def _area(box: f32x8) -> f64:
    sides = maximum(f64x4(extent(box)), 0.0)
    return half_area(sides[0], sides[1], sides[2])


@inline
def _instance_box(instance: Primitive, bottom: Header) -> f32x8:
    low, high = _point(instance, 3), _point(instance, 3)
    for axis in unrolled(3):
        column = _point(instance, axis)
        one, other = column * -bottom.bounds[axis], column * bottom.bounds[axis + 4]
        low, high = low + min(one, other), high + max(one, other)
    return box_between(low, high) if bottom.active_count else empty_box()


@exported
def _find_boxes(header: Header, primitives: Ptr[Primitive], boxes: Address) -> None:
    for index in range(header.primitive_count):
        primitive = primitives[index]
        if not primitive.is_active:
            box = empty_box()
        elif header.kind == TRIANGLES:
            a, b, c = [_point(primitive, corner) for corner in unrolled(3)]
            box = box_between(min(a, b, c), max(a, b, c))
        elif header.kind == BOXES:
            box = box_between(_point(primitive, 0), _point(primitive, 1))
        elif is_round(header.kind):
            box = swept_box(*[load(f32x4, primitive.values + first) for first in (0, 4)])
        else:
            bottom = load(u64, header, header.handles + u64(primitive.slot) * u64.size)
            box = _instance_box(primitive, Header.at(Address(bottom))) if bottom else empty_box()
        store(boxes, u64(index) * f32x8.size, box)


@inline
def _box_at(boxes: Address, index: u32) -> f32x8:
    return load(f32x8, boxes, u64(index) * f32x8.size)


@exported
def _find_thin(primitives: Ptr[Primitive], boxes: Address, count: u32, thin: _Thin) -> None:
    for index in range(count):
        a, b, c = [f64x4(_point(primitives[index], corner)) for corner in unrolled(3)]
        u, v, w = b - a, c - a, c - b
        normal = shuffle(u, (1, 2, 0, 3)) * v - u * shuffle(v, (1, 2, 0, 3))
        doubled_area, area = sqrt(lane_sum(normal * normal)), _area(_box_at(boxes, index))
        if primitives[index].is_active and doubled_area > 0 and is_finite(area):
            thin.whole_area += area
            if max(lane_sum(u * u), lane_sum(v * v), lane_sum(w * w)) > THIN * doubled_area:
                thin.count, thin.area = thin.count + 1, thin.area + area


@exported
def _mean_overlap(boxes: Address, count: u32) -> f64:
    samples, holders = u64(0), u64(0)
    step = (count + _SAMPLED_INSTANCES - 1) // _SAMPLED_INSTANCES
    for sample in range((count + step - 1) // step):
        box = _box_at(boxes, sample * step)
        if extent(box)[0] >= 0:
            centre = 0.5 * box[4:] - 0.5 * box[:4]
            point = box_between(centre, centre)
            samples += 1
            for other in range(count):
                is_other = other != sample * step
                holders += u64(is_other & all_lanes(point <= _box_at(boxes, other)))
    return f64(holders) / f64(max(samples, 1))


@exported
def _find_groups(primitives: Ptr[Primitive], count: u32, groups: Ptr[u32]) -> None:
    for index in range(count):
        groups[index] = select(primitives[index].is_active != 0, primitives[index].node, _NO_GROUP)


@exported
def _grouped_area(
    boxes: Address, groups: Ptr[u32], others: Ptr[u32], count: u32, unions: Address
) -> f64:
    """Infinite unless the same primitives are active in both groupings. There are fewer nodes
    than `count` + 1."""
    for index in range(count + 1):
        store(unions, u64(index) * f32x8.size, empty_box())
    for index in range(count):
        group = groups[index]
        if (group == _NO_GROUP) != (others[index] == _NO_GROUP):
            return f64(INFINITY)
        if group <= count:
            union = max(_box_at(unions, group), _box_at(boxes, index))
            store(unions, u64(group) * f32x8.size, union)
    total = f64(0)
    for index in range(count + 1):
        total += _area(_box_at(unions, index))
    return total


@exported
def _bound_small(boxes: Address, count: u32, longest_side: f32, union: Address) -> None:
    found = empty_box()
    for index in range(count):
        box = _box_at(boxes, index)
        if longest(extent(box))[0] < longest_side:
            found = max(box, found)
    store(union, 0, found)


def _room(count: int, size: int) -> "array[int]":
    return array("I", [0]) * ((count + 1) * size // 4)


def _start(words: "array[int]") -> int:
    return words.buffer_info()[0]


class Contents:
    """A top level's bottom levels must be in place."""

    def __init__(self, header: Header) -> None:
        self.count = header.primitive_count
        self.primitives, self.boxes = _room(self.count, Primitive.SIZE), _room(self.count, 32)
        list_primitives(address_of(header), _start(self.primitives))
        _find_boxes(address_of(header), _start(self.primitives), _start(self.boxes))

    def thin_triangles(self) -> tuple[int, float]:
        """How many, and their share of the boxes' area, which is that of the tests by rays."""
        thin = _Thin.new()
        _find_thin(_start(self.primitives), _start(self.boxes), self.count, address_of(thin))
        return thin.count, thin.area / thin.whole_area if thin.whole_area else 0

    def overlap(self) -> float:
        """How many other boxes hold the centre of one, on average."""
        return _mean_overlap(_start(self.boxes), self.count) if self.count else 0.0

    def bounds_of_small(self, longest_side: float) -> Sequence[float]:
        """The box of the primitives that are shorter than that."""
        union = array("f", [0] * 8)
        _bound_small(_start(self.boxes), self.count, longest_side, union.buffer_info()[0])
        return union

    def grouping(self) -> "array[int]":
        """The node that holds each primitive."""
        groups = _room(self.count, 4)
        _find_groups(_start(self.primitives), self.count, _start(groups))
        return groups

    def growth(self, earlier: "array[int]", own: "array[int]") -> float:
        """By what factor the lowest nodes' boxes would grow, had an earlier tree been refit."""
        unions = _room(self.count, 32)
        refit, built = (
            _grouped_area(
                _start(self.boxes), _start(one), _start(other), self.count, _start(unions)
            )
            for one, other in ((earlier, own), (own, earlier))
        )
        if 0 < built < INFINITY and refit < INFINITY:
            return float(refit / built)
        return INFINITY if refit else 1.0
