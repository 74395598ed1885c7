"""Task and mesh shaders, which run as compute shaders do, and their own instructions."""

from collections.abc import Iterator

from ...language import u32, u64
from ...limits import MAX_MESH_OUTPUTS, MAX_TASK_PAYLOAD
from ...raster.frames import Meshing
from ...raster.state import Traits
from ..analysis.graph import Instruction
from ..emitting.lanes import narrowed, only_if
from ..emitting.pointers import Pointer
from ..emitting.translator import Translator, handles
from ..errors import ShaderError
from ..reading.trees import Leaf, Tree
from ..reading.types import Shape
from .compute import ComputeStage
from .drawing import DrawingStage
from .locations import INDEX_BUILT_INS, PER_PRIMITIVE, Slot, row_of
from .making import MakingStage

_PRIMITIVE_SIZES = {"OutputPoints": 1, "OutputLinesEXT": 2, "OutputTrianglesEXT": 3}
_OF_PRIMITIVE = ("Layer", "ViewportIndex", "PrimitiveId")  # that later steps read
_FOR_ASSEMBLY = (*INDEX_BUILT_INS, "CullPrimitive", "PrimitiveShadingRate")


class TaskStage(ComputeStage, DrawingStage):
    uniform_built_ins = ComputeStage.uniform_built_ins | {"ViewIndex", "DrawIndex"}
    runs_alone = True

    def begin(self, translator: Translator) -> None:
        ComputeStage.begin(self, translator)
        self.meshing = Meshing.at(self.dispatch)
        self.call, self.payload_bytes = self.meshing.call, 0
        for id_, shape in self.variables("TaskPayloadWorkgroup").items():
            self.payload_bytes = max(self.payload_bytes, shape.packed().size)
            self.pointers[id_] = Pointer(
                shape.packed(), u64(self.meshing.payload), u32(0), clamps=True
            )
        if self.payload_bytes > MAX_TASK_PAYLOAD:
            message = (
                f"its payload of {self.payload_bytes} bytes is past the limit of {MAX_TASK_PAYLOAD}"
            )
            raise ShaderError(message)

    def traits(self) -> int:
        return DrawingStage.traits(self)

    def describe_traits(self, traits: Traits) -> None:
        traits.invocations, traits.payload_bytes = self.invocations, self.payload_bytes

    def built_in(self, translator: Translator, name: str) -> Tree:
        return self.call.draw_index if name == "DrawIndex" else super().built_in(translator, name)


class MeshStage(TaskStage, MakingStage):
    outer_arrays = 1

    def slots_of(self, id_: int, shape: Shape | None = None) -> Iterator[Slot]:
        """Those of one vertex or primitive."""
        return super().slots_of(id_, shape or self.module.variables[id_].pointer.element.element)

    def _is_of_primitive(self, id_: int) -> bool:
        return any(
            PER_PRIMITIVE in slot.decorations or slot.built_in in (*_OF_PRIMITIVE, *_FOR_ASSEMBLY)
            for slot in self.slots_of(id_)
        )

    def begin(self, translator: Translator) -> None:
        super().begin(translator)
        for id_ in self.variables("Output"):
            memory = (
                self.meshing.primitives if self._is_of_primitive(id_) else self.meshing.vertices
            )
            self.place(id_, memory, vertices=MAX_MESH_OUTPUTS)
        with only_if(self.slice == 0):
            self.initialize_outputs(translator)

    def most_outputs(self) -> tuple[int, int]:
        """Vertices, and primitives."""
        return self.mode_number("OutputVertices", MAX_MESH_OUTPUTS), self.mode_number(
            "OutputPrimitivesEXT", MAX_MESH_OUTPUTS
        )

    def describe_traits(self, traits: Traits) -> None:
        super().describe_traits(traits)
        MakingStage.describe_traits(self, traits)
        traits.vertices, traits.primitives = self.most_outputs()
        traits.primitive_size = self.mode_among(_PRIMITIVE_SIZES)
        if not traits.primitive_size:
            raise ShaderError("no execution mode says what kind of primitive it emits")
        for id_ in filter(self._is_of_primitive, self.variables("Output")):
            for slot in self.slots_of(id_):
                for word in range(-(-slot.shape.size // 4) * (slot.built_in not in _FOR_ASSEMBLY)):
                    index, bit = divmod(row_of(slot) + word, 32)
                    traits.of_primitive[index] |= 1 << bit


def _give(translator: Translator, stage: TaskStage, *counts: Leaf) -> None:
    for index, count in enumerate(counts):
        stage.meshing.made[index] = narrowed(count, translator.mask)


@handles("EmitMeshTasksEXT", raw=True)
def _emit_tasks(translator: Translator, _: Instruction, *ids: int) -> None:
    if type(stage := translator.stage) is not TaskStage:
        raise ShaderError("OpEmitMeshTasksEXT needs a task shader")
    _give(translator, stage, *map(translator.leaf, ids[:3]))


@handles("SetMeshOutputsEXT")
def _set_outputs(translator: Translator, _: Instruction, *counts: Leaf) -> None:
    if not isinstance(stage := translator.stage, MeshStage):
        raise ShaderError("OpSetMeshOutputsEXT needs a mesh shader")
    for count, most, kind in zip(
        counts, stage.most_outputs(), ("vertices", "primitives"), strict=True
    ):
        stage.check(count > most, f"a mesh has {{}} {kind}, but room for {most}", count)
    _give(translator, stage, *counts)
