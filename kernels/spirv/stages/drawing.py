"""What the stages of a draw share."""

import ctypes
from collections.abc import Callable, Iterator

from ...language import address_of, as_kind, u64
from ...raster.state import Call, Draw, Traits
from ..emitting.lanes import resized
from ..emitting.translator import Translator
from ..reading.trees import Leaf, Tree
from ..reading.types import Shape
from .locations import Slot, slots
from .stage import Stage


class DrawingStage(Stage):
    uniform_built_ins = Stage.uniform_built_ins | {"ViewIndex"}
    draw: Draw
    call: Call

    def describe_traits(self, traits: Traits) -> None:
        raise NotImplementedError

    def traits(self) -> int:
        traits = Traits.new()
        self.describe_traits(traits)
        return int.from_bytes(ctypes.string_at(address_of(traits), Traits.SIZE), "little")

    def slots_of(self, id_: int, shape: Shape | None = None) -> Iterator[Slot]:
        return slots(
            shape or self.module.variables[id_].pointer.element, self.module.decorations[id_]
        )

    def gather_input(self, id_: int, shape: Shape, word: Callable[[Slot, int], Leaf]) -> Tree:
        """An input's value, from the words at its locations. Its scalars may be narrower."""
        leaves = []
        for slot in self.slots_of(id_, shape):
            leaf, bits = slot.shape.leaf, as_kind(word(slot, slot.word), "u")
            if leaf.bits == 64:
                bits = (
                    resized(bits, u64) | resized(as_kind(word(slot, slot.word + 1), "u"), u64) << 32
                )
            leaves.append(resized(as_kind(bits, leaf.kind), leaf))
        rest = iter(leaves)
        return shape.build(lambda _: next(rest))

    def built_in(self, translator: Translator, name: str) -> Tree:
        if name != "ViewIndex":
            return super().built_in(translator, name)
        if self.options.view_is_device:
            return super().built_in(translator, "DeviceIndex")
        return self.call.view_index
