"""Traces rays for a pipeline: a ray query whose candidates go to shaders."""

from ..bvh.tracing.hits import record_offset
from ..bvh.tracing.query import (
    BOX,
    FINISHED,
    MISSED,
    SKIP_CLOSEST_HIT,
    TRIANGLE,
    Hits,
    commit_candidate,
    terminate,
)
from ..bvh.tracing.traverse import proceed
from ..language import (
    Mask8,
    as_kind,
    bits_mask,
    exported,
    f32x8,
    inline,
    kernel,
    mask_bits,
    select,
    u32,
    u32x8,
)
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


@inline
def _run_hit_group(trace: Trace, hits: Hits, lanes: u32, stage: int) -> None:
    if lanes:
        first = record_offset(hits, bits_mask(lanes)) + (trace.record_offset & 15)
        run_records(trace, first + hits.geometry * (trace.record_stride & 15), lanes, stage, HIT)


@inline
def _describe_triangles(trace: Trace, hits: Hits, committed: int) -> None:
    mask, attributes = hits.kind == TRIANGLE, trace.attributes + committed * ATTRIBUTE_WORDS
    facing = select(hits.detail != 0, u32x8(FRONT_FACING), BACK_FACING)
    trace.hit_kinds[committed] = select(mask, facing, trace.hit_kinds[committed])
    for index, weight in enumerate((hits.u, hits.v)):
        attributes[index] = select(mask, as_kind(weight, "u"), attributes[index])


@kernel
def _confirm(trace: Trace, lanes: u32, doubtful: u32) -> u32:
    """Commits the candidates that the any-hit shaders of the `doubtful` lanes let stand."""
    query = trace.query
    trace.ignored = 0
    _run_hit_group(trace, query.candidate, doubtful, ANY_HIT)
    accepted = lanes & ~trace.ignored
    commit_candidate(query, bits_mask(accepted), query.candidate.t)
    terminate(query, bits_mask(trace.terminated))
    return accepted


@exported
def trace_rays(trace: Trace, mask: Mask8) -> None:
    """The query is started already."""
    query, lanes = trace.query, mask_bits(mask)
    trace.terminated = 0
    paused = proceed(query, lanes)
    while paused and not trace.launch.root.report.faulted:
        boxes = paused & mask_bits(query.candidate.kind == BOX)
        if triangles := paused & ~boxes:
            _describe_triangles(trace, query.candidate, 0)
            _confirm(trace, triangles, triangles)
        _run_hit_group(trace, query.candidate, boxes, INTERSECTION)
        paused = proceed(query, paused)
    if missed := lanes & mask_bits(query.committed.kind == MISSED):
        run_records(trace, trace.miss_index & 0xFFFF, missed, MAIN, MISS)
    _describe_triangles(trace, query.committed, 1)
    shaded = lanes & ~missed & mask_bits(query.flags & SKIP_CLOSEST_HIT == 0)
    _run_hit_group(trace, query.committed, shaded, MAIN)


@exported
def report_intersection(trace: Trace, mask: Mask8, t: f32x8, kind: u32x8) -> u32:
    """Gives the lanes whose hit was accepted."""
    query = trace.query
    mask = mask & (query.t_min <= t) & (t <= query.committed.t) & (query.progress != FINISHED)
    query.candidate.t, trace.hit_kinds[0] = t, kind
    accepted = _confirm(trace, mask_bits(mask), mask_bits(mask & (query.candidate.detail == 0)))
    kept, committed = bits_mask(accepted), trace.attributes + ATTRIBUTE_WORDS
    trace.hit_kinds[1] = select(kept, kind, trace.hit_kinds[1])
    for index in range(ATTRIBUTE_WORDS):
        committed[index] = select(kept, trace.attributes[index], committed[index])
    return accepted


@exported
def execute_callables(call: Call, mask: Mask8, indices: u32x8) -> None:
    run_records(call, indices, mask_bits(mask), MAIN, CALLABLE)
