"""What each format can be used for, and the queries about that."""

from typing import NamedTuple

from ...kernels.images.formats import PLANES, SUBSAMPLING, Format
from ...kernels.limits import MAX_IMAGE_BYTES
from ...kernels.process.memos import cache
from ...shim import vk
from ...shim._bridge import ffi
from ...shim.structs import (
    VkExternalImageFormatProperties,
    VkFormatProperties,
    VkFormatProperties2,
    VkFormatProperties3,
    VkHostImageCopyDevicePerformanceQuery,
    VkImageFormatProperties,
    VkImageFormatProperties2,
    VkImageStencilUsageCreateInfo,
    VkPhysicalDeviceExternalImageFormatInfo,
    VkPhysicalDeviceImageFormatInfo2,
    VkSamplerYcbcrConversionImageFormatProperties,
    VkSubpassResolvePerformanceQueryEXT,
)
from ..runtime.dispatch import entry
from ..runtime.errors import VulkanError
from ..runtime.structs import clear, extension
from .instance import PhysicalDevice
from .offers.sizes import MAX_EXTENT, MAX_LAYERS, SAMPLE_COUNTS
from .physical_device import HOST_POINTERS, describe_external
from .vertex_formats import RADIUS_SIZES, VERTEX_FORMATS

FORMAT_PLANES: dict[int, tuple[Format, ...]] = {
    getattr(vk, f"FORMAT_{name}"): planes for name, planes in PLANES.items()
}
CHROMA_SHIFTS: dict[int, tuple[int, int]] = {
    getattr(vk, f"FORMAT_{name}"): shifts for name, shifts in SUBSAMPLING.items()
}
_ATOMIC = ("R32_UINT", "R32_SINT", "R32_SFLOAT", "R64_UINT", "R64_SINT")
_FIRST_WORD = 0x7FFFFFFF  # the features that Vulkan 1.0's flags can hold


def planes_of(format_: int) -> tuple[Format, ...]:
    if format_ not in FORMAT_PLANES:
        raise VulkanError(vk.ERROR_FORMAT_NOT_SUPPORTED, f"format {format_} is not supported")
    return FORMAT_PLANES[format_]


def _features(names: str, ending: str = "") -> int:
    return sum(getattr(vk, f"FORMAT_FEATURE_2_{name}_BIT{ending}") for name in names.split())


_ATTACHMENT = _features("COLOR_ATTACHMENT DEPTH_STENCIL_ATTACHMENT")
_ANY_IMAGE = "TRANSFER_SRC TRANSFER_DST HOST_IMAGE_TRANSFER SAMPLED_IMAGE"
_PLANAR = _features(
    f"""{_ANY_IMAGE} SAMPLED_IMAGE_FILTER_LINEAR MIDPOINT_CHROMA_SAMPLES COSITED_CHROMA_SAMPLES
    SAMPLED_IMAGE_YCBCR_CONVERSION_LINEAR_FILTER"""
)
_DEPTH_COPIES, _STENCIL_COPIES = (
    _features(f"{aspect}_COPY_ON_COMPUTE_QUEUE {aspect}_COPY_ON_TRANSFER_QUEUE", "_KHR")
    for aspect in ("DEPTH", "STENCIL")
)
_NEEDS = {
    vk.IMAGE_USAGE_SAMPLED_BIT: _features("SAMPLED_IMAGE"),
    vk.IMAGE_USAGE_STORAGE_BIT: _features("STORAGE_IMAGE"),
    vk.IMAGE_USAGE_COLOR_ATTACHMENT_BIT: _features("COLOR_ATTACHMENT"),
    vk.IMAGE_USAGE_DEPTH_STENCIL_ATTACHMENT_BIT: _features("DEPTH_STENCIL_ATTACHMENT"),
    vk.IMAGE_USAGE_INPUT_ATTACHMENT_BIT: _ATTACHMENT,
    vk.IMAGE_USAGE_TRANSIENT_ATTACHMENT_BIT: _ATTACHMENT,
}
_REFUSED_FLAGS = vk.IMAGE_CREATE_PROTECTED_BIT | vk.IMAGE_CREATE_DISJOINT_BIT


def _is_storable(format_: Format) -> bool:
    plain = (
        format_.numeric != "SRGB" and format_.layout != "E5B9G9R9" and "PACK16" not in format_.name
    )
    # No program needs these, and the conformance suite expects out-of-range values to survive.
    plain &= not format_.name.endswith("10_SINT_PACK32")
    return plain and format_.size.bit_count() == 1 and "SCALED" not in format_.numeric


