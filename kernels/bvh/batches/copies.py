"""Carries out many copies that do not depend on one another, side by side.

These kernels take the plain cases. They leave to the caller each copy that is large, that has
handles to map, or that has a fault to explain.
"""

from collections.abc import Callable

from ...language import (
    Address,
    Ptr,
    Struct,
    Value,
    all_lanes,
    boolean,
    clamp,
    copy_bytes,
    exported,
    inline,
    kernel,
    load,
    local,
    prefetch,
    select,
    store,
    u8,
    u32,
    u32x4,
    u64,
)
from ...limits import FORMAT_VERSION
from ...threads.team import Team, parallel
from ..copying.checksum import copy_and_sum
from ..copying.compact import compact_structure
from ..copying.validate import read_structure
from ..format.blobs import FRAME_SIZE, IN_BLOCKS, BlobHeader
from ..format.layout import (
    ALLOW_COMPACTION,
    INSTANCES,
    MAGIC,
    READABLE_VERSIONS,
    VERSION_WITHOUT_SPHERES,
    Header,
    is_bottom_kind,
    is_round,
)
from ..format.micromaps import MICROMAP
from .memory import Memory, holds

_LARGE = 1 << 20  # bytes from which one copy can keep all cores busy
_AHEAD, _FETCHED, _CACHE_LINE = 2, 768, 64
_SCATTER = 0x9E3779B97F4A7C15
_TASKS, _MOST_IN_A_TASK = 64, 64


class Place(Struct):
    """The memory of a structure's object."""

    header: Ptr[Header]
    room: u64


class Copies(Struct):
    """Each kernel uses the lists that its command has."""

    sources: Ptr[Place]
    targets: Ptr[Place]
    blobs: Ptr[Address]
    compacts: Ptr[u8]
    left: Ptr[u8]  # set for each copy that is left to the caller
    written: Ptr[u64]  # room for a set of addresses, zeroed
    slots: u32  # of that set: a power of two, well above the count
    count: u32
    share: u32
    buffers: Memory
    model: BlobHeader  # of a bottom level without micromaps, but for its version and sizes


@inline
def _is_built_and_small(source: Place) -> boolean:
    header = source.header
    fits = source.room >= Header.SIZE and header.magic == MAGIC and header.size <= source.room
    return fits and header.size < _LARGE


@inline
def _are_apart(first: Address, first_size: u64, second: Address, second_size: u64) -> boolean:
    return (u64(first) + first_size <= u64(second)) | (u64(second) + second_size <= u64(first))


@inline
def _fetch(start: Address) -> None:
    """Small structures lie far apart, where the processor does not look ahead by itself."""
    for offset in range(0, _FETCHED, _CACHE_LINE):
        prefetch(start, offset)


@inline
def _copy(copies: Copies, index: u32, _: Memory) -> boolean:
    source, target = copies.sources[index], copies.targets[index]
    if not _is_built_and_small(source):
        return False
    header, compacts = source.header, copies.compacts[index] != 0
    if compacts and (header.kind == MICROMAP or not header.flags & ALLOW_COMPACTION):
        return False
    size = select(compacts, header.compact_size, header.size)
    if size > target.room or not _are_apart(header, header.size, target.header, size):
        return False
    if compacts and not header.packed:
        compact_structure(Address(0), header, target.header)
    else:
        copy_bytes(target.header, header, size)
    return True


@inline
def _serialize(copies: Copies, index: u32, buffers: Memory) -> boolean:
    source, blob = copies.sources[index], BlobHeader.at(copies.blobs[index])
    if not _is_built_and_small(source):
        return False
    header, size = source.header, source.header.size
    if not is_bottom_kind(header.kind) or header.micromaps:
        return False
    total = size + FRAME_SIZE
    if not holds(buffers, u64(blob), total) or not _are_apart(header, size, blob, total):
        return False
    copy_bytes(blob, copies.model, BlobHeader.SIZE)
    blob.version = select(is_round(header.kind), u32(FORMAT_VERSION), VERSION_WITHOUT_SPHERES)
    blob.total_size, blob.structure_size = total, size
    body = Address(blob) + BlobHeader.SIZE
    store(body, size, copy_and_sum(Address(0), body, header, size))
    return True


