"""Reads and writes texels by their integer coordinates. Outside the image, nothing is touched."""

from ..language import Mask8, Rows, Value, bits_mask, routine, select, u32x8, unrolled
from .formats import Format
from .lookups import Access, answer
from .texels import decode_channels, encode_texel, read_compressed
from .views import View, level_extent, level_start, texel_offsets
from .words import load_likely_row, store_words


def _within(extent: Rows, point: Rows) -> Value:
    inside = Mask8(True)
    for part, size in zip(point, extent, strict=False):
        inside &= part < size
    return inside


def locate_texels(view: View, point: Rows, sample: Value) -> tuple[Value, Value]:
    """In any plain format: each texel's offset on the first level, and whether there is one."""
    (x, y, z), extent = point, [view.extent[axis] for axis in range(3)]
    index = ((z * view.samples + sample) * extent[1] + y) * extent[0] + x
    return u32x8(index * view.texel_size), _within(extent, point) & (sample < view.samples)


def _locate(view: View, access: Access, format_: Format, arrayed: int) -> tuple[Value, Value]:
    x, y = access.point[0], access.point[1]
    if not arrayed:
        extent = [view.extent[0], view.extent[1]]
        return texel_offsets(format_, extent, x, y, 0), _within(extent, (x, y))
    z, level, sample, samples = access.point[2], access.level, access.sample, view.samples
    extent = level_extent(view, level & 15, view.is_volume)
    inside = _within((*extent, view.levels, samples), (x, y, z, level, sample))
    offsets = texel_offsets(format_, extent, x, y, z * samples + sample)
    return level_start(view, level) + offsets, inside


@routine
def fetch_texels(view: View, access: Access, format_: Format, arrayed: int) -> None:
    offsets, inside = _locate(view, access, format_, arrayed)
    offsets = select(inside, offsets, 0)
    if format_.channels:
        words = load_likely_row(view.base, offsets, format_.size)
        channels: Rows = decode_channels(format_, words, offsets)
    else:
        channels = read_compressed(format_, view.base, offsets, access.point[0], access.point[1])
    answer(view, access, format_, [select(inside, each, 0) for each in channels])


@routine
def store_texels(view: View, access: Access, format_: Format, arrayed: int) -> None:
    offsets, inside = _locate(view, access, format_, arrayed)
    words = encode_texel(format_, [access.texel[index] for index in unrolled(4)])
    store_words(view.base, offsets, words, inside & bits_mask(access.lanes), format_.size)