def _image_features(format_: Format) -> int:
    if "SCALED" in format_.numeric or (format_.size.bit_count() > 1 and format_.size != 12):
        return 0
    names = _ANY_IMAGE
    if format_.layout != "R64":
        names += " BLIT_SRC"
    if not format_.is_integer:
        names += " SAMPLED_IMAGE_FILTER_LINEAR SAMPLED_IMAGE_FILTER_MINMAX"
    if format_.is_depth or format_.is_stencil:
        names += " DEPTH_STENCIL_ATTACHMENT BLIT_DST"
        return _features(names + " SAMPLED_IMAGE_DEPTH_COMPARISON" * format_.is_depth)
    if not format_.channels or "X" in format_.layout:
        return _features(names)
    if _is_storable(format_):
        names += " STORAGE_IMAGE STORAGE_READ_WITHOUT_FORMAT STORAGE_WRITE_WITHOUT_FORMAT"
    if format_.layout not in ("R64", "E5B9G9R9") and format_.size != 12:
        names += " COLOR_ATTACHMENT BLIT_DST" + " COLOR_ATTACHMENT_BLEND" * (not format_.is_integer)
    return _features(names + " STORAGE_IMAGE_ATOMIC" * (format_.name in _ATOMIC))


def _buffer_features(format_: Format) -> int:
    if format_.is_depth or format_.is_stencil or not format_.channels or format_.numeric == "SRGB":
        return 0
    if "X" in format_.layout:
        return 0
    names = "VERTEX_BUFFER" * (format_.layout not in ("R64", "E5B9G9R9", "A8"))
    if _image_features(format_):
        names += " UNIFORM_TEXEL_BUFFER"
    if _is_storable(format_):
        names += " STORAGE_TEXEL_BUFFER STORAGE_READ_WITHOUT_FORMAT STORAGE_WRITE_WITHOUT_FORMAT"
    return _features(names + " STORAGE_TEXEL_BUFFER_ATOMIC" * (format_.name in _ATOMIC))


class Features(NamedTuple):
    image: int  # both tilings are the same in memory
    buffer: int


@cache
def format_features(format_: int) -> Features:
    if format_ in CHROMA_SHIFTS:
        return Features(_PLANAR, 0)
    planes = FORMAT_PLANES.get(format_)
    image, buffer = (_image_features(planes[0]), _buffer_features(planes[0])) if planes else (0, 0)
    image |= vk.FORMAT_FEATURE_2_COPY_IMAGE_INDIRECT_DST_BIT_KHR * bool(image)
    for plane in planes or ():
        image |= _DEPTH_COPIES * plane.is_depth | _STENCIL_COPIES * plane.is_stencil
    if format_ in VERTEX_FORMATS:
        buffer |= vk.FORMAT_FEATURE_ACCELERATION_STRUCTURE_VERTEX_BUFFER_BIT_KHR
    if format_ in RADIUS_SIZES:
        buffer |= vk.FORMAT_FEATURE_2_ACCELERATION_STRUCTURE_RADIUS_BUFFER_BIT_NV
    return Features(image, buffer)


def _fill_features(
    target: VkFormatProperties | VkFormatProperties3, format_: int, mask: int
) -> None:
    features = format_features(format_)
    target.linearTilingFeatures = target.optimalTilingFeatures = features.image & mask
    target.bufferFeatures = features.buffer & mask


@entry
def vkGetPhysicalDeviceFormatProperties(
    _: PhysicalDevice, format_: int, target: VkFormatProperties
) -> None:
    _fill_features(target, format_, _FIRST_WORD)


@entry
def vkGetPhysicalDeviceFormatProperties2(
    device: PhysicalDevice, format_: int, target: VkFormatProperties2
) -> None:
    vkGetPhysicalDeviceFormatProperties(device, format_, target.formatProperties)
    if wide := extension(target, VkFormatProperties3):
        _fill_features(wide, format_, -1)
    if resolve := extension(target, VkSubpassResolvePerformanceQueryEXT):
        resolve.optimal = False  # it is a pass of its own


@cache
def serves(format_: int, usage: int) -> bool:
    features = format_features(format_).image
    return bool(features) and all(features & needs for bit, needs in _NEEDS.items() if usage & bit)


def may_be_tiled(format_: int, type_: int, tiling: int, samples: int) -> bool:
    """Whether an image may be partly resident."""
    planes = FORMAT_PLANES.get(format_, ())
    is_plain = len(planes) == 1 and planes[0].size.bit_count() == 1 and format_ not in CHROMA_SHIFTS
    return (
        is_plain and type_ != vk.IMAGE_TYPE_1D and (tiling, samples) == (vk.IMAGE_TILING_OPTIMAL, 1)
    )


