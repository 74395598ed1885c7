"""What a shader can ask about a hit. Lanes without one read zeros."""

from collections.abc import Sequence

from ...language import (
    Address,
    Mask8,
    Operand,
    Ptr,
    Rows,
    Value,
    any_lane,
    boolean,
    exported,
    f32,
    f32x4,
    f32x8,
    inline,
    load,
    local,
    lowest_bit,
    mask_bits,
    multiply_add,
    select,
    set_bits,
    table,
    transpose,
    u8,
    u32,
    u32x8,
    u64,
    unrolled,
)
from ...limits import LANES
from ..format.layout import InstanceLeaf, SphereLeaf, TriangleLeaf
from ..format.spheres import primitive_at
from ..format.triangles import vertex_at
from .query import ON_SPHERE, TRIANGLE, Hits

_LOW_24 = 0xFFFFFF


def _instances(hits: Hits, mask: Mask8) -> list[Address]:
    """One for each lane. Eight plain loads are quicker than a gather."""
    nothing = u64(table(bytes(InstanceLeaf.SIZE), u8))
    addresses = select(mask & (hits.instance != 0), hits.instance, nothing)
    return [Address(addresses[lane]) for lane in range(LANES)]


def _from_instance(hits: Hits, mask: Mask8, field: str) -> u32x8:
    return u32x8(*(getattr(InstanceLeaf.at(each), field) for each in _instances(hits, mask)))


def instance_id(hits: Hits, mask: Mask8) -> u32x8:
    return _from_instance(hits, mask, "ordinal")


def custom_index(hits: Hits, mask: Mask8) -> u32x8:
    return _from_instance(hits, mask, "index_and_mask") & _LOW_24


def record_offset(hits: Hits, mask: Mask8) -> u32x8:
    return _from_instance(hits, mask, "offset_and_flags") & _LOW_24


@inline
def _columns(hits: Hits, mask: Mask8, offset: Operand) -> list[Rows]:
    instances, words = _instances(hits, mask), list[Value]()
    for part in unrolled(3):
        words.extend(transpose([load(f32x4, each + offset, 16 * part) for each in instances]))
    return [words[3 * column : 3 * column + 3] for column in unrolled(4)]


@exported
def _fetch_matrix(hits: Hits, mask: Mask8, offset: u32, target: Ptr[f32x8]) -> None:
    for column, rows in enumerate(_columns(hits, mask, offset)):
        for row in unrolled(3):
            target[3 * column + row] = rows[row]


def matrix(hits: Hits, mask: Mask8, field: str) -> list[list[Value]]:
    """`to_object` or `to_world`, as four columns of three."""
    rows = local(f32x8, 12)
    _fetch_matrix(hits, mask, InstanceLeaf.offset_of(field), rows)
    return [[rows[3 * column + row] for row in range(3)] for column in range(4)]


def transformed(columns: Sequence[Rows], vector: Ptr[f32x8], is_point: Value | bool) -> list[Value]:
    """Rounds as one ray does."""
    result = [f32x8(select(is_point, columns[3][row], 0.0)) for row in range(3)]
    for axis in range(3):
        result = [multiply_add(columns[axis][row], vector[axis], result[row]) for row in range(3)]
    return result


@exported
def _to_object(
    hits: Hits, mask: Mask8, vector: Ptr[f32x8], target: Ptr[f32x8], is_point: boolean
) -> None:
    first = hits.instance[lowest_bit(mask_bits(mask) | 1 << (LANES - 1))]
    if first and any_lane(mask) and not any_lane(mask & (hits.instance != first)):
        result = transformed(to_object_columns(InstanceLeaf.at(Address(first))), vector, is_point)
    else:
        offset = InstanceLeaf.offset_of("to_object")
        result = transformed(_columns(hits, mask, offset), vector, is_point)
    for row in unrolled(3):
        target[row] = result[row]


def to_object_columns(instance: InstanceLeaf) -> list[Rows]:
    return [[instance.to_object[3 * column + row] for row in range(3)] for column in range(4)]


def in_object_space(hits: Hits, mask: Mask8, vector: Ptr[f32x8], is_point: bool) -> list[Value]:
    rows = local(f32x8, 3)
    _to_object(hits, mask, vector, rows, is_point)
    return [rows[row] for row in range(3)]


@exported
def _fetch_positions(hits: Hits, mask: Mask8, target: Ptr[f32]) -> None:
    for index in unrolled(9):
        Ptr[f32x8](target)[index] = 0.0
    for lane in set_bits(mask_bits(mask & (hits.kind == TRIANGLE) & (hits.detail < ON_SPHERE))):
        for corner in unrolled(3):
            vertex = vertex_at(TriangleLeaf.at(Address(hits.leaf[lane])), hits.lane[lane], corner)
            for axis in unrolled(3):
                target[8 * (3 * corner + axis) + lane] = vertex[axis]


def positions(hits: Hits, mask: Mask8) -> list[list[Value]]:
    rows = local(f32x8, 9)
    _fetch_positions(hits, mask, rows)
    return [[rows[3 * corner + axis] for axis in range(3)] for corner in range(3)]


def is_on(hits: Hits, detail: int) -> Mask8:
    return (hits.kind == TRIANGLE) & (hits.detail == detail)


@exported
def _fetch_spheres(hits: Hits, mask: Mask8, target: Ptr[f32]) -> None:
    for index in unrolled(8):
        Ptr[f32x8](target)[index] = 0.0
    for lane in set_bits(mask_bits(mask & (hits.kind == TRIANGLE) & (hits.detail >= ON_SPHERE))):
        leaf = SphereLeaf.at(Address(hits.leaf[lane]))
        for end, sphere in enumerate(primitive_at(leaf, hits.lane[lane])):
            for index in unrolled(4):
                target[8 * (4 * end + index) + lane] = sphere[index]


def spheres(hits: Hits, mask: Mask8) -> list[list[Value]]:
    """The start and the end, each as x, y, z and radius."""
    rows = local(f32x8, 8)
    _fetch_spheres(hits, mask, rows)
    return [[rows[4 * end + index] for index in range(4)] for end in range(2)]
