"""What the vertex and the fragment stage share: outputs, and inputs by location."""

from collections.abc import Callable, Iterator

from ...language import as_kind, u32, u64
from ...raster.state import Draw
from ..emitting.access import load_value
from ..emitting.lanes import as_word, resized
from ..emitting.translator import Translator
from ..instructions.memory import memory_pointer
from ..reading.trees import Leaf, Tree, leaves_of
from .locations import Slot, slots
from .stage import Stage


class DrawingStage(Stage):
    uniform_built_ins = Stage.uniform_built_ins | {"ViewIndex"}
    draw: Draw

    def begin(self, translator: Translator) -> None:
        for id_, shape in self.variables("Output").items():
            self.pointers[id_] = self.allocate(
                translator, shape, self.module.variables[id_].initializer
            )

    def slots_of(self, id_: int) -> Iterator[Slot]:
        return slots(self.module.variables[id_].pointer.element, self.module.decorations[id_])

    def gather_input(self, id_: int, word: Callable[[Slot, int], Leaf]) -> Tree:
        """An input variable's value, from the 32-bit words at its locations."""
        leaves = []
        for slot in self.slots_of(id_):
            leaf, bits = slot.shape.leaf, as_kind(word(slot, slot.word), "u")
            if leaf.bits == 64:
                bits = (
                    resized(bits, u64) | resized(as_kind(word(slot, slot.word + 1), "u"), u64) << 32
                )
            leaves.append(resized(as_kind(bits, leaf.kind), leaf))
        rest = iter(leaves)
        return self.module.variables[id_].pointer.element.build(lambda _: next(rest))

    def outputs(self) -> Iterator[tuple[str | None, int, Leaf]]:
        """Each 32-bit word that the shader leaves: its built-in, its place and its value."""
        for id_ in self.variables("Output"):
            value = load_value(self.translator, memory_pointer(self.translator, id_))
            for slot, leaf in zip(self.slots_of(id_), leaves_of(value), strict=True):
                if leaf.ty.bits == 64:
                    yield slot.built_in, slot.word + 1, resized(as_kind(leaf, "u") >> 32, u32)
                    leaf = resized(as_kind(leaf, "u"), u32)
                yield slot.built_in, slot.word, as_word(leaf, slot.shape.signed)

    def built_in(self, translator: Translator, name: str) -> Tree:
        return self.draw.view_index if name == "ViewIndex" else super().built_in(translator, name)
