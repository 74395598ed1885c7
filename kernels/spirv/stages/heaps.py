"""Descriptor heaps, and the mappings by which a shader's bindings reach them."""

from typing import TYPE_CHECKING

from ...interface.faults import outside_buffers
from ...interface.root import Descriptor, HeapPlace, Mapping
from ...language import bits_mask, table, u8, u32, u64
from ...limits import MAX_BUFFER_RANGE, MAX_DESCRIPTORS, RESOURCE_HEAP, SAMPLER_HEAP
from ..emitting.access import read_words
from ..emitting.lanes import resized, widened
from ..emitting.pointers import DescriptorPointer, Mapped, Pointer
from ..emitting.translator import Translator
from ..errors import ShaderError
from ..reading.trees import Leaf
from ..reading.types import Shape, is_coherent

if TYPE_CHECKING:
    from .stage import Stage

# In the order of their bits in a VkSpirvResourceTypeFlagsEXT.
_KINDS = (
    *("sampler", "sampled image", "read-only image", "writable image", "combined image"),
    *("uniform buffer", "read-only buffer", "writable buffer", "acceleration structure"),
)
_OF_TYPES = {
    "Sampler": "sampler",
    "SampledImage": "combined image",
    "AccelerationStructureKHR": "acceleration structure",
}
_IMAGE_BITS = 20  # of an index that an image and a sampler share


def _kind_of(stage: "Stage", id_: int) -> str:
    pointer = stage.module.variables[id_].pointer
    shape = pointer.element
    while shape.kind in ("Array", "RuntimeArray"):
        shape = shape.element
    if shape.kind in _OF_TYPES:
        return _OF_TYPES[shape.kind]
    if shape.is_sampled:
        return "sampled image"
    if pointer.storage == "Uniform" and shape.is_block:
        return "uniform buffer"
    is_read_only = "NonWritable" in stage.module.decorations[id_] or (
        shape.decorations and all("NonWritable" in member for member in shape.decorations)
    )
    noun = "image" if shape.kind == "Image" else "buffer"
    return f"read-only {noun}" if is_read_only else f"writable {noun}"


def mapping_of(stage: "Stage", id_: int) -> Mapping:
    (number, binding), kind = stage.binding_of(id_), _kind_of(stage, id_)
    for each in stage.options.mappings:
        is_within = each.set == number and 0 <= binding - each.first < each.bindings
        if is_within and each.kinds >> _KINDS.index(kind) & 1:
            return each
    raise ShaderError(f"no mapping has the {kind} at set {number}, binding {binding}")


def reads_record(mapping: Mapping) -> bool:
    return "SHADER_RECORD" in mapping.source


def mapped_pointer(stage: "Stage", id_: int, shape: Shape, name: str) -> DescriptorPointer:
    mapping = mapping_of(stage, id_)
    given = u64(stage.root.push_constants) if not reads_record(mapping) else stage.shader_record()
    return DescriptorPointer(
        shape,
        u64((stage.binding_of(id_)[1] - mapping.first) * Descriptor.SIZE),
        name,
        MAX_DESCRIPTORS,
        is_coherent(stage.module.decorations[id_]),
        constant=_kind_of(stage, id_) == "uniform buffer",
        mapped=Mapped(mapping, given),
    )


def _heap(stage: "Stage", which: int) -> Leaf:
    (start,) = read_words(u64, u64(stage.root.sets + which), 1, None)
    stage.check(
        start == 0, f"no {'sampler' if which == SAMPLER_HEAP else 'resource'} heap is bound"
    )
    return start


def heap_pointer(stage: "Stage", name: str, shape: Shape) -> Pointer:
    start = _heap(stage, SAMPLER_HEAP if name == "SamplerHeap" else RESOURCE_HEAP)
    return Pointer(shape, start, u32(0), constant=True)


def check_in_buffer(translator: Translator, address: Leaf, size: int, what: str) -> None:
    if translator.options.checked:
        stage = translator.stage
        outside = outside_buffers(stage.root.report, widened(address), size, translator.mask)
        stage.check(bits_mask(outside), f"{what} at {{:#x}} is outside any live buffer", address)


class _Search:
    """For one descriptor."""

    def __init__(self, translator: Translator, pointer: DescriptorPointer, mapped: Mapped) -> None:
        self.translator, self.stage, self.name = translator, translator.stage, pointer.name
        (self.mapping, self.given), self.element = mapped, pointer.address // Descriptor.SIZE

    def _number(self, address: Leaf, is_wide: bool = False) -> Leaf:
        return resized(
            read_words(u64 if is_wide else u32, address, 1, self.translator.mask)[0], u64
        )

    def _indirect(self, place: HeapPlace, more: Leaf, is_wide: bool = False) -> Leaf:
        address = self._number(self.given + place.given_at, True) + place.indirect_at + more
        check_in_buffer(self.translator, address, 4, f"what leads to {self.name}")
        return self._number(address, is_wide)

    def _index(self, place: HeapPlace) -> Leaf:
        match self.mapping.source:
            case "HEAP_WITH_CONSTANT_OFFSET":
                return u64(0)
            case "HEAP_WITH_INDIRECT_INDEX":
                return self._indirect(place, u64(0))
            case "HEAP_WITH_INDIRECT_INDEX_ARRAY":
                return self._indirect(place, 4 * self.element)
        return self._number(self.given + place.given_at)

    def in_heap(self, which: int, is_combined: bool) -> Leaf:
        mapping = self.mapping
        place = mapping.sampler_place if is_combined and which == SAMPLER_HEAP else mapping.place
        if is_combined and mapping.shares_index:
            index = self._index(mapping.place)
            index = index >> _IMAGE_BITS if which == SAMPLER_HEAP else index % (1 << _IMAGE_BITS)
        else:
            index = self._index(place)
        offset = place.start + index * place.index_stride + self.element * place.array_stride
        address = _heap(self.stage, which) + resized(resized(offset, u32), u64)
        check_in_buffer(self.translator, address, Descriptor.SIZE, f"the descriptor of {self.name}")
        return address

    def sampler(self, is_combined: bool) -> Leaf:
        if self.mapping.embedded:
            return u64(table(self.mapping.embedded, u8))
        return self._number(self.in_heap(SAMPLER_HEAP, is_combined) + 8, True)

    def resource(self) -> Leaf:
        """The address of one that has no descriptor."""
        place = self.mapping.place
        match self.mapping.source:
            case "RESOURCE_HEAP_DATA":
                start = _heap(self.stage, RESOURCE_HEAP) + place.start
                return start + self._number(self.given + place.given_at)
            case "PUSH_DATA" | "SHADER_RECORD_DATA":
                return self.given + place.given_at
            case "INDIRECT_ADDRESS":
                return self._indirect(place, u64(0), True)
        return self._number(self.given + place.given_at, True)


def located(
    translator: Translator, pointer: DescriptorPointer, mapped: Mapped
) -> DescriptorPointer:
    search, kind, address = _Search(translator, pointer, mapped), pointer.shape.kind, u64(0)
    if not mapped.mapping.source.startswith("HEAP_WITH"):
        words = [search.resource(), u64(MAX_BUFFER_RANGE)]
    elif kind == "Sampler":
        words = [u64(0), search.sampler(False)]
    else:
        address = search.in_heap(RESOURCE_HEAP, kind == "SampledImage")
        words = read_words(u64, address, 2, translator.mask)
        if kind == "SampledImage":
            words[1] = search.sampler(True)
    return pointer._replace(address=address, mapped=None, words=words)
