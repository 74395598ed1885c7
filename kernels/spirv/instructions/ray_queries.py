"""The instructions of SPV_KHR_ray_query."""

from collections.abc import Callable
from typing import NamedTuple

from ...bvh.tracing import hits as hit
from ...bvh.tracing.query import (
    BOX,
    CULL_BACK,
    CULL_FRONT,
    CULL_NOT_OPAQUE,
    CULL_OPAQUE,
    FORCE_NOT_OPAQUE,
    FORCE_OPAQUE,
    ON_SPHERE,
    ON_SWEPT_SPHERE,
    SKIP_BOXES,
    SKIP_TRIANGLES,
    Hits,
    Query,
    commit_candidate,
    start_query,
    terminate,
)
from ...bvh.tracing.traverse import proceed
from ...interface.faults import broken_levels
from ...language import (
    Address,
    Ptr,
    bits_mask,
    f32x8,
    inline,
    is_nan,
    mask_bits,
    u32,
    u64,
    unlikely,
)
from ...limits import LANES
from ...ray_tracing.tally import count_commits, counted_proceed, own_counts
from ..analysis.graph import Instruction
from ..emitting.lanes import for_each_distinct, only_if, resized, widened
from ..emitting.translator import Translator, handles
from ..reading.trees import Leaf, Mask, Tree, Vector, leaves_of
from ..reading.types import VOID, Shape
from .composites import regroup_bits
from .memory import memory_pointer

_COMMITTED = 1
_RIVAL_FLAGS = (  # a ray may have one of each group
    FORCE_OPAQUE | FORCE_NOT_OPAQUE | CULL_OPAQUE | CULL_NOT_OPAQUE,
    SKIP_TRIANGLES | CULL_BACK | CULL_FRONT,
    SKIP_TRIANGLES | SKIP_BOXES,
)


def with_variable(
    translator: Translator, id_: int, shape: Shape, action: Callable[[Address, Mask], Tree | None]
) -> Tree | None:
    """Calls `action(memory, lanes)`, which gives a `shape`. In an array, lanes may pick apart."""
    pointer = memory_pointer(translator, id_)
    types = [] if shape is VOID else [leaf.leaf for _, leaf in shape.leaves()]

    def for_address(keys: Vector, mask: Mask) -> Vector:
        result = action(Address(keys[0]), mask)
        return [] if result is None else list(leaves_of(result))

    address = pointer.base + resized(pointer.offset, u64) * LANES
    leaves = iter(for_each_distinct([address], translator.mask, types, for_address))
    return None if shape is VOID else shape.build(lambda _: next(leaves))


def _with_query(
    translator: Translator, id_: int, action: Callable[[Query, Mask], Tree | None]
) -> Tree | None:
    shape = translator.instruction.shape
    return with_variable(translator, id_, shape, lambda at, mask: action(Query.at(at), mask))


class Ray(NamedTuple):
    origin: Vector
    t_min: Leaf
    direction: Vector
    t_max: Leaf


def checked_ray(translator: Translator, structure: Leaf, flags: Leaf, *ids: int) -> Ray:
    """In checked mode, stops at an invalid ray, or at a structure that cannot be traced."""
    origin, t_min, direction, t_max = ids
    ray = Ray(
        translator.vector(origin),
        translator.leaf(t_min),
        translator.vector(direction),
        translator.leaf(t_max),
    )
    if not translator.options.checked:
        return ray
    stage = translator.stage
    for leaf in (*ray.origin, ray.t_min, *ray.direction, ray.t_max):
        stage.check(is_nan(leaf), "a ray's origin, direction or interval is NaN")
    stage.check(ray.t_min < 0, "a ray's tmin is below 0")
    stage.check(ray.t_min > ray.t_max, "a ray's tmin is above its tmax")
    for rivals in _RIVAL_FLAGS:
        given = flags & rivals
        stage.check(given & (given - 1) != 0, "the ray flags {:#x} exclude each other", given)
    broken = broken_levels(stage.root.report, widened(structure), translator.mask)
    message = "the structure at {:#x} was destroyed or never built"
    stage.check((broken != 0) & (broken == structure), message, structure)
    message = (
        "the bottom level or micromap at {:#x}, in the top level at {:#x}, "
        "was destroyed or never built"
    )
    stage.check(broken != 0, message, broken, structure)
    if translator.options.finds_races:
        from ...interface.marks import STRUCTURE_READ
        from ..emitting.marking import mark

        mark(stage, STRUCTURE_READ, structure, 1, translator.mask)
    return ray


