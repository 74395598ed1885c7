"""How a running shader tells of a fault, checks an address, and prints."""

from ..bvh.format.layout import MAGIC, Header
from ..language import (
    Address,
    Mask8,
    Value,
    atomic_add,
    boolean,
    compare_exchange,
    exported,
    inline,
    load,
    lowest_bit,
    mask_bits,
    outlined,
    pointer,
    select,
    set_bits,
    table,
    u8,
    u32,
    u32x8,
    u64,
    u64x8,
    with_lane,
)
from .root import PRINT_BYTES, Ranges, Report


def text(message: str) -> Value:
    return table(message.encode() + b"\0", u8)


@exported
def record_fault(
    report: Report, message: Address, x: u32, y: u32, z: u32, first: u64, second: u64
) -> None:
    """Only the first fault is kept."""
    if compare_exchange(pointer(report.faulted), 0, 1) == 0:
        report.message, report.values[0], report.values[1] = message, first, second
        report.invocation[0], report.invocation[1], report.invocation[2] = x, y, z


@exported
def record_first_lane(
    report: Report, message: Address, lanes: u32, x: u32x8, y: u32x8, z: u32x8
) -> None:
    """A fault with no values. Nearly every shader has one, so this much is built in."""
    lane = lowest_bit(lanes)
    record_fault(report, message, x[lane], y[lane], z[lane], 0, 0)


@inline
def _covers(ranges: Ranges, address: u64, size: u64) -> boolean:
    found, count = u64(0), ranges.count
    while count > 1:
        half = count // 2
        found = select(ranges.bounds[2 * (found + half)] <= address, found + half, found)
        count -= half
    if not count:
        return False
    end = ranges.bounds[2 * found + 1]
    return ranges.bounds[2 * found] <= address < end and size <= end - address


@outlined
def outside_buffers(report: Report, addresses: u64x8, size: u64, mask: Mask8) -> u32:
    """A bit for each active lane whose bytes are not all in live buffers."""
    outside = u32(0)
    for lane in set_bits(mask_bits(mask)):
        outside |= u32(not _covers(report.buffers, addresses[lane], size)) << lane
    return outside


@inline
def _is_built(report: Report, address: u64) -> boolean:
    return _covers(report.structures, address, 1) and Header.at(Address(address)).magic == MAGIC


@inline
def _broken_level(report: Report, top: u64) -> u64:
    if not _is_built(report, top):
        return top
    header = Header.at(Address(top))
    for offset in range(header.handles, header.size, u64.size):
        bottom = load(u64, header, offset)
        if not _is_built(report, bottom):
            return bottom
        level = Header.at(Address(bottom))
        for place in range(level.handles, level.size, u64.size):
            micromap = load(u64, level, place)
            if micromap and not _is_built(report, micromap):
                return micromap
    return 0


@outlined
def broken_levels(report: Report, tops: u64x8, mask: Mask8) -> u64x8:
    """In each lane, the address of a structure under its top level that is not live and built."""
    broken = u64x8(0)
    for lane in set_bits(mask_bits(mask & (tops != 0) & (tops != report.nothing))):
        if tops[lane] != report.sound_top:
            found = _broken_level(report, tops[lane])
            broken = with_lane(broken, lane, found)
            if not found:
                report.sound_top = tops[lane]
    return broken


@outlined
def reserve_print(report: Report, size: u64) -> Address:
    """Room for one print, or null once the buffer is full."""
    start = atomic_add(pointer(report.printed), size)
    return report.prints + start if start + size <= PRINT_BYTES else Address(0)
