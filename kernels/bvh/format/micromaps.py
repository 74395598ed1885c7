"""The bytes of an opacity micromap, and the state of a point on a triangle.

    header | an entry for each triangle | an outline for each | states

The header is that of a structure without nodes, so a micromap is cloned and serialized as one.
`primitive_count` counts the entries, which start at `leaves`; the states start at `geometries`.
"""

from ...language import (
    Address,
    Ptr,
    Value,
    as_kind,
    boolean,
    clamp,
    f32,
    i32,
    inline,
    load,
    select,
    u8,
    u8x8,
    u32,
    u64,
    unrolled,
)
from .layout import MAGIC, NO_MICROMAP, Header

MICROMAP = 4  # its kind

TRANSPARENT, OPAQUE, UNKNOWN_TRANSPARENT, UNKNOWN_OPAQUE, UNMAPPED = range(5)
STATE_NAMES = ("transparent", "opaque", "unknown transparent", "unknown opaque")
FIRST_SPECIAL = NO_MICROMAP  # from here up, an index is ~state, which holds for a whole triangle

# An entry is a u64: the bits of each state (1 or 2), the subdivision level, and where the states
# lie. Compaction gives a triangle that is all of one state 0 bits, and that state as its level.
LEVEL_SHIFT, OFFSET_SHIFT = 2, 8

# An outline bounds the three barycentric weights of all that is not transparent, in steps:
# 1 less the lowest of each, 0, the highest of each, 0. It is all zero if there is nothing.
OUTLINE_LEVEL = 6
OUTLINE_STEPS = 1 << OUTLINE_LEVEL
TRIANGLE_SIZE = u64.size + u8x8.size  # of its entry and its outline


def entries_of(micromap: Header) -> Value:
    return Ptr[u64](Address(micromap) + Header.SIZE)


def outlines_of(micromap: Header) -> Value:
    return Ptr[u8x8](entries_of(micromap) + micromap.primitive_count)


def entry_fields(entry: Value) -> tuple[Value, Value, Value]:
    """Bits, level and offset."""
    return u32(entry) & 3, u32(entry) >> LEVEL_SHIFT & 63, entry >> OFFSET_SHIFT


def _spread(bits: Value) -> Value:
    """Puts a zero above each of 16 bits."""
    for shift, mask in ((8, 0x00FF00FF), (4, 0x0F0F0F0F), (2, 0x33333333), (1, 0x55555555)):
        bits = (bits | bits << shift) & mask
    return bits


@inline
def curve_index(u: Value, v: Value, level: u32) -> Value:
    """Which microtriangle holds each point, along the specification's space-filling curve."""
    whole, last = u.ty.of("i"), (i32(1) << i32(level)) - 1
    across, up = clamp(u, 0.0, 1.0) * f32(last + 1), clamp(v, 0.0, 1.0) * f32(last + 1)
    column, row = whole(across), whole(up)
    past_diagonal = (across - u.ty(column)) + (up - u.ty(row)) >= 1.0
    row = min(row, last)
    column = min(column, last - row)
    third = ~(column + row) - whole(past_diagonal & (column + row < last))
    low = ~(column ^ third) & last
    turns = (column ^ row) & low
    flipped = turns
    for shift in (1, 2, 4, 8):
        flipped ^= flipped >> shift
    high = ((flipped ^ column) & ~low | turns) & last
    return as_kind(_spread(low) | _spread(high) << 1, "u")


@inline
def has_triangle(micromap: Header, index: u32) -> boolean:
    """A bottom level may be loaded before its micromaps, or be given the wrong ones."""
    if not micromap:
        return False
    is_one = (micromap.magic == MAGIC) & (micromap.kind == MICROMAP)
    return is_one & (index < micromap.primitive_count)


@inline
def micromap_state(micromap: Header, index: u32, u: Value, v: Value) -> Value:
    """The state where one ray or eight hit a triangle of this index. The micromap may be null."""
    word = u.ty.of("u")
    if index >= FIRST_SPECIAL:
        return word(~index)
    if not has_triangle(micromap, index):
        return word(UNKNOWN_OPAQUE)
    bits, level, offset = entry_fields(entries_of(micromap)[index])
    if not bits:
        return word(level)
    place = curve_index(u, v, level) * bits
    starts = [(place >> 3)[lane] for lane in unrolled(word.count)] if word.count else [place >> 3]
    byte = word(*[u32(load(u8, micromap, offset + u64(start))) for start in starts])
    return byte >> (place & 7) & select(bits == 2, u32(3), 1)
