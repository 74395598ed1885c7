"""Builds and updates acceleration structures."""

from ...language import (
    Address,
    Ptr,
    Struct,
    clamp,
    exported,
    fill_bytes,
    inline,
    kernel,
    local,
    select,
    store,
    u8,
    u32,
    u64,
)
from ...limits import MAX_PRIMITIVES, MAX_SIZE
from ...threads.team import Team, parallel
from ..format.layout import (
    ALLOW_COMPACTION,
    ALLOW_UPDATE,
    EMPTY,
    HANDLE_SIZE,
    INSTANCES,
    LOW_MEMORY,
    MAGIC,
    TRIANGLES,
    WIDTH,
    Header,
    PackedNode,
    WideNode,
    geometry_table_size,
    has_wide_leaves,
    max_size,
    micromap_indices_size,
)
from .job import SOLO_LIMIT, Job, Range, divide_scratch, repeat_limit
from .micromaps import link_micromaps
from .refit import refit
from .tree.hierarchy import build_hierarchy
from .tree.planning import plan_nodes
from .tree.references import list_primitives
from .tree.splitting import split_triangles

_FEW_JOBS = 32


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


@inline
def _plan_tree(job: Job, repeats: u32) -> u64:
    """Starts the header and links the nodes. Gives the bytes that the leaves need."""
    header, whole = job.target, local(Range)
    list_primitives(job, whole)
    fill_bytes(header, 0, Header.SIZE)
    header.kind, header.flags, header.root = job.kind, job.flags, EMPTY
    header.geometry_count, header.primitive_count = job.geometry_count, job.primitive_count
    header.active_count = whole.end
    # How many bits a dense leaf needs depends on its coordinates, so it cannot be updated.
    asked = job.flags & (LOW_MEMORY | ALLOW_COMPACTION | ALLOW_UPDATE)
    header.dense = u8((job.kind == TRIANGLES) & (asked == LOW_MEMORY | ALLOW_COMPACTION))
    if not whole.end:
        return 0
    if repeats and whole.end > SOLO_LIMIT:
        header.repeat_count = split_triangles(job, whole, repeats)
    build_hierarchy(job, whole)
    return plan_nodes(job, whole)


@inline
def _start_structure(job: Job) -> None:
    """Writes all but the leaves and the boxes."""
    header, repeats = job.target, repeat_limit(job.kind, job.primitive_count, job.flags)
    divide_scratch(job)
    job.leaf_limit = select(has_wide_leaves(job.kind), u32(WIDTH), 1)
    room = min(max_size(job.kind, u64(0), u64(job.primitive_count)), MAX_SIZE // 2)
    while True:
        leaf_bytes = _plan_tree(job, repeats)
        size = u64(header.node_count) * WideNode.SIZE + leaf_bytes
        if not header.repeat_count or Header.SIZE + size + geometry_table_size(0) <= room:
            break
        repeats = header.repeat_count // 2  # the leaves are unusually empty
    _write_tables(job, leaf_bytes)


class _Batch(Struct):
    jobs: Ptr[Job]
    limit: u32  # jobs of up to this many primitives run on one thread each


@kernel
def _build_if_small(batch: _Batch, index: u32) -> None:
    if batch.jobs[index].primitive_count <= batch.limit:
        build_structure(batch.jobs[index])


@exported
def build_structures(team: Team, jobs: Ptr[Job], count: u32) -> None:
    """The team shares each job that is a large part of the whole, and deals the others out."""
    batch, total = local(_Batch), u64(0)
    for index in range(count):
        total += jobs[index].primitive_count
    batch.jobs, batch.limit = jobs, u32(clamp(total // _FEW_JOBS, SOLO_LIMIT, MAX_PRIMITIVES))
    for index in range(count):
        jobs[index].team = team if count == 1 else Team.at(Address(0))
        if jobs[index].primitive_count > batch.limit:
            jobs[index].team = team
            build_structure(jobs[index])
    parallel(team, _build_if_small.pointer(), batch, count)


@exported
def build_structure(job: Job) -> None:
    """Builds or updates one structure, with `job.team`, which may be null."""
    header = job.target
    if not job.updating:
        _start_structure(job)
    packed_bytes = refit(job)
    if header.micromaps and job.micromaps:
        link_micromaps(job)
    if not job.updating and job.flags & ALLOW_COMPACTION:
        saved = u64(header.node_count) * (WideNode.SIZE - PackedNode.SIZE)
        if has_wide_leaves(job.kind):
            saved += header.geometries - header.leaves - packed_bytes
        header.compact_size = header.size - saved
    header.magic = MAGIC
