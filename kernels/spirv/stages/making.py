"""What the stages that make vertices share. Their inputs and outputs are memory of the caller's."""

from ...interface.root import ENTRY
from ...language import Ptr, bits_mask, f32x8, u32, u64
from ...language.emitter import Module
from ...language.values import received
from ...raster import frames, state
from ...raster.frames import Invocations
from ...raster.state import Call, Draw, Traits
from ..emitting.access import store_value
from ..emitting.pointers import Pointer
from ..emitting.translator import Translator
from ..errors import ShaderError
from ..instructions.memory import memory_pointer
from ..reading.tables import BUILT_INS
from ..reading.trees import Leaf, Tree
from ..reading.types import Shape
from .captures import describe_captures
from .drawing import DrawingStage
from .locations import BUILT_IN_ROWS, laid_out

VERTEX_BYTES = 4 * frames.MAX_ROWS
PARAMETERS = [Ptr[Draw], Ptr[Call], Ptr[Invocations]]
_FLAGS = {
    "Layer": state.WRITES_LAYER,
    "ViewportIndex": state.WRITES_VIEWPORT,
    "PrimitiveId": state.WRITES_PRIMITIVE_ID,
    "CullPrimitive": state.WRITES_CULLING,
}


class MakingStage(DrawingStage):
    contracts = False  # so that two shaders with the same formula give the same position
    outer_arrays = 0  # around each output
    frame: Invocations

    def emit_shader(self, module: Module) -> None:
        with module.define(ENTRY, None, PARAMETERS) as function:
            self.draw, self.call, self.frame = received()
            self.emit_body(self.draw, bits_mask(self.frame.lanes))
            function.end("ret void")

    def begin(self, translator: Translator) -> None:
        Ptr[f32x8](self.frame.outputs)[frames.POINT_SIZE] = 1.0
        for id_ in self.variables("Output"):
            self.place(id_, self.frame.outputs, per_lane=True)
        self.initialize_outputs(translator)

    def initialize_outputs(self, translator: Translator) -> None:
        for id_ in self.variables("Output"):
            if initializer := self.module.variables[id_].initializer:
                store_value(
                    translator, memory_pointer(translator, id_), translator.data(initializer)
                )

    def is_passed_on(self, id_: int) -> bool:
        """Whether an input comes from the stage before."""
        name = self.built_in_of(id_)
        return name is None or (name in BUILT_IN_ROWS and name != "PrimitiveId")

    def place(self, id_: int, memory: Leaf, per_lane: bool = False, vertices: int = 0) -> None:
        """With room for several `vertices`, the variable is an array with an element for each."""
        shape = self.module.variables[id_].pointer.element
        laid, offset = laid_out(shape.element if vertices else shape, self.module.decorations[id_])
        if vertices:
            if shape.count > vertices:
                raise ShaderError(
                    f"an array of {shape.count} vertices is past the limit of {vertices}"
                )
            # The patch says how many there are, and the type may well say fewer.
            count = shape.count or vertices
            laid = Shape("Array", element=laid, count=count, room=vertices, stride=VERTEX_BYTES)
        self.pointers[id_] = Pointer(laid, u64(memory), u32(offset), per_lane=per_lane, clamps=True)

    def _written_built_ins(self) -> set[str | None]:
        """A block of built-ins declares distances whether or not the shader sets them."""
        outputs = self.variables("Output")
        written = set(map(self.built_in_of, outputs))
        for instruction in self.program.instructions():
            if instruction.ids and instruction.ids[0] in outputs:
                shape, picks = outputs[instruction.ids[0]], instruction.ids[1 + self.outer_arrays :]
                members = (shape.element if self.outer_arrays else shape).decorations
                if members and "AccessChain" in instruction.op and picks:
                    members = [members[self.module.number(picks[0])]]
                written |= {BUILT_INS.get(member.get("BuiltIn", -1)) for member in members}
        return written

    def describe_traits(self, traits: Traits) -> None:
        written, counts = self._written_built_ins(), dict[str | None, int]()
        if "PrimitiveShadingRate" in written:
            raise ShaderError("the built-in PrimitiveShadingRate is not supported")
        for id_ in self.variables("Output"):
            for slot in self.slots_of(id_):
                if slot.built_in is None or slot.built_in in written:
                    end = slot.word + 1 + (slot.shape.size > 4)
                    counts[slot.built_in] = max(counts.get(slot.built_in, 0), end)
        traits.rows = frames.VARYINGS + counts.get(None, 0)
        traits.clip_count, traits.cull_count = (
            counts.get("ClipDistance", 0),
            counts.get("CullDistance", 0),
        )
        traits.flags = sum(flag for name, flag in _FLAGS.items() if name in counts)
        for id_ in self.entry.interface if "Xfb" in self.entry.modes else ():
            pointer = self.module.variables[id_].pointer
            if pointer.storage == "Output":
                describe_captures(traits, pointer.element, self.module.decorations[id_])

    def mode_among(self, values: dict[str, int]) -> int:
        """The value for whichever of some execution modes the shader has, or 0."""
        return next((value for name, value in values.items() if name in self.entry.modes), 0)

    def mode_number(self, name: str, most: int) -> int:
        """The operand of an execution mode, or 0."""
        (number,) = self.entry.modes.get(name, [0])
        if number > most:
            raise ShaderError(f"its execution mode {name} is {number}, past the limit of {most}")
        return number

    def invocation(self) -> list[Leaf]:
        return [self.frame.primitives, self.call.draw_index, self.call.view_index]

    def built_in(self, translator: Translator, name: str) -> Tree:
        return (
            self.frame.primitives if name == "PrimitiveId" else super().built_in(translator, name)
        )
