"""Sampling, gathering and querying, each compiled for one format and Mode."""

from ...language import (
    Mask8,
    Rows,
    Value,
    any_lane,
    as_kind,
    bits_mask,
    clamp,
    f32,
    f32x8,
    highest_lane,
    i32,
    i32x8,
    inline,
    multiply_add,
    routine,
    select,
    u32,
    u32x8,
    unrolled,
)
from ..blocks import normalized
from ..formats import Format
from ..lookups import CUBE, NO_LOD, ONE_LEVEL, TWO_LEVELS, Lookup, Mode, answer
from ..texels import completed
from ..views import ONE, Sampler, View
from .filtering import (
    all_corners,
    filter_level,
    find_sides,
    first_level,
    mix,
    nth_level,
    read_corners,
    scales,
)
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

_GATHERED = (2, 3, 1, 0)  # corners, in the order of a gather's components


def _tap(source: Source, place: Place, footprint: Footprint, number: Value) -> Place:
    along = (number + 1) / (footprint.taps + 1) - 0.5
    pairs = zip(place.point, footprint.line, strict=True)
    point = [select(along != 0, multiply_add(step, along, at), at) for at, step in pairs]
    if source.mode.kind == CUBE:
        point = [clamp(at, 0.0, 1.0) for at in point]
    return place._replace(point=point)


@inline
def _filter_footprint(source: Source, place: Place) -> Rows:
    """A running mean over the taps and their levels. One loop serves both, for smaller code."""
    mode, footprint, active = source.mode, measure(source), bits_mask(source.lookup.lanes)
    lod = clamped_lod(source, biased_lod(source, footprint))
    linear = select(lod > 0, Mask8(mode.minifies_linearly), Mask8(mode.magnifies_linearly))
    finer, coarser = choose_levels(source, lod)
    blends = u32(any_lane(active & (coarser > 0))) if mode.mipmaps == TWO_LEVELS else u32(0)
    taps = u32(highest_lane(select(active, footprint.taps, 1.0))) if mode.anisotropic else 1
    mean, weight, step = [f32x8(0)] * len(scales(source)), f32x8(0), u32(0)
    while True:
        rung, at, fraction = step & blends, place, coarser
        if mode.anisotropic:
            tap = f32(i32(step >> blends))
            share = select(tap < footprint.taps, select(rung != 0, coarser, 1 - coarser), 0.0)
            weight += share
            at, fraction = _tap(source, place, footprint, tap), share / weight
        if mode.mipmaps == ONE_LEVEL:
            level = first_level(source)
        else:
            level = nth_level(source, min(u32x8(i32x8(finer)) + rung, source.view.levels - 1))
        texel = filter_level(source, level, at, linear)
        if not (mode.anisotropic or mode.mipmaps == TWO_LEVELS):
            return texel
        mean = mix(source, mean, texel, fraction) if step else list(texel)
        step += 1
        if step == taps << blends:
            return mean


@routine
def sample_image(view: View, lookup: Lookup, sampler: Sampler, format_: Format, mode: Mode) -> None:
    source = Source(view, lookup, sampler, format_, mode)
    place = locate(source)
    if mode.lod == NO_LOD:
        texel = filter_level(source, first_level(source), place, mode.magnifies_linearly)
    else:
        texel = _filter_footprint(source, place)
    pairs = zip(texel, scales(source), strict=True)
    answer(
        view,
        lookup,
        format_,
        [normalized(each, scale) if scale > 1 else each for each, scale in pairs],
    )


@routine
def gather_image(view: View, lookup: Lookup, sampler: Sampler, format_: Format, mode: Mode) -> None:
    source = Source(view, lookup, sampler, format_, mode)
    level, place = first_level(source), locate(source)
    sides = find_sides(source, level, place, Mask8(True))
    texels = read_corners(source, level, all_corners(source, level, place, sides))
    corners = [completed(format_, texels[number]) for number in _GATHERED]
    chosen = view.swizzle[lookup.component & 3]
    for component in unrolled(4):
        if chosen == component:  # LLVM moves the decoding of each into its branch
            for index, words in enumerate(corners):
                lookup.texel[index] = words[component]
            return
    for index in unrolled(4):
        lookup.texel[index] = select(chosen == ONE, view.one, 0)


@routine
def query_lod(view: View, lookup: Lookup, sampler: Sampler, format_: Format, mode: Mode) -> None:
    """Leaves the level that would be read, and the level of detail before its clamps."""
    source = Source(view, lookup, sampler, format_, mode)
    lod = biased_lod(source, measure(source))
    level, coarser = choose_levels(source, clamped_lod(source, lod))
    lookup.texel[0], lookup.texel[1] = as_kind(level + coarser, "u"), as_kind(lod, "u")
