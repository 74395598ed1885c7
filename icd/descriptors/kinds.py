"""The two words of each type of descriptor, and what the application makes them from."""

import struct
from collections.abc import Callable
from operator import attrgetter
from typing import Any, NamedTuple

from ...kernels.language import address_of
from ...kernels.limits import MAX_BUFFER_RANGE
from ...shim import vk
from ...shim._bridge import ffi
from ...shim.structs import (
    Bytes,
    Pointer,
    VkDescriptorBufferInfo,
    VkDescriptorImageInfo,
    VkWriteDescriptorSet,
    VkWriteDescriptorSetAccelerationStructureKHR,
)
from ..acceleration.structures import AccelerationStructure
from ..resources.memory import Buffer
from ..resources.texel_buffers import BufferView
from ..resources.views import ImageView, Sampler
from ..runtime.errors import Misuse
from ..runtime.objects import optional, required
from ..runtime.structs import address, memory_at, required_extension
from .layouts import DYNAMIC
from .sets import nothing

Words = tuple[int, int]
_WORDS = struct.Struct("=2Q")
RANGES = (vk.DESCRIPTOR_TYPE_UNIFORM_BUFFER, vk.DESCRIPTOR_TYPE_STORAGE_BUFFER)
TEXELS = (vk.DESCRIPTOR_TYPE_UNIFORM_TEXEL_BUFFER, vk.DESCRIPTOR_TYPE_STORAGE_TEXEL_BUFFER)
IMAGES = (
    vk.DESCRIPTOR_TYPE_COMBINED_IMAGE_SAMPLER,
    vk.DESCRIPTOR_TYPE_SAMPLED_IMAGE,
    vk.DESCRIPTOR_TYPE_STORAGE_IMAGE,
    vk.DESCRIPTOR_TYPE_INPUT_ATTACHMENT,
)


def write_words(target: Bytes, size: int, words: Words, vuid: str = "") -> None:
    """Into the application's memory."""
    if size < _WORDS.size:
        raise Misuse(vuid, f"a descriptor has {_WORDS.size} bytes, not {size}")
    memory_at(address(target), _WORDS.size)[:] = _WORDS.pack(*words)


class Kind(NamedTuple):
    """A source is an info struct or a handle."""

    sources: Callable[[VkWriteDescriptorSet], Pointer[Any]]
    pointer_type: object  # to a source, for cffi
    describe: Callable[[Any, int], Words]  # from a source, and an immutable sampler or 0


def _buffer(info: VkDescriptorBufferInfo, _: int) -> Words:
    if not (handle := info.buffer):
        return nothing(), 0
    buffer, offset = required(Buffer, handle), info.offset
    size = buffer.rest(offset, info.range)
    if size > MAX_BUFFER_RANGE:
        message = (
            f"a descriptor covers {size} bytes of {buffer}; "
            f"shaders reach only the first {MAX_BUFFER_RANGE}"
        )
        buffer.device.warn("VkWriteDescriptorSet-descriptorType-00333", message, buffer)
        size = MAX_BUFFER_RANGE
    return buffer.at(offset), size


def _texel_buffer(handle: int, _: int) -> Words:
    return required(BufferView, handle).words if handle else (nothing(), 0)


def _structure(handle: int, _: int) -> Words:
    return required(AccelerationStructure, handle).publish() if handle else nothing(), 0


def _view_of(info: VkDescriptorImageInfo) -> int:
    return required(ImageView, info.imageView).descriptor if info.imageView else nothing()


def _sampler_of(info: VkDescriptorImageInfo) -> int:
    return required(Sampler, info.sampler).descriptor if info.sampler else nothing()


def _image(info: VkDescriptorImageInfo, _: int) -> Words:
    return _view_of(info), nothing()


def _stored_image(info: VkDescriptorImageInfo, _: int) -> Words:
    view = optional(ImageView, info.imageView)
    return address_of(view.stored) if view else nothing(), nothing()


def _sampler(info: VkDescriptorImageInfo, immutable: int) -> Words:
    return nothing(), immutable or _sampler_of(info)


def _image_and_sampler(info: VkDescriptorImageInfo, immutable: int) -> Words:
    return _view_of(info), immutable or _sampler_of(info)


def _structures_of(write: VkWriteDescriptorSet) -> Pointer[int]:
    listed = required_extension(write, VkWriteDescriptorSetAccelerationStructureKHR)
    return listed.pAccelerationStructures


_HANDLE = ffi.typeof("uint64_t *")
_BUFFER = Kind(attrgetter("pBufferInfo"), ffi.typeof("VkDescriptorBufferInfo *"), _buffer)
_TEXELS = Kind(attrgetter("pTexelBufferView"), _HANDLE, _texel_buffer)
_IMAGE = Kind(attrgetter("pImageInfo"), ffi.typeof("VkDescriptorImageInfo *"), _image)

# All have one size, so a mutable descriptor is simply the last that was written.
KINDS = {
    vk.DESCRIPTOR_TYPE_SAMPLER: _IMAGE._replace(describe=_sampler),
    vk.DESCRIPTOR_TYPE_COMBINED_IMAGE_SAMPLER: _IMAGE._replace(describe=_image_and_sampler),
    vk.DESCRIPTOR_TYPE_SAMPLED_IMAGE: _IMAGE,
    vk.DESCRIPTOR_TYPE_STORAGE_IMAGE: _IMAGE._replace(describe=_stored_image),
    vk.DESCRIPTOR_TYPE_INPUT_ATTACHMENT: _IMAGE,
    vk.DESCRIPTOR_TYPE_UNIFORM_TEXEL_BUFFER: _TEXELS,
    vk.DESCRIPTOR_TYPE_STORAGE_TEXEL_BUFFER: _TEXELS,
    vk.DESCRIPTOR_TYPE_UNIFORM_BUFFER: _BUFFER,
    vk.DESCRIPTOR_TYPE_STORAGE_BUFFER: _BUFFER,
    **dict.fromkeys(DYNAMIC, _BUFFER),
    vk.DESCRIPTOR_TYPE_ACCELERATION_STRUCTURE_KHR: Kind(_structures_of, _HANDLE, _structure),
}
