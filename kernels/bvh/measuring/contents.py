"""Reads the primitives back out of a structure."""

from ...language import (
    Ptr,
    Struct,
    array,
    copy_bytes,
    exported,
    f32,
    f32x4,
    inline,
    is_nan,
    select,
    set_bits,
    store,
    u32,
    unrolled,
)
from ..format.dense import is_dense, triangles_in
from ..format.layout import (
    BOXES,
    TRIANGLES,
    BoxLeaf,
    DenseLeaf,
    Header,
    InstanceLeaf,
    SphereLeaf,
    TriangleLeaf,
    is_round,
)
from ..format.nodes import children_of, follow, leaf_slots, node_at
from ..format.spheres import primitive_at, sphere_ordinals
from ..format.triangles import ordinal_at, vertex_at


class Primitive(Struct):
    values: Ptr[f32] = array(12)  # three vertices, two corners, two spheres, or four columns
    slot: u32  # of an instance's handle
    node: u32  # that links its leaf
    is_active: u32


@inline
def _list_triangles(leaf: TriangleLeaf, node: u32, primitives: Ptr[Primitive]) -> None:
    for lane in range(select(is_dense(leaf), triangles_in(DenseLeaf.at(leaf)), u32(leaf.count))):
        primitive = primitives[ordinal_at(leaf, lane)]
        for corner in range(u32(3)):
            vertex = vertex_at(leaf, lane, corner)
            for axis in unrolled(3):
                primitive.values[3 * corner + axis] = vertex[axis]
        primitive.node, primitive.is_active = node, u32(not is_nan(primitive.values[0]))


@inline
def _list_box(leaf: BoxLeaf, node: u32, primitives: Ptr[Primitive]) -> None:
    primitive = primitives[leaf.ordinal]
    for axis in unrolled(3):
        primitive.values[axis], primitive.values[3 + axis] = leaf.low[axis], leaf.high[axis]
    primitive.node, primitive.is_active = node, u32(not is_nan(leaf.low[0]))


@inline
def _list_spheres(leaf: SphereLeaf, node: u32, primitives: Ptr[Primitive]) -> None:
    for lane in range(u32(leaf.count)):
        primitive = primitives[sphere_ordinals(leaf)[lane]]
        for end, sphere in enumerate(primitive_at(leaf, lane)):
            store(primitive.values, end * f32x4.size, sphere)
        primitive.node, primitive.is_active = node, u32(not is_nan(primitive.values[0]))


@inline
def _list_instance(leaf: InstanceLeaf, node: u32, primitives: Ptr[Primitive]) -> None:
    primitive = primitives[leaf.ordinal]
    copy_bytes(primitive.values, leaf.to_world, 12 * f32.size)
    primitive.slot, primitive.node, primitive.is_active = leaf.slot, node, 1


@exported
def list_primitives(header: Header, primitives: Ptr[Primitive]) -> None:
    """Fills in zeroed room for `primitive_count` of them, by ordinal."""
    for index in range(header.node_count):
        node = node_at(header, index)
        for slot in set_bits(leaf_slots(node)):
            leaf = follow(header, children_of(node)[slot])
            if header.kind == TRIANGLES:
                _list_triangles(TriangleLeaf.at(leaf), index, primitives)
            elif header.kind == BOXES:
                _list_box(BoxLeaf.at(leaf), index, primitives)
            elif is_round(header.kind):
                _list_spheres(SphereLeaf.at(leaf), index, primitives)
            else:
                _list_instance(InstanceLeaf.at(leaf), index, primitives)
