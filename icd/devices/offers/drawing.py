"""Drawing."""

from ....kernels.jit.digests import sources_digest
from ....kernels.limits import (
    MAX_ATTACHMENTS,
    MAX_COARSE_SAMPLES,
    MAX_DESCRIPTORS,
    MAX_DISTANCES,
    MAX_FRAGMENT_SIDE,
    MAX_FRAMEBUFFER_EXTENT,
    MAX_GEOMETRY_INVOCATIONS,
    MAX_GEOMETRY_VERTICES,
    MAX_LINE_WIDTH,
    MAX_LOCATIONS,
    MAX_PATCH_SIZE,
    MAX_POINT_SIZE,
    MAX_TESSELLATION_LEVEL,
    MAX_VIEWPORTS,
    SUBPIXEL_BITS,
)
from ....shim import vk
from .area import Area, Property, each
from .sizes import MAX_LAYERS, PLACED_SAMPLE_COUNTS, SAMPLE_COUNTS

_DYNAMIC_STATES = """TessellationDomainOrigin DepthClampEnable PolygonMode RasterizationSamples
SampleMask AlphaToCoverageEnable AlphaToOneEnable LogicOpEnable ColorBlendEnable ColorBlendEquation
ColorWriteMask ConservativeRasterizationMode ExtraPrimitiveOverestimationSize DepthClipEnable
ProvokingVertexMode LineRasterizationMode LineStippleEnable DepthClipNegativeOneToOne
ColorBlendAdvanced SampleLocationsEnable"""


def _properties() -> dict[str, Property]:
    return {
        **each(MAX_LOCATIONS, "maxVertexInputAttributes maxVertexInputBindings"),
        **each(
            4 * MAX_LOCATIONS,
            """maxVertexOutputComponents maxFragmentInputComponents
            maxTessellationControlPerVertexInputComponents
            maxTessellationControlPerVertexOutputComponents
            maxTessellationControlPerPatchOutputComponents maxTessellationEvaluationInputComponents
            maxTessellationEvaluationOutputComponents maxGeometryInputComponents
            maxGeometryOutputComponents""",
        ),
        **each(
            MAX_ATTACHMENTS,
            "maxColorAttachments maxFragmentOutputAttachments advancedBlendMaxColorAttachments",
        ),
        **each(MAX_DISTANCES, "maxClipDistances maxCullDistances maxCombinedClipAndCullDistances"),
        **each(MAX_FRAMEBUFFER_EXTENT, "maxFramebufferWidth maxFramebufferHeight"),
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
            True,
            """independentResolve independentResolveNone standardSampleLocations strictLines
            supportsNonZeroFirstInstance provokingVertexModePerPipeline
            dynamicPrimitiveTopologyUnrestricted dynamicRenderingLocalReadDepthStencilAttachments
            dynamicRenderingLocalReadMultisampledAttachments
            earlyFragmentMultisampleCoverageAfterSampleCounting graphicsPipelineLibraryFastLinking
            graphicsPipelineLibraryIndependentInterpolationDecoration polygonModePointSize
            advancedBlendIndependentBlend advancedBlendNonPremultipliedSrcColor
            advancedBlendNonPremultipliedDstColor advancedBlendCorrelatedOverlap
            advancedBlendAllOperations nativeUnalignedPerformance""",
        ),
        "maxSampleMaskWords": 1,
        "maxViewports": MAX_VIEWPORTS,
        "maxFragmentDualSrcAttachments": 1,
        "maxVertexAttribDivisor": 2**32 - 1,
        "maxTessellationGenerationLevel": MAX_TESSELLATION_LEVEL,
        "maxTessellationPatchSize": MAX_PATCH_SIZE,
        "maxTessellationControlTotalOutputComponents": 4 * MAX_LOCATIONS * (MAX_PATCH_SIZE + 1),
        "maxGeometryShaderInvocations": MAX_GEOMETRY_INVOCATIONS,
        "maxGeometryOutputVertices": MAX_GEOMETRY_VERTICES,
        "maxGeometryTotalOutputComponents": 4 * MAX_LOCATIONS * MAX_GEOMETRY_VERTICES,
        "primitiveOverestimationSize": 2.0**-SUBPIXEL_BITS,
        "shaderBinaryUUID": sources_digest(),
        "maxVertexInputAttributeOffset": 65535,
        "maxVertexInputBindingStride": 65536,
        "maxFragmentCombinedOutputResources": MAX_DESCRIPTORS,
        "maxFramebufferLayers": MAX_LAYERS,
        "maxMultiviewViewCount": 32,
        "maxViewportDimensions": [MAX_FRAMEBUFFER_EXTENT] * 2,
        "viewportBoundsRange": [-2.0 * MAX_FRAMEBUFFER_EXTENT, 2.0 * MAX_FRAMEBUFFER_EXTENT - 1],
        **each(
            SUBPIXEL_BITS,
            """subPixelPrecisionBits viewportSubPixelBits subPixelInterpolationOffsetBits
            lineSubPixelPrecisionBits""",
        ),
        "minInterpolationOffset": -0.5,
        "maxInterpolationOffset": 0.5,
        "pointSizeRange": [1.0, MAX_POINT_SIZE],
        "pointSizeGranularity": 2.0**-4,
        "lineWidthRange": [1.0, MAX_LINE_WIDTH],
        "lineWidthGranularity": 2.0**-4,
        "maxMultiDrawCount": 2**32 - 1,
        "sampleLocationSampleCounts": PLACED_SAMPLE_COUNTS,
        "maxSampleLocationGridSize": (1, 1),
        "sampleLocationCoordinateRange": [0.0, 15 / 16],
        "sampleLocationSubPixelBits": 4,
        **each(True, "variableSampleLocations fragmentShadingRateWithShaderDepthStencilWrites"),
        "maxFragmentSize": (MAX_FRAGMENT_SIDE, MAX_FRAGMENT_SIDE),
        "maxFragmentSizeAspectRatio": MAX_FRAGMENT_SIDE,
        "maxFragmentShadingRateCoverageSamples": MAX_COARSE_SAMPLES * MAX_FRAGMENT_SIDE**2,
        "maxFragmentShadingRateRasterizationSamples": MAX_COARSE_SAMPLES,
    }


