"""Where a lookup lands in an image, how much it covers, and which levels serve it."""

from collections.abc import Sequence
from typing import NamedTuple

from ...language import (
    Rows,
    Value,
    as_kind,
    ceil,
    clamp,
    f32,
    f32x8,
    floor,
    i32,
    i32x8,
    maximum,
    minimum,
    multiply_add,
    round_even,
    select,
    shuffle,
    sqrt,
    u32x8,
)
from ..formats import Format
from ..lookups import (
    CUBE,
    EXPLICIT,
    GRADIENTS,
    IMPLICIT,
    ONE_LEVEL,
    TWO_LEVELS,
    ZERO_LOD,
    Mode,
    Operands,
)
from ..views import Sampler, View
from .cubes import choose_face, face_number, on_face

_MAX_BIAS = 16.0
_SLIGHT = 0.25  # a footprint that is longer by no more than this gets no further tap


class Source(NamedTuple):
    """A routine's arguments."""

    view: View
    sampler: Sampler
    detail: Value
    operands: Operands
    format: Format
    mode: Mode
    may_overread: bool


class Place(NamedTuple):
    point: Rows  # on a cube, within the face
    layer: Value  # of a cube, that of its first face
    face: Value


class Footprint(NamedTuple):
    lod: Value  # before any bias
    taps: Value
    line: Rows  # that the taps lie on


def locate(source: Source) -> Place:
    point, layer, faces = source.operands.point, u32x8(0), 6 if source.mode.kind == CUBE else 1
    if source.mode.arrayed:
        last = f32(i32(source.view.extent[2] // faces - 1))
        layer = u32x8(i32x8(clamp(round_even(source.operands.layer[0]), 0.0, last))) * faces
    if source.mode.kind != CUBE:
        return Place(point, layer, u32x8(0))
    face = choose_face(point)
    s, t, normal = on_face(face, point)
    point = [clamp(multiply_add(part / normal, 0.5, 0.5), 0.0, 1.0) for part in (s, t)]
    return Place(point, layer, u32x8(face_number(face)))


def _across_quad(value: Value, step: int) -> Value:
    """Each four lanes are a square of invocations, row by row."""
    ahead = shuffle(value, [lane | step for lane in range(8)])
    return ahead - shuffle(value, [lane & ~step for lane in range(8)])


def _gradients(source: Source) -> Sequence[Rows]:
    point, given = source.operands.point, source.operands.gradients
    if source.mode.lod == GRADIENTS:
        pair = [given[: len(point)], given[len(point) :]]
    else:
        pair = [[_across_quad(part, step) for part in point] for step in (1, 2)]
    if source.mode.kind != CUBE:
        return pair
    face = choose_face(point)
    at = on_face(face, point)
    scale = 0.5 / (at[2] * at[2])
    steps = [on_face(face, gradient) for gradient in pair]
    return [
        [(step[axis] * at[2] - at[axis] * step[2]) * scale for axis in (0, 1)] for step in steps
    ]


def _rough_log2(value: Value) -> Value:
    """To a thousandth, and exact at powers of two."""
    bits = as_kind(value, "i") & 0x7FFFFFFF
    rest = as_kind(bits & 0x7FFFFF | 0x3F800000, "f") - 1
    bulge = rest * (1 - rest) * multiply_add(rest, -0.159220103, 0.422865316)
    return f32x8((bits >> 23) - 127) + (rest + bulge)


def _squared_length(parts: Rows) -> Value:
    total = parts[0] * parts[0]
    for part in parts[1:]:
        total = multiply_add(part, part, total)
    return total


def measure(source: Source) -> Footprint:
    if source.mode.lod in (EXPLICIT, ZERO_LOD):
        return Footprint((source.operands.lod or [f32x8(0)])[0], f32x8(1), [])
    pair = _gradients(source)
    sizes = [f32(i32(source.view.extent[axis])) for axis in range(source.mode.axes)]
    squares = [
        _squared_length([part * size for part, size in zip(each, sizes, strict=True)])
        for each in pair
    ]
    longer = maximum(*squares)
    if not source.mode.anisotropic:
        return Footprint(0.5 * _rough_log2(longer), f32x8(1), [])
    ratio = clamp(sqrt(longer / maximum(minimum(*squares), 1.0)), 1.0, source.sampler.anisotropy)
    line = [select(squares[0] > squares[1], x, y) for x, y in zip(*pair, strict=True)]
    taps = ceil(ratio - _SLIGHT)
    line = [select(taps > 1, step, 0.0) for step in line]  # a wild one must not move a single tap
    return Footprint(0.5 * _rough_log2(longer / (ratio * ratio)), taps, line)


def biased_lod(source: Source, footprint: Footprint) -> Value:
    bias = source.sampler.bias
    if source.mode.lod == IMPLICIT:
        bias = clamp(source.operands.lod[0] + bias, -_MAX_BIAS, _MAX_BIAS)
    return footprint.lod + bias


def clamped_lod(source: Source, lod: Value) -> Value:
    sampler = source.sampler
    return clamp(lod, maximum(*source.operands.min_lod, sampler.min_lod), sampler.max_lod)


def choose_levels(source: Source, lod: Value) -> tuple[Value, Value]:
    """The finer of two levels, and the share of the coarser."""
    if source.mode.mipmaps == ONE_LEVEL:
        return f32x8(0), f32x8(0)
    depth = clamp(
        lod,
        source.view.min_lod if source.mode.clamps_level else 0.0,
        f32(i32(source.view.levels - 1)),
    )
    if source.mode.mipmaps == TWO_LEVELS:
        return floor(depth), depth - floor(depth)
    return ceil(depth + 0.5) - 1, f32x8(0)