@cache
def _compatible(format_: int) -> list[int]:
    own = FORMAT_PLANES[format_][0]
    if own.is_depth or own.is_stencil:
        return [format_]
    return [
        other
        for other, (plane, *_) in FORMAT_PLANES.items()
        if plane.size == own.size
        and plane.block <= own.block
        and not (plane.is_depth or plane.is_stencil)
    ]


@entry
def vkGetPhysicalDeviceImageFormatProperties(
    _: PhysicalDevice,
    format_: int,
    type_: int,
    tiling: int,
    usage: int,
    flags: int,
    target: VkImageFormatProperties,
) -> int:
    extent = target.maxExtent
    clear(extent)
    target.maxMipLevels = target.maxArrayLayers = target.sampleCounts = target.maxResourceSize = 0
    if not serves(format_, 0) or flags & _REFUSED_FLAGS or tiling > vk.IMAGE_TILING_LINEAR:
        return vk.ERROR_FORMAT_NOT_SUPPORTED
    formats = _compatible(format_) if flags & vk.IMAGE_CREATE_EXTENDED_USAGE_BIT else [format_]
    plane = FORMAT_PLANES[format_][0]
    flat = plane.is_depth or plane.is_stencil
    if not any(serves(each, usage) for each in formats) or (flat and type_ == vk.IMAGE_TYPE_3D):
        return vk.ERROR_FORMAT_NOT_SUPPORTED
    planar = format_ in CHROMA_SHIFTS
    if planar and (type_ != vk.IMAGE_TYPE_2D or flags & vk.IMAGE_CREATE_CUBE_COMPATIBLE_BIT):
        return vk.ERROR_FORMAT_NOT_SUPPORTED
    is_tiled = flags & vk.IMAGE_CREATE_SPARSE_RESIDENCY_BIT
    needs_rows = flags & vk.IMAGE_CREATE_MULTISAMPLED_RENDER_TO_SINGLE_SAMPLED_BIT_EXT
    if is_tiled and (needs_rows or not may_be_tiled(format_, type_, tiling, 1)):
        return vk.ERROR_FORMAT_NOT_SUPPORTED

    multisampled = (
        (type_, tiling) == (vk.IMAGE_TYPE_2D, vk.IMAGE_TILING_OPTIMAL)
        and not (is_tiled or flags & vk.IMAGE_CREATE_CUBE_COMPATIBLE_BIT)
        and format_features(format_).image & _ATTACHMENT
    )
    extent.width, extent.height, extent.depth = [
        MAX_EXTENT if axis <= type_ else 1 for axis in range(3)
    ]
    target.maxMipLevels = 1 if planar else MAX_EXTENT.bit_length()
    target.maxArrayLayers = 1 if type_ == vk.IMAGE_TYPE_3D else MAX_LAYERS
    target.sampleCounts = SAMPLE_COUNTS if multisampled else vk.SAMPLE_COUNT_1_BIT
    target.maxResourceSize = MAX_IMAGE_BYTES
    return vk.SUCCESS


@entry
def vkGetPhysicalDeviceImageFormatProperties2(
    device: PhysicalDevice, info: VkPhysicalDeviceImageFormatInfo2, target: VkImageFormatProperties2
) -> int:
    external = extension(info, VkPhysicalDeviceExternalImageFormatInfo)
    stencil = extension(info, VkImageStencilUsageCreateInfo)
    usage = info.usage | (stencil.stencilUsage if stencil else 0)
    asked = extension(target, VkExternalImageFormatProperties)
    memory = (asked or ffi.new("VkExternalImageFormatProperties *")).externalMemoryProperties
    format_, handle_type = info.format, external.handleType if external else 0
    is_sparse_import = (
        info.flags & vk.IMAGE_CREATE_SPARSE_BINDING_BIT and handle_type in HOST_POINTERS
    )
    if (not describe_external(handle_type, memory) and handle_type) or is_sparse_import:
        format_ = vk.FORMAT_UNDEFINED
    if conversion := extension(target, VkSamplerYcbcrConversionImageFormatProperties):
        conversion.combinedImageSamplerDescriptorCount = 1
    if speed := extension(target, VkHostImageCopyDevicePerformanceQuery):
        speed.optimalDeviceAccess = speed.identicalMemoryLayout = True
    return vkGetPhysicalDeviceImageFormatProperties(
        device, format_, info.type, info.tiling, usage, info.flags, target.imageFormatProperties
    )
