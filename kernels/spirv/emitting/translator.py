"""The state that instructions are translated in, and the table of their handlers."""

from collections.abc import Callable
from importlib import import_module
from typing import TYPE_CHECKING, TypeVar, cast

from ...interface.root import NO_BOUNDS
from ...language import Mask8, Type, boolean, local, u32, u32x8
from ...language.values import Value
from ...limits import MAX_DESCRIPTORS
from ..analysis.divergence import Divergence
from ..analysis.graph import Graph, Instruction
from ..errors import ShaderError
from ..reading.grammar import GLSL_SET
from ..reading.trees import Bits, Leaf, Mask, Tree, Vector, as_vector, zip_leaves
from ..reading.types import Shape
from .denormals import SUMS_OF_PRODUCTS, flushed, results_to_flush
from .pointers import (
    AnyPointer,
    DescriptorPointer,
    Pointer,
    Ramp,
    ValuePointer,
    pointer_as_data,
    pointer_from_data,
)

if TYPE_CHECKING:
    from ..stages.stage import Stage

Result = Tree | AnyPointer
Handler = Callable[
    ..., Result | None
]  # takes the translator, the instruction, and its operands' values
_Handler = TypeVar("_Handler", bound=Handler)
HANDLERS: dict[str, tuple[Handler, bool]] = {}
# The module in `instructions` for the names that start so. Few shaders need them all.
_FAMILIES = {
    "atomics": ("Atomic",),
    "derivatives": ("DPd", "Fwidth"),
    "glsl": ("ExtInst", GLSL_SET),
    "images": ("Image", "SampledImage"),
    "matrices": ("CooperativeMatrix",),
    "printing": ("NonSemantic.DebugPrintf",),
    "ray_queries": ("RayQuery", "ConvertUToAccelerationStructure"),
    "subgroups": ("GroupNonUniform", "Subgroup", "ReadClock"),
    "untyped": ("Retype", "BufferPointer", "CopyMemorySized"),
    **dict.fromkeys(("arithmetic", "composites", "memory"), ("",)),
}


def is_handled(op: str) -> bool:
    """Imports its handler if need be."""
    if op not in HANDLERS:
        for family, starts in _FAMILIES.items():
            if op.startswith(starts):
                import_module(f"..instructions.{family}", __package__)
    return op in HANDLERS


def handles(*ops: str, raw: bool = False) -> Callable[[_Handler], _Handler]:
    """Registers a handler. A `raw` one is given its operands' ids in place of their values."""

    def register(handler: _Handler) -> _Handler:
        HANDLERS.update(dict.fromkeys(ops, (handler, raw)))
        return handler

    return register


def componentwise(table: dict[str, Callable[..., Leaf]]) -> None:
    """Registers instructions that do the same to each component of their operands."""
    for op, function in table.items():
        handles(op)(lambda _, __, *values, function=function: zip_leaves(function, *values))


def leaf_constant(type_: Type, bits: int) -> Leaf:
    if type_.kind != "f":
        return type_(bool(bits) if type_ is boolean else bits)
    return Value(type_, f"bitcast (i{type_.bits} {bits} to {type_.ir})", bits)


def constant_value(shape: Shape, bits: Bits | None) -> Tree:
    if bits is None:
        return shape.build(lambda type_: type_(0))
    if isinstance(bits, list):
        shapes = shape.members or shape.parts
        return [constant_value(*pair) for pair in zip(shapes, bits, strict=True)]
    return leaf_constant(shape.leaf, cast(int, bits))


