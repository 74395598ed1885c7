"""Traces rays for a pipeline: a ray query whose candidates go to shaders."""

from ..bvh.tracing.hits import record_offset
from ..bvh.tracing.query import (
    ALL_LANES,
    BOX,
    FINISHED,
    MISSED,
    SKIP_CLOSEST_HIT,
    TRIANGLE,
    Hits,
    assign,
    commit_candidate,
    terminate,
)
from ..bvh.tracing.traverse import proceed
from ..language import (
    Address,
    Mask8,
    as_kind,
    bits_mask,
    exported,
    f32x8,
    inline,
    mask_bits,
    select,
    u32,
    u32x8,
    unlikely,
    unrolled,
)
from ..language.memory import blend_into
from .frames import (
    ANY_HIT,
    ATTRIBUTE_WORDS,
    BACK_FACING,
    CALLABLE,
    FRONT_FACING,
    HIT,
    INTERSECTION,
    MAIN,
    MISS,
    Call,
    Trace,
)
from .tables import run_records
from .tally import TRAVERSAL, count_commits, counted_proceed, switch_to


@inline
def _hit_records(trace: Trace, hits: Hits, lanes: u32) -> u32x8:
    first = record_offset(hits, bits_mask(lanes)) + (trace.record_offset & 15)
    return first + hits.geometry * (trace.record_stride & 15)


@inline
def _run_hit_group(trace: Trace, lanes: u32, stage: int) -> None:
    """For the candidates of some lanes."""
    if lanes:
        run_records(trace, _hit_records(trace, trace.query.candidate, lanes), lanes, stage, HIT)


@inline
def describe_triangles(trace: Trace, hits: Hits, committed: int) -> None:
    mask, attributes = hits.kind == TRIANGLE, trace.attributes + committed * ATTRIBUTE_WORDS
    facing = select(hits.detail != 0, u32x8(FRONT_FACING), BACK_FACING)
    blend_into(trace.hit_kinds + committed, facing, mask)
    for index, weight in enumerate((hits.u, hits.v)):
        blend_into(attributes + index, as_kind(weight, "u"), mask)


@inline
def _confirm(trace: Trace, lanes: u32, doubtful: u32) -> u32:
    """Commits the candidates that the any-hit shaders of the `doubtful` lanes let stand."""
    query = trace.query
    trace.ignored = 0
    _run_hit_group(trace, doubtful, ANY_HIT)
    if accepted := lanes & ~trace.ignored:
        if unlikely(trace.counts):
            count_commits(trace.counts, query, accepted)
        commit_candidate(query, bits_mask(accepted), query.candidate.t)
        terminate(query, bits_mask(trace.terminated))
    return accepted


@inline
def _proceed(trace: Trace, lanes: u32) -> u32:
    if unlikely(trace.counts):
        return counted_proceed(trace.counts, trace.query, lanes)
    return proceed(trace.query, lanes, trace.crew)


@exported
def find_hits(trace: Trace, mask: Mask8) -> None:
    """The query is started already, and finished outside the mask. Leaves each lane's record."""
    query = trace.query
    trace.terminated = 0
    if unlikely(trace.sample):
        for axis in unrolled(3):
            trace.sample[axis] = select(mask, query.origin[axis], 0.0)
            trace.sample[3 + axis] = select(mask, query.direction[axis], 0.0)
        trace.sample = Address(0)
    outer = switch_to(trace.counts, TRAVERSAL, 0)
    paused = _proceed(trace, ALL_LANES)
    while paused and not trace.launch.root.report.faulted:
        boxes = paused & mask_bits(query.candidate.kind == BOX)
        if triangles := paused & ~boxes:
            describe_triangles(trace, query.candidate, 0)
            _confirm(trace, triangles, triangles)
        _run_hit_group(trace, boxes, INTERSECTION)
        paused = _proceed(trace, paused)
    trace.record, trace.has_ray = trace.miss_index & 0xFFFF, 1
    if hits := mask_bits(mask & (query.committed.kind != MISSED)):
        describe_triangles(trace, query.committed, 1)
        records = _hit_records(trace, query.committed, hits)
        assign(trace, "record", records, bits_mask(hits))
    switch_to(trace.counts, outer, 0)


@exported
def shade_hits(trace: Trace, mask: Mask8) -> None:
    """Runs the miss and closest hit shaders."""
    query, lanes = trace.query, mask_bits(mask & (trace.has_ray != 0))
    if missed := lanes & mask_bits(query.committed.kind == MISSED):
        run_records(trace, trace.record, missed, MAIN, MISS)
    if shaded := lanes & ~missed & mask_bits(query.flags & SKIP_CLOSEST_HIT == 0):
        run_records(trace, trace.record, shaded, MAIN, HIT)


@exported
def report_intersection(trace: Trace, mask: Mask8, t: f32x8, kind: u32x8, words: u32) -> u32:
    """The hit attributes take so many `words`. Gives the lanes whose hit was accepted."""
    query = trace.query
    mask = mask & (query.t_min <= t) & (t <= query.committed.t) & (query.progress != FINISHED)
    query.candidate.t, trace.hit_kinds[0] = t, kind
    records = trace.records  # the intersection shader goes on with these
    accepted = _confirm(trace, mask_bits(mask), mask_bits(mask & (query.candidate.detail == 0)))
    trace.records = records
    kept, committed = bits_mask(accepted), trace.attributes + ATTRIBUTE_WORDS
    blend_into(trace.hit_kinds + 1, kind, kept)
    for index in range(words):
        blend_into(committed + index, trace.attributes[index], kept)
    return accepted


@exported
def execute_callables(call: Call, mask: Mask8, indices: u32x8) -> None:
    if lanes := mask_bits(mask):
        run_records(call, indices, lanes, MAIN, CALLABLE)