AREA = Area(
    """KHR_create_renderpass2 KHR_depth_stencil_resolve KHR_draw_indirect_count
    KHR_dynamic_rendering KHR_imageless_framebuffer KHR_multiview
    KHR_separate_depth_stencil_layouts KHR_shader_draw_parameters EXT_extended_dynamic_state
    EXT_extended_dynamic_state2 EXT_extended_dynamic_state3 EXT_vertex_input_dynamic_state
    EXT_shader_object EXT_shader_viewport_index_layer KHR_fragment_shader_barycentric
    EXT_conservative_rasterization EXT_provoking_vertex EXT_depth_clip_enable
    EXT_primitive_topology_list_restart KHR_line_rasterization EXT_line_rasterization
    KHR_vertex_attribute_divisor EXT_vertex_attribute_divisor KHR_index_type_uint8
    EXT_index_type_uint8 KHR_load_store_op_none EXT_load_store_op_none
    KHR_dynamic_rendering_local_read EXT_color_write_enable EXT_graphics_pipeline_library
    EXT_depth_clip_control EXT_blend_operation_advanced EXT_attachment_feedback_loop_layout
    EXT_attachment_feedback_loop_dynamic_state EXT_shader_stencil_export
    EXT_fragment_shader_interlock EXT_dynamic_rendering_unused_attachments
    EXT_legacy_vertex_attributes EXT_multi_draw EXT_primitive_restart_index EXT_depth_bias_control
    EXT_depth_range_unrestricted KHR_depth_clamp_zero_one EXT_depth_clamp_zero_one
    EXT_post_depth_coverage EXT_sample_locations EXT_rasterization_order_attachment_access
    EXT_multisampled_render_to_single_sampled KHR_fragment_shading_rate""",
    """dynamicRendering imagelessFramebuffer multiview separateDepthStencilLayouts
    extendedDynamicState extendedDynamicState2 drawIndirectCount drawIndirectFirstInstance
    multiDrawIndirect fullDrawIndexUint32 shaderDrawParameters independentBlend largePoints
    depthBiasClamp depthBounds depthClamp sampleRateShading occlusionQueryPrecise inheritedQueries
    shaderClipDistance shaderCullDistance fragmentStoresAndAtomics vertexPipelineStoresAndAtomics
    geometryShader tessellationShader multiviewGeometryShader multiviewTessellationShader
    shaderTessellationAndGeometryPointSize fillModeNonSolid wideLines logicOp dualSrcBlend
    alphaToOne multiViewport pipelineStatisticsQuery shaderOutputLayer shaderOutputViewportIndex
    variableMultisampleRate shaderObject vertexInputDynamicState extendedDynamicState2LogicOp
    extendedDynamicState2PatchControlPoints fragmentShaderBarycentric provokingVertexLast
    depthClipEnable primitiveTopologyListRestart primitiveTopologyPatchListRestart rectangularLines
    bresenhamLines indexTypeUint8 vertexAttributeInstanceRateDivisor
    vertexAttributeInstanceRateZeroDivisor dynamicRenderingLocalRead colorWriteEnable
    graphicsPipelineLibrary depthClipControl smoothLines stippledRectangularLines
    stippledBresenhamLines stippledSmoothLines advancedBlendCoherentOperations
    attachmentFeedbackLoopLayout attachmentFeedbackLoopDynamicState fragmentShaderSampleInterlock
    fragmentShaderPixelInterlock dynamicRenderingUnusedAttachments legacyVertexAttributes multiDraw
    primitiveRestartIndex depthBiasControl leastRepresentableValueForceUnormRepresentation
    floatRepresentation depthBiasExact depthClampZeroOne rasterizationOrderColorAttachmentAccess
    rasterizationOrderDepthAttachmentAccess rasterizationOrderStencilAttachmentAccess
    multisampledRenderToSingleSampled pipelineFragmentShadingRate"""
    + "".join(f" extendedDynamicState3{state}" for state in _DYNAMIC_STATES.split()),
    _properties,
)
