"""Descriptor heaps. Their descriptors are those of sets.

No view or sampler stands behind one, so the driver keeps one of each that is asked for: a view
for as long as its image, and a sampler for as long as the device.
"""

from collections.abc import Hashable
from itertools import count
from typing import cast

from ...kernels.language import address_of
from ...kernels.limits import MAX_BUFFER_RANGE, RESOURCE_HEAP, SAMPLER_HEAP
from ...shim import vk
from ...shim._bridge import ffi
from ...shim.structs import (
    Pointer,
    VkBindHeapInfoEXT,
    VkHostAddressRangeEXT,
    VkImageViewCreateInfo,
    VkImageViewMinLodCreateInfoEXT,
    VkImageViewSlicedCreateInfoEXT,
    VkPushDataInfoEXT,
    VkResourceDescriptorInfoEXT,
    VkSamplerCreateInfo,
    VkSamplerCustomBorderColorCreateInfoEXT,
    VkSamplerYcbcrConversionInfo,
)
from ..devices.device import Device
from ..devices.instance import PhysicalDevice
from ..devices.offers.sizes import DESCRIPTOR_BYTES
from ..execution.commands import CommandBuffer, vkCmdPushConstants
from ..resources.images import Image
from ..resources.texel_buffers import texel_buffer_words
from ..resources.views import ImageView, sampler_bytes
from ..resources.ycbcr import swizzle_of
from ..runtime.dispatch import entry, lacks
from ..runtime.errors import Misuse, VulkanError
from ..runtime.objects import required
from ..runtime.parts import Part
from ..runtime.structs import address, extension, read_bytes
from .kinds import IMAGES, RANGES, TEXELS, Words, write_words
from .sets import BindPoints, nothing


class _Samplers(Part[Device]):
    def __init__(self, _: Device) -> None:
        self.states: dict[bytes, object] = {}
        self.borders: dict[int, object] = {}  # their numbers mean nothing to a sampler

    def address_of(self, info: VkSamplerCreateInfo) -> int:
        state = sampler_bytes(info)
        return address(self.states.setdefault(state, ffi.new("char[]", state)))


def _view_key(info: VkImageViewCreateInfo) -> Hashable:
    least, sliced = (
        extension(info, VkImageViewMinLodCreateInfoEXT),
        extension(info, VkImageViewSlicedCreateInfoEXT),
    )
    converted = extension(info, VkSamplerYcbcrConversionInfo)
    return (
        *(info.viewType, info.format, swizzle_of(info.components)),
        bytes(ffi.buffer(ffi.addressof(info.subresourceRange))),
        least and least.minLod,
        sliced and (sliced.sliceOffset, sliced.sliceCount),
        converted and converted.conversion,
    )


def _view(device: Device, info: VkImageViewCreateInfo) -> ImageView:
    views, key = required(Image, info.image).heap_views, _view_key(info)
    if key not in views:
        view = ImageView(device, info)
        view.destroy()  # only its handle
        del view.image  # which would be a cycle
        views.setdefault(key, view)
    return cast(ImageView, views[key])


def _words(device: Device, info: VkResourceDescriptorInfoEXT) -> Words:
    type_, data = info.type, info.data
    if type_ in IMAGES:
        if not data.pImage:
            return nothing(), nothing()
        view, is_stored = (
            _view(device, data.pImage.pView),
            type_ == vk.DESCRIPTOR_TYPE_STORAGE_IMAGE,
        )
        return address_of(view.stored) if is_stored else view.descriptor, nothing()
    if type_ in TEXELS:
        if not (texels := data.pTexelBuffer):
            return nothing(), 0
        return texel_buffer_words(
            texels.addressRange.address, texels.addressRange.size, texels.format
        )
    if type_ not in (*RANGES, vk.DESCRIPTOR_TYPE_ACCELERATION_STRUCTURE_KHR):
        message = f"a descriptor of type {type_} cannot lie in a resource heap"
        raise Misuse("VkResourceDescriptorInfoEXT-type-11210", message)
    if not (given := data.pAddressRange) or not given.address:
        return nothing(), 0
    return given.address, min(given.size, MAX_BUFFER_RANGE) * (type_ in RANGES)


lacks("descriptorHeapCaptureReplay", "vkGetImageOpaqueCaptureDataEXT")


@entry
def vkGetPhysicalDeviceDescriptorSizeEXT(_: PhysicalDevice, type_: int) -> int:
    return DESCRIPTOR_BYTES


@entry
def vkWriteSamplerDescriptorsEXT(
    device: Device, infos: list[VkSamplerCreateInfo], targets: list[VkHostAddressRangeEXT]
) -> None:
    for info, target in zip(infos, targets, strict=True):
        write_words(
            target.address, target.size, (nothing(), device.parts[_Samplers].address_of(info))
        )


@entry
def vkWriteResourceDescriptorsEXT(
    device: Device, infos: list[VkResourceDescriptorInfoEXT], targets: list[VkHostAddressRangeEXT]
) -> None:
    for info, target in zip(infos, targets, strict=True):
        write_words(target.address, target.size, _words(device, info))


@entry
def vkRegisterCustomBorderColorEXT(
    device: Device, _: VkSamplerCustomBorderColorCreateInfoEXT, is_chosen: int, index: Pointer[int]
) -> None:
    borders, claim = device.parts[_Samplers].borders, object()
    for number in [index[0]] if is_chosen else count():
        if borders.setdefault(number, claim) is claim:
            index[0] = number
            return
    raise VulkanError(vk.ERROR_INVALID_OPAQUE_CAPTURE_ADDRESS)


@entry
def vkUnregisterCustomBorderColorEXT(device: Device, index: int) -> None:
    device.parts[_Samplers].borders.pop(index, None)


@entry
def vkCmdBindResourceHeapEXT(commands: CommandBuffer, info: VkBindHeapInfoEXT) -> None:
    commands.parts[BindPoints].bind_heap(RESOURCE_HEAP, info.heapRange.address)


@entry
def vkCmdBindSamplerHeapEXT(commands: CommandBuffer, info: VkBindHeapInfoEXT) -> None:
    commands.parts[BindPoints].bind_heap(SAMPLER_HEAP, info.heapRange.address)


@entry
def vkCmdPushDataEXT(commands: CommandBuffer, info: VkPushDataInfoEXT) -> None:
    vkCmdPushConstants(
        commands, None, 0, info.offset, read_bytes(info.data.address, info.data.size)
    )
