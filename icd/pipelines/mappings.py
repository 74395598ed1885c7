"""Reads how a shader's bindings reach descriptor heaps."""

from typing import Any

from ...kernels.interface.root import HeapPlace, Mapping
from ...shim import vk
from ...shim.structs import (
    VkDescriptorSetAndBindingMappingEXT,
    VkShaderDescriptorSetAndBindingMappingInfoEXT,
)
from ..resources.views import sampler_bytes
from ..runtime.errors import Misuse
from ..runtime.structs import items

# By source: its member of the union, and that member's name for the place of what is given.
_MEMBERS = {
    "HEAP_WITH_CONSTANT_OFFSET": ("constantOffset", ""),
    "HEAP_WITH_PUSH_INDEX": ("pushIndex", "pushOffset"),
    "HEAP_WITH_INDIRECT_INDEX": ("indirectIndex", "pushOffset"),
    "HEAP_WITH_INDIRECT_INDEX_ARRAY": ("indirectIndexArray", "pushOffset"),
    "HEAP_WITH_SHADER_RECORD_INDEX": ("shaderRecordIndex", "shaderRecordOffset"),
    "RESOURCE_HEAP_DATA": ("heapData", "pushOffset"),
    "INDIRECT_ADDRESS": ("indirectAddress", "pushOffset"),
    "PUSH_DATA": ("pushDataOffset", ""),
    "PUSH_ADDRESS": ("pushAddressOffset", ""),
    "SHADER_RECORD_DATA": ("shaderRecordDataOffset", ""),
    "SHADER_RECORD_ADDRESS": ("shaderRecordAddressOffset", ""),
}
_SOURCES = {getattr(vk, f"DESCRIPTOR_MAPPING_SOURCE_{name}_EXT"): name for name in _MEMBERS}


def _place(data: Any, given: str, prefix: str = "") -> HeapPlace:
    """`data` is one of several structs, each with some of the members."""
    names = "heapOffset", given, "addressOffset", "heapIndexStride", "heapArrayStride"
    full = (prefix + name[:1].upper() + name[1:] if prefix else name for name in names)
    return HeapPlace._make(getattr(data, name, 0) for name in full)


def _mapping(given: VkDescriptorSetAndBindingMappingEXT) -> Mapping:
    if not (source := _SOURCES.get(given.source)):
        raise Misuse(
            "VkDescriptorSetAndBindingMappingEXT-source-parameter",
            f"{given.source} is no source of a mapping",
        )
    member, given_at = _MEMBERS[source]
    data = getattr(given.sourceData, member)
    which = given.descriptorSet, given.firstBinding, given.bindingCount, given.resourceMask
    if isinstance(data, int):
        return Mapping(*which, source, HeapPlace(given_at=data))
    sampler = getattr(data, "pEmbeddedSampler", None)
    return Mapping(
        *which,
        source,
        _place(data, given_at),
        _place(data, given_at, "sampler"),
        bool(getattr(data, "useCombinedImageSamplerIndex", False)),
        sampler_bytes(sampler) if sampler else b"",
    )


def read_mappings(given: VkShaderDescriptorSetAndBindingMappingInfoEXT) -> tuple[Mapping, ...]:
    return tuple(map(_mapping, items(given.pMappings, given.mappingCount)))
