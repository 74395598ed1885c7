"""For finding races: bitmaps of the bytes that a command touches, by how it uses them."""

from .. import libc
from ..language import (
    Address,
    Ptr,
    Struct,
    array,
    atomic,
    atomic_load,
    atomic_store,
    exported,
    fill_bytes,
    inline,
    pointer,
    set_bits,
    u16,
    u32,
    u64,
)

ZONE_BITS = 16
ZONE = 1 << ZONE_BITS  # the bytes that one bitmap stands for
POISON = 0x7FF8_7FF8  # a NaN at each width, and as an integer far past any array
_BUCKETS = 1 << 12

# A use is one of these, and above it the place of the shader's kind in MODELS.
UNIFORM_READ, SAMPLED_READ, INPUT_READ, STORAGE_READ, STORAGE_WRITE = range(1, 6)
ATOMIC_READ, ATOMIC_WRITE, STRUCTURE_READ = range(6, 9)
KINDS = 16
MODELS = (
    *("Vertex", "TessellationControl", "TessellationEvaluation", "Geometry", "Fragment"),
    *("GLCompute", "RayGeneration", "Intersection", "AnyHit", "ClosestHit", "Miss", "Callable"),
    *("Task", "Mesh"),
)


class Bitmap(Struct):
    zone: u64
    use: u64
    neighbour: Address  # in its bucket
    older: Address
    words: Ptr[u64] = array(ZONE // 64)


class SharedRace(Struct):
    """The first on a workgroup's shared memory."""

    place: u64  # of a text like a fault's; 0 if there was none
    offset: u32
    earlier: u32  # the index of an invocation
    later: u32
    earlier_writes: u32
    later_writes: u32


class Marks(Struct):
    """Threads that need a bitmap at the same time may each add one, which does no harm."""

    newest: u64
    shared_race: SharedRace
    buckets: Ptr[u64] = array(_BUCKETS)


class Elements(Struct):
    """Of an array, in a row or by their indices."""

    start: u64
    end: u64  # nothing from here on is touched
    stride: u64
    size: u64
    count: u64
    indices: Address
    index_size: u32  # 0 without indices
    first: u32  # added to each index
    restarts: u32
    restart_index: u32  # then stands for no element


@inline
def _bucket(marks: Marks, zone: u64, use: u64) -> Ptr[u64]:
    return marks.buckets + (zone + 157 * use) % _BUCKETS


@inline
def _bitmap(marks: Marks, zone: u64, use: u64) -> Address:
    """Null if there is no memory for it."""
    bucket = _bucket(marks, zone, use)
    first = Address(atomic_load(bucket))
    found = first
    while found:
        if (Bitmap.at(found).zone == zone) & (Bitmap.at(found).use == use):
            return found
        found = Bitmap.at(found).neighbour
    found = libc.aligned_alloc(8, Bitmap.SIZE)
    if found:
        fill_bytes(found, 0, Bitmap.SIZE)
        bitmap = Bitmap.at(found)
        bitmap.zone, bitmap.use, bitmap.neighbour = zone, use, first
        bitmap.older = Address(atomic("xchg", pointer(marks.newest), u64(found)))
        atomic_store(bucket, u64(found))
    return found


@inline
def mark_bytes(marks: Marks, use: u32, start: u64, size: u64) -> None:
    at, end = start, start + size
    while at < end:
        count = min(end - at, 64 - at % 64)
        bits = ~u64(0) >> (64 - count) << at % 64
        bitmap = _bitmap(marks, at >> ZONE_BITS, u64(use))
        if bitmap:
            word = Bitmap.at(bitmap).words + at % ZONE // 64
            if word[0] & bits != bits:
                atomic("or", word, bits)
        at += count


@exported
def mark_span(marks: Marks, use: u32, start: u64, size: u64) -> None:
    mark_bytes(marks, use, start, size)


@exported
def mark_lanes(marks: Marks, use: u32, addresses: Ptr[u64], size: u64, lanes: u32) -> None:
    """Lanes that repeat or go on from the one before are marked with it."""
    start, end = u64(0), u64(0)
    for lane in set_bits(lanes):
        address = addresses[lane]
        if address < start or address > end:
            mark_bytes(marks, use, start, end - start)
            start, end = address, address
        end = max(end, address + size)
    mark_bytes(marks, use, start, end - start)


@inline
def _index(elements: Elements, at: u64) -> u32:
    if elements.index_size == 4:
        return Ptr[u32](elements.indices)[at]
    if elements.index_size == 2:
        return u32(Ptr[u16](elements.indices)[at])
    return u32(elements.indices[at]) if elements.index_size else u32(at)


@exported
def mark_elements(marks: Marks, elements: Elements) -> None:
    restart = elements.restart_index
    for at in range(elements.count):
        index = _index(elements, at)
        start = elements.start + u64(index + elements.first) * elements.stride
        if start + elements.size <= elements.end and not (elements.restarts and index == restart):
            mark_bytes(marks, 0, start, elements.size)


@exported
def clear_marks(marks: Marks) -> None:
    while marks.newest:
        bitmap = Bitmap.at(Address(marks.newest))
        _bucket(marks, bitmap.zone, bitmap.use)[0], marks.newest = 0, u64(bitmap.older)
        libc.free(bitmap)
