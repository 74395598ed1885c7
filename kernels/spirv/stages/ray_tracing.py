"""The six stages of a ray tracing pipeline, and their instructions."""

from importlib import import_module
from typing import TypeVar, cast

from ...bvh.tracing.query import TRIANGLE, start_query
from ...interface.root import ENTRY
from ...language import Address, Mask8, Ptr, bits_mask, local, mask_bits, select, u32
from ...language.emitter import Module
from ...language.values import received
from ...limits import FIBER_STACK_SIZE, HIT_ATTRIBUTE_BYTES, LANES
from ...ray_tracing.frames import ATTRIBUTE_WORDS, Call, ShaderTraits, Trace
from ...ray_tracing.rays import execute_callables, find_hits, report_intersection, shade_hits
from ..analysis.graph import Instruction
from ..analysis.lifetimes import CHAINS
from ..emitting.pointers import Pointer
from ..emitting.translator import Translator, handles
from ..errors import ShaderError
from ..instructions.memory import memory_pointer
from ..instructions.ray_queries import OF_HIT, checked_ray, vector
from ..reading.trees import Leaf, Mask, Tree
from ..reading.types import Shape
from .stage import Stage, per_lane

# Built-ins that a ray query has under another name.
_OF_HIT = {
    "PrimitiveId": "PrimitiveIndex",
    "RayGeometryIndex": "GeometryIndex",
    "HitTriangleVertexPositions": "TriangleVertexPositions",
    "HitIsSphere": "IsSphereHit",
    "HitIsLSS": "IsLSSHit",
    **{
        f"Hit{name}": name
        for name in ("SpherePosition", "SphereRadius", "LSSPositions", "LSSRadii")
    },
}


_BARYCENTRIC_BYTES = 8

_Frame = TypeVar("_Frame", bound=Call)


