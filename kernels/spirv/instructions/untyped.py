"""Instructions on untyped pointers, and on the descriptors in a heap."""

from ...language import any_lane, inline, u32
from ...limits import MAX_DESCRIPTORS
from ..analysis.graph import Instruction
from ..emitting.access import load_value, store_value
from ..emitting.lanes import resized
from ..emitting.pointers import AnyPointer, DescriptorPointer, Pointer, pointer_as_data
from ..emitting.translator import Result, Translator, handles
from ..reading.trees import Leaf, Mask
from ..reading.types import BYTE, WORD, Shape
from .memory import as_operands_ask, flat_address, memory_pointer


def _descriptor_at(pointer: Pointer, shape: Shape) -> DescriptorPointer:
    address = flat_address(pointer_as_data(pointer))
    return DescriptorPointer(shape, address, "a place in a heap", MAX_DESCRIPTORS)


@handles("Retype", raw=True)
def _retype(translator: Translator, instruction: Instruction, source: int) -> Result:
    pointer, target = translator.value(source), instruction.shape.element
    if target.is_descriptor and isinstance(pointer, Pointer):
        return _descriptor_at(pointer, target)
    if not isinstance(pointer, AnyPointer) or target.kind == "Void" or pointer.shape is target:
        return pointer
    if isinstance(pointer, DescriptorPointer):
        is_buffer = pointer.shape.kind == "Struct"
        if not is_buffer or target.kind == "Struct":
            return pointer._replace(shape=target)
    return memory_pointer(translator, source)._replace(shape=target, matrix=None)


@handles("BufferPointerEXT", raw=True)
def _buffer_pointer(translator: Translator, instruction: Instruction, source: int) -> AnyPointer:
    target = instruction.shape.element
    shape = target if target.kind == "Struct" else Shape("Struct", is_block=True)
    pointer = _descriptor_at(memory_pointer(translator, source), shape)
    pointer = pointer._replace(
        constant=instruction.shape.storage == "Uniform",
        coherent=translator.module.has_coherent_memory,
    )
    if target.kind in ("Struct", "Void"):
        return pointer
    return translator.stage.open_buffer(translator, pointer)._replace(shape=target)


def _copy_one(translator: Translator, ends: list[Pointer], index: Leaf, lanes: Mask) -> None:
    target, source = (each.moved(index, None, each.shape.size) for each in ends)
    outer, translator.mask = translator.mask, lanes
    store_value(translator, target, load_value(translator, source))
    translator.mask = outer


@inline
def _copy_all(translator: Translator, ends: list[Pointer], count: Leaf) -> None:
    index, lanes = u32(0), translator.mask & (count > 0)
    while any_lane(lanes):
        _copy_one(translator, ends, index, lanes)
        index += 1
        lanes &= index < count


@handles("CopyMemorySized", raw=True)
def _copy_sized(
    translator: Translator, instruction: Instruction, target: int, source: int, size: int
) -> None:
    count = resized(translator.leaf(size), u32)
    unit = WORD if count.constant is not None and count.constant % WORD.size == 0 else BYTE
    ends = [
        as_operands_ask(memory_pointer(translator, id_), instruction) for id_ in (target, source)
    ]
    _copy_all(
        translator, [each._replace(shape=unit, matrix=None) for each in ends], count // unit.size
    )
