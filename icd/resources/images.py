"""Images, and where their texels lie. kernels/images/views.py gives the layout."""

from typing import NamedTuple

from ...kernels.images.formats import Format
from ...kernels.limits import MAX_IMAGE_BYTES
from ...shim import vk
from ...shim.structs import (
    VkBindImageMemoryInfo,
    VkBindImageMemorySwapchainInfoKHR,
    VkDeviceImageMemoryRequirements,
    VkImageCreateInfo,
    VkImageMemoryRequirementsInfo2,
    VkImageSubresource,
    VkImageSubresourceLayers,
    VkImageSubresourceRange,
    VkMemoryRequirements2,
    VkSubresourceLayout,
)
from ..devices.device import Device
from ..devices.formats import FORMAT_PLANES
from ..runtime.dispatch import destroys, entry
from ..runtime.errors import VulkanError
from ..runtime.objects import DeviceChild, required
from ..runtime.structs import dimensions, extension
from .memory import DeviceMemory, Resource, require_memory2

Layers = VkImageSubresourceLayers | VkImageSubresourceRange

_LEVEL_ALIGNMENT = 64


class Level(NamedTuple):
    """One mip level of one plane."""

    format: Format
    start: int  # bytes into the image
    extent: tuple[int, int, int]  # in texels
    samples: int

    @property
    def row_pitch(self) -> int:
        return -(-self.extent[0] // self.format.block) * self.format.size

    @property
    def slice_pitch(self) -> int:
        return -(-self.extent[1] // self.format.block) * self.row_pitch

    @property
    def layer_pitch(self) -> int:
        return self.slice_pitch * self.extent[2] * self.samples


def _lay_out(info: VkImageCreateInfo) -> tuple[list[list[Level]], int]:
    """The levels of each plane, and the size of them all."""
    if info.format not in FORMAT_PLANES:
        raise VulkanError(vk.ERROR_FORMAT_NOT_SUPPORTED, f"format {info.format} is not supported")
    planes, size = list[list[Level]](), 0
    for format_ in FORMAT_PLANES[info.format]:
        planes.append([])
        for level in range(info.mipLevels):
            width, height, depth = (max(each >> level, 1) for each in dimensions(info.extent))
            planes[-1].append(Level(format_, size, (width, height, depth), info.samples))
            size += planes[-1][-1].layer_pitch * info.arrayLayers
            size += -size % _LEVEL_ALIGNMENT
    return planes, size


class Image(Resource):
    def __init__(self, device: Device, info: VkImageCreateInfo) -> None:
        self.planes, self.size = _lay_out(info)
        if self.size > MAX_IMAGE_BYTES:
            message = f"an image of {self.size} bytes is over the limit of {MAX_IMAGE_BYTES}"
            raise VulkanError(vk.ERROR_OUT_OF_DEVICE_MEMORY, message)
        self.layers, self.is_volume = info.arrayLayers, info.imageType == vk.IMAGE_TYPE_3D
        super().__init__(device)

    def planes_in(self, aspects: int) -> list[list[Level]]:
        stencil = vk.IMAGE_ASPECT_STENCIL_BIT
        return [
            levels
            for levels in self.planes
            if aspects & (stencil if levels[0].format.is_stencil else ~stencil)
        ]

    def layer_count(self, layers: Layers) -> int:
        return min(layers.layerCount, self.layers - layers.baseArrayLayer)


class ImageStore(DeviceChild):
    """A swapchain, as far as an image that shares its memory needs to know."""

    memories: list[DeviceMemory]


destroys("vkDestroyImage")


@entry
def vkCreateImage(device: Device, info: VkImageCreateInfo) -> Image:
    return Image(device, info)


@entry
def vkGetImageMemoryRequirements2(
    _: Device, info: VkImageMemoryRequirementsInfo2, target: VkMemoryRequirements2
) -> None:
    require_memory2(required(Image, info.image).size, target)


@entry
def vkGetDeviceImageMemoryRequirements(
    _: Device, info: VkDeviceImageMemoryRequirements, target: VkMemoryRequirements2
) -> None:
    require_memory2(_lay_out(info.pCreateInfo)[1], target)


@entry
def vkBindImageMemory2(_: Device, infos: list[VkBindImageMemoryInfo]) -> None:
    for info in infos:
        image = required(Image, info.image)
        if shared := extension(info, VkBindImageMemorySwapchainInfoKHR):
            image.bind(required(ImageStore, shared.swapchain).memories[shared.imageIndex], 0)
        else:
            image.bind(required(DeviceMemory, info.memory), info.memoryOffset)


@entry
def vkGetImageSubresourceLayout(
    _: Device, image: Image, part: VkImageSubresource, target: VkSubresourceLayout
) -> None:
    level = image.planes_in(part.aspectMask)[0][part.mipLevel]
    target.offset, target.size = (
        level.start + part.arrayLayer * level.layer_pitch,
        level.layer_pitch,
    )
    target.rowPitch, target.depthPitch = level.row_pitch, level.slice_pitch
    target.arrayPitch = level.layer_pitch
