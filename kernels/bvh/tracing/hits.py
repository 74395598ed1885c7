"""What a shader can ask about a hit. Lanes without one read zeros."""

from typing import Any

from ...language import (
    Address,
    Mask8,
    Ptr,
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


def _from_instance(hits: Any, mask: Any, type_: Any, field: str, index: int = 0) -> Any:
    instances = hits.instance
    start = Address(InstanceLeaf.offset_of(field) + 4 * index)
    return gather(type_, start, instances, mask & (instances != 0))


def instance_id(hits: Any, mask: Any) -> Any:
    return _from_instance(hits, mask, u32x8, "ordinal")


def custom_index(hits: Any, mask: Any) -> Any:
    return _from_instance(hits, mask, u32x8, "index_and_mask") & _LOW_24


def record_offset(hits: Any, mask: Any) -> Any:
    return _from_instance(hits, mask, u32x8, "offset_and_flags") & _LOW_24


def matrix(hits: Any, mask: Any, field: str) -> Any:
    """`to_object` or `to_world`, as four columns of three."""
    return [
        [_from_instance(hits, mask, f32x8, field, 3 * column + row) for row in range(3)]
        for column in range(4)
    ]


def in_object_space(hits: Any, mask: Any, vector: Any, is_point: bool) -> Any:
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


def positions(hits: Any, mask: Any) -> Any:
    rows = local(f32x8, 9)
    _fetch_positions(hits, mask, rows)
    return [[rows[3 * corner + axis] for axis in range(3)] for corner in range(3)]
