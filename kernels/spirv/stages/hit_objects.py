"""The instructions of SPV_EXT_shader_invocation_reorder, and of its NV forerunner.

Invocations are never reordered, so the hints are dropped.
"""

from collections.abc import Callable, Iterator

from ...bvh.tracing.hits import record_offset
from ...bvh.tracing.query import MISSED, Query
from ...language import f32, select, u32, u32x8
from ...ray_tracing import hit_objects
from ...ray_tracing.frames import ATTRIBUTE_WORDS, Trace
from ...ray_tracing.rays import describe_triangles, shade_hits
from ..analysis.graph import Instruction
from ..emitting.private import load_private, store_private
from ..emitting.translator import Translator, handles
from ..instructions.ray_queries import OF_HIT, vector, with_variable
from ..reading.trees import Leaf, Tree
from ..reading.types import VOID
from .ray_tracing import attribute_words, ray_stage, trace_rays


def _both(*names: str) -> Iterator[str]:
    return (f"HitObject{name}{vendor}" for name in names for vendor in ("EXT", "NV"))


def _save(translator: Translator, target: int, trace: Trace) -> None:
    with_variable(translator, target, VOID, lambda at, mask: hit_objects.save(at, trace, mask))


def _restored(translator: Translator, source: int) -> Trace:
    trace = ray_stage(translator).next_trace()
    with_variable(translator, source, VOID, lambda at, mask: hit_objects.restore(at, trace, mask))
    return trace


def _emptied(translator: Translator) -> Trace:
    trace = ray_stage(translator).next_trace()
    hit_objects.make_empty(trace)
    return trace


def _with_ray(translator: Translator, origin: int, t_min: int, direction: int, t: int) -> Trace:
    trace = _emptied(translator)
    query = trace.query
    for axis in range(3):
        query.origin[axis] = translator.vector(origin)[axis]
        query.direction[axis] = translator.vector(direction)[axis]
    query.t_min, query.committed.t = translator.leaf(t_min), translator.leaf(t)
    query.cull_mask, trace.has_ray = 0xFF, 1
    return trace


def _take_attributes(translator: Translator, trace: Trace, variable: int) -> None:
    pointer = ray_stage(translator).outgoing(variable, "HitObjectAttribute")
    for index in range(attribute_words(pointer.shape)):
        word = load_private(pointer, 4 * index, u32, translator.mask)
        trace.attributes[ATTRIBUTE_WORDS + index] = word


@handles(*_both("TraceRay"), "HitObjectTraceReorderExecuteEXT", raw=True)
def _trace(translator: Translator, instruction: Instruction, target: int, *ids: int) -> None:
    trace = trace_rays(translator, *ids)
    hit_objects.forget_misses(trace)
    _save(translator, target, trace)
    if "Execute" in instruction.op:
        shade_hits(trace, translator.mask)
    translator.stage.stop_after_fault()


@handles(*_both("ExecuteShader"), "HitObjectReorderExecuteShaderEXT", raw=True)
def _execute(translator: Translator, _: Instruction, source: int, payload: int, *__: int) -> None:
    trace = _restored(translator, source)
    if translator.options.checked:
        trace.reported_bytes[1] = 4 * ATTRIBUTE_WORDS  # a hit object does not remember them
    shade_hits(ray_stage(translator).callee(Trace, payload, "RayPayload"), translator.mask)
    translator.stage.stop_after_fault()


@handles(
    *(
        f"ReorderThreadWith{what}{vendor}"
        for what in ("Hint", "HitObject")
        for vendor in ("EXT", "NV")
    ),
    raw=True,
)
def _reorder(translator: Translator, *_: object) -> None:
    ray_stage(translator)


@handles(*_both("RecordEmpty"), raw=True)
def _record_empty(translator: Translator, _: Instruction, target: int) -> None:
    _save(translator, target, _emptied(translator))


@handles(*_both("RecordMiss"), raw=True)
def _record_miss(translator: Translator, _: Instruction, target: int, *ids: int) -> None:
    *flags, record = map(translator.leaf, ids[:-4])
    trace = _with_ray(translator, *ids[-4:])
    trace.record = record
    if flags:
        trace.query.flags = flags[0]
    _save(translator, target, trace)


