"""One ray against the eight boxes of a node.

Each distance is one multiply-add, and errs outward by more than that can round (Ize 2013), so a
ray that touches a box enters it.
"""

from typing import Any, NamedTuple

from ...language import (
    Address,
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
    u64,
    unrolled,
)
from ..format.layout import PackedNode, WideNode
from ..format.nodes import unpack_plane

SLACK = 2.0**-21
_STEEPEST = 2.0**120  # bounds origin / direction, so that no distance is NaN


class SlabRay(NamedTuple):
    """Per axis: distance = plane * scale + shift."""

    near_scale: Any
    near_shift: Any
    far_scale: Any
    far_shift: Any
    negative: Any  # 1 where the high plane is the near one


@inline
def slab_terms(origin: Any, direction: Any) -> Any:
    """The first four fields of a SlabRay, for vectors of any length."""
    limit = _STEEPEST / max(abs(origin), 1.0)
    scale = copy_sign(min(abs(1.0 / direction), limit), direction)
    near_scale, far_scale = scale * (1 - SLACK), scale * (1 + SLACK)
    margin = abs(origin * scale) * SLACK
    return near_scale, -(origin * near_scale) - margin, far_scale, margin - origin * far_scale


@inline
def spread_terms(terms: Any, direction: f32x4) -> SlabRay:
    terms = [[f32x8(term[axis]) for axis in unrolled(3)] for term in terms]
    signs = u64(mask_bits(as_kind(direction, "i") < 0))
    return SlabRay._make([*terms, [(signs >> axis) & 1 for axis in unrolled(3)]])


@inline
def slab_ray(origin: f32x4, direction: f32x4) -> SlabRay:
    return spread_terms(slab_terms(origin, direction), direction)


@inline
def node_planes(node: Address, packed: bool, axis: int, negative: u64) -> Any:
    """The near and the far planes of the children along one axis."""
    layout, row = (PackedNode, u8x8) if packed else (WideNode, f32x8)
    planes = node + (layout.offset_of("planes") + 2 * axis * row.size)
    pair = [load(row, planes, side * row.size) for side in (negative, negative ^ 1)]
    return [unpack_plane(node, axis, plane) for plane in pair] if packed else pair


@inline
def entered_children(node: Address, packed: bool, ray: SlabRay, t_min: f32, t_max: f32) -> Any:
    """A bit for each box that the ray enters between t_min and t_max, and where it does."""
    planes = [node_planes(node, packed, axis, ray.negative[axis]) for axis in unrolled(3)]
    x, y, z = [
        multiply_add(planes[axis][0], ray.near_scale[axis], ray.near_shift[axis])
        for axis in unrolled(3)
    ]
    near = max(max(x, y), max(z, t_min))
    x, y, z = [
        multiply_add(planes[axis][1], ray.far_scale[axis], ray.far_shift[axis])
        for axis in unrolled(3)
    ]
    return mask_bits(near <= min(min(x, y), min(z, t_max))), near
