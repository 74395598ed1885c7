"""Traces the rays of a subgroup. Ray queries and ray tracing pipelines both come here."""

from ...language import exported, mask_bits, set_bits, u32
from .bundles import trace_bundle
from .query import FINISHED, FRESH, MISSED, PAUSED, Query
from .walk import walk


@exported
def proceed(query: Query, lanes: u32) -> u32:
    """Walks on in each of the given lanes. Gives those that paused at a candidate."""
    trace_bundle(query, lanes & mask_bits(query.progress == FRESH))
    paused = u32(0)
    for lane in set_bits(lanes & mask_bits(query.progress != FINISHED)):
        query.candidate.kind[lane] = MISSED
        progress = walk(query, lane)
        query.progress[lane] = progress
        paused |= u32(progress == PAUSED) << lane
    return paused
