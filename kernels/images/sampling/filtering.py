"""Combines the texels around a point."""

from collections.abc import Sequence

from ...language import Mask8, Rows, Value, any_lane, inline, maximum, minimum, multiply_add, select
from ..lookups import AVERAGE, MINIMUM, NO_LOD
from .corners import Level, corner_of, find_sides, read_corners, read_stack, tiled
from .footprints import Place, Source
from .wrapping import Side


def mix(source: Source, first: Rows, second: Rows, fraction: Value) -> list[Value]:
    """Where `second` has no weight it has no effect, even if it is infinite."""
    reduction, mixed, fraction = source.mode.reduction, [], tiled(fraction, first[0])
    is_finite = "FLOAT" not in source.format.numeric or source.mode.compares
    for one, other in zip(first, second, strict=True):
        if reduction == AVERAGE and is_finite:
            mixed.append(multiply_add(other - one, fraction, one))
            continue
        if reduction == AVERAGE:
            one *= 1 - fraction
            both = multiply_add(other, fraction, one)
        else:
            both = (minimum if reduction == MINIMUM else maximum)(one, other)
        mixed.append(select(fraction > 0, both, one))
    return mixed


def halves(value: Value) -> tuple[Value, Value]:
    middle = value.ty.count // 2
    return value[:middle], value[middle:]


def _mix_corners(source: Source, stacks: Sequence[Rows], sides: Sequence[Side]) -> Rows:
    texel = mix(source, stacks[0], stacks[1], sides[0].fraction)
    for side in reversed(sides[1:]):
        low, high = zip(*map(halves, texel), strict=True)
        texel = mix(source, low, high, side.fraction)
    return texel


@inline
def filter_level(source: Source, level: Level, place: Place, linear: Mask8) -> Rows:
    mode, sides = source.mode, find_sides(source, level, place, linear)
    filters = mode.magnifies_linearly or mode.minifies_linearly
    # A pass that maps pixels to texels reads one for each. With levels, few lookups are so lucky.
    may_be_centred = mode.lod == NO_LOD and len(sides) > 1 and source.format.channels
    if filters and (not may_be_centred or any_lane(max(*[side.fraction for side in sides]) > 0)):
        return _mix_corners(source, read_corners(source, level, place, sides), sides)
    return read_stack(source, level, [corner_of(place, sides, 0)])
