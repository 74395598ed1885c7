"""Whether the bytes that a command names are the application's to use."""

from ...language import Address, Ptr, Struct, boolean, external, i32, inline, outlined, u64

_ASYNCHRONOUS = 1  # MS_ASYNC, with which msync only looks


@external
def msync(start: Address, size: u64, flags: i32) -> i32: ...
@external
def getpagesize() -> i32: ...


class Extent(Struct):
    start: u64
    end: u64


class Memory(Struct):
    """Ranges sorted by their starts, which may overlap; or all that the process has mapped."""

    ranges: Ptr[Extent]
    count: u64
    is_process: u64
    last: Extent  # the range that was found last, and is likely to be wanted again


@outlined
def _find(memory: Memory, start: u64, end: u64) -> boolean:
    if memory.is_process:
        page = start & -u64(getpagesize())
        if end >> 63 or msync(Address(page), end - page, _ASYNCHRONOUS):
            return False
        memory.last.start, memory.last.end = page, end
        return True
    low, high = u64(0), memory.count
    while low < high:
        middle = (low + high) // 2
        if memory.ranges[middle].start <= start:
            low = middle + 1
        else:
            high = middle
    while low:
        low -= 1
        if memory.ranges[low].end >= end:
            memory.last.start, memory.last.end = memory.ranges[low].start, memory.ranges[low].end
            return True
    return False


@inline
def holds(memory: Memory, start: u64, size: u64) -> boolean:
    """`size` is above 0. No two threads share a Memory."""
    end = start + size
    if end < start:
        return False
    return (memory.last.start <= start and end <= memory.last.end) or _find(memory, start, end)
