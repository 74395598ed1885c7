"""The candidates that a bundle has found, until the shader asks for them.

A ray may only stop at a candidate or at its end. So a bundle walks on until each of its rays has
one, and what the others meet meanwhile waits here, in a ring.
"""

from ...language import bits_mask, boolean, inline, mask_bits, select, u32, u32x8
from .query import BOX, BUNDLED, Hits, Query
from .walks import BATCHES, Batch


@inline
def has_room(query: Query, count: u32) -> boolean:
    return query.batch_end - query.first_batch + count <= BATCHES


@inline
def new_batch(query: Query) -> Batch:
    query.batch_end += 1
    return query.batches[(query.batch_end - 1) % BATCHES]


@inline
def waiting_lanes(query: Query) -> u32:
    """Drops the candidates that a nearer hit has overtaken. Gives the lanes that have one left."""
    waiting, first = u32(0), query.first_batch
    live = mask_bits(query.progress >= BUNDLED)
    for index in range(u32(query.batch_end - first)):
        batch, t = query.batches[(first + index) % BATCHES], query.committed.t
        batch.lanes &= live & mask_bits((batch.t < t) | (batch.t == t) & (batch.kind == BOX))
        waiting |= batch.lanes
        query.first_batch += u32(waiting == 0)
    return waiting


@inline
def offer_batches(query: Query, lanes: u32) -> u32:
    """Makes the oldest batch of each lane its candidate. Gives the lanes that had one."""
    left, index = lanes, query.first_batch
    if index == query.batch_end:
        return 0
    rows = [getattr(query.candidate, field) for field in Hits.FIELDS]
    while left and index != query.batch_end:
        batch = query.batches[index % BATCHES]
        taken = batch.lanes & left
        batch.lanes, left, index = batch.lanes & ~taken, left & ~taken, index + 1
        given = [
            u32x8(bits_mask(batch.detail)) if field == "detail" else getattr(batch, field)
            for field in Hits.FIELDS
        ]
        rows = [select(bits_mask(taken), new, old) for new, old in zip(given, rows, strict=True)]
    for field, row in zip(Hits.FIELDS, rows, strict=True):
        setattr(query.candidate, field, row)
    return lanes & ~left
