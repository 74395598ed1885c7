"""Reads texels of compressed formats: by a call, since decoding a block takes much code."""

from collections.abc import Sequence

from ..language import (
    Address,
    Ptr,
    Rows,
    Value,
    exported,
    f32,
    floor,
    load,
    local,
    spill,
    store,
    u32,
    unrolled,
)
from . import srgb
from .blocks import decode_block
from .formats import FORMATS, Format
from .words import load_places, stacked


def _linear(value: Value, is_rough: int) -> Value:
    code = floor(value * 255 + 0.5)
    return srgb.roughly_linear_from_code(code) if is_rough else srgb.linear_from_code(code)


@exported
def _decompress(
    channels: Ptr[f32],
    base: Address,
    offsets: Ptr[u32],
    within: Ptr[u32],
    number: int,
    lanes: int,
    is_rough: int,
) -> None:
    """`within` has each texel's place in its block."""
    format_ = list(FORMATS.values())[number]
    words = load_places([base + offsets[lane] for lane in unrolled(lanes)], format_.size)
    for index, value in enumerate(decode_block(format_, words, load(u32.lanes(lanes), within))):
        is_curved = format_.numeric == "SRGB" and index < 3
        store(channels + index * lanes, 0, _linear(value, is_rough) if is_curved else value)


def read_compressed(
    format_: Format, base: Value, offsets: Rows, points: Sequence[Rows], is_filtered: bool = False
) -> Rows:
    """The channels at all of `offsets`, stacked. Each has its point, whose x and y count."""
    step = 1 if format_.layout in ("BC6H", "BC7") else min(len(offsets), 2)
    type_, number = f32.lanes(8 * step), list(FORMATS).index(format_.name)
    is_rough, texels = is_filtered and format_.numeric == "SRGB", []
    places = [(y & 3) * 4 + (x & 3) for x, y, *_ in points]
    for at in range(0, len(offsets), step):
        channels = local(type_, 4)
        blocks, within = (spill(stacked(each[at : at + step])) for each in (offsets, places))
        _decompress(channels, base, blocks, within, number, type_.count, is_rough)
        texels.append([channels[index] for index in range(len(format_.components))])
    return [stacked(each) for each in zip(*texels, strict=True)]
