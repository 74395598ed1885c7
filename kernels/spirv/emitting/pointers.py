"""The kinds of pointer that a shader can hold, and access chains through them."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from ...interface.root import Descriptor, Mapping
from ...language import Address, as_kind, i64, minimum, select, table, u8, u32, u64
from ...language.values import Value
from ...limits import LANES
from ..reading.constants import signed
from ..reading.trees import Bits, Leaf, Tree, as_vector, bits_of, zip_leaves
from ..reading.types import MatrixLayout, Shape, is_coherent
from .lanes import is_wide, lane_numbers, resized

NO_LIMIT = 0xFFFFFFFF
DYNAMIC_SET = 1 << 24
_WIDEST_RAMP = _FARTHEST_DISPLACEMENT = 1 << 24  # bytes
# What a pointer points into, as far as races go.
OTHER_MEMORY, UNIFORM_MEMORY, STORAGE_MEMORY, SHARED_MEMORY = range(4)
_MEMORIES = {"StorageBuffer": STORAGE_MEMORY, "Workgroup": SHARED_MEMORY}


class Ramp(NamedTuple):
    """A leaf that is known to be a scalar, plus its lane times a constant."""

    start: Leaf
    step: int


class Pointer(NamedTuple):
    """Each lane points at base + offset + its number * step.

    Memory that is `per_lane` is interleaved instead, as private.py describes.
    """

    shape: Shape
    base: Leaf
    start: Leaf  # the offset, less the displacement
    step: int = 0
    limit: Leaf | None = None  # the size of its buffer, if accesses are to be checked against it
    matrix: MatrixLayout | None = None
    per_lane: bool = False
    physical: bool = False
    constant: bool = False  # nothing writes it while the shader runs
    coherent: bool = False  # each access must really reach memory, in its turn
    clamps: bool = False  # keeps indices within their arrays, since it points into the stack
    memory: int = OTHER_MEMORY

    displacement: int = 0  # kept apart, so that neighbouring members share an address

    @property
    def offset(self) -> Leaf:
        return self.start + self.displacement if self.displacement else self.start

    def member(self, index: int) -> "Pointer":
        shape = self.shape
        coherent = self.coherent or bool(
            shape.decorations and is_coherent(shape.decorations[index])
        )
        return self._replace(
            shape=shape.members[index],
            displacement=self.displacement + shape.offsets[index],
            matrix=shape.member_layout(index),
            coherent=coherent,
        )

    def element(self, index: Leaf, ramp: Ramp | None) -> "Pointer":
        shape = self.shape
        stride = shape.step(self.matrix)
        is_within = index.constant is not None and 0 <= index.constant < shape.count
        if is_within and index.constant * stride < _FARTHEST_DISPLACEMENT:
            displacement = self.displacement + index.constant * stride
            return self._replace(shape=shape.element, displacement=displacement)
        if self.clamps and shape.count and not ramp:
            index = minimum(index, min(shape.room or shape.count, 1 << index.ty.bits) - 1)
        return self.moved(index, ramp, stride)._replace(shape=shape.element)

    def moved(self, index: Leaf, ramp: Ramp | None, stride: int) -> "Pointer":
        step = self.step
        if ramp and not self.per_lane and abs(step + ramp.step * stride) * LANES < _WIDEST_RAMP:
            index, step = ramp.start, step + ramp.step * stride
        if index.constant is not None and not is_wide(index):
            index = i64(signed(index.constant % (1 << index.ty.bits), index.ty.bits))
        index = as_kind(index, "i")
        if self.physical:
            base = self.base + as_kind(resized(index, i64), "u") * stride
            return self._replace(base=base, step=step)
        start = self.offset + resized(index, u32) * stride
        return self._replace(start=start, displacement=0, step=step)


class Mapped(NamedTuple):
    """Of a descriptor that no set has. Its address then counts from the mapping's first."""

    mapping: Mapping
    given: Leaf  # the address of the push data or the shader record


class DescriptorPointer(NamedTuple):
    """Points at a descriptor, or an array of them."""

    shape: Shape
    address: Leaf
    name: str  # for messages
    length: int  # of its binding
    coherent: bool = False
    dynamic: Leaf | None = None  # which dynamic offset it has: (set + 1) * DYNAMIC_SET + index
    constant: bool = False  # whether it is a uniform buffer
    range: Sequence[Leaf] = ()  # a buffer's start and size, if they were read ahead
    mapped: Mapped | None = None
    words: Sequence[Leaf] = ()  # of a mapped one, once it is located

    def moved(self, steps: Leaf) -> "DescriptorPointer":
        address = self.address + resized(as_kind(steps, "i"), u64) * Descriptor.SIZE
        dynamic = None if self.dynamic is None else self.dynamic + resized(steps, u32)
        return self._replace(address=address, dynamic=dynamic, range=())


class ValuePointer(NamedTuple):
    """Points into an input that is at hand as a value."""

    shape: Shape
    value: Tree
    variable: int = 0  # the input of a fragment that it is interpolated from
    path: Sequence[Leaf] = ()  # and the indices into that


AnyPointer = Pointer | DescriptorPointer | ValuePointer


def choose(parts: Sequence[Tree], index: Leaf) -> Tree:
    """The part at an index that may differ between lanes."""
    if index.constant is not None:
        return parts[min(index.constant, len(parts) - 1)]
    chosen = parts[0]
    for position, part in enumerate(parts[1:], 1):
        here = index == position
        chosen = zip_leaves(lambda new, old, here=here: select(here, new, old), part, chosen)
    return chosen


def map_values(function: Callable[[Any], object], value: Any, kind: type = Value) -> Any:
    """Applies a function to the run-time parts of any value or pointer."""
    if isinstance(value, list | tuple):
        parts = (map_values(function, part, kind) for part in value)
        return getattr(value, "_make", type(value))(parts)
    if isinstance(value, dict):
        return {key: map_values(function, part, kind) for key, part in value.items()}
    return function(value) if isinstance(value, kind) else value


def pointer_from_data(shape: Shape, data: Tree, bounded: bool) -> Pointer:
    if shape.storage == "PhysicalStorageBuffer":
        return Pointer(
            shape.element, as_vector(data)[0], u32(0), physical=True, memory=STORAGE_MEMORY
        )
    target = shape.element.packed() if shape.is_packed else shape.element
    base, offset, limit = as_vector(data)
    memory = _MEMORIES.get(shape.storage, OTHER_MEMORY)
    return Pointer(target, base, offset, limit=limit if bounded else None, memory=memory)


def pointer_as_data(pointer: Pointer) -> Tree:
    offset = pointer.offset + lane_numbers() * pointer.step if pointer.step else pointer.offset
    if pointer.physical:
        return pointer.base + resized(as_kind(offset, "i"), u64)
    return [pointer.base, offset, u32(NO_LIMIT) if pointer.limit is None else pointer.limit]


def per_lane(shape: Shape, memory: Address) -> Pointer:
    return Pointer(shape.packed(), u64(Address(memory)), u32(0), per_lane=True, clamps=True)


def table_pointer(shape: Shape, bits: Bits | None) -> Pointer:
    """A variable that only ever holds one constant needs no copy in each lane."""
    shape = shape.packed()
    data = bytearray(shape.size)
    if bits is not None:
        for (at, leaf), value in zip(shape.leaves(), bits_of(bits), strict=True):
            data[at : at + leaf.size] = value.to_bytes(leaf.size, "little")
    return Pointer(shape, u64(table(bytes(data), u8)), u32(0), constant=True, clamps=True)
