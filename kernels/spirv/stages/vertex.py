"""Vertex shaders."""

from ...language import Ptr, select, u32x8
from ...raster.state import Traits
from ..emitting.pointers import ValuePointer
from ..emitting.translator import Translator
from ..reading.trees import Leaf, Tree
from ..reading.types import Shape
from .making import MakingStage


class VertexStage(MakingStage):
    uniform_built_ins = MakingStage.uniform_built_ins | {"BaseVertex", "BaseInstance", "DrawIndex"}

    def attributes(self) -> dict[int, Shape]:
        return {
            id_: shape
            for id_, shape in self.variables("Input").items()
            if not self.built_in_of(id_)
        }

    def describe_traits(self, traits: Traits) -> None:
        super().describe_traits(traits)
        locations = {slot.word // 4 for id_ in self.attributes() for slot in self.slots_of(id_)}
        traits.locations = sum(1 << location for location in locations)

    def begin(self, translator: Translator) -> None:
        super().begin(translator)
        rows = Ptr[u32x8](self.frame.inputs)
        for id_, shape in self.attributes().items():
            self.pointers[id_] = ValuePointer(
                shape, self.gather_input(id_, shape, lambda _, word: rows[word])
            )

    def invocation(self) -> list[Leaf]:
        return [self.frame.vertices, self.frame.instances, self.call.view_index]

    def built_in(self, translator: Translator, name: str) -> Tree:
        call = self.call
        match name:
            case "VertexIndex":
                return self.frame.vertices
            case "InstanceIndex":
                return self.frame.instances
            case "BaseVertex":
                return select(self.draw.is_indexed != 0, call.vertex_offset, call.first)
            case "BaseInstance":
                return call.first_instance
            case "DrawIndex":
                return call.draw_index
        return super().built_in(translator, name)
