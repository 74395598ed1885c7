"""Links the triangles of a bottom level to their opacity micromaps, and trims their boxes."""

from ...language import (
    Rows,
    any_lane,
    boolean,
    concatenate,
    f32x8,
    i32x8,
    inline,
    kernel,
    load,
    u8,
    u16,
    u32,
    u64,
    unrolled,
)
from ...threads.team import parallel
from ..format.boxes import box_between, empty_box
from ..format.geometries import micromap_addresses, micromap_indices
from ..format.layout import (
    ALLOW_DISABLING_MICROMAPS,
    ALLOW_UPDATE,
    FIRST_SPECIAL_INDEX,
    NO_MICROMAP,
    Header,
)
from ..format.micromaps import OUTLINE_STEPS, TRANSPARENT, has_triangle, outlines_of
from .inputs import MicromapSource
from .job import Job, geometry_number

_TRIANGLES_PER_TASK = 1 << 14
_SLACK = 2.0**-9  # of a weight, for what the triangle test rounds
_ROUNDING = 2.0**-21  # of a coordinate


@inline
def micromap_index(source: MicromapSource, triangle: u32) -> u32:
    """What a structure stores for one triangle of a geometry."""
    if not source.micromap and not source.index_size:
        return NO_MICROMAP
    index, place = triangle, source.indices + u64(triangle) * source.stride
    for type_ in (u8, u16, u32):
        if source.index_size == type_.size:
            index = u32(load(type_, place))
            widened = index | (0xFFFFFFFF << type_.bits)
            if widened >= FIRST_SPECIAL_INDEX:
                return widened
    return u32(min(u64(index) + source.base, NO_MICROMAP - 1))


@kernel
def _write_indices(job: Job, task: u32) -> None:
    indices, begin = micromap_indices(job.target), task * _TRIANGLES_PER_TASK
    end = min(begin + _TRIANGLES_PER_TASK, job.primitive_count)
    while begin < end:
        number = geometry_number(job, begin)
        first = job.geometries[number].first
        stop = min(end, first + job.geometries[number].count)
        for ordinal in range(begin, stop):
            indices[ordinal] = micromap_index(job.micromaps[number], ordinal - first)
        begin = stop


@kernel
def link_micromaps(job: Job) -> None:
    for number in range(job.geometry_count):
        micromap_addresses(job.target)[number] = job.micromaps[number].micromap
    tasks = (job.primitive_count + _TRIANGLES_PER_TASK - 1) // _TRIANGLES_PER_TASK
    parallel(job.team, _write_indices.pointer(), job, tasks)


@inline
def trims_boxes(job: Job) -> boolean:
    """Whether what is transparent now stays so, for every ray."""
    return job.micromaps and not job.flags & (ALLOW_UPDATE | ALLOW_DISABLING_MICROMAPS)


@inline
def _outline_box(outline: f32x8, corners: Rows) -> f32x8:
    """Each corner of the hexagon has one weight at its highest, and another at its lowest."""
    lowest, highest, box = 1 - outline[:4], outline[4:], empty_box()
    for high in unrolled(3):
        for low in ((high + 1) % 3, (high + 2) % 3):
            start = corners[3 - high - low]
            point = (corners[high] - start) * highest[high] + (corners[low] - start) * lowest[low]
            box = max(box_between(start + point, start + point), box)
    size = max(*[abs(corner) for corner in corners]) * _ROUNDING
    return box + concatenate(size, size)


@inline
def visible_box(
    source: MicromapSource, triangle: u32, corners: Rows, box: f32x8
) -> tuple[boolean, f32x8]:
    """Whether any of a triangle is not transparent, and the part of its box that holds that."""
    index, micromap = micromap_index(source, triangle), Header.at(source.micromap)
    if not has_triangle(micromap, index):
        return index != ~u32(TRANSPARENT), box
    steps = i32x8(outlines_of(micromap)[index])
    trimmed = _outline_box(f32x8(steps) / OUTLINE_STEPS + _SLACK, corners)
    return any_lane(steps != 0), min(trimmed, box)
