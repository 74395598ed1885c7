"""Image views, buffer views and samplers. A descriptor holds the address of a kernel's struct."""

from collections.abc import Sequence

from ...kernels.images import views
from ...kernels.images.formats import Format
from ...kernels.images.texels import FLOAT_ONE, read_texels, write_texels
from ...kernels.language import address_of
from ...shim import vk
from ...shim.structs import (
    VkBufferViewCreateInfo,
    VkImageViewCreateInfo,
    VkSamplerCreateInfo,
    VkSamplerReductionModeCreateInfo,
)
from ..devices.device import Device
from ..devices.formats import FORMAT_PLANES
from ..runtime.dispatch import destroys, entry, lacks
from ..runtime.objects import DeviceChild, required
from ..runtime.structs import extension
from .images import Image, Level
from .memory import Buffer

_BOUNDS = {"UNORM": 1, "SRGB": 1, "SNORM": 2}


def make_view(format_: Format, base: int, extent: Sequence[int], samples: int = 1) -> views.View:
    """A view of one level."""
    writable = format_.channels and "SCALED" not in format_.numeric
    return views.View.new(
        base=base,
        read=read_texels.address(format_),
        write=write_texels.address(format_) if writable else 0,
        extent=tuple(extent),
        levels=1,
        samples=samples,
        texel_size=format_.size,
        one=1 if format_.is_integer else FLOAT_ONE,
        block_shift=format_.block // 2,
        components=2 if format_.layout == "R64" else format_.components,
        bounded=_BOUNDS.get(format_.numeric, 0),
        swizzle=(0, 1, 2, 3),
    )


def level_view(
    image: Image, level: Level, first: int, count: int, format_: Format | None = None
) -> views.View:
    """Some layers of a level, or some slices if the image is 3D."""
    format_ = format_ or level.format
    width, height = (-(-each // (level.format.block // format_.block)) for each in level.extent[:2])
    base = image.at(level.start + first * level.slice_pitch * level.samples)
    return make_view(format_, base, (width, height, count), level.samples)


class ImageView(DeviceChild):
    def __init__(self, device: Device, info: VkImageViewCreateInfo) -> None:
        self.image = image = required(Image, info.image)
        part = info.subresourceRange
        self.planes = [levels[part.baseMipLevel :][: part.levelCount] for levels in image.planes]
        self.formats, self.first = FORMAT_PLANES[info.format], part.baseArrayLayer
        self.count = image.layer_count(part)
        if image.is_volume:
            rest = self.planes[0][0].extent[2] - self.first
            self.count = (
                rest if info.viewType == vk.IMAGE_VIEW_TYPE_3D else min(part.layerCount, rest)
            )
        # As an attachment, it has all planes, whatever its aspects.
        self.views = [self._view(*pair) for pair in zip(self.planes, self.formats, strict=True)]
        view = self.views[-1 if part.aspectMask == vk.IMAGE_ASPECT_STENCIL_BIT else 0]
        mapping = info.components
        for component, choice in enumerate((mapping.r, mapping.g, mapping.b, mapping.a)):
            view.swizzle[component] = (component, views.ZERO, views.ONE, 0, 1, 2, 3)[choice]
        self.descriptor = address_of(view)
        super().__init__(device)

    def _view(self, levels: list[Level], format_: Format) -> views.View:
        view = level_view(self.image, levels[0], self.first, self.count, format_)
        view.levels = len(levels)
        for index, level in enumerate(levels):
            start = level.start + self.first * level.slice_pitch * level.samples
            view.starts[index] = self.image.address + start - view.base
        return view


class BufferView(DeviceChild):
    def __init__(self, device: Device, info: VkBufferViewCreateInfo) -> None:
        buffer, (format_,) = required(Buffer, info.buffer), FORMAT_PLANES[info.format]
        count = buffer.rest(info.offset, info.range) // format_.size
        self.view = make_view(format_, buffer.at(info.offset), (count, 1, 1))
        self.descriptor = address_of(self.view)
        super().__init__(device)


class Sampler(DeviceChild):
    def __init__(self, device: Device, info: VkSamplerCreateInfo) -> None:
        reduction = extension(info, VkSamplerReductionModeCreateInfo)
        self.state = views.Sampler.new(
            magnifies_linearly=info.magFilter,
            minifies_linearly=info.minFilter,
            blends_levels=info.mipmapMode,
            unnormalized=info.unnormalizedCoordinates,
            addressing=(info.addressModeU, info.addressModeV, info.addressModeW),
            comparison=info.compareOp if info.compareEnable else views.NO_COMPARISON,
            reduction=reduction.reductionMode if reduction else views.AVERAGE,
            border=(
                info.borderColor >= vk.BORDER_COLOR_FLOAT_OPAQUE_WHITE,
                info.borderColor >= vk.BORDER_COLOR_FLOAT_OPAQUE_BLACK,
            ),
            bias=info.mipLodBias,
            min_lod=info.minLod,
            max_lod=info.maxLod,
            anisotropy=info.maxAnisotropy if info.anisotropyEnable else 1,
        )
        self.descriptor = address_of(self.state)
        super().__init__(device)


destroys("vkDestroyImageView", "vkDestroyBufferView", "vkDestroySampler")
destroys("vkDestroySamplerYcbcrConversion")
lacks("samplerYcbcrConversion", "vkCreateSamplerYcbcrConversion")


@entry
def vkCreateImageView(device: Device, info: VkImageViewCreateInfo) -> ImageView:
    return ImageView(device, info)


@entry
def vkCreateBufferView(device: Device, info: VkBufferViewCreateInfo) -> BufferView:
    return BufferView(device, info)


@entry
def vkCreateSampler(device: Device, info: VkSamplerCreateInfo) -> Sampler:
    return Sampler(device, info)
