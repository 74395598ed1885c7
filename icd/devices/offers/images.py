"""Images, samplers and swapchains."""

from ....shim import vk
from .area import Area, Property, each
from .sizes import SAMPLE_COUNTS

MAX_ANISOTROPY = 16.0
# All lie alike in memory.
_LAYOUTS = """GENERAL COLOR_ATTACHMENT_OPTIMAL DEPTH_STENCIL_ATTACHMENT_OPTIMAL
DEPTH_STENCIL_READ_ONLY_OPTIMAL SHADER_READ_ONLY_OPTIMAL TRANSFER_SRC_OPTIMAL TRANSFER_DST_OPTIMAL
PREINITIALIZED DEPTH_READ_ONLY_STENCIL_ATTACHMENT_OPTIMAL DEPTH_ATTACHMENT_STENCIL_READ_ONLY_OPTIMAL
DEPTH_ATTACHMENT_OPTIMAL DEPTH_READ_ONLY_OPTIMAL STENCIL_ATTACHMENT_OPTIMAL
STENCIL_READ_ONLY_OPTIMAL READ_ONLY_OPTIMAL ATTACHMENT_OPTIMAL PRESENT_SRC_KHR
ATTACHMENT_FEEDBACK_LOOP_OPTIMAL_EXT ZERO_INITIALIZED_EXT"""


def _properties() -> dict[str, Property]:
    layouts = [getattr(vk, f"IMAGE_LAYOUT_{name}") for name in _LAYOUTS.split()]
    return {
        **each(layouts, "pCopySrcLayouts pCopyDstLayouts"),
        "optimalTilingLayoutUUID": b"pumice rows 1".ljust(vk.UUID_SIZE, b"\0"),
        "identicalMemoryTypeRequirements": True,
        **each(True, "depthStencilSwizzleOneSupport blockTexelViewCompatibleMultipleLayers"),
        **each(
            True,
            """residencyStandard2DBlockShape residencyStandard3DBlockShape
            residencyNonResidentStrict""",
        ),
        "maxCombinedImageSamplerDescriptorCount": 1,
        "maxCustomBorderColorSamplers": 1 << 20,
        "maxSamplerLodBias": 16.0,
        "maxSamplerAnisotropy": MAX_ANISOTROPY,
        **each(8, "subTexelPrecisionBits mipmapPrecisionBits"),
        **each(-32, "minTexelOffset minTexelGatherOffset"),
        **each(31, "maxTexelOffset maxTexelGatherOffset"),
        **each(True, "filterMinmaxSingleComponentFormats filterMinmaxImageComponentMapping"),
        **each(
            SAMPLE_COUNTS,
            """sampledImageColorSampleCounts sampledImageIntegerSampleCounts
            sampledImageDepthSampleCounts sampledImageStencilSampleCounts""",
        ),
        "storageImageSampleCounts": SAMPLE_COUNTS,
        **each(True, "rgba4OpaqueBlackSwizzled resolveSrgbFormatAppliesTransferFunction"),
    }


AREA = Area(
    """KHR_format_feature_flags2 KHR_image_format_list KHR_sampler_mirror_clamp_to_edge
    EXT_4444_formats EXT_image_robustness EXT_sampler_filter_minmax EXT_separate_stencil_usage
    EXT_shader_image_atomic_int64 KHR_sampler_ycbcr_conversion EXT_ycbcr_2plane_444_formats
    EXT_host_image_copy EXT_custom_border_color EXT_border_color_swizzle EXT_image_2d_view_of_3d
    KHR_swapchain_mutable_format KHR_incremental_present EXT_swapchain_maintenance1
    EXT_image_view_min_lod EXT_image_sliced_view_of_3d EXT_non_seamless_cube_map
    KHR_swapchain_maintenance1 KHR_present_id KHR_present_wait KHR_present_id2 KHR_present_wait2
    KHR_present_mode_fifo_latest_ready EXT_present_mode_fifo_latest_ready KHR_unified_image_layouts
    EXT_ycbcr_image_arrays""",
    """robustImageAccess robustImageAccess2 shaderImageInt64Atomics shaderImageFloat32Atomics
    shaderImageFloat32AtomicAdd formatA4B4G4R4 formatA4R4G4B4 imageCubeArray textureCompressionBC
    samplerAnisotropy samplerFilterMinmax samplerMirrorClampToEdge shaderImageGatherExtended
    shaderResourceMinLod shaderStorageImageExtendedFormats shaderStorageImageReadWithoutFormat
    shaderStorageImageWriteWithoutFormat shaderStorageImageMultisample samplerYcbcrConversion
    ycbcr2plane444Formats hostImageCopy customBorderColors customBorderColorWithoutFormat
    borderColorSwizzle borderColorSwizzleFromImage image2DViewOf3D sampler2DViewOf3D
    swapchainMaintenance1 minLod imageSlicedViewOf3D nonSeamlessCubeMap sparseResidencyImage2D
    sparseResidencyImage3D shaderResourceResidency sparseImageInt64Atomics
    sparseImageFloat32Atomics sparseImageFloat32AtomicAdd sparseImageFloat32AtomicMinMax presentId
    presentWait presentId2 presentWait2 presentModeFifoLatestReady unifiedImageLayouts
    ycbcrImageArrays""",
    _properties,
)
