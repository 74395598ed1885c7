"""Image views and samplers. A descriptor holds the address of a kernel's struct."""

import struct
from collections.abc import Sequence
from typing import ClassVar

from ...kernels.images import lookups, views
from ...kernels.images.formats import Format
from ...kernels.images.lookups import Mode
from ...kernels.images.texels import one_of
from ...kernels.images.variants import planar_routines, routines_of, swizzling_routines
from ...kernels.interface.descriptors import OF_SAMPLER, OF_VIEW
from ...kernels.language import Struct, address_of, duplicate
from ...shim import vk
from ...shim.structs import (
    VkImageViewCreateInfo,
    VkImageViewMinLodCreateInfoEXT,
    VkImageViewSlicedCreateInfoEXT,
    VkSamplerCreateInfo,
    VkSamplerCustomBorderColorCreateInfoEXT,
    VkSamplerReductionModeCreateInfo,
    VkSamplerYcbcrConversionInfo,
)
from ..devices.device import Device, DeviceChild
from ..devices.formats import planes_of
from ..devices.offers.images import MAX_ANISOTROPY
from ..runtime.dispatch import destroys, entry
from ..runtime.errors import Misuse
from ..runtime.objects import required
from ..runtime.structs import extension, memory_at, required_extension
from .holes import Holes
from .images import Image, Level
from .slots import clear_slot, fill_slot
from .ycbcr import SamplerYcbcrConversion, swizzle_of

_IDENTITY = (0, 1, 2, 3)
_CUSTOM_BORDERS = (vk.BORDER_COLOR_FLOAT_CUSTOM_EXT, vk.BORDER_COLOR_INT_CUSTOM_EXT)
_BORDERS = ((0, 0, 0, 0), (0, 0, 0, 1), (1, 1, 1, 1))  # each comes as floats, then as integers


def make_view(format_: Format, base: int, extent: Sequence[int], samples: int = 1) -> views.View:
    """A view of one level."""
    return views.View.new(
        base=base,
        routines=routines_of(format_, False, False),
        extent=tuple(extent),
        levels=1,
        samples=samples,
        texel_size=format_.size,
        block_side=format_.block,
        one=one_of(format_),
    )


def _start_of(level: Level, first: int) -> int:
    """Of a view from that layer or slice on."""
    return level.start + (0 if level.tile_shape else first * level.slice_pitch * level.samples)


