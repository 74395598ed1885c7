"""Hit objects. One holds what a Trace knows once its rays are traced, and before they are shaded.

It is plain words in each lane, so a shader may copy it like any other variable. Whatever makes or
reads one goes through the shader's own Trace.
"""

from ..bvh.format.layout import Header, InstanceLeaf
from ..bvh.tracing.candidates import is_top_level
from ..bvh.tracing.query import BOX, MISSED, Hits, Query, assign
from ..language import (
    Address,
    Mask8,
    Ptr,
    Value,
    exported,
    inline,
    mask_bits,
    select,
    set_bits,
    u32x8,
    u64,
    u64x8,
    unrolled,
)
from ..language.memory import Place, blend_into
from ..language.values import field_pointer
from ..limits import GROUP_HANDLE_SIZE
from .frames import ATTRIBUTE_WORDS, HIT, HIT_OBJECT_WORDS, MISS, Trace

_ADDRESSES = ("leaf", "instance")  # the fields of Hits that take two words


def _row(owner: Place, name: str) -> Value:
    return field_pointer(owner, name)


def _rows(trace: Trace) -> list[Value]:
    """Where the words lie, but for the addresses, which come last."""
    query = trace.query
    rows = [
        *(vector + axis for vector in (query.origin, query.direction) for axis in range(3)),
        *(_row(query, name) for name in ("t_min", "flags", "cull_mask")),
        *(_row(query.committed, name) for name in Hits.FIELDS if name not in _ADDRESSES),
        *(_row(trace, name) for name in ("record", "has_ray")),
        trace.hit_kinds + 1,
        *(trace.attributes + ATTRIBUTE_WORDS + index for index in range(ATTRIBUTE_WORDS)),
    ]
    assert len(rows) + 2 * len(_ADDRESSES) == HIT_OBJECT_WORDS
    return [Ptr[u32x8](row) for row in rows]


@exported
def save(target: Ptr[u32x8], trace: Trace, mask: Mask8) -> None:
    words = [row[0] for row in _rows(trace)]
    for name in _ADDRESSES:
        address = getattr(trace.query.committed, name)
        words.extend((u32x8(address), u32x8(address >> 32)))
    for index, word in enumerate(words):
        blend_into(target + index, word, mask)


@exported
def restore(source: Ptr[u32x8], trace: Trace, mask: Mask8) -> None:
    rows, hits = _rows(trace), trace.query.committed
    for index, row in enumerate(rows):
        blend_into(row, source[index], mask)
    for index, name in enumerate(_ADDRESSES):
        low, high = [u64x8(source[len(rows) + 2 * index + half]) for half in (0, 1)]
        assign(hits, name, high << 32 | low, mask)
    trace.flags = trace.query.flags


@exported
def make_empty(trace: Trace) -> None:
    for row in _rows(trace):
        row[0] = 0
    trace.query.committed.leaf = trace.query.committed.instance = 0


@exported
def forget_misses(trace: Trace) -> None:
    """So that a miss tells of no primitive."""
    hits = trace.query.committed
    for name in ("primitive", "geometry"):
        setattr(hits, name, select(hits.kind == MISSED, 0, getattr(hits, name)))
    trace.hit_kinds[1] = select(hits.kind == MISSED, 0, trace.hit_kinds[1])


@exported
def take_query(trace: Trace, query: Query, mask: Mask8) -> None:
    """Into an empty Trace, which stays so where the query has no hit."""
    own, mask = trace.query, mask & (query.committed.kind != MISSED)
    for axis in unrolled(3):
        blend_into(own.origin + axis, query.origin[axis], mask)
        blend_into(own.direction + axis, query.direction[axis], mask)
    for name in ("t_min", "flags", "cull_mask"):
        assign(own, name, getattr(query, name), mask)
    for name in Hits.FIELDS:
        assign(own.committed, name, getattr(query.committed, name), mask)
    assign(trace, "has_ray", 1, mask)


@exported
def find_instances(trace: Trace, tops: u64x8, ids: u32x8, mask: Mask8) -> None:
    """Makes a hit on each lane's instance, if that is active. It names no leaf of triangles."""
    hits = trace.query.committed
    hits.kind = BOX
    for lane in set_bits(mask_bits(mask & (tops != 0))):
        top = Header.at(Address(tops[lane]))
        for index in range(top.active_count if is_top_level(top) else 0):
            instance = InstanceLeaf.at(top, top.leaves + u64(index) * InstanceLeaf.SIZE)
            if instance.ordinal == ids[lane]:
                hits.instance[lane] = u64(instance)
                break


@inline
def record_addresses(trace: Trace) -> u64x8:
    """Of the data in each lane's shader record, or 0."""
    is_miss, tables = trace.query.committed.kind == MISSED, trace.launch.tables
    address = select(is_miss, tables[MISS].address, tables[HIT].address)
    offset = u64x8(trace.record) * select(is_miss, tables[MISS].stride, tables[HIT].stride)
    return select((trace.has_ray != 0) & (address != 0), address + offset + GROUP_HANDLE_SIZE, 0)
