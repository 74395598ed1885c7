"""What a build or update is given, and how it divides its scratch memory."""

from ...language import (
    Address,
    Ptr,
    Struct,
    array,
    boolean,
    f32x8,
    inline,
    select,
    u8x8,
    u32,
    u32x8,
    u64,
)
from ...threads.team import Team
from ..format.geometries import find_geometry
from ..format.layout import INSTANCES, WIDTH, Header, Size
from .inputs import Geometry, MicromapSource

MAX_BINS = 32
MAX_CHUNKS = 32  # pieces into which one range is cut for the team
MAX_RANGES = 512
SOLO_LIMIT = 2048  # builds of up to this many primitives run on one thread
PLANNED_LEAVES = 2  # where planned links to leaves start, so that none reads as EMPTY


class Range(Struct):
    """Neighbouring primitives that make up one subtree."""

    bounds: f32x8
    centers: f32x8  # the bounds of its primitives' doubled centers
    cost: f32x8  # see hierarchy.py
    begin: u32
    end: u32
    depth: u32
    side: u32  # which of the two reference arrays holds it
    middle: u32  # where it was split
    leaves: u32
    children: u32  # the first of its two among the shared ranges, or 0


class Split(Struct):
    """A node of the binary tree, stored at the index where it splits its range."""

    middles: Ptr[u32] = array(2)  # of its two halves
    shares: u8x8  # see hierarchy.py


class NodePlan(Struct):
    """The ranges of a wide node's children, before they are written."""

    begins: u32x8
    ends: u32x8
    middles: u32x8
    begin: u32
    end: u32
    middle: u32


class Bins(Struct):
    boxes: Ptr[f32x8] = array(3 * MAX_BINS)
    counts: Ptr[u32] = array(3 * MAX_BINS)


class Chunk(Struct):
    """One thread's part of a step that the team shares."""

    bins: Bins
    halves: Ptr[Range] = array(2)
    digits: Ptr[u32] = array(1024)
    begin: u32
    end: u32


class Shared(Struct):
    """Scratch memory that only builds above SOLO_LIMIT have."""

    chunks: Ptr[Chunk] = array(MAX_CHUNKS)
    ranges: Ptr[Range] = array(MAX_RANGES)


class Job(Struct):
    """The caller sets the fields down to `micromaps`."""

    target: Ptr[Header]
    scratch: Address
    geometries: Ptr[Geometry]
    bottom_levels: Ptr[Ptr[Header]]  # of a top level: one per instance, null if it is inactive
    geometry_count: u32
    primitive_count: u32
    kind: u32
    flags: u32
    updating: u32
    micromaps: Ptr[MicromapSource]  # one per geometry, or null if none has a micromap

    leaf_limit: u32  # primitives in one leaf
    by_code: boolean  # whether this is the fast build
    team: Ptr[Team]
    shared: Ptr[Shared]
    references: Ptr[Ptr[f32x8]] = array(2)
    splits: Ptr[Split]
    order: Ptr[u32]  # ordinals, leaf by leaf
    slots: Ptr[u32]  # of a top level: each instance's place among the handles
    plans: Ptr[NodePlan]
    packed_leaf_bytes: u64


_ALIGNMENT = 64
_PER_PRIMITIVE = 2 * f32x8.size + Split.SIZE + u32.size


def scratch_size(kind: Size, primitives: Size, flags: Size = 0) -> Size:
    """A kernel passes the count as a u64."""
    slots = select(kind == INSTANCES, u32.size * primitives, 0)
    size = 2 * _ALIGNMENT + _PER_PRIMITIVE * (primitives + WIDTH) + slots
    return select(primitives > SOLO_LIMIT, size + Shared.SIZE, size)


@inline
def divide_scratch(job: Job) -> None:
    count = u64(job.primitive_count) + WIDTH
    start = job.scratch + (-u64(job.scratch) & (_ALIGNMENT - 1))
    job.shared = Shared.at(start)
    if job.primitive_count > SOLO_LIMIT:
        start += Shared.SIZE + -Shared.SIZE % _ALIGNMENT
    job.references[0] = Ptr[f32x8](start)
    job.references[1] = job.references[0] + count
    job.splits = Ptr[Split](job.references[1] + count)
    job.order = Ptr[u32](job.splits + count)
    job.slots = job.order + count
    # The references are spent by the time that nodes are planned, and take more room.
    job.plans = Ptr[NodePlan](start)


@inline
def geometry_number(job: Job, ordinal: u32) -> u32:
    firsts = Address(job.geometries) + Geometry.offset_of("first")
    return find_geometry(firsts, Geometry.SIZE, job.geometry_count, ordinal)


@inline
def geometry_of(job: Job, ordinal: u32) -> Geometry:
    return job.geometries + geometry_number(job, ordinal)


@inline
def cut_into_chunks(job: Job, begin: u32, end: u32, least: int = SOLO_LIMIT // 2) -> u32:
    """Cuts a range up for the team. The cuts depend on its length alone."""
    length = u64(end - begin)
    count = u32(min(max(length // least, 2), MAX_CHUNKS))
    for index in range(count):
        chunk = job.shared.chunks[index]
        chunk.begin = begin + u32(length * index // count)
        chunk.end = begin + u32(length * (index + 1) // count)
    return count
