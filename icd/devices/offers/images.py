"""Images and samplers."""

from .area import Area, Property, each
from .sizes import SAMPLE_COUNTS


def _properties() -> dict[str, Property]:
    return {
        "maxSamplerLodBias": 16.0,
        "maxSamplerAnisotropy": 16.0,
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
    }


AREA = Area(
    """KHR_format_feature_flags2 KHR_image_format_list KHR_sampler_mirror_clamp_to_edge
    EXT_4444_formats EXT_image_robustness EXT_sampler_filter_minmax
    EXT_separate_stencil_usage EXT_shader_image_atomic_int64""",
    """robustImageAccess robustImageAccess2 shaderImageInt64Atomics shaderImageFloat32Atomics
    shaderImageFloat32AtomicAdd formatA4B4G4R4 formatA4R4G4B4 imageCubeArray
    textureCompressionBC samplerAnisotropy samplerFilterMinmax samplerMirrorClampToEdge
    shaderImageGatherExtended shaderResourceMinLod shaderStorageImageExtendedFormats
    shaderStorageImageReadWithoutFormat shaderStorageImageWriteWithoutFormat
    shaderStorageImageMultisample""",
    _properties,
)
