"""Images, and where their texels lie. kernels/images/views.py gives the layout."""

from collections.abc import Hashable
from typing import NamedTuple

from ...kernels.images.formats import Format
from ...kernels.images.tiles import tile_shape, tile_shifts
from ...kernels.limits import MAX_IMAGE_BYTES, OVERREAD
from ...shim import vk
from ...shim.structs import (
    VkBindImageMemoryInfo,
    VkBindImageMemorySwapchainInfoKHR,
    VkDeviceImageMemoryRequirements,
    VkDeviceImageSubresourceInfo,
    VkImageCreateInfo,
    VkImageMemoryRequirementsInfo2,
    VkImageSubresource,
    VkImageSubresource2,
    VkImageSubresourceLayers,
    VkImageSubresourceRange,
    VkMemoryRequirements2,
    VkSubresourceHostMemcpySize,
    VkSubresourceLayout,
    VkSubresourceLayout2,
)
from ..devices.device import Device, DeviceChild
from ..devices.formats import CHROMA_SHIFTS, may_be_tiled, planes_of
from ..devices.offers.sizes import SPARSE_BLOCK
from ..runtime.dispatch import destroys, entry
from ..runtime.errors import VulkanError
from ..runtime.objects import required
from ..runtime.structs import dimensions, extension
from .memory import DeviceMemory, Resource, bind_each, require_memory2

Layers = VkImageSubresourceLayers | VkImageSubresourceRange

_LEVEL_ALIGNMENT = 64
_PLANE_ASPECTS = [vk.IMAGE_ASPECT_PLANE_0_BIT << plane for plane in range(3)]


