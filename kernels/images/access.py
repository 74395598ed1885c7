"""Reads and writes texels by their integer coordinates. Outside the image, nothing is touched."""

from ..language import (
    Mask8,
    Operand,
    Ptr,
    Rows,
    Value,
    any_lane,
    call_pointer,
    exported,
    fill_bytes,
    gather,
    i32x8,
    inline,
    local,
    select,
    u32,
    u32x8,
    unrolled,
)
from .views import ONE, ZERO, View, level_extent, read_at, texel_offsets


@inline
def locate_texels(
    view: View, point: Rows, level: Value, sample: Operand, is_volume: int
) -> tuple[u32x8, Value]:
    """Each texel's offset on its level, and whether there is such a texel."""
    x, y, z = point
    extent = level_extent(view, level & 15, is_volume)
    inside = (x < extent[0]) & (y < extent[1]) & (z < extent[2])
    inside = inside & (level < view.levels) & (sample < view.samples)
    return texel_offsets(view, extent, x, y, z * view.samples + sample), inside


@exported
def fetch_texels(
    view: View,
    result: Ptr[u32x8],
    x: u32x8,
    y: u32x8,
    z: u32x8,
    level: u32x8,
    sample: u32x8,
    mask: Mask8,
    is_volume: int,
) -> None:
    if not view.levels:
        fill_bytes(result, 0, 4 * u32x8.size)
        return
    texel = local(u32x8, 6)
    offsets, inside = locate_texels(view, (x, y, z), level, sample, is_volume)
    if view.levels > 1:
        offsets += gather(u32x8, view.starts, i32x8(level * 4), inside)
    read_at(view, texel, offsets, x, y, mask & inside)
    if any_lane(mask & ~inside):
        for component in range(u32(view.components)):
            texel[component] = select(inside, texel[component], 0)
    texel[ZERO], texel[ONE] = 0, view.one
    for component in unrolled(4):
        result[component] = texel[view.swizzle[component]]


@inline
def write_at(view: View, texels: Ptr[u32x8], offsets: u32x8, mask: Mask8) -> None:
    if any_lane(mask):
        call_pointer(view.write, None, texels, view.base, offsets, mask)