class Translator:
    def __init__(self, stage: "Stage", graph: Graph, divergence: Divergence) -> None:
        self.stage, self.graph, self.divergence = stage, graph, divergence
        self.frame = local(u32x8, graph.frame_bytes // 4 + 1)  # for variables that stay in memory
        self.program, self.module, self.options = stage.program, stage.module, stage.options
        self.values: dict[int, Result] = {}
        self.ramps: dict[str, Ramp] = {}  # by a leaf's name
        self.block = graph.blocks[0]
        self.instruction = self.block.end
        self.mask: Mask = Mask8(True)  # the lanes that run the current block; never none
        self.flushed_widths = stage.entry.modes.get("DenormFlushToZero", ())
        self.flushed = results_to_flush(self.module, graph) if self.flushed_widths else ()
        self.exported_value: Callable[[int], Result | None] = lambda _: None

    @property
    def bounded(self) -> bool:
        return self.options.bounds != NO_BOUNDS or self.options.checked

    def shape_of(self, id_: int) -> Shape:
        return self.program.shapes[id_]

    def decoration(self, instruction: Instruction, name: str) -> int | None:
        return self.module.decorations.get(instruction.origin, {}).get(name)

    def value(self, id_: int) -> Result:
        if (exported := self.exported_value(id_)) is not None:
            return exported
        if id_ not in self.values:
            if id_ in self.module.variables:
                return self.stage.global_pointer(self, id_)
            if id_ not in self.module.constants:
                raise ShaderError("an id is used before it is defined")
            self.values[id_] = constant_value(*self.module.constants[id_])
        return self.values[id_]

    def data(self, id_: int) -> Tree:
        """The value as leaves alone, even if it is a pointer."""
        value = self.value(id_)
        if isinstance(value, list):
            return value
        if isinstance(value, DescriptorPointer):
            if value.shape.lists_buffers:
                if value.mapped:
                    raise ShaderError("a mapped array of buffers is used as a variable pointer")
                return [
                    value.address,
                    u32(0) if value.dynamic is None else value.dynamic,
                    u32(value.length),
                ]
            value = self.stage.open_buffer(self, value)
        if isinstance(value, ValuePointer):
            raise ShaderError("a pointer to an input is used as a value")
        return pointer_as_data(value) if isinstance(value, Pointer) else value

    def leaf(self, id_: int) -> Leaf:
        value = self.data(id_)
        if not isinstance(value, Value):
            raise ShaderError("a composite is used as a scalar")
        return value

    def vector(self, id_: int) -> Vector:
        return as_vector(self.data(id_))

    def pointer(self, id_: int) -> AnyPointer:
        value = self.value(id_)
        if not isinstance(value, AnyPointer):
            # As data, a pointer has forgotten how its variable was decorated.
            target, coherent = self.shape_of(id_).element, self.module.has_coherent_memory
            if isinstance(value, list) and target.lists_buffers:
                address, dynamic, _ = as_vector(value)
                return DescriptorPointer(
                    target,
                    address,
                    "a variable pointer",
                    target.count or MAX_DESCRIPTORS,
                    coherent,
                    dynamic,
                )
            pointer = pointer_from_data(self.shape_of(id_), value, self.bounded)
            return pointer._replace(coherent=coherent)
        return value

    def ramp(self, leaf: Leaf) -> Ramp | None:
        return self.ramps.get(leaf.ir)

    @staticmethod
    def _handler(op: str) -> tuple[Handler, bool]:
        if op not in HANDLERS and not is_handled(op):
            raise ShaderError(f"{op if '.' in op else 'Op' + op} is not supported")
        return HANDLERS[op]

    def run(self, op: str, instruction: Instruction, ids: list[int]) -> Result | None:
        handler, raw = HANDLERS.get(op) or self._handler(op)
        return handler(self, instruction, *(ids if raw else map(self.data, ids)))

    def translate(self, instruction: Instruction) -> None:
        self.instruction = instruction
        if 16 in self.flushed_widths and instruction.op in SUMS_OF_PRODUCTS:
            operands = (
                zip_leaves(lambda leaf: flushed(leaf, (16,)), self.data(id_))
                for id_ in instruction.ids
            )
            result = self._handler(instruction.op)[0](self, instruction, *operands)
        else:
            result = self.run(instruction.op, instruction, instruction.ids)
        if instruction.result in self.flushed and isinstance(result, list | Value):
            result = zip_leaves(lambda leaf: flushed(leaf, self.flushed_widths), result)
        if result is not None:
            self.values[instruction.result] = result
