"""Builds and updates acceleration structures."""

from ...language import (
    Address,
    Ptr,
    exported,
    fill_bytes,
    inline,
    kernel,
    local,
    select,
    store,
    u32,
    u64,
)
from ...threads.team import Team, parallel
from ..format.layout import (
    ALLOW_COMPACTION,
    EMPTY,
    HANDLE_SIZE,
    INSTANCES,
    MAGIC,
    TRIANGLES,
    WIDTH,
    Header,
    PackedNode,
    WideNode,
    geometry_table_size,
    micromap_indices_size,
)
from .hierarchy import build_hierarchy
from .job import SOLO_LIMIT, Job, Range, divide_scratch
from .micromaps import link_micromaps
from .planning import plan_nodes
from .references import list_primitives
from .refit import refit


@inline
def _write_tables(job: Job, leaf_bytes: u64) -> None:
    header = job.target
    header.leaves = Header.SIZE + u64(header.node_count) * WideNode.SIZE
    header.geometries = header.leaves + leaf_bytes
    header.handles = header.geometries + geometry_table_size(job.geometry_count)
    header.size = header.handles
    firsts = Ptr[u32](Address(header) + header.geometries)
    fill_bytes(firsts, 0, header.handles - header.geometries)
    for index in range(job.geometry_count):
        firsts[index] = job.geometries[index].first
    if job.kind == TRIANGLES and job.micromaps:
        header.micromaps = header.handles
        header.handles += micromap_indices_size(u64(job.primitive_count))
        header.size = header.handles + u64(job.geometry_count) * HANDLE_SIZE
        store(header, header.handles - u32.size, u32(0))  # the padding after an odd count
    if job.kind == INSTANCES:
        header.size += u64(header.active_count) * HANDLE_SIZE
        slot = u32(0)
        for ordinal in range(job.primitive_count):
            job.slots[ordinal] = slot
            slot += u32(job.bottom_levels[ordinal] != Address(0))


@inline
def _start_structure(job: Job) -> None:
    """Writes all but the leaves and the boxes."""
    header, whole = job.target, local(Range)
    divide_scratch(job)
    job.leaf_limit = select(job.kind == TRIANGLES, u32(WIDTH), 1)
    list_primitives(job, whole)
    fill_bytes(header, 0, Header.SIZE)
    header.kind, header.flags, header.root = job.kind, job.flags, EMPTY
    header.geometry_count, header.primitive_count = job.geometry_count, job.primitive_count
    header.active_count = whole.end
    leaf_bytes = u64(0)
    if whole.end:
        build_hierarchy(job, whole)
        leaf_bytes = plan_nodes(job, whole)
    _write_tables(job, leaf_bytes)


@exported
def build_structure(job: Job) -> None:
    """Builds or updates one structure, with `job.team`, which may be null."""
    header = job.target
    job.packed_leaf_bytes = 0
    if not job.updating:
        _start_structure(job)
    refit(job)
    if header.micromaps and job.micromaps:
        link_micromaps(job)
    if not job.updating and job.flags & ALLOW_COMPACTION:
        saved = u64(header.node_count) * (WideNode.SIZE - PackedNode.SIZE)
        if job.kind == TRIANGLES:
            saved += header.geometries - header.leaves - job.packed_leaf_bytes
        header.compact_size = header.size - saved
    header.magic = MAGIC


@kernel
def _run_if_small(jobs: Ptr[Job], index: u32) -> None:
    if jobs[index].primitive_count <= SOLO_LIMIT:
        build_structure(jobs[index])


@exported
def build_structures(team: Team, jobs: Ptr[Job], count: u32) -> None:
    """The team shares each large job, and deals the small ones out."""
    for index in range(count):
        jobs[index].team = team
        if jobs[index].primitive_count > SOLO_LIMIT:
            build_structure(jobs[index])
    parallel(team, _run_if_small.pointer(), jobs, count)
