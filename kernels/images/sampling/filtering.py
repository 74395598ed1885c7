"""Reads the texels around a point on one level, and combines them."""

import operator
from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

from ...language import (
    INFINITY,
    Mask8,
    Rows,
    Value,
    any_lane,
    as_kind,
    clamp,
    f32,
    f32x8,
    i32,
    inline,
    local,
    maximum,
    minimum,
    multiply_add,
    select,
    u32,
    u32x8,
    unrolled,
)
from ..lookups import AVERAGE, CLAMP_TO_BORDER, CUBE, GATHER, MINIMUM
from ..texels import decode_channels, decode_for_filter, filter_scales, read_compressed
from ..views import EQUAL, GREATER, LESS, level_extent, level_start, texel_offsets
from ..words import load_pairs, load_words
from .cubes import cross_edges
from .footprints import Place, Source
from .wrapping import Side, find_side

_RANGES = {"UNORM": (0, 1), "SRGB": (0, 1), "SNORM": (-1, 1), "UFLOAT": (0, INFINITY)}
_COMPARISONS = {
    LESS: operator.lt,
    EQUAL: operator.eq,
    GREATER: operator.gt,
    LESS | EQUAL: operator.le,
    LESS | GREATER: operator.ne,
    GREATER | EQUAL: operator.ge,
}


class Level(NamedTuple):
    start: Value
    extent: Rows


def first_level(source: Source) -> Level:
    return Level(u32(0), [source.view.extent[axis] for axis in range(3)])


def nth_level(source: Source, number: Value) -> Level:
    view = source.view
    return Level(level_start(view, number), level_extent(view, number, source.mode.kind == 3))


def _is_rough(source: Source) -> bool:
    mode = source.mode
    filters = mode.magnifies_linearly or mode.minifies_linearly
    return bool(
        filters and source.format.channels and not mode.compares and mode.operation != GATHER
    )


def scales(source: Source) -> list[int]:
    """What 1.0 comes to in each channel, until the end of a lookup."""
    count = len(source.format.components)
    return filter_scales(source.format) if _is_rough(source) else [1] * count


def _border(source: Source) -> list[Value]:
    """Within the range of the format."""
    format_, values = source.format, []
    if format_.layout == "R64":
        return [as_kind(source.sampler.border[0], "f"), f32(0)]
    for index, scale in enumerate(scales(source)):
        value = source.sampler.border[format_.components[index]]
        if format_.is_integer:
            top = 2 ** format_.channels[index].bits - 1
            signed = format_.numeric == "SINT"
            value = clamp(i32(value), ~(top // 2), top // 2) if signed else minimum(value, top)
        elif format_.numeric in _RANGES:
            value = clamp(as_kind(value, "f"), *_RANGES[format_.numeric]) * scale
        values.append(as_kind(value, "f"))
    return values


def _compared(source: Source, depth: Value) -> Value:
    reference, comparison = source.lookup.reference, source.mode.comparison
    if comparison not in _COMPARISONS:
        return f32x8(bool(comparison))
    if source.format.numeric == "UNORM":
        reference = clamp(reference, 0.0, 1.0)
    return select(_COMPARISONS[comparison](reference, depth), f32x8(1), 0.0)


def _read(source: Source, level: Level, corners: Sequence[Rows]) -> list[Rows]:
    format_, base = source.format, source.view.base
    offsets = [level.start + texel_offsets(format_, level.extent, *each) for each in corners]
    if not format_.channels:
        pairs = zip(offsets, corners, strict=True)
        return [read_compressed(format_, base, offset, x, y) for offset, (x, y, _) in pairs]
    if len(corners) > 1:
        texels = load_pairs(base, offsets, format_.size)
    else:
        texels = [load_words(base, offsets[0], format_.size)]
    if _is_rough(source):
        return [decode_for_filter(format_, words) for words in texels]
    return [decode_channels(format_, words, u32x8(0)) for words in texels]


def read_corners(source: Source, level: Level, corners: Sequence[Rows]) -> list[Rows]:
    """The channels at each x, y and slice. An integer passes for the float of the same bits."""
    bordered = [at for at, each in enumerate(source.mode.addressing) if each == CLAMP_TO_BORDER]
    nearest = [
        [
            minimum(at, level.extent[axis] - 1) if axis in bordered else at
            for axis, at in enumerate(each)
        ]
        for each in corners
    ]
    border, texels = _border(source) if bordered else [], list[Rows]()
    for corner, read in zip(corners, _read(source, level, nearest), strict=True):
        values = [as_kind(each, "f") for each in read]
        if bordered:
            inside = reduce(operator.and_, [corner[axis] < level.extent[axis] for axis in bordered])
            values = [select(inside, *pair) for pair in zip(values, border, strict=True)]
        texels.append(
            [_compared(source, values[0]), *values[1:]] if source.mode.compares else values
        )
    return texels


def find_sides(source: Source, level: Level, place: Place, linear: Value) -> list[Side]:
    return [
        find_side(source, axis, at, level.extent[axis], linear)
        for axis, at in enumerate(place.point)
    ]


def _corner(place: Place, sides: Sequence[Side], number: int) -> list[Value]:
    indices = [side.high if number >> axis & 1 else side.low for axis, side in enumerate(sides)]
    return indices + [u32x8(0), u32x8(0), place.layer + place.face][len(sides) :]


@inline
def all_corners(source: Source, level: Level, place: Place, sides: list[Side]) -> list[Rows]:
    """Along x first."""
    corners: list[Rows] = [_corner(place, sides, each) for each in unrolled(1 << len(sides))]
    if source.mode.kind == CUBE:
        size = level.extent[0]
        if any_lane(max(*sides[0][:2], *sides[1][:2]) >= size):
            moved = local(u32x8, 12)
            for at, (x, y, _) in enumerate(corners):
                moved[3 * at], moved[3 * at + 1], moved[3 * at + 2] = x, y, place.face
            cross_edges(moved, size)
            corners = [
                [moved[at], moved[at + 1], place.layer + moved[at + 2]] for at in unrolled(0, 12, 3)
            ]
    return corners


def mix(source: Source, first: Rows, second: Rows, fraction: Value) -> list[Value]:
    """Where `second` has no weight it has no effect, even if it is infinite."""
    reduction, mixed = source.mode.reduction, []
    is_finite = "FLOAT" not in source.format.numeric or source.mode.compares
    for one, other in zip(first, second, strict=True):
        if reduction == AVERAGE and is_finite:
            mixed.append(multiply_add(other - one, fraction, one))
            continue
        if reduction == AVERAGE:
            both = multiply_add(other, fraction, one * (1 - fraction))
        else:
            both = (minimum if reduction == MINIMUM else maximum)(one, other)
        mixed.append(select(fraction > 0, both, one))
    return mixed


def _mix_corners(source: Source, texels: list[Rows], sides: Sequence[Side]) -> Rows:
    for side in sides:
        pairs = zip(texels[::2], texels[1::2], strict=True)
        texels = [mix(source, low, high, side.fraction) for low, high in pairs]
    return texels[0]


@inline
def filter_level(source: Source, level: Level, place: Place, linear: Mask8) -> Rows:
    mode, sides = source.mode, find_sides(source, level, place, linear)
    filters = mode.magnifies_linearly or mode.minifies_linearly
    if filters and any_lane(max(*[side.fraction for side in sides]) > 0):
        corners = all_corners(source, level, place, sides)
        return _mix_corners(source, read_corners(source, level, corners), sides)
    return read_corners(source, level, [_corner(place, sides, 0)])[0]
