"""Instructions on variables and pointers, and barriers."""

from ...language import as_kind, fence, maximum, u32, u64
from ..analysis.graph import Instruction
from ..emitting.access import copy_value, load_value, store_value
from ..emitting.lanes import resized
from ..emitting.pointers import (
    AnyPointer,
    DescriptorPointer,
    Pointer,
    ValuePointer,
    choose,
    per_lane,
    pointer_as_data,
    table_pointer,
)
from ..emitting.translator import Translator, handles
from ..errors import ShaderError
from ..reading.grammar import memory_operands
from ..reading.tables import SCOPES
from ..reading.trees import Leaf, Tree, as_vector, parts_of

_COHERENT_OPERANDS = ("Volatile", "MakePointerAvailable", "MakePointerVisible")
_ARRAYS = ("Array", "RuntimeArray")


@handles("Variable", raw=True)
def _variable(translator: Translator, instruction: Instruction, *initializer: int) -> Pointer:
    memory = translator.frame + translator.graph.offsets[instruction.result] // 4
    pointer = per_lane(instruction.shape.element, memory)
    if initializer:
        store_value(translator, pointer, translator.data(*initializer))
    return pointer


@handles("ConstantTable", raw=True)
def _constant_table(translator: Translator, _: Instruction, content: int) -> Pointer:
    return table_pointer(*translator.module.constants[content])


def memory_pointer(translator: Translator, id_: int) -> Pointer:
    pointer = translator.pointer(id_)
    if isinstance(pointer, DescriptorPointer):
        return translator.stage.open_buffer(translator, pointer)
    if isinstance(pointer, ValuePointer):
        raise ShaderError("an input is written, or used as memory")
    return pointer


def _step_into(translator: Translator, pointer: AnyPointer, index: Leaf) -> AnyPointer:
    if isinstance(pointer, DescriptorPointer):
        if pointer.shape.kind in _ARRAYS:
            return translator.stage.index_descriptors(pointer, index)
        pointer = translator.stage.open_buffer(translator, pointer)
    if isinstance(pointer, ValuePointer):
        shape, value = pointer.shape.part(index.constant), choose(parts_of(pointer.value), index)
        return ValuePointer(shape, value, pointer.variable, (*pointer.path, index))
    if pointer.shape.kind == "Struct":
        return pointer.member(index.constant)
    return pointer.element(index, translator.ramp(index))


@handles("AccessChain", "InBoundsAccessChain", raw=True)
def _access_chain(translator: Translator, _: Instruction, base: int, *indices: int) -> AnyPointer:
    pointer = translator.pointer(base)
    for index in indices:
        pointer = _step_into(translator, pointer, translator.leaf(index))
    return pointer


@handles("PtrAccessChain", "InBoundsPtrAccessChain", raw=True)
def _pointer_chain(translator: Translator, _: Instruction, base: int, *indices: int) -> AnyPointer:
    pointer, first = translator.pointer(base), translator.leaf(indices[0])
    if isinstance(pointer, DescriptorPointer):
        pointer = pointer.moved(first)
    else:
        pointer = memory_pointer(translator, base)
        pointer = pointer.moved(first, translator.ramp(first), _stride(translator, base, pointer))
    for index in indices[1:]:
        pointer = _step_into(translator, pointer, translator.leaf(index))
    return pointer


def _stride(translator: Translator, id_: int, pointer: Pointer) -> int:
    shape = translator.shape_of(id_)
    return pointer.shape.size if shape.is_packed or not shape.stride else shape.stride


def as_operands_ask(pointer: Pointer, instruction: Instruction) -> Pointer:
    if not instruction.literals:
        return pointer
    names = {each.name for mask in instruction.literals for each in memory_operands(mask)}
    return pointer if names.isdisjoint(_COHERENT_OPERANDS) else pointer._replace(coherent=True)


@handles("Load", raw=True)
def load_through(translator: Translator, instruction: Instruction, source: int) -> Tree:
    pointer = translator.pointer(source)
    if isinstance(pointer, ValuePointer):
        return pointer.value
    if isinstance(pointer, DescriptorPointer) and pointer.shape.kind != "Struct":
        return _load_descriptor(translator, pointer)
    return load_value(translator, as_operands_ask(memory_pointer(translator, source), instruction))


