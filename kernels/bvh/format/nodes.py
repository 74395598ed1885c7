"""Reading and writing the boxes of a node's children, in either encoding."""

from ...language import (
    FLOAT_MAX,
    INFINITY,
    Address,
    Mask8,
    Ptr,
    Rows,
    as_kind,
    ceil,
    clamp,
    concatenate,
    f32,
    f32x4,
    f32x8,
    f64,
    f64x8,
    floor,
    highest_lane,
    i32,
    i32x8,
    inline,
    kernel,
    lowest_lane,
    mask_bits,
    multiply_add,
    select,
    transpose,
    u8x8,
    u32,
    u32x8,
    u64,
    unrolled,
)
from .layout import EMPTY, LEAF, LINK_UNIT, Header, PackedNode, WideNode


def follow(header: Header, link: u32) -> Address:
    """The node or leaf that a link names."""
    return Address(header) + u64(link & ~LEAF) * LINK_UNIT


def children_of(node: Address) -> Ptr[u32]:
    """Both encodings start with the links."""
    return Ptr[u32](node)


@inline
def node_stride(header: Header) -> u64:
    return select(header.packed != 0, u64(PackedNode.SIZE), WideNode.SIZE)


@inline
def node_at(header: Header, index: u32) -> Address:
    return Address(header) + Header.SIZE + index * node_stride(header)


def node_index(header: Header, link: u32) -> u32:
    return u32((u64(link) * LINK_UNIT - Header.SIZE) // node_stride(header))


@inline
def unpack_plane(node: PackedNode, axis: int, quantized: u8x8) -> f32x8:
    # The product is exact, so fusing changes nothing and every CPU gets the same plane.
    return multiply_add(f32x8(i32x8(quantized)), node.step[axis], node.origin[axis])


@inline
def read_planes(header: Header, node: Address) -> Rows:
    """The six rows of planes; a slot that is not used has low above high."""
    if not header.packed:
        return [WideNode.at(node).planes[row] for row in unrolled(6)]
    packed = PackedNode.at(node)
    return [unpack_plane(packed, row // 2, packed.planes[row]) for row in unrolled(6)]


@inline
def planes_of(boxes: Ptr[f32x8]) -> Rows:
    """Eight boxes as six rows of planes."""
    lows = transpose([boxes[slot][:4] for slot in unrolled(8)])
    highs = transpose([boxes[slot][4:] for slot in unrolled(8)])
    return [highs[row // 2] if row % 2 else -lows[row // 2] for row in unrolled(6)]


@inline
def write_planes(header: Header, node: Address, planes: Rows) -> None:
    if header.packed:
        for axis in unrolled(3):
            _pack_axis(PackedNode.at(node), axis, planes[2 * axis], planes[2 * axis + 1])
    else:
        for row in unrolled(6):
            WideNode.at(node).planes[row] = planes[row]


@kernel
def _pack_axis(node: PackedNode, axis: u32, low: f32x8, high: f32x8) -> None:
    """Quantizes one axis, rounding outward."""
    used = low <= high
    origin = clamp(lowest_lane(select(used, low, INFINITY)), -FLOAT_MAX, FLOAT_MAX)
    end = clamp(highest_lane(select(used, high, -INFINITY)), origin, FLOAT_MAX)
    # The least power of two for which 254 steps span the node; one is left for rounding.
    needed = f32((f64(end) - f64(origin)) / 254)
    step = as_kind(max((as_kind(needed, "i") + 0x7FFFFF) & 0x7F800000, i32(0x800000)), "f")

    # A step times a byte may overflow in float32. On the high side that is merely too wide.
    finite = f32(floor(min(FLOAT_MAX / f64(step), 255.0)))
    first = f32x8(floor((f64x8(low) - f64(origin)) / f64(step)))
    last = f32x8(ceil((f64x8(high) - f64(origin)) / f64(step)))
    first = clamp(first, 0.0, finite)
    first = clamp(select(origin + first * step > low, first - 1, first), 0.0, 255.0)
    last = clamp(select(origin + last * step < high, last + 1, last), 0.0, 255.0)

    node.origin[axis], node.step[axis] = origin, step
    node.planes[2 * axis] = u8x8(i32x8(select(used, first, 255.0)))
    node.planes[2 * axis + 1] = u8x8(i32x8(select(used, last, 0.0)))


@inline
def used_slots(node: Address) -> Mask8:
    return Ptr[u32x8](node)[0] != EMPTY


def plane_box(planes: Rows) -> f32x8:
    """The union of the boxes in six rows of planes."""
    low = f32x4(*(lowest_lane(row) for row in planes[0::2]), 0)
    return concatenate(-low, f32x4(*(highest_lane(row) for row in planes[1::2]), 0))


@inline
def leaf_slots(node: Address) -> u32:
    return mask_bits(used_slots(node) & (Ptr[u32x8](node)[0] & LEAF != 0))
