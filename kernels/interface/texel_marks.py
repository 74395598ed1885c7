"""Marks the texels that a shader touches.

Of a filtered lookup only the nearest texel is marked, so that no race is made up.
"""

from ..images.lookups import CLAMP_TO_EDGE, REPEAT, Mode
from ..images.views import Sampler, View, offsets_in_tiles
from ..language import (
    Ptr,
    Struct,
    array,
    clamp,
    exported,
    f32,
    floor,
    inline,
    set_bits,
    u32,
    u64,
    unrolled,
)
from ..limits import LANES
from .marks import Marks, mark_bytes

_ADDRESSING = Mode(address_u=1).key, Mode(address_v=1).key, Mode(address_w=1).key
_UNNORMALIZED = Mode(unnormalized=1).key
_FIELD_VALUES = _ADDRESSING[1] // _ADDRESSING[0]


class Texels(Struct):
    """In rows of lanes."""

    point: Ptr[u32] = array(3 * LANES)  # x, y and the slice
    either: Ptr[u32] = array(LANES)  # the level, or the sample


class Lookups(Struct):
    point: Ptr[f32] = array(3 * LANES)
    layer: Ptr[f32] = array(LANES)
    lod: Ptr[f32] = array(LANES)
    axes: u32
    has_lod: u32  # if not, `lod` is the least, and any level above that may be read


@inline
def _extent(view: View, axis: int, level: u32) -> u32:
    shift = level * u32(view.is_volume) if axis == 2 else level
    return max(view.extent[axis] >> shift, min(view.extent[axis], 1))


@inline
def _mark(marks: Marks, use: u32, view: View, x: u32, y: u32, z: u32, either: u32) -> None:
    sample = either if view.samples > 1 else u32(0)
    level = either - sample
    if level >= view.levels or sample >= view.samples:
        return
    width, height, depth = [_extent(view, axis, level) for axis in (0, 1, 2)]
    if x < width and y < height and z < depth:
        side, size = u32(view.block_side), u64(view.texel_size)
        across, down = [(each + side - 1) // side for each in (width, height)]
        index = (u64(z * view.samples + sample) * down + y // side) * across + x // side
        offset = (
            u64(offsets_in_tiles(view, (width, height), x, y, z))
            if view.tile_shape
            else index * size
        )
        mark_bytes(marks, use, u64(view.base) + view.starts[level] + offset, size)


@exported
def mark_texels(marks: Marks, use: u32, view: View, texels: Texels, lanes: u32) -> None:
    for lane in set_bits(lanes):
        x, y, z = [texels.point[axis * LANES + lane] for axis in (0, 1, 2)]
        _mark(marks, use, view, x, y, z, texels.either[lane])


@inline
def _texel_at(sampler: Sampler, axis: int, place: f32, size: u32) -> u32:
    """`size`, which is outside, under the address modes that are not followed."""
    mode = sampler.key // _ADDRESSING[axis] % _FIELD_VALUES
    within = place - floor(place) if mode == REPEAT else place
    texel = within if sampler.key & _UNNORMALIZED else within * f32(size)
    if mode == CLAMP_TO_EDGE:
        texel = clamp(texel, 0.0, f32(size) - 1)
    return u32(texel) if 0 <= texel < f32(size) else size


@inline
def _nearest(number: f32, count: u32) -> u32:
    return u32(min(number + 0.5, f32(count - 1))) if number > 0 else u32(0)


@inline
def _mark_lookup(
    marks: Marks, use: u32, view: View, sampler: Sampler, lookups: Lookups, lane: u32, level: u32
) -> None:
    x, y, z = [
        _texel_at(sampler, axis, lookups.point[axis * LANES + lane], _extent(view, axis, level))
        for axis in unrolled(3)
    ]
    slice_ = z if lookups.axes == 3 else _nearest(lookups.layer[lane], view.extent[2])
    _mark(marks, use, view, x, y if lookups.axes > 1 else u32(0), slice_, level)


@exported
def mark_lookups(
    marks: Marks, use: u32, view: View, sampler: Sampler, lookups: Lookups, lanes: u32
) -> None:
    """Where the level is left to the sampler, the first lane stands for all."""
    for lane in set_bits(lanes if view.levels else u32(0)):
        lod = lookups.lod[lane] + sampler.bias if lookups.has_lod else lookups.lod[lane]
        first = _nearest(clamp(lod, sampler.min_lod, sampler.max_lod), view.levels)
        last = first if lookups.has_lod else _nearest(sampler.max_lod, view.levels)
        for level in range(first, last + 1):
            _mark_lookup(marks, use, view, sampler, lookups, lane, level)
        if last > first:
            return
