"""Reads and writes texels by their integer coordinates. Outside the image, nothing is touched."""

from functools import partial

from ..language import (
    Address,
    Mask8,
    Ptr,
    Rows,
    Value,
    as_kind,
    bits_mask,
    f32x8,
    inline,
    maximum,
    routine,
    select,
    u32,
    u32x8,
    u64,
    unlikely,
    unrolled,
)
from ..language.groups import unused
from .compressed import read_compressed
from .formats import Format
from .lookups import BUFFER, WRITE, First, Mode, Texel, from_arguments
from .texels import completed, decode_channels, encode_texel
from .views import (
    Sampler,
    TexelBuffer,
    View,
    buffer_length,
    buffer_start,
    level_extent,
    level_start,
    offsets_in_tiles,
    probe,
    texel_offsets,
)
from .words import load_likely_row, store_words


def _within(extent: Rows, point: Rows) -> Value:
    inside = Mask8(True)
    for part, size in zip(point, extent, strict=False):
        inside &= part < size
    return inside


@inline
def locate_texels(view: View, point: Rows, sample: Value) -> tuple[Value, Value]:
    """In any plain format: each texel's offset on the first level, and whether there is one."""
    (x, y, z), extent = point, [view.extent[axis] for axis in unrolled(3)]
    index = ((z * view.samples + sample) * extent[1] + y) * extent[0] + x
    offsets = u32x8(index * view.texel_size)
    if unlikely(view.tile_shape):
        offsets = u32x8(offsets_in_tiles(view, extent, x, y, z))
    return offsets, _within(extent, point) & (sample < view.samples)


def _locate(view: View, point: Rows, format_: Format, mode: Mode) -> tuple[Value, Value]:
    x, y, *further = point
    offsets_of = partial(offsets_in_tiles, view) if mode.tiled else partial(texel_offsets, format_)
    if not further:
        level, extent = u32(0), [view.extent[0], view.extent[1]]
        offsets, inside = offsets_of(extent, x, y, 0), _within(extent, point)
    else:
        # No image has both levels and samples, so one operand names either.
        (z, either), samples = further, view.samples
        sample = either & select(samples > 1, ~u32(0), 0)
        level = either - sample
        extent = level_extent(view, level & 15, view.is_volume)
        offsets = level_start(view, level) + offsets_of(extent, x, y, z * samples + sample)
        inside = _within((*extent, maximum(view.levels, samples)), point)
    return offsets, inside & (level >= u32(view.min_lod)) if mode.clamps_level else inside


@inline
def _fetch(base: Address, offsets: u32x8, inside: Mask8, point: Rows, format_: Format) -> Rows:
    offsets = select(inside, offsets, 0)
    if format_.channels:
        words = load_likely_row(base, offsets, format_.size)
        channels: Rows = decode_channels(format_, words)
    else:
        channels = read_compressed(format_, base, [offsets], [point])
    return completed(format_, [select(inside, each, 0) for each in channels])


@routine
def access_texels(
    view: View,
    sampler: Sampler,
    key: u64,
    lanes: u32,
    rest: Ptr[f32x8],
    first: First,
    format_: Format,
    mode: Mode,
) -> Texel:
    operands = from_arguments(mode, rest, first)
    point = [as_kind(each, "u") for each in operands.point]
    if mode.kind == BUFFER:
        buffer, point = TexelBuffer.at(sampler), [point[0], u32x8(0)]
        base, offsets = buffer_start(buffer), point[0] * format_.size
        inside = point[0] < buffer_length(buffer)
    else:
        base, (offsets, inside) = view.base, _locate(view, point, format_, mode)
    if mode.probes:
        return Texel.pack([as_kind(select(inside, probe(view, offsets), 0.0), "u")] * 4)
    if mode.tiled and mode.operation == WRITE:
        inside &= probe(view, offsets) == 0
    if mode.operation != WRITE:
        return Texel.pack(_fetch(base, offsets, inside, point, format_))
    words = encode_texel(format_, [as_kind(each, "u") for each in operands.texel])
    store_words(base, offsets, words, inside & bits_mask(lanes), format_.size)
    return unused(Texel)
