"""Links the triangles of a bottom level to their opacity micromaps."""

from ...language import inline, kernel, load, u8, u16, u32, u64
from ...threads.team import parallel
from ..format.geometries import micromap_addresses, micromap_indices
from ..format.layout import FIRST_SPECIAL_INDEX, NO_MICROMAP
from .inputs import MicromapSource
from .job import Job, geometry_number

_TRIANGLES_PER_TASK = 1 << 14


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
