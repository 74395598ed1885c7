"""Builds a micromap: its triangles' states, copied into one block in the order of the triangles."""

from ...language import (
    Address,
    Ptr,
    Struct,
    copy_bytes,
    exported,
    fill_bytes,
    inline,
    kernel,
    u16,
    u32,
    u64,
)
from ...limits import MAX_MICROMAP_LEVEL
from ...threads.team import Team
from ..format.layout import ALLOW_COMPACTION, EMPTY, MAGIC, Header
from ..format.micromaps import MICROMAP, TRIANGLE_SIZE, entries_of, entry_fields, outlines_of
from .outlines import find_outline
from .states import (
    compacted_size,
    for_triangles,
    make_entry,
    size_for,
    state_bytes,
    triangles_in,
    used_bits,
)


class Triangle(Struct):
    """As the application gives it."""

    offset: u32
    level: u16
    bits: u16  # Vulkan's format


class MicromapJob(Struct):
    target: Ptr[Header]
    data: Address
    triangles: Address
    stride: u64
    count: u32
    flags: u32
    # What `measure_micromap` finds:
    size: u64
    data_start: u64
    data_end: u64


@inline
def _triangle(job: MicromapJob, index: u32) -> Triangle:
    return Triangle.at(job.triangles, index * job.stride)


@exported
def measure_micromap(job: MicromapJob) -> u32:
    """Gives the first triangle that has a wrong format or level, or else their count."""
    states, start, end = u64(0), u64(0xFFFF_FFFF), u64(0)
    for index in range(job.count):
        triangle = _triangle(job, index)
        if not 1 <= triangle.bits <= 2 or triangle.level > MAX_MICROMAP_LEVEL:
            return index
        size = state_bytes(u64(triangle.bits), u64(triangle.level))
        states += size
        start, end = min(start, u64(triangle.offset)), max(end, triangle.offset + size)
    job.size, job.data_start, job.data_end = size_for(u64(job.count), states), min(start, end), end
    return job.count


@kernel
def _copy_states(job: MicromapJob, task: u32) -> None:
    for index in range(*triangles_in(job.target, task)):
        bits, level, offset = entry_fields(entries_of(job.target)[index])
        states, size = Address(job.target) + offset, state_bytes(u64(bits), u64(level))
        copy_bytes(states, job.data + _triangle(job, index).offset, size)
        states[0] &= used_bits(bits, level)
        outlines_of(job.target)[index] = find_outline(states, bits, level)


@exported
def build_micromap(team: Team, job: MicromapJob) -> None:
    """The job has been measured, and its target has room."""
    header = job.target
    fill_bytes(header, 0, Header.SIZE)
    header.kind, header.flags, header.root = MICROMAP, job.flags, EMPTY
    header.primitive_count, header.handles, header.size = job.count, job.size, job.size
    header.leaves, header.geometries = Header.SIZE, Header.SIZE + u64(job.count) * TRIANGLE_SIZE
    offset = header.geometries
    for index in range(job.count):
        bits, level = u32(_triangle(job, index).bits), u32(_triangle(job, index).level)
        entries_of(header)[index] = make_entry(bits, level, offset)
        offset += state_bytes(u64(bits), u64(level))
    fill_bytes(Address(header) + offset, 0, job.size - offset)
    for_triangles(team, header, _copy_states.pointer(), Address(job))
    if job.flags & ALLOW_COMPACTION:
        header.compact_size = compacted_size(team, header)
    header.magic = MAGIC
