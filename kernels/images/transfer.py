"""Copies, fills, blits and resolves boxes of texels, on all cores."""

from ..language import (
    Address,
    Mask8,
    Ptr,
    Rows,
    Struct,
    Value,
    all_lanes,
    array,
    as_kind,
    copy_bytes,
    exported,
    f32,
    f32x8,
    i32x8,
    inline,
    kernel,
    lane_indices,
    local,
    mask_bits,
    multiply_add,
    outlined,
    routine,
    u32,
    u32x8,
    u64,
    unrolled,
)
from ..language.routines import routine_for
from ..threads.team import Team, parallel
from . import texels
from .formats import Format
from .lookups import RESOLVE, WRITE, Mode, Operands, look_up
from .tiles import tile_shifts, tiled_offset
from .views import Sampler, View, offsets_in_tiles, texel_offsets
from .words import load_likely_row, load_words, store_words

_TASK_TEXELS = 1 << 15
_FLAT_WRITE, _DEEP_WRITE = Mode(WRITE).key, Mode(WRITE, arrayed=True).key


class Box(Struct):
    """Where the work lies in its target. A task takes whole rows."""

    start: Ptr[u32] = array(3)
    extent: Ptr[u32] = array(3)
    rows: u32  # in a task


class Memory(Struct):
    address: Address
    row_pitch: u64
    slice_pitch: u64
    # With tiles, `address` is that of the level, and these take the place of the pitches.
    tile_shape: u32
    extent: Ptr[u32] = array(2)
    corner: Ptr[u32] = array(3)


class Copy(Struct):
    box: Box
    target: Memory
    source: Memory  # for a fill, one texel
    texel_size: u64


class Blit(Struct):
    """A target texel at p reads its source at origin + scale * p."""

    box: Box
    target: View
    source: View
    sampler: Sampler
    sample_key: u64
    origin: Ptr[f32] = array(3)
    scale: Ptr[f32] = array(3)


class Resolve(Struct):
    box: Box
    target: View
    source: View
    source_start: Ptr[u32] = array(3)
    averages: u32  # or else takes the first sample


