"""One ray against the eight boxes of a node.

Each distance is one multiply-add, and errs outward by more than that can round (Ize 2013), so a
ray that touches a box enters it.
"""

from collections.abc import Sequence
from typing import NamedTuple

from ...language import (
    Address,
    Rows,
    Value,
    as_kind,
    copy_sign,
    f32,
    f32x4,
    f32x8,
    inline,
    load,
    mask_bits,
    multiply_add,
    u8x8,
    u32,
    u64,
    unrolled,
)
from ..format.layout import PackedNode, WideNode
from ..format.nodes import unpack_plane

SLACK = 2.0**-21
_STEEPEST = 2.0**120  # bounds origin / direction, so that no distance is NaN


class SlabTerms(NamedTuple):
    """distance = plane * scale + shift, in vectors of any length."""

    near_scale: Value
    near_shift: Value
    far_scale: Value
    far_shift: Value

    def near(self, plane: Value) -> Value:
        return multiply_add(plane, self.near_scale, self.near_shift)

    def far(self, plane: Value) -> Value:
        return multiply_add(plane, self.far_scale, self.far_shift)


class SlabRay(NamedTuple):
    terms: Sequence[SlabTerms]  # by axis, spread over eight lanes
    negative: Rows  # by axis: 1 where the high plane is the near one


@inline
def slab_terms(origin: Value, direction: Value) -> SlabTerms:
    limit = _STEEPEST / max(abs(origin), origin.ty(1))
    scale = copy_sign(min(abs(1.0 / direction), limit), direction)
    near_scale, far_scale = scale * (1 - SLACK), scale * (1 + SLACK)
    margin = abs(origin * scale) * SLACK
    return SlabTerms(
        near_scale, -(origin * near_scale) - margin, far_scale, margin - origin * far_scale
    )


@inline
def spread_terms(terms: SlabTerms, direction: f32x4) -> SlabRay:
    signs = u64(mask_bits(as_kind(direction, "i") < 0))
    return SlabRay(
        [SlabTerms._make([f32x8(term[axis]) for term in terms]) for axis in unrolled(3)],
        [(signs >> axis) & 1 for axis in unrolled(3)],
    )


@inline
def slab_ray(origin: f32x4, direction: f32x4) -> SlabRay:
    return spread_terms(slab_terms(origin, direction), direction)


@inline
def node_planes(node: Address, packed: bool, axis: int, negative: u64) -> Rows:
    """The near and the far planes of the children along one axis."""
    layout, row = (PackedNode, u8x8) if packed else (WideNode, f32x8)
    planes = node + (layout.offset_of("planes") + 2 * axis * row.size)
    pair = [load(row, planes, side * row.size) for side in (negative, negative ^ 1)]
    return [unpack_plane(node, axis, plane) for plane in pair] if packed else pair


@inline
def entered_children(
    node: Address, packed: bool, ray: SlabRay, t_min: f32, t_max: f32
) -> tuple[u32, f32x8]:
    """A bit for each box that the ray enters between t_min and t_max, and where it does."""
    planes = [node_planes(node, packed, axis, ray.negative[axis]) for axis in unrolled(3)]
    x, y, z = [terms.near(near) for terms, (near, _) in zip(ray.terms, planes, strict=True)]
    enters = max(max(x, y), max(z, t_min))
    x, y, z = [terms.far(far) for terms, (_, far) in zip(ray.terms, planes, strict=True)]
    return mask_bits(enters <= min(min(x, y), min(z, t_max))), enters