@handles("ConvertUToAccelerationStructureKHR")
def _to_structure(_: Translator, instruction: Instruction, address: Tree) -> Tree:
    return regroup_bits(address, instruction.shape)


@handles("RayQueryInitializeKHR", raw=True)
def _initialize(translator: Translator, _: Instruction, query: int, *ids: int) -> None:
    structure, flags, cull_mask = map(translator.leaf, ids[:3])
    ray = checked_ray(translator, structure, flags, *ids[3:])
    _with_query(
        translator,
        query,
        lambda state, mask: start_query(state, mask, structure, flags, cull_mask, *ray),
    )


@inline
def _go_on(tally: Address, query: Query, lanes: u32, crew: Address) -> u32:
    if unlikely(tally):
        return counted_proceed(own_counts(tally), query, lanes)
    return proceed(query, lanes, crew)


@handles("RayQueryProceedKHR", raw=True)
def _proceed(translator: Translator, _: Instruction, query: int) -> Tree | None:
    def go_on(state: Query, mask: Mask) -> Mask:
        stage = translator.stage
        return bits_mask(_go_on(stage.root.report.tally, state, mask_bits(mask), stage.crew))

    return _with_query(translator, query, go_on)


@handles("RayQueryTerminateKHR", raw=True)
def _terminate(translator: Translator, _: Instruction, query: int) -> None:
    _with_query(translator, query, terminate)


@handles("RayQueryConfirmIntersectionKHR", "RayQueryGenerateIntersectionKHR", raw=True)
def _commit(translator: Translator, _: Instruction, query: int, *distance: int) -> None:
    def commit(state: Query, mask: Mask) -> None:
        t = translator.leaf(*distance) if distance else state.candidate.t
        mask &= t <= state.committed.t
        with only_if(unlikely(tally := translator.stage.root.report.tally)):
            count_commits(own_counts(tally), state, mask_bits(mask))
        commit_candidate(state, mask, t)

    _with_query(translator, query, commit)


def vector(rows: Ptr[f32x8]) -> list[Leaf]:
    return [rows[axis] for axis in range(3)]


_OF_RAY: dict[str, Callable[[Query], Tree]] = {
    "RayTMin": lambda query: query.t_min,
    "RayFlags": lambda query: query.flags,
    "WorldRayOrigin": lambda query: vector(query.origin),
    "WorldRayDirection": lambda query: vector(query.direction),
    "IntersectionCandidateAABBOpaque": lambda query: query.candidate.detail != 0,
}
# These take the query, its candidate or committed hits, and the active lanes.
OF_HIT: dict[str, Callable[[Query, Hits, Mask], Tree]] = {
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
_OF_SPHERES: dict[str, Callable[[Query, Hits, Mask], Tree]] = {
    "IsSphereHit": lambda _, hits, __: hit.is_on(hits, ON_SPHERE),
    "IsLSSHit": lambda _, hits, __: hit.is_on(hits, ON_SWEPT_SPHERE),
    "SpherePosition": lambda _, *rest: hit.spheres(*rest)[0][:3],
    "SphereRadius": lambda _, *rest: hit.spheres(*rest)[0][3],
    "LSSPositions": lambda _, *rest: [end[:3] for end in hit.spheres(*rest)],
    "LSSRadii": lambda _, *rest: [end[3] for end in hit.spheres(*rest)],
    "LSSHitValue": lambda _, hits, __: hits.u,
}
_HIT_GETTERS = {f"RayQueryGetIntersection{name}KHR": name for name in ("Type", *OF_HIT)} | {
    f"RayQuery{'' if name.startswith('Is') else 'GetIntersection'}{name}NV": name
    for name in _OF_SPHERES
}
OF_HIT |= _OF_SPHERES


@handles(*(f"RayQueryGet{name}KHR" for name in _OF_RAY), raw=True)
def _get_of_ray(translator: Translator, instruction: Instruction, query: int) -> Tree | None:
    getter = _OF_RAY[instruction.op.removeprefix("RayQueryGet").removesuffix("KHR")]
    return _with_query(translator, query, lambda state, _: getter(state))


@handles(*_HIT_GETTERS, raw=True)
def _get_of_hit(
    translator: Translator, instruction: Instruction, query: int, which: int
) -> Tree | None:
    name = _HIT_GETTERS[instruction.op]
    committed = translator.module.number(which) == _COMMITTED

    def get(state: Query, mask: Mask) -> Tree:
        hits = state.committed if committed else state.candidate
        if name == "Type":
            return hits.kind if committed else resized(hits.kind == BOX, u32)
        return OF_HIT[name](state, hits, mask)

    return _with_query(translator, query, get)
