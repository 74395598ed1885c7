"""What a shader can ask about a hit. Lanes without one read zeros."""

from ...language import (
    Address,
    Mask8,
    Ptr,
    Type,
    Value,
    f32,
    f32x8,
    gather,
    kernel,
    local,
    mask_bits,
    multiply_add,
    set_bits,
    u32x8,
    unrolled,
)
from ..format.layout import InstanceLeaf, TriangleLeaf
from ..format.triangles import vertex_at
from .query import TRIANGLE, Hits

_LOW_24 = 0xFFFFFF


def _from_instance(hits: Hits, mask: Mask8, type_: Type, field: str, index: int = 0) -> Value:
    instances = hits.instance
    start = Address(InstanceLeaf.offset_of(field) + 4 * index)
    return gather(type_, start, instances, mask & (instances != 0))


def instance_id(hits: Hits, mask: Mask8) -> u32x8:
    return _from_instance(hits, mask, u32x8, "ordinal")


def custom_index(hits: Hits, mask: Mask8) -> u32x8:
    return _from_instance(hits, mask, u32x8, "index_and_mask") & _LOW_24


def record_offset(hits: Hits, mask: Mask8) -> u32x8:
    return _from_instance(hits, mask, u32x8, "offset_and_flags") & _LOW_24


def matrix(hits: Hits, mask: Mask8, field: str) -> list[list[Value]]:
    """`to_object` or `to_world`, as four columns of three."""
    return [
        [_from_instance(hits, mask, f32x8, field, 3 * column + row) for row in range(3)]
        for column in range(4)
    ]


def in_object_space(hits: Hits, mask: Mask8, vector: Ptr[f32x8], is_point: bool) -> list[Value]:
    """Rounds as the walk does."""
    columns = matrix(hits, mask, "to_object")
    result = columns[3] if is_point else [f32x8(0)] * 3
    for axis in range(3):
        result = [multiply_add(columns[axis][row], vector[axis], result[row]) for row in range(3)]
    return result


@kernel
def _fetch_positions(hits: Hits, mask: Mask8, target: Ptr[f32]) -> None:
    for index in unrolled(9):
        Ptr[f32x8](target)[index] = 0.0
    for lane in set_bits(mask_bits(mask & (hits.kind == TRIANGLE))):
        for corner in unrolled(3):
            vertex = vertex_at(TriangleLeaf.at(Address(hits.leaf[lane])), hits.lane[lane], corner)
            for axis in unrolled(3):
                target[8 * (3 * corner + axis) + lane] = vertex[axis]


def positions(hits: Hits, mask: Mask8) -> list[list[Value]]:
    rows = local(f32x8, 9)
    _fetch_positions(hits, mask, rows)
    return [[rows[3 * corner + axis] for axis in range(3)] for corner in range(3)]