def _load_descriptor(translator: Translator, pointer: DescriptorPointer) -> Tree:
    stage, kind = translator.stage, pointer.shape.kind
    if kind == "Struct":
        return load_value(translator, stage.open_buffer(translator, pointer))
    if kind in _ARRAYS:
        elements = (stage.index_descriptors(pointer, u32(at)) for at in range(pointer.shape.count))
        return [_load_descriptor(translator, element) for element in elements]
    pointer = stage.located(translator, pointer)
    words = stage.read_descriptor(translator, pointer)
    image = pointer.shape.element if kind == "SampledImage" else pointer.shape
    if image.kind == "Image" and image.image.dimension == "Buffer":
        words = [
            pointer.address
        ] * 2  # a texel buffer needs both words, so its value is their place
    return words if kind == "SampledImage" else words[kind == "Sampler"]


@handles("Store", raw=True)
def _store(translator: Translator, instruction: Instruction, target: int, value: int) -> None:
    pointer = as_operands_ask(memory_pointer(translator, target), instruction)
    store_value(translator, pointer, translator.data(value))


@handles("CopyMemory", raw=True)
def _copy_memory(
    translator: Translator, instruction: Instruction, target: int, source: int
) -> None:
    into = as_operands_ask(memory_pointer(translator, target), instruction)
    if into.shape.is_large and not isinstance(translator.pointer(source), ValuePointer):
        copy_value(
            translator, into, as_operands_ask(memory_pointer(translator, source), instruction)
        )
    else:
        store_value(translator, into, load_through(translator, instruction, source))


@handles("ArrayLength", raw=True)
def _array_length(translator: Translator, instruction: Instruction, block: int) -> Leaf:
    pointer, member = translator.value(block), instruction.literals[0]
    shape = translator.shape_of(block).element
    if isinstance(pointer, DescriptorPointer):
        size = resized(translator.stage.read_descriptor(translator, pointer)[1], u32)
    else:
        size = translator.vector(block)[2]
    start = shape.offsets[member]
    length = (maximum(size, start) - start) // shape.members[member].step(None)
    return resized(length, instruction.shape.leaf)


def flat_address(data: Tree) -> Leaf:
    base, *rest = as_vector(data)
    return base + resized(rest[0], u64) if rest else base


@handles("PtrEqual", "PtrNotEqual")
def _compare_pointers(_: Translator, instruction: Instruction, first: Tree, second: Tree) -> Leaf:
    equal = flat_address(first) == flat_address(second)
    return equal if instruction.op == "PtrEqual" else ~equal


@handles("PtrDiff", raw=True)
def _pointer_difference(translator: Translator, instruction: Instruction, *ids: int) -> Leaf:
    pointers = [memory_pointer(translator, id_) for id_ in ids]
    first, second = (flat_address(pointer_as_data(pointer)) for pointer in pointers)
    elements = as_kind(first - second, "i") // _stride(translator, ids[0], pointers[0])
    return resized(elements, instruction.shape.leaf)


def _wait_for_subgroup(translator: Translator) -> None:
    if meetings := translator.stage.meetings:
        meetings.meet(translator.mask, [])


@handles("MemoryBarrier")
def _memory_barrier(translator: Translator, _: Instruction, scope: Leaf, semantics: Leaf) -> None:
    """One thread runs a whole workgroup, so only wider scopes need a fence."""
    if SCOPES[scope.constant] not in ("Workgroup", "Subgroup"):
        fence("acq_rel")
    elif SCOPES[scope.constant] == "Subgroup":
        _wait_for_subgroup(translator)
    if translator.stage.shadowed:
        from ...interface.shadows import pass_fence

        translator.stage.pace(pass_fence)


@handles("ControlBarrier")
def _control_barrier(
    translator: Translator, instruction: Instruction, scope: Leaf, *memory: Leaf
) -> None:
    if SCOPES[scope.constant] == "Subgroup" != SCOPES[memory[0].constant]:
        _wait_for_subgroup(translator)
    _memory_barrier(translator, instruction, *memory)
    if SCOPES[scope.constant] != "Subgroup":
        translator.stage.barrier()
