"""Reads the texels around a point on one level.

The corners with a lower x are stacked in one long vector, and those with a higher x in another.
So each step is written once for all rows, and fills the widest registers that the CPU has.
"""

import operator
from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

from ...language import (
    INFINITY,
    Rows,
    Value,
    any_lane,
    as_kind,
    clamp,
    f32,
    i32,
    inline,
    local,
    mask_bits,
    maximum,
    minimum,
    select,
    shuffle,
    u32,
    u32x8,
    unlikely,
    unrolled,
)
from ..compressed import read_compressed
from ..lookups import CLAMP_TO_BORDER, GATHER
from ..texels import decode_channels, decode_for_filter, filter_scales
from ..views import EQUAL, GREATER, LESS, level_start, offsets_in_tiles, probe, texel_offsets
from ..words import load_pairs, load_stacked, reloaded, stacked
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


def tiled(value: Value, like: Value) -> Value:
    """The same eight lanes for each row of a stack."""
    count = like.ty.count
    return value if count == 8 else shuffle(value, [lane % 8 for lane in range(count)])


def first_level(source: Source) -> Level:
    return Level(u32(0), [source.view.extent[axis] for axis in range(3)])


def nth_level(source: Source, number: Value) -> Level:
    view = source.view
    extent = [maximum(view.extent[axis] >> number, 1) for axis in range(source.mode.axes)]
    return Level(level_start(view, number), [*extent, *first_level(source).extent[len(extent) :]])


def _is_filtered(source: Source) -> bool:
    mode = source.mode
    filters = mode.magnifies_linearly or mode.minifies_linearly
    return bool(filters and not mode.compares and mode.operation != GATHER)


def scales(source: Source) -> list[int]:
    """What 1.0 comes to in each channel, until the end of a lookup."""
    count = len(source.format.components)
    return filter_scales(source.format) if _is_filtered(source) else [1] * count


def _border(source: Source) -> list[Value]:
    """Within the range of the format."""
    format_, values = source.format, []
    if source.mode.probes:
        return [f32(0)]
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
    reference, comparison = tiled(source.operands.reference[0], depth), source.mode.comparison
    if comparison not in _COMPARISONS:
        return depth.ty(bool(comparison))
    if source.format.numeric == "UNORM":
        reference = clamp(reference, 0.0, 1.0)
    return select(_COMPARISONS[comparison](reference, depth), depth.ty(1), 0.0)


def _bordered_axes(source: Source) -> list[int]:
    return [axis for axis, each in enumerate(source.mode.addressing) if each == CLAMP_TO_BORDER]


def _nearest_inside(source: Source, level: Level, corner: Rows) -> Rows:
    bordered = _bordered_axes(source)
    return [
        minimum(at, level.extent[axis] - 1) if axis in bordered else at
        for axis, at in enumerate(corner)
    ]


def _offsets(source: Source, level: Level, corners: Sequence[Rows]) -> list[Value]:
    points = [_nearest_inside(source, level, each) for each in corners]
    if source.mode.tiled:
        return [level.start + offsets_in_tiles(source.view, level.extent, *each) for each in points]
    return [level.start + texel_offsets(source.format, level.extent, *each) for each in points]


def _decoded(source: Source, words: Rows) -> Rows:
    if _is_filtered(source):
        return decode_for_filter(source.format, words)
    return decode_channels(source.format, words)


def _as_seen(source: Source, level: Level, corners: Sequence[Rows], channels: Rows) -> Rows:
    """After the border and the comparison. An integer passes for the float of the same bits."""
    values = [as_kind(each, "f") for each in channels]
    if bordered := _bordered_axes(source):
        inside = [
            reduce(operator.and_, [corner[axis] < level.extent[axis] for axis in bordered])
            for corner in corners
        ]
        mask = stacked(inside)
        values = [select(mask, *pair) for pair in zip(values, _border(source), strict=True)]
    compares = source.mode.compares and not source.mode.probes
    return [_compared(source, values[0]), *values[1:]] if compares else values


def read_stack(source: Source, level: Level, corners: Sequence[Rows]) -> Rows:
    """The channels at each x, y and slice."""
    format_, base, offsets = source.format, source.view.base, _offsets(source, level, corners)
    if source.mode.probes:
        channels: Rows = [stacked([probe(source.view, each) for each in offsets])]
    elif format_.channels:
        channels = _decoded(
            source,
            load_stacked(base, offsets, format_.size, source.may_overread, source.mode.axes > 1),
        )
    else:
        points = [_nearest_inside(source, level, each) for each in corners]
        channels = read_compressed(format_, base, offsets, points, _is_filtered(source))
    return _as_seen(source, level, corners, channels)


def _parted_on_cube(source: Source, level: Level, corners: Sequence[Rows]) -> Value:
    """The lanes in which some row's second texel does not follow its first."""
    first, second, third, fourth = _offsets(source, level, corners)
    return (second - first != source.format.size) | (fourth - third != source.format.size)


@inline
def read_corners(source: Source, level: Level, place: Place, sides: list[Side]) -> list[Rows]:
    """The channels of the stack with a lower x, and those of the other."""
    corners = _all_corners(source, level, place, sides)
    size, base = source.format.size, source.view.base
    stacks = corners[::2], corners[1::2]
    if not (source.format.channels and source.may_overread):
        return [read_stack(source, level, each) for each in stacks]
    # One load takes both texels of a row, unless an edge parts them.
    lower, higher = load_pairs(base, _offsets(source, level, stacks[0]), size, len(sides) > 1)
    parted = (
        sides[0].parted if not source.mode.joins_faces else _parted_on_cube(source, level, corners)
    )
    if parted is not None and unlikely(any_lane(parted)):
        highs = _offsets(source, level, stacks[1])
        higher = reloaded(higher, base, highs, mask_bits(tiled(parted, lower[0])), size)
    return [
        _as_seen(source, level, stack, _decoded(source, words))
        for stack, words in zip(stacks, (lower, higher), strict=True)
    ]


def find_sides(source: Source, level: Level, place: Place, linear: Value) -> list[Side]:
    return [
        find_side(source, axis, at, level.extent[axis], linear)
        for axis, at in enumerate(place.point)
    ]


def corner_of(place: Place, sides: Sequence[Side], number: int) -> list[Value]:
    indices = [side.high if number >> axis & 1 else side.low for axis, side in enumerate(sides)]
    return indices + [u32x8(0), u32x8(0), place.layer + place.face][len(sides) :]


@inline
def _all_corners(source: Source, level: Level, place: Place, sides: list[Side]) -> list[Rows]:
    """Along x first."""
    corners: list[Rows] = [corner_of(place, sides, each) for each in unrolled(1 << len(sides))]
    if source.mode.joins_faces:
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