@handles("HitObjectRecordHitNV", "HitObjectRecordHitWithIndexNV", raw=True)
def _record_hit(translator: Translator, _: Instruction, target: int, *ids: int) -> None:
    top, instance, primitive, geometry, kind, record, *stride = map(translator.leaf, ids[:-5])
    trace, mask = _with_ray(translator, *ids[-5:-1]), translator.mask
    hits = trace.query.committed
    hit_objects.find_instances(trace, top, instance, mask)
    hits.primitive, hits.geometry, trace.hit_kinds[1] = primitive, geometry, kind
    if stride:
        first = record_offset(hits, mask)
        record = (record & 15) + geometry * (stride[0] & 15) + first
    trace.record = record
    _take_attributes(translator, trace, ids[-1])
    _save(translator, target, trace)


@handles("HitObjectRecordFromQueryEXT", raw=True)
def _record_query(translator: Translator, _: Instruction, target: int, *ids: int) -> None:
    (query, record, attributes, *kind), trace = ids, _emptied(translator)
    with_variable(
        translator, query, VOID, lambda at, mask: hit_objects.take_query(trace, Query.at(at), mask)
    )
    trace.record = select(trace.has_ray != 0, translator.leaf(record), 0)
    if kind:
        trace.hit_kinds[1] = translator.leaf(*kind)
    _take_attributes(translator, trace, attributes)
    describe_triangles(trace, trace.query.committed, 1)
    _save(translator, target, trace)


@handles("HitObjectSetShaderBindingTableRecordIndexEXT", raw=True)
def _set_record(translator: Translator, _: Instruction, target: int, record: int) -> None:
    trace = _restored(translator, target)
    trace.record = translator.leaf(record)
    _save(translator, target, trace)


@handles(*_both("GetAttributes"), raw=True)
def _get_attributes(translator: Translator, _: Instruction, source: int, variable: int) -> None:
    trace = _restored(translator, source)
    pointer = ray_stage(translator).outgoing(variable, "HitObjectAttribute")
    for index in range(attribute_words(pointer.shape)):
        store_private(
            pointer, 4 * index, trace.attributes[ATTRIBUTE_WORDS + index], translator.mask
        )


_OF_TRACE: dict[str, Callable[[Trace], Tree]] = {
    "IsEmpty": lambda trace: trace.has_ray == 0,
    "IsHit": lambda trace: trace.query.committed.kind != MISSED,
    "IsMiss": lambda trace: (trace.query.committed.kind == MISSED) & (trace.has_ray != 0),
    "GetCurrentTime": lambda _: f32(0),  # nothing moves
    "GetRayTMin": lambda trace: trace.query.t_min,
    "GetRayTMax": lambda trace: trace.query.committed.t,
    "GetRayFlags": lambda trace: trace.query.flags,
    "GetWorldRayOrigin": lambda trace: vector(trace.query.origin),
    "GetWorldRayDirection": lambda trace: vector(trace.query.direction),
    "GetHitKind": lambda trace: trace.hit_kinds[1],
    "GetShaderBindingTableRecordIndex": lambda trace: trace.record,
    "GetShaderRecordBufferHandle": lambda trace: _halves(hit_objects.record_addresses(trace)),
}
_AS_IN_A_QUERY = """GeometryIndex PrimitiveIndex InstanceId InstanceCustomIndex ObjectToWorld
WorldToObject ObjectRayOrigin ObjectRayDirection IntersectionTriangleVertexPositions""".split()
_OF_SPHERES = """IsSphereHit IsLSSHit GetSpherePosition GetSphereRadius GetLSSPositions
GetLSSRadii""".split()


def _halves(address: Leaf) -> Tree:
    return [u32x8(address), u32x8(address >> 32)]


@handles(
    *_both(*_OF_TRACE, *(f"Get{name}" for name in _AS_IN_A_QUERY)),
    *(f"HitObject{name}NV" for name in _OF_SPHERES),
    raw=True,
)
def _get(translator: Translator, instruction: Instruction, source: int) -> Tree:
    name = instruction.op.removeprefix("HitObject").removesuffix("EXT").removesuffix("NV")
    trace = _restored(translator, source)
    if name in _OF_TRACE:
        return _OF_TRACE[name](trace)
    getter = OF_HIT[name.removeprefix("Get").removeprefix("Intersection")]
    return getter(trace.query, trace.query.committed, translator.mask)