def level_view(
    image: Image, level: Level, first: int, count: int, format_: Format | None = None
) -> views.View:
    """Some layers of a level, or some slices if the image is 3D."""
    format_ = format_ or level.format
    width, height = (-(-each // (level.format.block // format_.block)) for each in level.extent[:2])
    view = make_view(
        format_, image.at(_start_of(level, first)), (width, height, count), level.samples
    )
    view.routines = routines_of(format_, False, image.may_overread, image.has_holes)
    if image.has_holes:
        view.tile_shape, view.first_slice, view.holes = level.tile_shape, first, Holes.table
    return view


def _swizzled(plain: views.View, swizzle: tuple[int, ...]) -> views.View:
    view = duplicate(plain)
    view.routines, view.inner, view.swizzle = swizzling_routines(), address_of(plain), swizzle
    return view


class _Described(DeviceChild):
    """What a descriptor can point at."""

    slot_kind: ClassVar[int]

    def __init__(self, device: Device, struct_: Struct, is_always_alike: bool = True) -> None:
        super().__init__(device)
        self.descriptor = address_of(struct_)
        self.has_slot = is_always_alike and "VK_EXT_descriptor_buffer" in device.extensions
        if self.has_slot:
            fill_slot(self.handle, self.slot_kind, self.descriptor)

    def destroy(self) -> None:
        if self.has_slot:
            clear_slot(self.handle, self.slot_kind)
        super().destroy()


class ImageView(_Described):
    slot_kind = OF_VIEW

    def __init__(self, device: Device, info: VkImageViewCreateInfo) -> None:
        self.image = image = required(Image, info.image)
        part = info.subresourceRange
        # As an attachment, it has depth and stencil, whatever its aspects.
        planes = image.planes_in(part.aspectMask) if image.is_planar else image.planes
        self.planes = [levels[part.baseMipLevel :][: part.levelCount] for levels in planes]
        self.formats, self.first = planes_of(info.format), part.baseArrayLayer
        self.count = image.layer_count(part)
        self.is_volume = info.viewType == vk.IMAGE_VIEW_TYPE_3D
        if image.is_volume:
            rest = self.planes[0][0].extent[2] - self.first
            self.count = rest if self.is_volume else min(part.layerCount, rest)
        least = extension(info, VkImageViewMinLodCreateInfoEXT)
        self.min_lod = max(least.minLod - part.baseMipLevel, 0) if least else 0
        self.views = [self._view(*pair) for pair in zip(self.planes, self.formats, strict=True)]
        view = self.views[-1 if part.aspectMask == vk.IMAGE_ASPECT_STENCIL_BIT else 0]
        if converted := extension(info, VkSamplerYcbcrConversionInfo):
            conversion = required(SamplerYcbcrConversion, converted.conversion)
            self.conversion = conversion.for_planes(self.views)
            view.routines, view.inner = planar_routines(), address_of(self.conversion)
        elif (swizzle := swizzle_of(info.components)) != _IDENTITY:
            self.swizzled = view = _swizzled(view, swizzle)
        self.stored = view
        if sliced := extension(info, VkImageViewSlicedCreateInfoEXT):
            self.stored = self._sliced(sliced.sliceOffset, sliced.sliceCount)
        super().__init__(device, view, is_always_alike=not sliced)

    def _sliced(self, first: int, count: int) -> views.View:
        """What it is as a storage image."""
        count = self.count - first if count == vk.REMAINING_3D_SLICES_EXT else count
        if not 0 < count <= self.count - first:
            message = f"{self.image} has {self.count} slices at that level, not {first} + {count}"
            raise Misuse("VkImageViewSlicedCreateInfoEXT-sliceCount-07868", message, self.image)
        return level_view(self.image, self.planes[0][0], first, count, self.formats[0])

    def _view(self, levels: list[Level], format_: Format) -> views.View:
        view = level_view(self.image, levels[0], self.first, self.count, format_)
        view.levels, view.is_volume = len(levels), self.is_volume
        view.min_lod, image = min(self.min_lod, len(levels) - 1), self.image
        view.routines = routines_of(
            format_, len(levels) > 1, image.may_overread, image.has_holes, view.min_lod > 0
        )
        for index, level in enumerate(levels):
            view.starts[index] = image.address + _start_of(level, self.first) - view.base
        return view


def _border(info: VkSamplerCreateInfo) -> tuple[int, ...]:
    if vk.SAMPLER_ADDRESS_MODE_CLAMP_TO_BORDER not in _addressing(info):
        return ()
    if info.borderColor in _CUSTOM_BORDERS:
        custom = required_extension(info, VkSamplerCustomBorderColorCreateInfoEXT)
        return tuple(custom.customBorderColor.uint32)
    colour, is_integer = divmod(info.borderColor, 2)
    return struct.unpack("=4I", struct.pack("=4I" if is_integer else "=4f", *_BORDERS[colour]))


def _addressing(info: VkSamplerCreateInfo) -> tuple[int, int, int]:
    return info.addressModeU, info.addressModeV, info.addressModeW


def _sampler_mode(info: VkSamplerCreateInfo) -> Mode:
    """Less what its limits on the level of detail rule out."""
    reduction = extension(info, VkSamplerReductionModeCreateInfo)
    (u, v, w), blends = _addressing(info), info.mipmapMode == vk.SAMPLER_MIPMAP_MODE_LINEAR
    if max(u, v, w) > lookups.MIRROR_CLAMP_TO_EDGE or max(info.magFilter, info.minFilter) > 1:
        raise Misuse("", "the sampler has an unknown address mode or filter")
    mipmaps = lookups.TWO_LEVELS if blends else lookups.NEAREST_LEVEL
    return Mode(
        magnifies_linearly=info.minFilter if info.minLod > 0 else info.magFilter,
        minifies_linearly=info.minFilter if info.maxLod > 0 else info.magFilter,
        mipmaps=mipmaps if info.maxLod > (0 if blends else 0.5) else lookups.ONE_LEVEL,
        address_u=u,
        address_v=v,
        address_w=w,
        unnormalized=bool(info.unnormalizedCoordinates),
        comparison=info.compareOp & vk.COMPARE_OP_ALWAYS,
        reduction=reduction.reductionMode if reduction else lookups.AVERAGE,
        anisotropic=bool(info.anisotropyEnable) and info.maxAnisotropy > 1,
        raises_lod=info.mipLodBias > 0 or info.minLod > 0,
        parts_faces=bool(info.flags & vk.SAMPLER_CREATE_NON_SEAMLESS_CUBE_MAP_BIT_EXT),
    )


def _sampler_state(info: VkSamplerCreateInfo) -> views.Sampler:
    return views.Sampler.new(
        key=_sampler_mode(info).key,
        bias=info.mipLodBias,
        min_lod=info.minLod,
        max_lod=info.maxLod,
        anisotropy=min(info.maxAnisotropy, MAX_ANISOTROPY),
        border=_border(info),
    )


def sampler_bytes(info: VkSamplerCreateInfo) -> bytes:
    """All that a kernel needs of it."""
    state = _sampler_state(info)
    return bytes(memory_at(address_of(state), views.Sampler.SIZE))


class Sampler(_Described):
    slot_kind = OF_SAMPLER

    def __init__(self, device: Device, info: VkSamplerCreateInfo) -> None:
        self.state = _sampler_state(info)
        super().__init__(device, self.state)


destroys("vkDestroyImageView", "vkDestroySampler")


@entry
def vkCreateImageView(device: Device, info: VkImageViewCreateInfo) -> ImageView:
    return ImageView(device, info)


@entry
def vkCreateSampler(device: Device, info: VkSamplerCreateInfo) -> Sampler:
    return Sampler(device, info)
