"""Reads and writes a block of an attachment, as two rows of four texels.

A thread owns its tile, so it writes whole rows back. Only at the edge of the render area does it
work on a copy, and touch no texel that is not covered.
"""

import math
from typing import NamedTuple

from ...images.tiles import tile_shifts
from ...images.views import View, offsets_in_tiles
from ...language import (
    Address,
    Rows,
    Type,
    Value,
    cold,
    concatenate,
    copy_bytes,
    exported,
    inline,
    load,
    local,
    select,
    set_bits,
    shuffle,
    store,
    table,
    u8,
    u32,
    u32x8,
    u64,
    unlikely,
)
from ...language.types import number
from ..frames import LANE_X, LANE_Y, Block

_ROW_ORDER = (0, 1, 4, 5, 2, 3, 6, 7)  # from lanes to places in the two rows, and back
_LARGEST_TEXEL = 16


class Surface(NamedTuple):
    view: View
    size: int  # of a texel
    base: Address
    row_pitch: u64
    sample_pitch: u64
    slice_pitch: u64
    spare: Address


class Window(NamedTuple):
    """One sample of a block, while it is open."""

    start: Address  # in the attachment
    rows: Rows  # where it is worked on
    old: Rows  # what those held


@inline
def surface_of(view: View, size: int) -> Surface:
    row = u64(view.extent[0]) * size
    plane = row * view.extent[1]
    row = select(view.tile_shape != 0, u64(size) << u64(tile_shifts(view.tile_shape)[0]), row)
    return Surface(
        view, size, view.base, row, plane, plane * view.samples, local(u8, 8 * _LARGEST_TEXEL)
    )


@exported
def _start_in_tiles(view: View, block: Block) -> Address:
    """A block lies within one tile."""
    extent, slice_ = (view.extent[0], view.extent[1]), block.packet.slices[block.lane]
    return view.base + offsets_in_tiles(view, extent, u32(block.x), u32(block.y), slice_)


@inline
def block_start(surface: Surface, block: Block) -> Address:
    if unlikely(surface.view.tile_shape):
        return _start_in_tiles(surface.view, block)
    slice_start = surface.base + block.packet.slices[block.lane] * surface.slice_pitch
    return slice_start + (u64(block.y) * surface.row_pitch + u64(block.x) * surface.size)


@exported
def copy_texels(
    target: Address, target_pitch: u64, source: Address, source_pitch: u64, size: u64, lanes: u32
) -> None:
    for lane in set_bits(lanes):
        x, y = table(bytes(LANE_X), u8)[lane] * size, table(bytes(LANE_Y), u8)[lane]
        copy_bytes(target + (y * target_pitch + x), source + (y * source_pitch + x), size)


@cold
def _copy_rarely(
    target: Address, target_pitch: u64, source: Address, source_pitch: u64, size: u64, lanes: u32
) -> None:
    """Tells the compiler to keep its registers for the usual path."""
    copy_texels(target, target_pitch, source, source_pitch, size, lanes)


def _unit(size: int) -> Type:
    """The widest integer, up to a word, that divides a texel."""
    return number("u", 8 * math.gcd(size, 4))


@inline
def open_window(surface: Surface, block: Block, start: Address, lanes: u32) -> Window:
    size, spare = surface.size, surface.spare
    rows = [start, start + surface.row_pitch]
    if block.at_edge:
        _copy_rarely(spare, 4 * size, start, surface.row_pitch, size, lanes)
        rows = [spare, spare + 4 * size]
    row = _unit(size).lanes(4 * size // _unit(size).size)
    return Window(start, rows, [load(row, place) for place in rows])


def words_in(window: Window) -> list[Value]:
    """The texels, a row for each of their words."""
    top, bottom = window.old
    count, bits = top.ty.count // 4, top.ty.bits
    words: list[Value] = []
    for part in range(count):
        units = u32x8(shuffle(top, [place * count + part for place in _ROW_ORDER], bottom))
        shift = part * bits % 32
        words.append(words.pop() | units << shift if shift else units)
    return words


def _new_rows(window: Window, words: Rows, lanes: Value) -> list[Value]:
    unit, count = window.old[0].ty.element, window.old[0].ty.count // 4
    parts = [
        unit.lanes(8)(words[at // 32] >> at % 32) for at in range(0, count * unit.bits, unit.bits)
    ]
    parts += parts[-1:] * (count == 3)
    while len(parts) > 1:
        parts = [concatenate(*pair) for pair in zip(parts[::2], parts[1::2], strict=True)]
    rows = []
    for old, order in zip(window.old, (_ROW_ORDER[:4], _ROW_ORDER[4:]), strict=True):
        new = shuffle(parts[0], [8 * part + lane for lane in order for part in range(count)])
        bits = old.ty(*(1 << lane for lane in order for _ in range(count)))
        rows.append(select(bits & unit(lanes) != 0, new, old))
    return rows


@inline
def write_window(surface: Surface, block: Block, window: Window, words: Rows, lanes: u32) -> None:
    for index, row in enumerate(_new_rows(window, words, lanes)):
        store(window.rows[index], 0, row)
    if block.at_edge:
        size = surface.size
        _copy_rarely(window.start, surface.row_pitch, surface.spare, 4 * size, size, lanes)
