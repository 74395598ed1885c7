"""One ray against the eight boxes of a node.

Each distance is one multiply-add, and errs outward by more than that can round (Ize 2013), so a
ray that touches a box enters it. Distances are compared as integers, which is quicker, and right
wherever one of the two is not negative.
"""

from typing import NamedTuple

from ...language import (
    INFINITY,
    Address,
    Rows,
    Value,
    as_kind,
    copy_sign,
    f32,
    f32x8,
    i32x8,
    inline,
    load,
    maximum,
    multiply_add,
    select,
    u8x8,
    u32,
    u32x4,
    unrolled,
)
from ..format.layout import LEAF, TRIANGLES, Header, WideNode
from ..format.nodes import unpack_plane
from .walks import AT_INSTANCE, AT_NODE, AT_SOLIDS, AT_TRIANGLES, Level, Traits

_MARGIN = 2.0**-21  # of origin / direction
_SLACK = 16  # in the last place of a distance
# Less the bits of x, these are the bits of about 2**120 / x. That bounds origin / direction, so
# that no distance is NaN.
_STEEPEST = (120 + 2 * 127) << 23


class SlabTerms(NamedTuple):
    """distance = plane * scale + shift, in vectors of any length."""

    scale: Value
    near_shift: Value
    far_shift: Value

    def near(self, plane: Value) -> Value:
        return as_kind(multiply_add(plane, self.scale, self.near_shift), "i")

    def far(self, plane: Value) -> Value:
        return as_kind(multiply_add(plane, self.scale, self.far_shift), "i")


@inline
def slab_terms(origin: Value, direction: Value) -> SlabTerms:
    limit = as_kind(_STEEPEST - as_kind(maximum(abs(origin), 1.0), "u"), "f")
    scale = copy_sign(min(abs(1.0 / direction), limit), direction)
    shift = origin * scale
    return SlabTerms(scale, -shift - abs(shift) * _MARGIN, abs(shift) * _MARGIN - shift)


def is_backward(direction: Value) -> Value:
    return as_kind(direction, "i") < 0


@inline
def overlap(near: Rows, far: Rows, t_min: Value, t_max: Value) -> tuple[Value, Value]:
    """Whether a ray is in all three slabs at once, and from where. `t_min` is not negative."""
    enters = max(max(near[0], near[1]), max(near[2], as_kind(t_min, "i")))
    leaves = min(min(far[0], far[1]), min(far[2], as_kind(t_max, "i")))
    return enters - _SLACK <= leaves, enters


@inline
def describe_level(traits: Traits, header: Header, tag: int) -> None:
    traits.header, traits.packed, traits.tag = header, header.packed, tag
    at_leaf = select(header.kind == TRIANGLES, u32(AT_TRIANGLES), AT_SOLIDS)
    traits.steps[0], traits.steps[LEAF] = AT_NODE, at_leaf if tag else u32(AT_INSTANCE)


def plane_offsets(header: Header, rows: Value) -> tuple[Value, Value]:
    """Where these rows of planes lie in a node, and where the rows opposite them do."""
    shift, first = select(header.packed != 0, u32(3), 5), WideNode.offset_of("planes")
    return first + (rows << shift), first + ((rows ^ 1) << shift)


@inline
def set_level(level: Level, header: Header, tag: int, near: SlabTerms, far: SlabTerms) -> None:
    level.near_scale, level.near_shift = near.scale, near.near_shift
    level.far_scale, level.far_shift = far.scale, far.far_shift
    rows = u32x4(0, 2, 4, 0) + u32x4(is_backward(near.scale))
    level.near_planes, level.far_planes = plane_offsets(header, rows)
    describe_level(level.traits, header, tag)


@inline
def node_planes(level: Level, node: Address) -> Rows:
    """The children's three near planes, then their three far ones."""
    offsets = [level.near_planes[axis] for axis in unrolled(3)]
    offsets += [level.far_planes[axis] for axis in unrolled(3)]
    if level.traits.packed:
        return [unpack_plane(node, row % 3, load(u8x8, node, offsets[row])) for row in unrolled(6)]
    return [load(f32x8, node, offset) for offset in offsets]


@inline
def entered_children(
    level: Level, planes: Rows, t_min: f32, t_max: f32, bundled: bool = False
) -> tuple[Value, i32x8]:
    """Which boxes the ray enters between t_min and t_max, and the bits of where it does."""
    near, far = list[Value](), list[Value]()
    for axis in unrolled(3):
        terms = SlabTerms(level.near_scale[axis], level.near_shift[axis], level.far_shift[axis])
        near.append(terms.near(planes[axis]))
        if bundled:
            terms = terms._replace(scale=level.far_scale[axis])
        far.append(terms.far(planes[3 + axis]))
    return overlap(near, far, t_min, t_max)


@inline
def box_slabs(terms: SlabTerms, low: Value, high: Value, origin: Value, direction: Value) -> Rows:
    """Near and far for an exact box. A ray that runs along one of its sides is inside."""
    backward = is_backward(direction)
    near, far = terms.near(select(backward, high, low)), terms.far(select(backward, low, high))
    along = (direction == 0) & (origin >= low) & (origin <= high)
    return near, select(along, as_kind(f32(INFINITY), "i"), far)
