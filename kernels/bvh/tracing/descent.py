"""Finds the leaves that a ray enters, the nearest first."""

from ...language import (
    Address,
    Ptr,
    Value,
    as_kind,
    f32,
    f32x8,
    inline,
    local,
    lowest_bit,
    prefetch,
    set_bits,
    u32,
    u64,
    unrolled,
)
from ..format.layout import EMPTY, LEAF, Header
from ..format.nodes import children_of, follow
from .slabs import SlabRay, entered_children

_CACHE_LINE = 64


def stack_entry(link: u32, distance: f32) -> u64:
    """Entries compare as their distances do."""
    return u64(as_kind(distance, "u")) << 32 | u64(link)


@inline
def next_leaf(
    header: Header,
    packed: bool,
    ray: SlabRay,
    t_min: f32,
    t_max: f32,
    stack: Ptr[u64],
    top: Ptr[u64],
    visits: Value | None = None,
) -> tuple[Address, Ptr[u64]]:
    """Descends to the nearest leaf left that the ray enters. Gives it, or null, and the new top."""
    distances = Ptr[f32](local(f32x8))
    while top != stack:
        top -= 1
        link = u32(top[0])
        if as_kind(u32(top[0] >> 32), "f") > t_max:
            continue
        while not link & LEAF:
            node = follow(header, link)
            if visits is not None:
                visits[0] += 1
            entered, near = entered_children(node, packed, ray, t_min, t_max)
            if not entered:
                link = u32(EMPTY)
                break
            slot = lowest_bit(entered)
            link = children_of(node)[slot]
            entered &= entered - 1
            if entered:
                Ptr[f32x8](distances)[0] = near
                link, top = _push_farther(header, node, distances, slot, entered, top)
        if link != EMPTY:
            _fetch_ahead(header, link, 64, 384)
            return follow(header, link), top
    return Address(0), top


@inline
def _fetch_ahead(header: Header, link: u32, start: int, end: int) -> None:
    for offset in unrolled(start, end, _CACHE_LINE):
        prefetch(follow(header, link), offset)


@inline
def _push_farther(
    header: Header, node: Address, distances: Ptr[f32], slot: u32, others: u32, top: Ptr[u64]
) -> tuple[u32, Ptr[u64]]:
    """Stacks all entered children but the nearest, which it gives, the farthest first."""
    nearest, floor = stack_entry(children_of(node)[slot], distances[slot]), top
    for other in set_bits(others):
        entry = stack_entry(children_of(node)[other], distances[other])
        nearest, entry = min(nearest, entry), max(nearest, entry)
        _fetch_ahead(header, u32(entry), 0, 256)
        place = floor
        while place != top:
            place[0], entry = max(place[0], entry), min(place[0], entry)
            place += 1
        top[0] = entry
        top += 1
    return u32(nearest), top
