"""The six stages of a ray tracing pipeline, and their instructions."""

from typing import TypeVar, cast

from ...bvh.tracing.query import start_query
from ...interface.root import ENTRY
from ...language import Address, Mask8, Ptr, bits_mask, local, mask_bits, u32
from ...language.emitter import Module, current
from ...language.values import received
from ...limits import HIT_ATTRIBUTE_BYTES, LANES
from ...ray_tracing.frames import ATTRIBUTE_WORDS, Call, Trace
from ...ray_tracing.rays import execute_callables, report_intersection, trace_rays
from ..analysis.graph import Instruction
from ..emitting.lanes import only_if
from ..emitting.pointers import Pointer
from ..emitting.translator import Translator, handles
from ..errors import ShaderError
from ..instructions.memory import memory_pointer
from ..instructions.ray_queries import OF_HIT, checked_ray, vector
from ..reading.trees import Leaf, Mask, Tree
from .stage import Stage, per_lane

# Built-ins that a ray query has under another name.
_OF_HIT = {
    "PrimitiveId": "PrimitiveIndex",
    "RayGeometryIndex": "GeometryIndex",
    "HitTriangleVertexPositions": "TriangleVertexPositions",
}


_Frame = TypeVar("_Frame", bound=Call)


class RayStage(Stage):
    uniform_built_ins = Stage.uniform_built_ins | {"LaunchSize"}

    def emit(self, module: Module) -> None:
        self.commits = self.options.model in ("ClosestHit", "Miss")
        self.callees: dict[type[Call], Call] = {}
        self.used.update(self.entry.interface)
        with module.define(ENTRY, None, [Ptr[Call], Mask8]) as function:
            self.call, mask = received()
            self.trace = Trace.at(self.call)
            self.emit_body(self.call.launch, mask)
            function.end("ret void")

    def traits(self) -> int:
        """The bytes of stack that an invocation takes."""
        return self.private_bytes + sum(kind.SIZE for kind in self.callees) // LANES

    def begin(self, translator: Translator) -> None:
        for id_, shape in self.variables("RayPayload", "CallableData").items():
            self.pointers[id_] = self.allocate(
                translator, shape, self.module.variables[id_].initializer
            )
        for id_, shape in self.variables("IncomingRayPayload", "IncomingCallableData").items():
            self.pointers[id_] = per_lane(shape, self.call.payload)
        for id_, shape in self.variables("HitAttribute").items():
            if shape.packed().size > 4 * ATTRIBUTE_WORDS:
                raise ShaderError(f"its hit attributes take over {HIT_ATTRIBUTE_BYTES} bytes")
            self.pointers[id_] = per_lane(
                shape, self.trace.attributes + self.commits * ATTRIBUTE_WORDS
            )
        for id_, shape in self.variables("ShaderRecordBuffer").items():
            self.pointers[id_] = Pointer(shape, self.call.records, u32(0))

    def invocation(self) -> list[Leaf]:
        return vector(self.call.ids)

    def effective(self, mask: Mask) -> Mask:
        """An intersection shader whose ray was terminated runs on, to no effect."""
        if self.options.model == "Intersection":
            return mask & ~bits_mask(self.trace.terminated)
        return mask

    def built_in(self, translator: Translator, name: str) -> Tree:
        query = self.trace.query
        hits = query.committed if self.commits else query.candidate
        match name:
            case "LaunchId":
                return self.invocation()
            case "LaunchSize":
                return vector(self.call.launch.size)
            case "WorldRayOrigin" | "WorldRayDirection":
                return vector(query.origin if name == "WorldRayOrigin" else query.direction)
            case "RayTmin":
                return query.t_min
            case "RayTmax" | "HitT":
                return hits.t if self.options.model == "AnyHit" else query.committed.t
            case "HitKind":
                return self.trace.hit_kinds[int(self.commits)]
            case "IncomingRayFlags":
                return self.trace.flags
            case "CullMask":
                return query.cull_mask & 0xFF
        if getter := OF_HIT.get(_OF_HIT.get(name, name)):
            return getter(query, hits, translator.mask)
        return super().built_in(translator, name)

    def outgoing(self, id_: int, storage: str) -> Pointer:
        """A payload. SPV_NV_ray_tracing, which old versions of DXC emit, gives its location."""
        module = self.module
        if id_ in module.constants:
            location = module.number(id_)
            id_ = next(
                each
                for each in self.variables(storage)
                if module.decorations[each].get("Location") == location
            )
        return memory_pointer(self.translator, id_)

    def callee(self, kind: type[_Frame], payload: Pointer) -> _Frame:
        """The frame for the shaders that this one calls. One serves all its calls."""
        if kind not in self.callees:
            self.callees[kind] = local(kind)
        frame, call = self.callees[kind], self.call
        frame.launch, frame.stack_floor = call.launch, call.stack_floor
        frame.depth, frame.payload = call.depth + int(kind is Trace), Address(payload.base)
        for axis in range(3):
            frame.ids[axis] = call.ids[axis]
        return cast(_Frame, frame)

    def stop_after_fault(self) -> None:
        with only_if(self.root.report.faulted != 0):
            current().jump(self.stop)


def _stage(translator: Translator) -> RayStage:
    if not isinstance(translator.stage, RayStage):
        raise ShaderError(f"Op{translator.instruction.op} needs a ray tracing stage")
    return translator.stage


@handles("TraceRayKHR", "TraceNV", raw=True)
def _trace(translator: Translator, _: Instruction, *ids: int) -> None:
    stage, mask = _stage(translator), translator.mask
    structure, flags, cull_mask, offset, stride, miss = map(translator.leaf, ids[:6])
    launch = stage.call.launch
    message = "it traces a ray at depth {}, but the pipeline's maxPipelineRayRecursionDepth is {}"
    trace = stage.callee(Trace, stage.outgoing(ids[-1], "RayPayload"))
    stage.fail_if(mask & (trace.depth > launch.max_depth), message, trace.depth, launch.max_depth)
    ray = checked_ray(translator, structure, *ids[6:-1])
    trace.flags, trace.record_offset, trace.record_stride, trace.miss_index = (
        flags,
        offset,
        stride,
        miss,
    )
    start_query(trace.query, Mask8(True), structure, flags | launch.ray_flags, cull_mask, *ray)
    trace_rays(trace, mask)
    stage.stop_after_fault()


@handles("ExecuteCallableKHR", "ExecuteCallableNV", raw=True)
def _execute(translator: Translator, _: Instruction, index: int, data: int) -> None:
    stage = _stage(translator)
    execute_callables(
        stage.callee(Call, stage.outgoing(data, "CallableData")),
        translator.mask,
        translator.leaf(index),
    )
    stage.stop_after_fault()


@handles("ReportIntersectionKHR")
def _report(translator: Translator, _: Instruction, t: Leaf, kind: Leaf) -> Leaf:
    return bits_mask(report_intersection(_stage(translator).trace, translator.mask, t, kind))


@handles("IgnoreIntersectionKHR")
def _ignore(translator: Translator, _: Instruction) -> None:
    _stage(translator).trace.ignored |= mask_bits(translator.mask)


@handles("TerminateRayKHR")
def _terminate(translator: Translator, _: Instruction) -> None:
    _stage(translator).trace.terminated |= mask_bits(translator.mask)
