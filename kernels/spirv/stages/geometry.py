"""Geometry shaders, and the instructions that only they have."""

from ...language import select
from ...limits import MAX_GEOMETRY_INVOCATIONS, MAX_GEOMETRY_VERTICES, MAX_STREAMS
from ...raster.primitives.geometry import MAX_INPUT_VERTICES, emit_vertex
from ...raster.state import Traits
from ..analysis.graph import Instruction
from ..emitting.translator import Translator, handles
from ..errors import ShaderError
from ..reading.trees import Tree
from .making import MakingStage

_PRIMITIVE_SIZES = {"OutputPoints": 1, "OutputLineStrip": 2, "OutputTriangleStrip": 3}


class GeometryStage(MakingStage):
    streams = 0  # a bit for each that it emits to

    def describe_traits(self, traits: Traits) -> None:
        super().describe_traits(traits)
        traits.vertices = self.mode_number("OutputVertices", MAX_GEOMETRY_VERTICES)
        traits.invocations = self.mode_number("Invocations", MAX_GEOMETRY_INVOCATIONS) or 1
        traits.other_streams = self.streams & ~1
        traits.primitive_size = self.mode_among(_PRIMITIVE_SIZES)
        if not traits.primitive_size:
            raise ShaderError("no execution mode says what kind of primitive it emits")

    def begin(self, translator: Translator) -> None:
        super().begin(translator)
        for id_ in filter(self.is_passed_on, self.variables("Input")):
            self.place(id_, self.frame.inputs, per_lane=True, vertices=MAX_INPUT_VERTICES)

    def built_in(self, translator: Translator, name: str) -> Tree:
        return (
            self.frame.invocations if name == "InvocationId" else super().built_in(translator, name)
        )


def _stage(translator: Translator) -> GeometryStage:
    if not isinstance(translator.stage, GeometryStage):
        raise ShaderError(f"Op{translator.instruction.op} needs a geometry shader")
    return translator.stage


@handles("EmitVertex", "EmitStreamVertex", raw=True)
def _emit_vertex(translator: Translator, _: Instruction, *given: int) -> None:
    stage, stream = _stage(translator), translator.module.number(*given) if given else 0
    if stream >= MAX_STREAMS:
        raise ShaderError(f"vertex stream {stream} is past the limit of {MAX_STREAMS}")
    stage.streams |= 1 << stream
    emit_vertex(stage.draw, stage.frame, translator.mask, stream)


@handles("EndPrimitive", "EndStreamPrimitive", raw=True)
def _end_primitive(translator: Translator, _: Instruction, *__: int) -> None:
    frame = _stage(translator).frame
    frame.strip = select(translator.mask, 0, frame.strip)