def attribute_words(shape: Shape) -> int:
    if shape.packed().size > 4 * ATTRIBUTE_WORDS:
        raise ShaderError(f"its hit attributes take over {HIT_ATTRIBUTE_BYTES} bytes")
    return -(-shape.packed().size // 4)


class RayStage(Stage):
    uniform_built_ins = Stage.uniform_built_ins | {"LaunchSize"}

    def emit_shader(self, module: Module) -> None:
        self.commits = self.options.model in ("ClosestHit", "Miss")
        self.callees: dict[type[Call], Call] = {}
        self.attribute_words = 0
        self.used.update(self.entry.interface)
        with module.define(ENTRY, None, [Ptr[Call], Mask8]) as function:
            self.call, mask = received()
            self.trace = Trace.at(self.call)
            # The next subgroup may need this one's sample, and so must not start before it.
            self.crew = select(self.call.sample != Address(0), Address(0), self.call.crew)
            self.emit_body(self.call.launch, mask)
            function.end("ret void")
        frames = sum(kind.SIZE for kind in self.callees)
        may_recurse = self.options.model == "Callable" and Call in self.callees
        needed = FIBER_STACK_SIZE + 1 if may_recurse else self.fiber_bytes(module) + frames
        self.shader_traits = ShaderTraits(self.private_bytes + frames // LANES, needed)

    def traits(self) -> int:
        return self.shader_traits.packed()

    def begin(self, translator: Translator) -> None:
        graphs = self.program.main, *self.program.functions.values()
        ops = {each.op for graph in graphs for each in graph.instructions()}
        if any(op.startswith(("HitObject", "Reorder")) for op in ops):
            import_module(f"{__package__}.hit_objects")
        for kind, callers in ((Trace, ("Trace", "HitObject")), (Call, ("ExecuteCallable",))):
            if any(op.startswith(callers) for op in ops):
                self.callees[kind] = self._new_frame(kind)
        for id_, shape in self.variables(
            "RayPayload", "CallableData", "HitObjectAttribute"
        ).items():
            self.pointers[id_] = self.allocate(
                translator, shape, self.module.variables[id_].initializer
            )
        for shape in self.variables("HitObjectAttribute").values():
            attribute_words(shape)
        for id_, shape in self.variables("IncomingRayPayload", "IncomingCallableData").items():
            self.pointers[id_] = per_lane(shape, self.call.payload)
            if self.options.checked:
                self._check_size(id_, "payload", self.call.payload_bytes)
        for id_, shape in self.variables("HitAttribute").items():
            self.attribute_words = max(self.attribute_words, attribute_words(shape))
            self.pointers[id_] = per_lane(
                shape, self.trace.attributes + self.commits * ATTRIBUTE_WORDS
            )
            if self.options.checked and self.options.model != "Intersection":
                self._check_size(id_, "hit attribute", self._given_attribute_bytes())
        for id_, shape in self.variables("ShaderRecordBuffer").items():
            self.pointers[id_] = Pointer(shape, self.call.records, u32(0))

    def shader_record(self) -> Leaf:
        return self.call.records

    def _given_attribute_bytes(self) -> Leaf:
        hits = self.trace.query.committed if self.commits else self.trace.query.candidate
        reported = self.trace.reported_bytes[int(self.commits)]
        return select(hits.kind == TRIANGLE, _BARYCENTRIC_BYTES, reported)

    def _check_size(self, id_: int, what: str, given: Leaf) -> None:
        if id_ in self.program.used:
            size = self.module.variables[id_].pointer.element.packed().size
            needed = _BARYCENTRIC_BYTES if self._takes_only_barycentrics(id_) else size
            self.check(given < needed, f"its {what} has {size} bytes, but it was given {{}}", given)

    def _takes_only_barycentrics(self, id_: int) -> bool:
        """Many programs declare a hit attribute of three floats, and read the first two."""
        pointer, constants = self.module.variables[id_].pointer, self.module.constants
        shape = pointer.element
        if pointer.storage != "HitAttribute" or shape.kind != "Vector" or shape.element.size != 4:
            return False
        return all(
            each.op in CHAINS and each.ids[-1] in constants and self.module.number(each.ids[-1]) < 2
            for each in self.program.instructions()
            if id_ in each.ids
        )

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

    def _new_frame(self, kind: type[Call]) -> Call:
        frame: Call = local(kind)
        frame.launch, frame.stack_floor = self.call.launch, self.call.stack_floor
        frame.counts, frame.depth = self.call.counts, self.call.depth + int(kind is Trace)
        if self.options.model == "RayGeneration":
            frame.sample, frame.crew = self.call.sample, self.call.crew
        else:
            frame.sample, frame.crew = Address(0), self.crew
        for axis in range(3):
            frame.ids[axis] = self.call.ids[axis]
        return frame

    def next_trace(self) -> Trace:
        """The frame for the rays that this shader traces. One serves them all."""
        return Trace.at(self.callees[Trace])

    def callee(self, kind: type[_Frame], payload: int, storage: str) -> _Frame:
        """The frame for the shaders that this one is about to call."""
        frame, limit = self.callees[kind], self.call.launch.max_depth
        given = self.outgoing(payload, storage)
        frame.payload = Address(given.base)
        if self.options.checked:
            frame.payload_bytes = given.shape.size
        if kind is Trace:
            message = (
                "it traces a ray at depth {}, but the pipeline's maxPipelineRayRecursionDepth is {}"
            )
            self.fail_if(self.translator.mask & (frame.depth > limit), message, frame.depth, limit)
        return cast(_Frame, frame)


def ray_stage(translator: Translator) -> RayStage:
    if not isinstance(translator.stage, RayStage):
        raise ShaderError(f"Op{translator.instruction.op} needs a ray tracing stage")
    return translator.stage


def trace_rays(translator: Translator, *ids: int) -> Trace:
    """Takes the operands of OpTraceRayKHR, and stops short of shading."""
    stage, mask = ray_stage(translator), translator.mask
    structure, flags, cull_mask, offset, stride, miss = map(translator.leaf, ids[:6])
    trace = stage.callee(Trace, ids[10], "RayPayload")
    ray = checked_ray(translator, structure, flags, *ids[6:10])
    trace.flags, trace.miss_index = flags, miss
    trace.record_offset, trace.record_stride = offset, stride
    flags |= stage.call.launch.ray_flags
    start_query(trace.query, Mask8(True), select(mask, structure, 0), flags, cull_mask, *ray)
    find_hits(trace, mask)
    return trace


@handles("TraceRayKHR", "TraceNV", raw=True)
def _trace(translator: Translator, _: Instruction, *ids: int) -> None:
    shade_hits(trace_rays(translator, *ids), translator.mask)
    translator.stage.stop_after_fault()


@handles("ExecuteCallableKHR", "ExecuteCallableNV", raw=True)
def _execute(translator: Translator, _: Instruction, index: int, data: int) -> None:
    frame = ray_stage(translator).callee(Call, data, "CallableData")
    execute_callables(frame, translator.mask, translator.leaf(index))
    translator.stage.stop_after_fault()


@handles("ReportIntersectionKHR")
def _report(translator: Translator, _: Instruction, t: Leaf, kind: Leaf) -> Leaf:
    stage = ray_stage(translator)
    trace, words = stage.trace, stage.attribute_words
    if stage.options.checked:
        trace.reported_bytes[0] = 4 * words
    accepted = bits_mask(report_intersection(trace, translator.mask, t, kind, words))
    if stage.options.checked:
        trace.reported_bytes[1] = select(accepted, 4 * words, trace.reported_bytes[1])
    return accepted


@handles("IgnoreIntersectionKHR")
def _ignore(translator: Translator, _: Instruction) -> None:
    ray_stage(translator).trace.ignored |= mask_bits(translator.mask)


@handles("TerminateRayKHR")
def _terminate(translator: Translator, _: Instruction) -> None:
    ray_stage(translator).trace.terminated |= mask_bits(translator.mask)
