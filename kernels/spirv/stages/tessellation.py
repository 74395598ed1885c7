"""Tessellation shaders. The lanes of both kinds belong to one patch."""

from ... import libc
from ...interface.root import ENTRY
from ...language import Address, Ptr, Rows, inline, local, u32
from ...language.emitter import Module
from ...language.values import call, received
from ...limits import LANES, MAX_PATCH_SIZE
from ...raster import state
from ...raster.state import Traits
from ..emitting import coroutines
from ..emitting.lanes import lane_numbers, only_if
from ..emitting.translator import Translator
from ..reading.trees import Leaf, Tree
from .making import PARAMETERS, VERTEX_BYTES, MakingStage

_DOMAINS = {
    "Triangles": state.TRIANGLE_DOMAIN,
    "Quads": state.QUAD_DOMAIN,
    "Isolines": state.ISOLINE_DOMAIN,
}
_SPACINGS = {
    "SpacingEqual": state.EQUAL_SPACING,
    "SpacingFractionalEven": state.EVEN_SPACING,
    "SpacingFractionalOdd": state.ODD_SPACING,
}
_WINDINGS = {"VertexOrderCw": state.CLOCKWISE, "VertexOrderCcw": state.COUNTERCLOCKWISE}


class _PatchStage(MakingStage):
    uniform_built_ins = MakingStage.uniform_built_ins | {"PrimitiveId", "PatchVertices"}

    def describe_modes(self, traits: Traits) -> None:
        traits.domain, traits.spacing, traits.winding = map(
            self.mode_among, (_DOMAINS, _SPACINGS, _WINDINGS)
        )
        traits.vertices = self.mode_number("OutputVertices", MAX_PATCH_SIZE)
        traits.flags |= self.mode_among({"PointMode": state.POINT_MODE})

    def _is_of_patch(self, id_: int) -> bool:
        shape = self.module.variables[id_].pointer.element
        while shape.kind == "Array":
            shape = shape.element
        decorated = any(
            "Patch" in each for each in (self.module.decorations[id_], *shape.decorations)
        )
        return decorated or self.built_in_of(id_) in ("TessLevelOuter", "TessLevelInner")

    def place_in_patch(self, id_: int, patch: Leaf) -> None:
        if self._is_of_patch(id_):
            self.place(id_, patch)
        else:
            self.place(id_, patch + VERTEX_BYTES, vertices=MAX_PATCH_SIZE)

    def place_inputs(self) -> None:
        for id_ in filter(self.is_passed_on, self.variables("Input")):
            self.place_in_patch(id_, self.frame.inputs)

    def built_in(self, translator: Translator, name: str) -> Tree:
        match name:
            case "PrimitiveId":
                return self.frame.primitives[0]
            case "PatchVertices":
                return self.frame.patch_size
        return super().built_in(translator, name)


class EvaluationStage(_PatchStage):
    def describe_traits(self, traits: Traits) -> None:
        super().describe_traits(traits)
        self.describe_modes(traits)

    def begin(self, translator: Translator) -> None:
        super().begin(translator)
        self.place_inputs()

    def built_in(self, translator: Translator, name: str) -> Tree:
        if name == "TessCoord":
            return [self.frame.coordinates[axis] for axis in range(3)]
        return super().built_in(translator, name)


class ControlStage(_PatchStage):
    """With barriers and more than one subgroup, it is a coroutine, as a compute shader is."""

    def describe_traits(self, traits: Traits) -> None:
        self.describe_modes(traits)

    def emit_shader(self, module: Module) -> None:
        # A pipeline may leave the patch's size to the evaluation shader.
        most = self.mode_number("OutputVertices", MAX_PATCH_SIZE) or MAX_PATCH_SIZE
        self.subgroups = -(-most // LANES)
        ops = (instruction.op for instruction in self.program.instructions())
        self.suspends = self.subgroups > 1 and "ControlBarrier" in ops
        result, attributes = (Address, coroutines.ATTRIBUTE) if self.suspends else (None, "")
        parameters = [*PARAMETERS, u32, Ptr[Address]]
        with module.define("subgroup", result, parameters, "internal", attributes) as function:
            self.draw, self.call, self.frame, self.first, memory = received()
            if self.suspends:
                self.coroutine = coroutines.Coroutine(memory, self.draw.root.report)
            size = self.draw.program.evaluation.traits.vertices
            self.emit_body(self.draw, lane_numbers() + self.first < size)
            if self.suspends:
                self.coroutine.finish()
            function.end("ret void")

    def emit_caller(self, module: Module) -> None:
        with module.define(ENTRY, None, PARAMETERS) as function:
            _run_subgroups(self, received())
            function.end("ret void")

    def begin(self, translator: Translator) -> None:
        self.place_inputs()
        for id_ in self.variables("Output"):
            self.place_in_patch(id_, self.frame.outputs)
        with only_if(self.first == 0):
            self.initialize_outputs(translator)

    def barrier(self) -> None:
        if self.suspends:
            self.coroutine.suspend()

    def built_in(self, translator: Translator, name: str) -> Tree:
        if name == "InvocationId":
            return lane_numbers() + self.first
        return super().built_in(translator, name)


@inline
def _run_subgroups(stage: ControlStage, arguments: Rows) -> None:
    count = min(
        (arguments[0].program.evaluation.traits.vertices + (LANES - 1)) // LANES, stage.subgroups
    )
    memories, handles = local(Address, stage.subgroups), local(Address, stage.subgroups)
    result = Address if stage.suspends else None
    for subgroup in range(count):
        memories[subgroup] = 0
        handle = call(
            '@"subgroup"',
            result,
            *arguments,
            u32(subgroup * LANES),
            memories + subgroup,
            declare=False,
        )
        if stage.suspends:
            handles[subgroup] = handle
    if stage.suspends:
        coroutines.take_turns(handles, count)
        for subgroup in range(count):
            libc.free(memories[subgroup])
