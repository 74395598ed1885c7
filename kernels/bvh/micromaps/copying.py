"""Compacts a micromap, and checks one that came from outside."""

from ...language import (
    Address,
    Ptr,
    Struct,
    copy_bytes,
    exported,
    fill_bytes,
    inline,
    kernel,
    load,
    local,
    round_up,
    u8,
    u16,
    u32,
    u64,
)
from ...limits import MAX_MICROMAP_LEVEL, MAX_PRIMITIVES
from ...threads.team import Team
from ..copying.checksum import copy_and_sum
from ..format.layout import ALLOW_COMPACTION, EMPTY, MAGIC, Header
from ..format.micromaps import (
    MICROMAP,
    OFFSET_SHIFT,
    TRIANGLE_SIZE,
    UNKNOWN_OPAQUE,
    entries_of,
    entry_fields,
    outlines_of,
)
from .states import compacted_size, for_triangles, packed_entry, state_bytes, triangles_in

FAULTS = (
    "",
    "its checksum does not match its content",
    "its header holds an unknown kind or an impossible count",
    "its parts do not add up to its size",
    "a triangle has an impossible format or subdivision level",
    "a triangle's states are not where those before them end",
    "its states do not add up to the sizes in its header",
)
_SOUND, _CHECKSUM, _HEADER, _PARTS, _SHAPE, _PLACE, _TOTALS = range(len(FAULTS))


class _Compaction(Struct):
    source: Ptr[Header]
    target: Ptr[Header]


@kernel
def _choose_formats(work: _Compaction, task: u32) -> None:
    for index in range(*triangles_in(work.source, task)):
        entries_of(work.target)[index] = packed_entry(work.source, index)
        outlines_of(work.target)[index] = outlines_of(work.source)[index]


@inline
def _low_bits(states: u16) -> u8:
    """Of eight states, of which none is unknown."""
    for shift, mask in ((1, 0x3333), (2, 0x0F0F), (4, 0x00FF)):
        states = (states | states >> shift) & mask
    return u8(states)


@kernel
def _pack_states(work: _Compaction, task: u32) -> None:
    for index in range(*triangles_in(work.source, task)):
        old_bits, _, old_offset = entry_fields(entries_of(work.source)[index])
        bits, level, offset = entry_fields(entries_of(work.target)[index])
        source, target = Address(work.source) + old_offset, Address(work.target) + offset
        size = state_bytes(u64(bits), u64(level))
        if bits == old_bits:
            copy_bytes(target, source, size)
        elif bits and level < 2:
            target[0] = _low_bits(u16(source[0]))
        else:
            for place in range(size):
                target[place] = _low_bits(load(u16, source, 2 * place))


@exported
def compact_micromap(team: Team, source: Header, target: Header) -> None:
    """A triangle all of one state keeps none, and one without unknown states one bit for each."""
    work = local(_Compaction)
    work.source, work.target = source, target
    copy_bytes(target, source, Header.SIZE)
    target.packed, target.handles, target.size = 1, source.compact_size, source.compact_size
    for_triangles(team, source, _choose_formats.pointer(), Address(work))
    offset = target.geometries
    for index in range(target.primitive_count):
        bits, level, _ = entry_fields(entries_of(target)[index])
        if bits:
            entries_of(target)[index] |= offset << OFFSET_SHIFT
            offset += state_bytes(u64(bits), u64(level))
    fill_bytes(Address(target) + offset, 0, target.size - offset)
    for_triangles(team, source, _pack_states.pointer(), Address(work))


@inline
def _check_header(header: Header, size: u64) -> u32:
    if (
        header.magic != MAGIC
        or header.kind != MICROMAP
        or header.packed > 1
        or header.flags & ~u32(ALLOW_COMPACTION)
        or header.root != EMPTY
        or header.primitive_count > MAX_PRIMITIVES
        or header.geometry_count | header.active_count | header.node_count
        or header.micromaps
    ):
        return _HEADER
    states = Header.SIZE + u64(header.primitive_count) * TRIANGLE_SIZE
    if (
        header.size != size
        or header.handles != size
        or header.leaves != Header.SIZE
        or header.geometries != states
        or states > size
    ):
        return _PARTS
    return _SOUND


@exported
def read_micromap(team: Team, header: Header, body: Address, size: u64, checksum: u64) -> u32:
    """Copies a blob's body to `header`, and checks the copy. Gives an index into FAULTS."""
    if copy_and_sum(team, header, body, size) != checksum:
        return _CHECKSUM
    if fault := _check_header(header, size):
        return fault
    end = header.geometries
    for index in range(header.primitive_count):
        bits, level, offset = entry_fields(entries_of(header)[index])
        if bits > 2 or level > (MAX_MICROMAP_LEVEL if bits else u32(UNKNOWN_OPAQUE)):
            return _SHAPE
        if not bits and not header.packed:
            return _SHAPE
        if offset != (end if bits else 0):
            return _PLACE
        end += state_bytes(u64(bits), u64(level))
    if round_up(end, 8) != size:
        return _TOTALS
    expected = u64(0)
    if header.flags & ALLOW_COMPACTION:
        expected = size if header.packed else compacted_size(team, header)
    return _SOUND if header.compact_size == expected else u32(_TOTALS)
