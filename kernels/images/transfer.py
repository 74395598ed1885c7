"""Copies, fills, blits and resolves boxes of texels, on all cores."""

from ..language import (
    Address,
    Ptr,
    Rows,
    Struct,
    array,
    copy_bytes,
    exported,
    f32,
    f32x8,
    fill_bytes,
    i32x8,
    inline,
    kernel,
    lane_indices,
    local,
    u32,
    u32x8,
    u64,
    unrolled,
)
from ..threads.team import Team, parallel
from .access import locate_texels, write_at
from .sampling import Lookup, sample_image
from .views import Sampler, View, read_at

_TASK_TEXELS = 1 << 15


class Box(Struct):
    """Where the work lies in its target. A task takes whole rows."""

    start: Ptr[u32] = array(3)
    extent: Ptr[u32] = array(3)
    rows: u32  # in a task


class Memory(Struct):
    address: Address
    row_pitch: u64
    slice_pitch: u64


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
    model, size, done = (
        _row_in(copy.target, box, first),
        box.extent[0] * copy.texel_size,
        copy.texel_size,
    )
    copy_bytes(model, copy.source.address, done)
    while done < size:
        copy_bytes(model + done, model, min(done, size - done))
        done *= 2
    for row in range(first + 1, end):
        copy_bytes(_row_in(copy.target, box, row), model, size)


@inline
def _eight_texels(box: Box, start: Ptr[u32], row: u32, column: u32) -> Rows:
    x = lane_indices(u32x8) + (start[0] + column)
    return x, start[1] + row % box.extent[1], start[2] + row // box.extent[1]


@inline
def _put(view: View, box: Box, texels: Ptr[u32x8], point: Rows) -> None:
    offsets, inside = locate_texels(view, point, u32(0), u32(0), False)
    write_at(view, texels, offsets, inside & (point[0] < box.start[0] + box.extent[0]))


@kernel
def _blit_rows(blit: Blit, task: u32) -> None:
    box, lookup = blit.box, local(Lookup)
    fill_bytes(lookup, 0, Lookup.SIZE)
    for row in range(*_rows_of(box, task)):
        for column in range(0, box.extent[0], 8):
            point = _eight_texels(box, box.start, row, column)
            for axis in unrolled(3):
                centre = f32x8(i32x8(point[axis] - box.start[axis])) + 0.5
                lookup.point[axis] = blit.origin[axis] + centre * blit.scale[axis]
            if blit.source.extent[2] > 1:
                sample_image(blit.source, blit.sampler, lookup, True, 3, 0)
            else:
                sample_image(blit.source, blit.sampler, lookup, True, 2, 0)
            _put(blit.target, box, lookup.texel, point)


@kernel
def _resolve_rows(resolve: Resolve, task: u32) -> None:
    box, source, total, texel = resolve.box, resolve.source, local(f32x8, 4), local(f32x8, 4)
    count = source.samples if resolve.averages else u32(1)
    for row in range(*_rows_of(box, task)):
        for column in range(0, box.extent[0], 8):
            point = _eight_texels(box, resolve.source_start, row, column)
            for sample in range(count):
                offsets, inside = locate_texels(source, point, u32(0), sample, False)
                read_at(source, texel, offsets, u32(0), u32(0), inside)
                for component in unrolled(4):
                    share = texel[component] / f32(count) if count > 1 else texel[component]
                    total[component] = total[component] + share if sample else share
            _put(resolve.target, box, total, _eight_texels(box, box.start, row, column))


@exported
def copy_box(team: Team, copy: Copy) -> None:
    _share_out(team, _copy_rows.pointer(), copy.box)


@exported
def fill_box(team: Team, copy: Copy) -> None:
    _share_out(team, _fill_rows.pointer(), copy.box)


@exported
def blit_box(team: Team, blit: Blit) -> None:
    _share_out(team, _blit_rows.pointer(), blit.box)


@exported
def resolve_box(team: Team, resolve: Resolve) -> None:
    _share_out(team, _resolve_rows.pointer(), resolve.box)


@exported
def encode_texel(view: View, components: Ptr[u32]) -> None:
    """Writes one texel at the view's base."""
    texels = local(u32x8, 4)
    for component in unrolled(4):
        texels[component] = components[component]
    write_at(view, texels, 0, lane_indices(u32x8) == 0)
