"""A chunk is some consecutive primitives or meshes of a draw. One thread makes its packets."""

from .. import libc
from ..interface.counters import COUNTERS, OFFERED
from ..interface.faults import record_fault, text
from ..language import (
    Address,
    Ptr,
    Struct,
    array,
    atomic_add,
    cold,
    exported,
    f32,
    f32x8,
    i32x8,
    inline,
    pointer,
    round_up,
    u32,
    u64,
)
from ..language.routines import Routines
from ..limits import MAX_ATTACHMENTS
from .frames import MAX_ROWS
from .state import Call, Draw, Feedback, Targets

ARENA_BYTES = 32 << 20  # only touched pages cost memory
SLACK = MAX_ROWS * f32x8.size  # a stage may read rows that the one before it does not write
AMID_STRIP = 1  # for `line_end`, if the chunk before ended a line where this one starts
_LEAST_BYTES = 8192
_ALIGNMENT = 64


class Shared(Struct):
    """What the chunks of a batch have in common."""

    targets: Ptr[Targets]
    depth_routines: Ptr[Routines]
    colour_routines: Ptr[Routines]
    feedback: Ptr[Feedback]  # null unless that is active
    counts: u32  # whether a query is under way
    arena: Address
    apart: libc.Opaque  # keeps what changes out of the cache line of what is only read
    used: u64
    counters: Ptr[u64] = array(COUNTERS)


class Cursor(Struct):
    """A place among the primitives of a call. A run is the indices between two restarts."""

    instance: u32
    start: u32
    end: u32
    total: u32  # primitives in the run
    index: u32  # within the run
    id: u32  # within the instance
    vertices: u64  # in all runs so far


class Meshes(Struct):
    """The workgroups of a draw, or of one of its tasks."""

    counts: Ptr[u32] = array(3)
    first: u32  # of those in a chunk
    payload: Address


class Chunk(Struct):
    shared: Ptr[Shared]
    draw: Ptr[Draw]
    call: Call
    cursor: Cursor
    meshes: Meshes  # in place of the cursor
    count: u32
    free: Address
    room: u64
    spilled: Address  # a list of the memory that the arena could not give
    first: Address  # a list of packets
    link: Ptr[Address]  # where that list ends
    bounds: Ptr[i32x8] = array(4)  # of those packets, lane by lane
    # What is done with its fragments. A null step is left out.
    early_tests: Address
    shader: Address
    late_tests: Address
    writers: Ptr[Address] = array(MAX_ATTACHMENTS)
    attachments: u32  # a bit for each writer
    sample_mask: u64  # as coverage
    # The stipple's counter after the last line, and where that line's last vertex lies.
    stipple: f32
    line_end: u64
    captures: Address  # a list of what transform feedback is to write
    capture_link: Ptr[Address]
    counters: Ptr[u64] = array(OFFERED)  # the later ones are counted in order


class Primitives(Struct):
    """What one stage passes to the next."""

    vertices: Ptr[u64]  # the addresses of each primitive's vertices in turn
    ids: Ptr[u32]
    count: u32
    size: u32  # vertices in each


@cold
def _spill(chunk: Chunk, size: u64) -> Address:
    """If there is no memory, the batch is lost, and so its arena can take the writes."""
    memory = libc.aligned_alloc(_ALIGNMENT, _ALIGNMENT + size + SLACK)
    if not memory:
        message = text("a draw needs more memory than there is")
        record_fault(chunk.draw.root.report, message, 0, 0, 0, 0, 0)
        return chunk.shared.arena
    Ptr[Address](memory)[0], chunk.spilled = chunk.spilled, memory
    return memory + _ALIGNMENT


@exported
def allocate(chunk: Chunk, size: u64) -> Address:
    """Memory that lasts until the batch is drawn. `size` is a multiple of 32."""
    if size > chunk.room:
        shared, room = chunk.shared, round_up(max(size, _LEAST_BYTES), _ALIGNMENT)
        start = atomic_add(pointer(shared.used), room)
        chunk.free = shared.arena + start if start + room <= ARENA_BYTES else _spill(chunk, room)
        chunk.room = room
    memory = chunk.free
    chunk.free, chunk.room = memory + size, chunk.room - size
    return memory


@inline
def release(chunk: Chunk) -> None:
    while chunk.spilled:
        memory = chunk.spilled
        chunk.spilled = Ptr[Address](memory)[0]
        libc.free(memory)


@inline
def allocate_vertices(chunk: Chunk, count: u32, rows: u32) -> Address:
    return allocate(chunk, (count + 7) // 8 * rows * f32x8.size)


@inline
def vertex_address(vertices: Address, number: u64, rows: u32) -> u64:
    return u64(vertices) + (number >> 3) * (rows * f32x8.size) + (number & 7) * 4


@inline
def first_lanes(count: u32) -> u32:
    """A bit for each of up to eight lanes."""
    return (u32(1) << min(count, 8)) - 1
