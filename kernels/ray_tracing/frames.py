"""The structs that a launch and its shaders share. A shader is called as shader(call, mask)."""

from typing import NamedTuple

from ..bvh.tracing.query import Query
from ..interface.root import Root
from ..language import Address, Ptr, Struct, array, f32x8, u32, u32x8, u64, u64x8
from ..limits import HIT_ATTRIBUTE_BYTES

RAY_GENERATION, MISS, HIT, CALLABLE = range(4)  # the binding tables
TABLE_NAMES = ("ray generation", "miss", "hit", "callable")
MAIN, ANY_HIT, INTERSECTION = range(3)  # the shaders of a group
ATTRIBUTE_WORDS = 2 * HIT_ATTRIBUTE_BYTES // 4  # with room for padding
# A hit object is this many words of a Trace, which hit_objects.py lists.
HIT_OBJECT_WORDS = 24 + ATTRIBUTE_WORDS
TILE_WIDTH, TILE_HEIGHT = 32, 8  # a launch of one row has tiles of their product by 1
ACCOUNTS = 1024
SAMPLE_ROWS = 6  # origin and direction
FRONT_FACING, BACK_FACING = 0xFE, 0xFF  # hit kinds


class ShaderTraits(NamedTuple):
    """What the driver knows of a shader, as the halves of one number."""

    stack_bytes: int  # of one invocation's variables
    fiber_bytes: int  # that a subgroup takes at most, or more than a fiber has if it must run alone

    def packed(self) -> int:
        return self.fiber_bytes << 32 | self.stack_bytes

    @classmethod
    def unpacked(cls, number: int) -> "ShaderTraits":
        return cls(number & 0xFFFFFFFF, number >> 32)


class Group(Struct):
    """An entry in an open hash table. A group's handle starts with its tag, which is never 0."""

    tag: u64
    table: u64  # the one that it belongs in
    shaders: Ptr[u64] = array(3)


class Table(Struct):
    address: u64
    stride: u64
    size: u64


class Launch(Struct):
    root: Root
    stack_size: u64  # of each thread that may run it
    tables: Ptr[Table] = array(4)
    size: Ptr[u32] = array(3)
    share: u32  # tiles in one task
    groups: Ptr[Group]
    group_mask: u64
    max_depth: u32
    ray_flags: u32  # that the pipeline adds to every ray
    fits_crew: u32  # whether several of its subgroups may run at once on a thread


def tile_count(width: int, height: int, depth: int) -> int:
    across = TILE_WIDTH if height > 1 else TILE_WIDTH * TILE_HEIGHT
    return -(-width // across) * -(-height // TILE_HEIGHT) * depth


class Account(Struct):
    key: u64
    events: u64  # invocations of a shader, or non-opaque triangles offered
    amount: u64  # its ticks, or the triangles accepted


class Counts(Struct):
    """What one thread counts for a report, in tally.py."""

    thread: u64
    is_used: u64
    rays: u64
    hits: u64
    candidates: u64
    subgroups: u64
    weight: u64  # of this subgroup's ticks; 0 if it is not timed
    running: u64  # the key that the clock runs for, or 0
    since: u64
    spare: Account  # takes what finds no room
    accounts: Ptr[Account] = array(ACCOUNTS)


class Call(Struct):
    ids: Ptr[u32x8] = array(3)
    records: u64x8  # where each lane's shader record data starts
    launch: Ptr[Launch]
    payload: Address
    stack_floor: u64
    counts: Ptr[Counts]  # this thread's, or null
    sample: Ptr[f32x8]  # where the next rays that are traced leave a copy, or null
    crew: Address  # that the subgroup runs in, or null
    depth: u32  # of ray recursion
    ignored: u32  # lanes, as an any-hit shader leaves them
    terminated: u32
    payload_bytes: u32  # in checked mode


class Trace(Call):
    flags: u32x8  # as the shader gave them
    record_offset: u32x8
    record_stride: u32x8
    miss_index: u32x8
    record: u32x8  # in the hit table, or in the miss table
    has_ray: u32x8  # 0 in an empty hit object
    hit_kinds: Ptr[u32x8] = array(2)  # of the candidate, then of the committed hit
    reported_bytes: Ptr[u32x8] = array(2)  # in checked mode: of their attributes, if boxes
    attributes: Ptr[u32x8] = array(2 * ATTRIBUTE_WORDS)
    query: Query
