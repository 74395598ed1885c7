"""The instructions of SPV_KHR_ray_query."""

from collections.abc import Callable
from typing import Any

from ...bvh.tracing import hits as hit
from ...bvh.tracing.query import BOX, Query, commit_candidate, start_query, terminate
from ...bvh.tracing.traverse import proceed
from ...interface.faults import broken_levels
from ...language import Address, bits_mask, is_nan, mask_bits, u32, u64
from ...limits import LANES
from ..analysis.graph import Instruction
from ..emitting.lanes import for_each_distinct, resized, widened
from ..emitting.translator import Translator, handles
from ..reading.trees import leaves_of
from .composites import regroup_bits

_COMMITTED = 1


def _with_query(translator: Translator, id_: int, action: Callable[[Any, Any], Any]) -> Any:
    """Calls `action(query, lanes)`. In an array of queries, lanes may pick different ones."""
    pointer, shape = translator.pointer(id_), translator.instruction.shape
    types = [leaf.leaf for _, leaf in shape.leaves()] if shape else []

    def for_address(keys: Any, mask: Any) -> Any:
        result = action(Query.at(Address(keys[0])), mask)
        return list(leaves_of(result)) if shape else []

    address = pointer.base + resized(pointer.offset, u64) * LANES
    leaves = iter(for_each_distinct([address], translator.mask, types, for_address))
    return shape and shape.build(lambda _: next(leaves))


def check_ray(translator: Translator, structure: Any, *numbers: Any) -> None:
    """In checked mode, stops at a ray with a NaN, or a structure that cannot be traced."""
    if not translator.options.checked:
        return
    stage = translator.stage
    for leaf in leaves_of(list(numbers)):
        stage.check(is_nan(leaf), "a ray's origin, direction or interval is NaN")
    broken = broken_levels(stage.root.report, widened(structure), translator.mask)
    message = "the structure at {:#x} was destroyed or never built"
    stage.check((broken != 0) & (broken == structure), message, structure)
    message = "the bottom level at {:#x}, in the top level at {:#x}, was destroyed or never built"
    stage.check(broken != 0, message, broken, structure)


@handles("ConvertUToAccelerationStructureKHR")
def _to_structure(_: Translator, instruction: Instruction, address: Any) -> Any:
    return regroup_bits(address, instruction.shape)


@handles("RayQueryInitializeKHR", raw=True)
def _initialize(translator: Translator, _: Instruction, query: int, *ids: int) -> None:
    structure, flags, cull_mask, *ray = map(translator.data, ids)
    check_ray(translator, structure, *ray)
    _with_query(
        translator,
        query,
        lambda state, mask: start_query(state, mask, structure, flags, cull_mask, *ray),
    )


@handles("RayQueryProceedKHR", raw=True)
def _proceed(translator: Translator, _: Instruction, query: int) -> Any:
    return _with_query(
        translator, query, lambda state, mask: bits_mask(proceed(state, mask_bits(mask)))
    )


@handles("RayQueryTerminateKHR", raw=True)
def _terminate(translator: Translator, _: Instruction, query: int) -> None:
    _with_query(translator, query, terminate)


@handles("RayQueryConfirmIntersectionKHR", "RayQueryGenerateIntersectionKHR", raw=True)
def _commit(translator: Translator, _: Instruction, query: int, *distance: int) -> None:
    def commit(state: Any, mask: Any) -> None:
        t = translator.data(*distance) if distance else state.candidate.t
        commit_candidate(state, mask & (t <= state.committed.t), t)

    _with_query(translator, query, commit)


def vector(rows: Any) -> list[Any]:
    return [rows[axis] for axis in range(3)]


_OF_RAY: dict[str, Callable[[Any], Any]] = {
    "RayTMin": lambda query: query.t_min,
    "RayFlags": lambda query: query.flags,
    "WorldRayOrigin": lambda query: vector(query.origin),
    "WorldRayDirection": lambda query: vector(query.direction),
    "IntersectionCandidateAABBOpaque": lambda query: query.candidate.detail != 0,
}
# These take the query, its candidate or committed hits, and the active lanes.
OF_HIT: dict[str, Callable[[Any, Any, Any], Any]] = {
    "T": lambda _, hits, __: hits.t,
    "Barycentrics": lambda _, hits, __: [hits.u, hits.v],
    "FrontFace": lambda _, hits, __: hits.detail != 0,
    "GeometryIndex": lambda _, hits, __: hits.geometry,
    "PrimitiveIndex": lambda _, hits, __: hits.primitive,
    "InstanceId": lambda _, *rest: hit.instance_id(*rest),
    "InstanceCustomIndex": lambda _, *rest: hit.custom_index(*rest),
    "InstanceShaderBindingTableRecordOffset": lambda _, *rest: hit.record_offset(*rest),
    "ObjectToWorld": lambda _, hits, mask: hit.matrix(hits, mask, "to_world"),
    "WorldToObject": lambda _, hits, mask: hit.matrix(hits, mask, "to_object"),
    "ObjectRayOrigin": lambda query, hits, mask: hit.in_object_space(
        hits, mask, query.origin, True
    ),
    "ObjectRayDirection": lambda query, hits, mask: hit.in_object_space(
        hits, mask, query.direction, False
    ),
    "TriangleVertexPositions": lambda _, *rest: hit.positions(*rest),
}


@handles(*(f"RayQueryGet{name}KHR" for name in _OF_RAY), raw=True)
def _get_of_ray(translator: Translator, instruction: Instruction, query: int) -> Any:
    getter = _OF_RAY[instruction.op.removeprefix("RayQueryGet").removesuffix("KHR")]
    return _with_query(translator, query, lambda state, _: getter(state))


@handles(*(f"RayQueryGetIntersection{name}KHR" for name in ("Type", *OF_HIT)), raw=True)
def _get_of_hit(translator: Translator, instruction: Instruction, query: int, which: int) -> Any:
    name = instruction.op.removeprefix("RayQueryGetIntersection").removesuffix("KHR")
    committed = translator.module.constant(which) == _COMMITTED

    def get(state: Any, mask: Any) -> Any:
        hits = state.committed if committed else state.candidate
        if name == "Type":
            return hits.kind if committed else resized(hits.kind == BOX, u32)
        return OF_HIT[name](state, hits, mask)

    return _with_query(translator, query, get)
