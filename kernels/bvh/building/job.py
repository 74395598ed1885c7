"""What a build or update is given, and how it divides its scratch memory."""

from ...language import (
    Address,
    Ptr,
    Struct,
    array,
    boolean,
    f32,
    f32x4,
    f32x8,
    inline,
    minimum,
    round_up,
    select,
    u8x8,
    u32,
    u32x8,
    u64,
)
from ...threads.team import Team
from ..format.geometries import find_geometry
from ..format.layout import (
    ALLOW_UPDATE,
    INSTANCES,
    LOW_MEMORY,
    PREFER_FAST_BUILD,
    TRIANGLES,
    WIDTH,
    Header,
    Size,
)
from .inputs import Geometry, MicromapSource

MAX_BINS = 32
BINNED = 4  # a reference is sorted by x, by y, by z, and by its size
DIGITS = 1024  # of a radix sort, or the classes of a histogram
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
    boxes: Ptr[f32x8] = array(BINNED * MAX_BINS)
    counts: Ptr[u32] = array(BINNED * MAX_BINS)


class Chunk(Struct):
    """One thread's part of a step that the team shares."""

    bins: Bins
    halves: Ptr[Range] = array(2)
    digits: Ptr[u32] = array(DIGITS)
    begin: u32
    end: u32
    place: u32  # where its output starts
    area: f32  # of its boxes, for splitting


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
    inverse_size: f32x4  # of the box of all references, or 0 where that is flat
    whole_area: f32
    by_code: boolean  # whether this is the fast build
    team: Ptr[Team]
    chunks: Ptr[Chunk]  # only builds above SOLO_LIMIT have these, and shared ranges
    ranges: Ptr[Range]
    references: Ptr[Ptr[f32x8]] = array(2)
    keys: Ptr[Ptr[u64]] = array(2)  # of the fast build, in place of the second references
    splits: Ptr[Split]
    order: Ptr[u32]  # ordinals, leaf by leaf
    slots: Ptr[u32]  # of a top level: each instance's place among the handles
    plans: Ptr[NodePlan]


_ALIGNMENT = 64
_MAX_CHUNKS, _MAX_RANGES = 64, 1024
_CHUNK_LENGTH = SOLO_LIMIT // 2  # at least
_PER_REFERENCE = 2 * f32x8.size + Split.SIZE + u32.size


def repeat_limit(kind: Size, primitives: Size, flags: Size) -> Size:
    """How many references splitting may add. A usual tree then still fits in `max_size`."""
    splits = (kind == TRIANGLES) & (flags & ALLOW_UPDATE == 0)
    limit = select(flags & PREFER_FAST_BUILD != 0, primitives // 4, primitives // 8 * 5)
    limit = select(flags & LOW_MEMORY != 0, primitives // 8, limit)
    return select(splits & (primitives > SOLO_LIMIT), limit, 0)


def _chunk_limit(references: Size) -> Size:
    return select(references > SOLO_LIMIT, minimum(references // _CHUNK_LENGTH, _MAX_CHUNKS), 0)


def range_limit(references: Size) -> Size:
    return select(references > SOLO_LIMIT, minimum(references // 32, _MAX_RANGES), 0)


def _shared_size(references: Size) -> Size:
    size = _chunk_limit(references) * Chunk.SIZE + range_limit(references) * Range.SIZE
    return round_up(size, _ALIGNMENT)


def scratch_size(kind: Size, primitives: Size, flags: Size = 0) -> Size:
    """A kernel passes the count as a u64."""
    references = primitives + repeat_limit(kind, primitives, flags)
    slots = select(kind == INSTANCES, u32.size * primitives, 0)
    return _ALIGNMENT + _shared_size(references) + _PER_REFERENCE * (references + WIDTH) + slots


@inline
def divide_scratch(job: Job) -> None:
    references = u64(job.primitive_count + repeat_limit(job.kind, job.primitive_count, job.flags))
    start, count = job.scratch + (-u64(job.scratch) & (_ALIGNMENT - 1)), references + WIDTH
    job.chunks = Ptr[Chunk](start)
    job.ranges = Ptr[Range](job.chunks + _chunk_limit(references))
    start += _shared_size(references)
    job.references[1] = Ptr[f32x8](start)
    job.references[0] = job.references[1] + count
    job.splits = Ptr[Split](job.references[0] + count)
    job.order = Ptr[u32](job.splits + count)
    job.slots = job.order + count
    # Plans take the place of references. Those of wide leaves end before the keys start.
    job.plans = Ptr[NodePlan](start)
    job.keys[0] = Ptr[u64](start) + 2 * count
    job.keys[1] = job.keys[0] + count


@inline
def cut_into_chunks(job: Job, begin: u32, end: u32, least: int = _CHUNK_LENGTH) -> u32:
    """Cuts a range above SOLO_LIMIT up for the team. The cuts depend on its length alone."""
    length = u64(end - begin)
    count = u32(min(max(length // least, 2), _MAX_CHUNKS))
    for index in range(count):
        chunk = job.chunks[index]
        chunk.begin = begin + u32(length * index // count)
        chunk.end = begin + u32(length * (index + 1) // count)
    return count


@inline
def geometry_number(job: Job, ordinal: u32) -> u32:
    firsts = Address(job.geometries) + Geometry.offset_of("first")
    return find_geometry(firsts, Geometry.SIZE, job.geometry_count, ordinal)


@inline
def geometry_of(job: Job, ordinal: u32) -> Geometry:
    return job.geometries + geometry_number(job, ordinal)
