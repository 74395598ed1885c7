"""Traces the rays of a subgroup. Ray queries and ray tracing pipelines both come here."""

from ...language import (
    bits_mask,
    exported,
    inline,
    local,
    mask_bits,
    select,
    set_bits,
    u32,
    u32x8,
    unlikely,
)
from ...threads.fibers import has_fibers
from .batches import offer_batches, waiting_lanes
from .bundles import form_bundle, leave_bundle, walk_together
from .crews import Crew, walk_in_crew
from .query import ALL_LANES, ALONE, BUNDLED, FINISHED, FRESH, MISSED, QUEUED, Query, assign
from .stacks import keep_within
from .starts import start_walks
from .turns import take_turns
from .walks import Bundle


@inline
def _lanes_that_are(query: Query, progress: int) -> u32:
    return mask_bits(query.progress == progress)


@inline
def _start(query: Query, lanes: u32, fresh: u32) -> None:
    """The query's own bundle is free only if all lanes are here, and none is in it.

    A lane that is not here may never have been started, so its state tells nothing. Without that
    bundle, rays stay together only as far as their first candidate.
    """
    is_free = (lanes == ALL_LANES) & (mask_bits(query.progress >= BUNDLED) == 0)
    bundle = query.bundle if is_free else local(Bundle)
    members = form_bundle(query, bundle, fresh)
    query.at_root = start_walks(query, fresh & ~members)
    alone = select(bits_mask(query.at_root), u32x8(ALONE), FINISHED)
    assign(query, "progress", select(bits_mask(members), u32x8(BUNDLED), alone), bits_mask(fresh))
    assign(query, "reach", query.committed.t, bits_mask(fresh))
    bundle.keeps_candidates = u32(is_free)
    if is_free:
        query.first_batch = query.batch_end = 0
    elif members:
        walk_together(query, bundle, 0)
        _settle(query, members)


@inline
def _settle(query: Query, lanes: u32) -> None:
    """For lanes that their bundle has nothing more for."""
    progress = select(query.progress == QUEUED, u32x8(ALONE), FINISHED)
    assign(query, "progress", progress, bits_mask(lanes))


@inline
def _go_on_together(query: Query, lanes: u32) -> u32:
    bundle, members = query.bundle, _lanes_that_are(query, BUNDLED)
    if unlikely(members & ~lanes):
        leave_bundle(query, bundle, members & ~lanes)
    bundle.members = members & lanes
    while True:
        waiting = waiting_lanes(query)
        if not (bundle.members & ~waiting and walk_together(query, bundle, waiting)):
            break
    offered = offer_batches(query, lanes)
    _settle(query, lanes & ~offered)
    return offered


@inline
def _go_on_alone(query: Query, lanes: u32, crew: Crew) -> u32:
    for lane in set_bits(lanes & mask_bits(query.committed.t != query.reach)):
        keep_within(query.walks[lane], query.walks[lane], query.committed.t[lane])
    if has_fibers() and crew:
        walk_in_crew(crew, query, lanes)
    else:
        take_turns(query, lanes)
    offered = lanes & mask_bits(query.candidate.kind != MISSED)
    assign(query, "reach", query.committed.t, bits_mask(lanes))
    assign(query, "progress", FINISHED, bits_mask(lanes & ~offered))
    return offered


@exported
def proceed(query: Query, lanes: u32, crew: Crew) -> u32:
    """Walks on in each of the given lanes. Gives those that stopped at a candidate.

    If the subgroup is in a crew, others may run meanwhile.
    """
    query.at_root = 0
    if fresh := lanes & _lanes_that_are(query, FRESH):
        _start(query, lanes, fresh)
    assign(query.candidate, "kind", MISSED, bits_mask(lanes))
    offered = u32(0)
    if together := lanes & mask_bits(query.progress >= BUNDLED):
        offered = _go_on_together(query, together)
    if alone := lanes & _lanes_that_are(query, ALONE):
        offered |= _go_on_alone(query, alone, crew)
    return offered