class Level(NamedTuple):
    """One mip level of one plane."""

    format: Format
    start: int  # bytes into the image
    extent: tuple[int, int, int]  # in texels
    samples: int
    tile_shape: int = 0

    @property
    def blocks(self) -> tuple[int, int, int]:
        side, (width, height, depth) = self.format.block, self.extent
        return -(-width // side), -(-height // side), depth

    @property
    def tiles(self) -> list[int]:
        """Along each axis."""
        pairs = zip(self.blocks, tile_shifts(self.tile_shape), strict=True)
        return [(count - 1 >> shift) + 1 for count, shift in pairs]

    @property
    def row_pitch(self) -> int:
        return -(-self.extent[0] // self.format.block) * self.format.size

    @property
    def slice_pitch(self) -> int:
        return -(-self.extent[1] // self.format.block) * self.row_pitch

    @property
    def layer_pitch(self) -> int:
        if self.tile_shape:
            across, down, deep = self.tiles
            return across * down * deep * SPARSE_BLOCK
        return self.slice_pitch * self.extent[2] * self.samples


def lay_out(info: VkImageCreateInfo) -> tuple[list[list[Level]], int]:
    """The levels of each plane, and the size of them all."""
    planes, size = list[list[Level]](), 0
    for format_ in planes_of(info.format):
        shifts = (*CHROMA_SHIFTS.get(info.format, (0, 0)), 0) if planes else (0, 0, 0)
        sizes = [each >> by for each, by in zip(dimensions(info.extent), shifts, strict=True)]
        planes.append([])
        is_tiled = info.flags & vk.IMAGE_CREATE_SPARSE_RESIDENCY_BIT
        shape = tile_shape(format_.size, info.imageType == vk.IMAGE_TYPE_3D) if is_tiled else 0
        for level in range(info.mipLevels):
            width, height, depth = (max(each >> level, 1) for each in sizes)
            planes[-1].append(Level(format_, size, (width, height, depth), info.samples, shape))
            size += planes[-1][-1].layer_pitch * info.arrayLayers
            size += -size % _LEVEL_ALIGNMENT
    return planes, size


def _planes_in(planes: list[list[Level]], aspects: int) -> list[list[Level]]:
    if aspects in _PLANE_ASPECTS:
        return [planes[_PLANE_ASPECTS.index(aspects)]]
    stencil = vk.IMAGE_ASPECT_STENCIL_BIT
    return [
        each for each in planes if aspects & (stencil if each[0].format.is_stencil else ~stencil)
    ]


class Image(Resource):
    def __init__(self, device: Device, info: VkImageCreateInfo) -> None:
        self.planes, self.size = lay_out(info)
        has_holes = bool(info.flags & vk.IMAGE_CREATE_SPARSE_RESIDENCY_BIT)
        if has_holes and not may_be_tiled(info.format, info.imageType, info.tiling, info.samples):
            message = "an image of this format, type, tiling and samples cannot be partly resident"
            raise VulkanError(vk.ERROR_FORMAT_NOT_SUPPORTED, message)
        if self.size > MAX_IMAGE_BYTES:
            message = f"an image of {self.size} bytes is over the limit of {MAX_IMAGE_BYTES}"
            raise VulkanError(vk.ERROR_OUT_OF_DEVICE_MEMORY, message)
        self.layers, self.is_volume = info.arrayLayers, info.imageType == vk.IMAGE_TYPE_3D
        self.is_sliced = bool(info.flags & vk.IMAGE_CREATE_2D_ARRAY_COMPATIBLE_BIT)
        self.is_planar = info.format in CHROMA_SHIFTS
        # For the kernel that copies regions: the address of its Layout, and the memory of that.
        self.layout, self.layouts = 0, list[object]()
        self.heap_views: dict[Hashable, DeviceChild] = {}  # that descriptors in heaps point at
        super().__init__(device)
        if has_holes or info.flags & vk.IMAGE_CREATE_SPARSE_BINDING_BIT:
            self.make_sparse(has_holes)

    @property
    def may_overread(self) -> bool:
        """Whether a kernel may read a little past its last texel."""
        if not self.memory:
            return False
        room = self.memory.address + self.memory.size - (self.address + self.size)
        return self.memory.pages.has_slack or room >= OVERREAD

    def planes_in(self, aspects: int) -> list[list[Level]]:
        return _planes_in(self.planes, aspects)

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
    image = required(Image, info.image)
    require_memory2(image.size, target, image.sparse)


@entry
def vkGetDeviceImageMemoryRequirements(
    _: Device, info: VkDeviceImageMemoryRequirements, target: VkMemoryRequirements2
) -> None:
    sparse = info.pCreateInfo.flags & vk.IMAGE_CREATE_SPARSE_BINDING_BIT
    require_memory2(lay_out(info.pCreateInfo)[1], target, sparse)


@entry
def vkBindImageMemory2(_: Device, infos: list[VkBindImageMemoryInfo]) -> None:
    def bind(info: VkBindImageMemoryInfo) -> None:
        image = required(Image, info.image)
        if (shared := extension(info, VkBindImageMemorySwapchainInfoKHR)) and shared.swapchain:
            image.bind(required(ImageStore, shared.swapchain).memories[shared.imageIndex], 0)
        else:
            image.bind(required(DeviceMemory, info.memory), info.memoryOffset)

    bind_each(infos, bind)


def _describe(
    planes: list[list[Level]], part: VkImageSubresource, target: VkSubresourceLayout
) -> None:
    level = _planes_in(planes, part.aspectMask)[0][part.mipLevel]
    target.offset = level.start + part.arrayLayer * level.layer_pitch
    target.rowPitch, target.depthPitch = level.row_pitch, level.slice_pitch
    target.size = target.arrayPitch = level.layer_pitch


def _describe2(
    planes: list[list[Level]], part: VkImageSubresource2, target: VkSubresourceLayout2
) -> None:
    _describe(planes, part.imageSubresource, target.subresourceLayout)
    if copied := extension(target, VkSubresourceHostMemcpySize):
        copied.size = target.subresourceLayout.size


@entry
def vkGetImageSubresourceLayout(
    _: Device, image: Image, part: VkImageSubresource, target: VkSubresourceLayout
) -> None:
    _describe(image.planes, part, target)


@entry
def vkGetImageSubresourceLayout2(
    _: Device, image: Image, part: VkImageSubresource2, target: VkSubresourceLayout2
) -> None:
    _describe2(image.planes, part, target)


@entry
def vkGetDeviceImageSubresourceLayout(
    _: Device, info: VkDeviceImageSubresourceInfo, target: VkSubresourceLayout2
) -> None:
    _describe2(lay_out(info.pCreateInfo)[0], info.pSubresource, target)
