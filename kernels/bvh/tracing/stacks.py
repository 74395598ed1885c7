"""Stacks of the nodes and leaves that a ray has yet to visit, kept without a branch.

An entry is a link and a key, in two arrays. A key is the bits of the distance at which the ray
enters, the last five of which give way to two tags and to the slot that it came from.
"""

from ...language import (
    Address,
    Operand,
    Value,
    as_kind,
    count_bits,
    f32,
    i32,
    i32x8,
    inline,
    lane_indices,
    load,
    mask_bits,
    maximum,
    minimum,
    permute,
    prefetch,
    shuffle,
    store,
    table,
    u8,
    u8x8,
    u32,
    u32x8,
    u64,
    unrolled,
)
from ..format.layout import WIDTH
from .walks import Bundle, Level, Walk

INSIDE = WIDTH  # the tag of a key in a bottom level
RESUMED = 2 * WIDTH  # of a node whose children with lesser keys are visited already
END = -1  # the key below all others, whose link is EMPTY
_LOW_BITS = 4 * WIDTH - 1
_ROUNDING = 8 * WIDTH  # by how much a key may exceed that of a hit within
_CACHE_LINE, _AHEAD = 64, 384  # bytes: the latter holds a node or a leaf


Stack = Walk | Bundle

# For each mask, the lanes that it names, in a row.
_SELECTIONS = b"".join(
    bytes(lane for lane in range(WIDTH) if mask >> lane & 1).ljust(WIDTH, b"\0")
    for mask in range(1 << WIDTH)
)


def level_of(stack: Stack, key: i32) -> Level:
    return Level.at(stack.levels, u64(u32(key) & INSIDE) * (Level.SIZE // INSIDE))


def last_key(t_max: f32) -> i32:
    """Entries with greater keys lie beyond t_max."""
    return as_kind(t_max, "i") + _ROUNDING


def keys_for(level: Level, distances: i32x8) -> i32x8:
    return distances & ~_LOW_BITS | lane_indices(i32x8) | level.traits.tag


def sort_keys(keys: Value) -> Value:
    """Each eight, downward, by a bitonic network. Only one of its steps crosses their middle."""
    count = keys.ty.count
    for distance in (1, 3, 1, 7, 2, 1):
        partners = [lane ^ distance for lane in range(count)]
        others = shuffle(keys, partners)
        picks = [lane if lane < partners[lane] else count + lane for lane in range(count)]
        keys = shuffle(maximum(keys, others), picks, minimum(keys, others))
    return keys


def _put(stack: Stack, depth: u32, keys: i32x8, links: u32x8) -> None:
    store(stack.keys + depth, 0, keys)
    store(stack.links + depth, 0, links)


def push(stack: Stack, depth: u32, key: Operand, link: Operand) -> u32:
    stack.keys[depth], stack.links[depth] = key, link
    return depth + 1


def push_keys(stack: Stack, depth: u32, keys: i32x8, links: u32x8) -> u32:
    """Stacks the children of a node by their sorted keys, but for END. Gives the new depth."""
    _put(stack, depth, keys, permute(links, keys))
    return depth + WIDTH - count_bits(mask_bits(keys < 0))


def _push_in_order(stack: Stack, depth: u32, keys: i32x8, links: u32x8, chosen: u32) -> u32:
    lanes = i32x8(load(u8x8, table(_SELECTIONS, u8), chosen * WIDTH))
    _put(stack, depth, permute(keys, lanes), permute(links, lanes))
    return depth + count_bits(chosen)


@inline
def keep_within(source: Stack, target: Walk, t_max: f32, unwanted: Operand = 0) -> None:
    """Copies the entries that lie before t_max and lack the `unwanted` tag, in place or not."""
    depth, kept, start = source.depth, u32(0), u32(0)
    while True:
        keys, links = load(i32x8, source.keys + start), load(u32x8, source.links + start)
        wanted = (keys <= last_key(t_max)) & (keys & unwanted == 0) | (keys == END)
        chosen = mask_bits(wanted & (lane_indices(i32x8) < i32(depth - start)))
        kept, start = _push_in_order(target, kept, keys, links, chosen), start + WIDTH
        if start >= depth:
            break
    target.depth, target.t_max = kept, t_max


@inline
def fetch_ahead(place: Address) -> None:
    for offset in unrolled(0, _AHEAD, _CACHE_LINE):
        prefetch(place, offset)
