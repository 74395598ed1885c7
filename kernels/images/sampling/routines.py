"""Sampling, gathering and querying, each compiled for one format and Mode."""

from ...language import (
    Mask8,
    Ptr,
    Rows,
    Value,
    any_lane,
    as_kind,
    bits_mask,
    boolean,
    clamp,
    f32,
    f32x8,
    highest_lane,
    i32x8,
    inline,
    minimum,
    multiply_add,
    routine,
    select,
    u32,
    u32x8,
    u64,
    unrolled,
)
from ..blocks import normalized
from ..formats import Format
from ..lookups import (
    CUBE,
    GATHER,
    NO_LOD,
    ONE_LEVEL,
    QUERY_LOD,
    SAMPLE,
    TWO_LEVELS,
    First,
    Mode,
    Texel,
    from_arguments,
)
from ..texels import completed
from ..views import Sampler, View
from .corners import find_sides, first_level, nth_level, read_corners, scales
from .filtering import filter_level, halves, mix
from .footprints import (
    Footprint,
    Place,
    Source,
    biased_lod,
    choose_levels,
    clamped_lod,
    locate,
    measure,
)


def _tap(source: Source, place: Place, footprint: Footprint, number: Value) -> Place:
    """Lanes that have had all their taps stay at their last."""
    along = multiply_add(minimum(number, footprint.taps), 1 / (footprint.taps + 1), -0.5)
    pairs = zip(place.point, footprint.line, strict=True)
    point = [multiply_add(step, along, at) for at, step in pairs]
    if source.mode.kind == CUBE:
        point = [clamp(at, 0.0, 1.0) for at in point]
    return place._replace(point=point)


@inline
def _filter_footprint(source: Source, place: Place) -> Rows:
    """A running mean over the levels, and over the taps on each. Loops make for small code."""
    mode, footprint, active = source.mode, measure(source), bits_mask(source.detail)
    lod = clamped_lod(source, biased_lod(source, footprint))
    linear = Mask8(mode.minifies_linearly)
    if mode.minifies_linearly != mode.magnifies_linearly:
        linear = (lod > 0) == linear
    finer, coarser = choose_levels(source, lod)
    taps = highest_lane(select(active, footprint.taps, 1.0)) if mode.anisotropic else None
    mean, weight = [f32x8(0)] * len(scales(source)), f32x8(0)
    number, share, is_first = u32x8(i32x8(finer)), 1 - coarser, boolean(True)
    blends = any_lane(active & (coarser > 0)) if mode.mipmaps == TWO_LEVELS else boolean(False)
    while True:
        level = first_level(source) if mode.mipmaps == ONE_LEVEL else nth_level(source, number)
        if mode.anisotropic:
            tap = f32(0)
            while tap < taps:
                own = select(tap < footprint.taps, share, 0.0)
                tap, weight = tap + 1, weight + own
                texel = filter_level(source, level, _tap(source, place, footprint, tap), linear)
                mean = list(texel) if is_first else mix(source, mean, texel, own / weight)
                is_first = boolean(False)
        else:
            texel = filter_level(source, level, place, linear)
            if mode.mipmaps != TWO_LEVELS:
                return texel
            mean = list(texel) if is_first else mix(source, mean, texel, coarser)
        if not blends:
            return mean
        number, share = min(number + 1, source.view.levels - 1), coarser
        blends = is_first = boolean(False)


def _sample(source: Source) -> Rows:
    place, mode = locate(source), source.mode
    if mode.lod == NO_LOD:
        texel = filter_level(source, first_level(source), place, mode.magnifies_linearly)
    else:
        texel = _filter_footprint(source, place)
    pairs = zip(texel, scales(source), strict=True)
    channels = [normalized(each, scale) if scale > 1 else each for each, scale in pairs]
    return completed(source.format, channels)


def _gathered(lower: Value, higher: Value) -> Rows:
    (upper_left, lower_left), (upper_right, lower_right) = halves(lower), halves(higher)
    return [lower_left, lower_right, upper_right, upper_left]


@inline
def _gather(source: Source) -> Rows:
    level, place = first_level(source), locate(source)
    stacks = read_corners(source, level, place, find_sides(source, level, place, Mask8(True)))
    if source.mode.clamps_level:  # the one level that a gather reads may be out of bounds
        stacks = [
            [select(source.view.min_lod < 1, each, 0.0) for each in stack] for stack in stacks
        ]
    lower, higher = [completed(source.format, each) for each in stacks]
    for component in unrolled(3):
        if source.detail == component:  # LLVM moves the decoding of each into its branch
            return _gathered(lower[component], higher[component])
    return _gathered(lower[3], higher[3])


def _query_lod(source: Source) -> Rows:
    """The level that would be read, and the level of detail before its clamps."""
    lod = biased_lod(source, measure(source))
    level, coarser = choose_levels(source, clamped_lod(source, lod))
    return [as_kind(level + coarser, "u"), as_kind(lod, "u"), u32x8(0), u32x8(0)]


_ANSWERS = {SAMPLE: _sample, GATHER: _gather, QUERY_LOD: _query_lod}


@routine
def sample_image(
    view: View,
    sampler: Sampler,
    key: u64,
    detail: u32,
    rest: Ptr[f32x8],
    first: First,
    format_: Format,
    mode: Mode,
    may_overread: bool,
) -> Texel:
    operands = from_arguments(mode, rest, first)
    source = Source(view, sampler, detail, operands, format_, mode, may_overread)
    return Texel.pack(_ANSWERS[mode.operation](source))