@inline
def _share_out(team: Team, task: Address, box: Box) -> None:
    box.rows = max(_TASK_TEXELS // max(box.extent[0], 1), 1)
    parallel(team, task, box, (box.extent[1] * box.extent[2] + box.rows - 1) // box.rows)


@inline
def _rows_of(box: Box, task: u32) -> tuple[u32, u32]:
    return task * box.rows, min((task + 1) * box.rows, box.extent[1] * box.extent[2])


@inline
def _row_in(memory: Memory, box: Box, row: u32) -> Address:
    z, y = row // box.extent[1], row % box.extent[1]
    return memory.address + z * memory.slice_pitch + y * memory.row_pitch


@outlined
def _piece_in(memory: Memory, copy: Copy, row: u32, x: u32, count: Ptr[u32]) -> Address:
    """Lowers the count of texels to those that follow one another."""
    if not memory.tile_shape:
        return _row_in(memory, copy.box, row) + x * copy.texel_size
    within = x, row % copy.box.extent[1], row // copy.box.extent[1]
    point = [memory.corner[axis] + within[axis] for axis in unrolled(3)]
    side = u32(1) << tile_shifts(memory.tile_shape)[0]
    count[0] = min(count[0], side - point[0] % side)
    extent = memory.extent[0], memory.extent[1]
    return memory.address + tiled_offset(memory.tile_shape, extent, point)


@inline
def _repeat(target: Address, texel: Address, texel_size: u64, size: u64) -> None:
    copy_bytes(target, texel, done := texel_size)
    while done < size:
        copy_bytes(target + done, target, min(done, size - done))
        done *= 2


@kernel
def _move_pieces(fills: bool, copy: Copy, task: u32) -> None:
    """For when either side has tiles."""
    count = local(u32)
    for row in range(*_rows_of(copy.box, task)):
        x = u32(0)
        while x < copy.box.extent[0]:
            count[0] = copy.box.extent[0] - x
            target = _piece_in(copy.target, copy, row, x, count)
            if fills:
                _repeat(target, copy.source.address, copy.texel_size, count[0] * copy.texel_size)
            else:
                source = _piece_in(copy.source, copy, row, x, count)
                copy_bytes(target, source, count[0] * copy.texel_size)
            x += count[0]


@kernel
def _copy_rows(copy: Copy, task: u32) -> None:
    box = copy.box
    for row in range(*_rows_of(box, task)):
        size = box.extent[0] * copy.texel_size
        copy_bytes(_row_in(copy.target, box, row), _row_in(copy.source, box, row), size)


@kernel
def _fill_rows(copy: Copy, task: u32) -> None:
    box = copy.box
    first, end = _rows_of(box, task)
    model, size = _row_in(copy.target, box, first), box.extent[0] * copy.texel_size
    _repeat(model, copy.source.address, copy.texel_size, size)
    for row in range(first + 1, end):
        copy_bytes(_row_in(copy.target, box, row), model, size)


@kernel
def _blit_rows(blit: Blit, task: u32) -> None:
    box, source, target, sampler = blit.box, blit.source, blit.target, blit.sampler
    for row in range(*_rows_of(box, task)):
        y, z = row % box.extent[1], row // box.extent[1]
        v, w = [
            blit.origin[at] + (f32(each) + 0.5) * blit.scale[at] for at, each in ((1, y), (2, z))
        ]
        for first in range(0, box.extent[0], 8):
            column = lane_indices(u32x8) + first
            u = blit.origin[0] + (f32x8(i32x8(column)) + 0.5) * blit.scale[0]
            texel = look_up(source, sampler, blit.sample_key, 255, Operands([u, v, w]))
            place = [box.start[0] + column, box.start[1] + y, box.start[2] + z, u32(0)]
            lanes = mask_bits(column < box.extent[0])
            if target.extent[2] > 1:
                look_up(target, sampler, _DEEP_WRITE, lanes, Operands(place, texel=texel))
            else:
                look_up(target, sampler, _FLAT_WRITE, lanes, Operands(place[:2], texel=texel))


def _row_start(view: View, start: Value, row: Rows, format_: Format) -> Value:
    extent = [view.extent[0], view.extent[1]]
    return texel_offsets(
        format_, extent, start[0], start[1] + row[0], (start[2] + row[1]) * view.samples
    )


@inline
def _averaged(source: View, offsets: u32x8, first: Rows, format_: Format) -> Rows:
    """The words of the mean of all samples. Away from edges, they are all as the `first`."""
    pitch, alike = source.extent[0] * source.extent[1] * format_.size, Mask8(True)
    for sample in range(1, source.samples):
        words = load_likely_row(source.base + sample * pitch, offsets, format_.size)
        for one, other in zip(first, words, strict=True):
            alike &= one == other
    if all_lanes(alike):
        return first
    total, share = [f32x8(0)] * len(format_.components), 1 / f32(source.samples)
    for sample in range(source.samples):
        words = load_words(source.base + sample * pitch, offsets, format_.size)
        pairs = zip(texels.decode_channels(format_, words), total, strict=True)
        total = [multiply_add(as_kind(value, "f"), share, so_far) for value, so_far in pairs]
    return texels.encode_texel(format_, texels.completed(format_, total))


@routine
def resolve_rows(resolve: Resolve, task: u32, format_: Format) -> None:
    box, source, target = resolve.box, resolve.source, resolve.target
    for row in range(*_rows_of(box, task)):
        place = row % box.extent[1], row // box.extent[1]
        read = _row_start(source, resolve.source_start, place, format_)
        written = _row_start(target, box.start, place, format_)
        for first in range(0, box.extent[0], 8):
            column = lane_indices(u32x8) + first
            along = min(column, box.extent[0] - 1) * format_.size
            words = load_likely_row(source.base, read + along, format_.size)
            if not format_.is_integer and resolve.averages:
                words = _averaged(source, read + along, words, format_)
            offsets = written + along
            if target.tile_shape:
                extent, start = [target.extent[0], target.extent[1]], box.start
                offsets = offsets_in_tiles(
                    target, extent, start[0] + column, start[1] + place[0], start[2] + place[1]
                )
            store_words(target.base, offsets, words, column < box.extent[0], format_.size)


@exported
def copy_box(team: Team, copy: Copy) -> None:
    has_tiles = copy.target.tile_shape | copy.source.tile_shape
    _share_out(team, _move_pieces.pointer(False) if has_tiles else _copy_rows.pointer(), copy.box)


@exported
def fill_box(team: Team, copy: Copy) -> None:
    has_tiles = copy.target.tile_shape
    _share_out(team, _move_pieces.pointer(True) if has_tiles else _fill_rows.pointer(), copy.box)


@exported
def blit_box(team: Team, blit: Blit) -> None:
    _share_out(team, _blit_rows.pointer(), blit.box)


@exported
def resolve_box(team: Team, resolve: Resolve) -> None:
    if task := routine_for(resolve.source.routines, Mode(RESOLVE).key):
        _share_out(team, task, resolve.box)


@exported
def encode_texel(view: View, components: Ptr[u32]) -> None:
    """Writes the first texel of a view."""
    operands = Operands([u32(0), u32(0)], texel=[components[each] for each in unrolled(4)])
    look_up(view, Address(0), _FLAT_WRITE, 1, operands)
