"""Vertex shaders. The lanes hold one corner of eight primitives."""

from functools import cache

from ...interface.root import ENTRY
from ...language import Mask8, Ptr, as_kind, f32, local, select, u32x8
from ...language.emitter import Module
from ...language.values import received
from ...limits import MAX_DISTANCES
from ...raster import state
from ...raster.vertices import fetch_attribute
from ..emitting.pointers import ValuePointer
from ..emitting.translator import Translator
from ..reading.tables import BUILT_INS
from ..reading.trees import Leaf, Tree
from .drawing import DrawingStage

_ROWS = {
    "Position": (state.POSITION, 4),
    "PointSize": (state.POINT_SIZE, 1),
    "ClipDistance": (state.CLIP_DISTANCES, MAX_DISTANCES),
    "CullDistance": (state.CULL_DISTANCES, MAX_DISTANCES),
    None: (state.VARYINGS, state.MAX_ROWS - state.VARYINGS),
}


class VertexStage(DrawingStage):
    uniform_built_ins = DrawingStage.uniform_built_ins | {"BaseVertex", "BaseInstance", "DrawIndex"}
    contracts = False  # so that two shaders with the same formula give the same position

    def emit(self, module: Module) -> None:
        parameters = [Ptr[state.Draw], Ptr[u32x8], u32x8, u32x8, Mask8]
        self.counts = dict.fromkeys(_ROWS, 0)
        with module.define(ENTRY, None, parameters) as function:
            self.draw, rows, self.vertices, self.instances, mask = received()
            self.emit_body(self.draw, mask)
            self.translator.mask = mask
            rows[state.POINT_SIZE] = as_kind(f32(1), "u")
            written = self._written_built_ins()
            for name, word, value in self.outputs():
                if name in written and word < _ROWS[name][1]:
                    rows[_ROWS[name][0] + word] = value
                    self.counts[name] = max(self.counts[name], word + 1)
            function.end("ret void")

    def _written_built_ins(self) -> set[str | None]:
        """A block of built-ins declares distances whether or not the shader sets them."""
        written = {None, *map(self.built_in_of, self.variables("Output"))}
        blocks = {
            id_: shape for id_, shape in self.variables("Output").items() if shape.decorations
        }
        for instruction in self.program.instructions():
            if instruction.ids and instruction.ids[0] in blocks:
                members = blocks[instruction.ids[0]].decorations
                if "AccessChain" in instruction.op and len(instruction.ids) > 1:
                    members = [members[self.module.number(instruction.ids[1])]]
                written |= {BUILT_INS.get(member.get("BuiltIn", -1)) for member in members}
        return written & set(_ROWS)

    def traits(self) -> int:
        """From the lowest byte: its rows, its clip distances and its cull distances."""
        counts = self.counts
        return (
            state.VARYINGS + counts[None]
            | counts["ClipDistance"] << 8
            | counts["CullDistance"] << 16
        )

    def begin(self, translator: Translator) -> None:
        super().begin(translator)

        @cache
        def attribute(location: int) -> Leaf:
            words = local(u32x8, 4)
            fetch_attribute(
                self.draw, location, words, self.vertices, self.instances, translator.mask
            )
            return words

        for id_, shape in self.variables("Input").items():
            if not self.built_in_of(id_):
                value = self.gather_input(id_, lambda _, word: attribute(word // 4)[word % 4])
                self.pointers[id_] = ValuePointer(shape, value)

    def invocation(self) -> list[Leaf]:
        return [self.vertices, self.instances, self.draw.view_index]

    def built_in(self, translator: Translator, name: str) -> Tree:
        draw = self.draw
        match name:
            case "VertexIndex":
                return self.vertices
            case "InstanceIndex":
                return self.instances
            case "BaseVertex":
                return select(draw.index_size != 0, draw.vertex_offset, draw.first)
            case "BaseInstance":
                return draw.first_instance
            case "DrawIndex":
                return draw.draw_index
        return super().built_in(translator, name)
