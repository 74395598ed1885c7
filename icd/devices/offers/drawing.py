"""Drawing."""

from ....kernels.limits import (
    MAX_ATTACHMENTS,
    MAX_DESCRIPTORS,
    MAX_DISTANCES,
    MAX_LOCATIONS,
    MAX_POINT_SIZE,
    SUBPIXEL_BITS,
)
from ....shim import vk
from .area import Area, Property, each
from .sizes import MAX_EXTENT, MAX_LAYERS, SAMPLE_COUNTS


def _properties() -> dict[str, Property]:
    return {
        **each(MAX_LOCATIONS, "maxVertexInputAttributes maxVertexInputBindings"),
        **each(4 * MAX_LOCATIONS, "maxVertexOutputComponents maxFragmentInputComponents"),
        **each(MAX_ATTACHMENTS, "maxColorAttachments maxFragmentOutputAttachments"),
        **each(MAX_DISTANCES, "maxClipDistances maxCullDistances maxCombinedClipAndCullDistances"),
        **each(MAX_EXTENT, "maxFramebufferWidth maxFramebufferHeight"),
        **each(
            2**32 - 1, "maxDrawIndexedIndexValue maxDrawIndirectCount maxMultiviewInstanceIndex"
        ),
        **each(
            SAMPLE_COUNTS,
            """framebufferColorSampleCounts framebufferDepthSampleCounts
            framebufferStencilSampleCounts framebufferNoAttachmentsSampleCounts
            framebufferIntegerColorSampleCounts""",
        ),
        **each(
            vk.RESOLVE_MODE_SAMPLE_ZERO_BIT,
            "supportedDepthResolveModes supportedStencilResolveModes",
        ),
        **each(
            True, "independentResolve independentResolveNone standardSampleLocations strictLines"
        ),
        **each(1, "maxViewports maxSampleMaskWords"),
        "maxVertexInputAttributeOffset": 65535,
        "maxVertexInputBindingStride": 65536,
        "maxFragmentCombinedOutputResources": MAX_DESCRIPTORS,
        "maxFramebufferLayers": MAX_LAYERS,
        "maxMultiviewViewCount": 32,
        "maxViewportDimensions": [MAX_EXTENT] * 2,
        "viewportBoundsRange": [-2.0 * MAX_EXTENT, 2.0 * MAX_EXTENT - 1],
        **each(
            SUBPIXEL_BITS,
            "subPixelPrecisionBits viewportSubPixelBits subPixelInterpolationOffsetBits",
        ),
        "minInterpolationOffset": -0.5,
        "maxInterpolationOffset": 0.5,
        "pointSizeRange": [1.0, MAX_POINT_SIZE],
        "pointSizeGranularity": 2.0**-4,
        "lineWidthRange": [1.0, 1.0],
    }


AREA = Area(
    """KHR_create_renderpass2 KHR_depth_stencil_resolve KHR_draw_indirect_count
    KHR_dynamic_rendering KHR_imageless_framebuffer KHR_multiview
    KHR_separate_depth_stencil_layouts KHR_shader_draw_parameters EXT_extended_dynamic_state
    EXT_extended_dynamic_state2""",
    """dynamicRendering imagelessFramebuffer multiview separateDepthStencilLayouts
    extendedDynamicState extendedDynamicState2 drawIndirectCount drawIndirectFirstInstance
    multiDrawIndirect fullDrawIndexUint32 shaderDrawParameters independentBlend largePoints
    depthBiasClamp depthBounds depthClamp sampleRateShading occlusionQueryPrecise
    inheritedQueries shaderClipDistance shaderCullDistance fragmentStoresAndAtomics
    vertexPipelineStoresAndAtomics""",
    _properties,
)