@inline
def _is_ours(blob: BlobHeader, model: BlobHeader) -> boolean:
    last = BlobHeader.offset_of("version") - u32x4.size
    same = (load(u32x4, blob) == load(u32x4, model)) & (
        load(u32x4, blob, last) == load(u32x4, model, last)
    )
    return all_lanes(same) and READABLE_VERSIONS[0] <= blob.version <= READABLE_VERSIONS[-1]


@inline
def _deserialize(copies: Copies, index: u32, buffers: Memory) -> boolean:
    target, blob = copies.targets[index], BlobHeader.at(copies.blobs[index])
    if not holds(buffers, u64(blob), BlobHeader.SIZE) or not _is_ours(blob, copies.model):
        return False
    header, size, total = target.header, blob.structure_size, blob.total_size
    if (
        not Header.SIZE <= size <= min(target.room, _LARGE)
        or total != size + FRAME_SIZE
        or (blob.handle_count != 0 and blob.handle_count != IN_BLOCKS)
        or not holds(buffers, u64(blob), total)
        or not _are_apart(header, size, blob, total)
    ):
        return False
    body = Address(blob) + BlobHeader.SIZE
    if read_structure(Address(0), header, body, size, size, load(u64, body, size)):
        return False
    header.by_handle = 0
    is_of_its_version = is_round(header.kind) == (blob.version > VERSION_WITHOUT_SPHERES)
    return is_of_its_version and header.kind != INSTANCES and not header.micromaps


Step = Callable[[Copies, u32, Memory], Value]


@kernel
def _run_share(step: Step, copies: Copies, task: u32) -> None:
    buffers = local(Memory)
    copy_bytes(buffers, copies.buffers, Memory.SIZE)
    for index in range(task * copies.share, min((task + 1) * copies.share, copies.count)):
        ahead = min(index + _AHEAD, copies.count - 1)
        for places in (copies.sources, copies.targets):
            if places:
                _fetch(places[ahead].header)
        if copies.blobs:
            _fetch(copies.blobs[ahead])
        copies.left[index] = u8(not step(copies, index, buffers))


@inline
def _slot_of(copies: Copies, start: Address) -> Ptr[u64]:
    """Where an address lies in the set, or would."""
    slot = u32(u64(start) * _SCATTER >> 32) & copies.slots - 1
    while copies.written[slot] and copies.written[slot] != u64(start):
        slot = slot + 1 & copies.slots - 1
    return copies.written + slot


@inline
def _are_independent(copies: Copies) -> boolean:
    """Programs that leave out a barrier between two copies get them in order all the same."""
    for index in range(copies.count):
        start = Address(copies.targets[index].header) if copies.targets else copies.blobs[index]
        slot = _slot_of(copies, start)
        if slot[0]:
            return False
        slot[0] = u64(start)
    for index in range(0 if copies.blobs else copies.count):
        if _slot_of(copies, Address(copies.sources[index].header))[0]:
            return False
    return True


@inline
def _run_all(step: Step, team: Team, copies: Copies) -> boolean:
    """Does nothing, and gives False, if one copy depends on another."""
    if not _are_independent(copies):
        return False
    copies.share = clamp(copies.count // _TASKS, 1, _MOST_IN_A_TASK)
    tasks = (copies.count + copies.share - 1) // copies.share
    parallel(team, _run_share.pointer(step), copies, tasks)
    return True


@exported
def copy_structures(team: Team, copies: Copies) -> boolean:
    return _run_all(_copy, team, copies)


@exported
def serialize_structures(team: Team, copies: Copies) -> boolean:
    return _run_all(_serialize, team, copies)


@exported
def deserialize_structures(team: Team, copies: Copies) -> boolean:
    return _run_all(_deserialize, team, copies)
