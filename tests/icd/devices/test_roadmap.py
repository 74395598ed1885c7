"""The device keeps the promises of Khronos's profiles VP_KHR_roadmap_2024 and VP_KHR_roadmap_2026.

Each year has only what it adds. Where a profile takes one of several features, all are listed.
"""

import numpy as np
import pytest

from pumice.shim.registry import FEATURE_STRUCTS, PROPERTY_STRUCTS
from pumice.tools.client.api import NULL, Api, ffi, new

# Extensions, features, and properties that must be true.
NAMES = {
    2024: """robustBufferAccess multiview uniformBufferStandardLayout subgroupBroadcastDynamicId
    imagelessFramebuffer separateDepthStencilLayouts hostQueryReset timelineSemaphore
    shaderSubgroupExtendedTypes vulkanMemoryModel vulkanMemoryModelDeviceScope bufferDeviceAddress
    robustImageAccess shaderTerminateInvocation shaderZeroInitializeWorkgroupMemory
    synchronization2 shaderIntegerDotProduct maintenance4 pipelineCreationCacheControl
    subgroupSizeControl computeFullSubgroups shaderDemoteToHelperInvocation inlineUniformBlock
    dynamicRendering privateData fullDrawIndexUint32 imageCubeArray independentBlend
    sampleRateShading drawIndirectFirstInstance depthClamp depthBiasClamp samplerAnisotropy
    occlusionQueryPrecise fragmentStoresAndAtomics shaderStorageImageExtendedFormats
    shaderUniformBufferArrayDynamicIndexing shaderSampledImageArrayDynamicIndexing
    shaderStorageBufferArrayDynamicIndexing shaderStorageImageArrayDynamicIndexing
    standardSampleLocations samplerYcbcrConversion descriptorIndexing
    shaderUniformTexelBufferArrayDynamicIndexing shaderStorageTexelBufferArrayDynamicIndexing
    shaderUniformBufferArrayNonUniformIndexing shaderSampledImageArrayNonUniformIndexing
    shaderStorageBufferArrayNonUniformIndexing shaderStorageImageArrayNonUniformIndexing
    shaderUniformTexelBufferArrayNonUniformIndexing
    shaderStorageTexelBufferArrayNonUniformIndexing descriptorBindingSampledImageUpdateAfterBind
    descriptorBindingStorageImageUpdateAfterBind descriptorBindingStorageBufferUpdateAfterBind
    descriptorBindingUniformTexelBufferUpdateAfterBind
    descriptorBindingStorageTexelBufferUpdateAfterBind descriptorBindingUpdateUnusedWhilePending
    descriptorBindingPartiallyBound descriptorBindingVariableDescriptorCount
    runtimeDescriptorArray scalarBlockLayout shaderSignedZeroInfNanPreserveFloat16
    shaderSignedZeroInfNanPreserveFloat32 descriptorBindingInlineUniformBlockUpdateAfterBind
    VK_KHR_global_priority globalPriorityQuery multiDrawIndirect shaderInt16
    shaderImageGatherExtended timestampComputeAndGraphics shaderDrawParameters
    storageBuffer16BitAccess shaderInt8 shaderFloat16 storageBuffer8BitAccess
    shaderRoundingModeRTEFloat16 shaderRoundingModeRTEFloat32 VK_KHR_load_store_op_none
    VK_KHR_shader_quad_control VK_KHR_shader_maximal_reconvergence
    VK_KHR_shader_subgroup_uniform_control_flow VK_KHR_map_memory2 shaderQuadControl
    shaderMaximalReconvergence shaderSubgroupUniformControlFlow VK_KHR_dynamic_rendering
    VK_KHR_shader_subgroup_rotate VK_KHR_shader_float_controls2 VK_KHR_shader_expect_assume
    VK_KHR_line_rasterization VK_KHR_vertex_attribute_divisor VK_KHR_index_type_uint8
    VK_KHR_maintenance5 VK_KHR_dynamic_rendering_local_read VK_KHR_push_descriptor
    shaderSubgroupRotate shaderFloatControls2 shaderExpectAssume
    vertexAttributeInstanceRateDivisor indexTypeUint8 dynamicRenderingLocalRead maintenance5
    rectangularLines bresenhamLines smoothLines stippledRectangularLines stippledBresenhamLines
    stippledSmoothLines""",
    2026: """hostImageCopy pushDescriptor VK_KHR_robustness2 VK_KHR_pipeline_binary
    VK_KHR_fragment_shading_rate VK_KHR_shader_clock VK_KHR_workgroup_memory_explicit_layout
    VK_KHR_compute_shader_derivatives VK_KHR_maintenance7 VK_KHR_maintenance8 VK_KHR_maintenance9
    VK_KHR_depth_clamp_zero_one VK_KHR_copy_memory_indirect VK_KHR_shader_untyped_pointers
    VK_KHR_surface VK_KHR_swapchain VK_KHR_get_surface_capabilities2
    VK_KHR_present_mode_fifo_latest_ready VK_KHR_present_id2 VK_KHR_present_wait2
    VK_KHR_surface_maintenance1 VK_KHR_swapchain_maintenance1 VK_KHR_cooperative_matrix
    robustBufferAccess2 robustImageAccess2 nullDescriptor pipelineBinaries
    pipelineFragmentShadingRate shaderSubgroupClock workgroupMemoryExplicitLayout
    computeDerivativeGroupLinear maintenance7 maintenance8 maintenance9 depthClampZeroOne
    indirectMemoryCopy shaderUntypedPointers presentModeFifoLatestReady presentId2 presentWait2
    swapchainMaintenance1 cooperativeMatrix""",
}
LIMITS = {
    2024: {
        "maxMultiviewViewCount": 6,
        "maxMultiviewInstanceIndex": 134217727,
        "maxTimelineSemaphoreValueDifference": 2147483647,
        "maxBufferSize": 1073741824,
        "maxInlineUniformBlockSize": 256,
        "maxPerStageDescriptorInlineUniformBlocks": 4,
        "maxPerStageDescriptorUpdateAfterBindInlineUniformBlocks": 4,
        "maxDescriptorSetInlineUniformBlocks": 4,
        "maxDescriptorSetUpdateAfterBindInlineUniformBlocks": 4,
        "maxInlineUniformTotalSize": 256,
        "maxImageDimension1D": 8192,
        "maxImageDimension2D": 8192,
        "maxImageDimensionCube": 8192,
        "maxImageArrayLayers": 2048,
        "maxUniformBufferRange": 65536,
        "bufferImageGranularity": 4096,
        "maxPerStageDescriptorSamplers": 64,
        "maxPerStageDescriptorUniformBuffers": 15,
        "maxPerStageDescriptorStorageBuffers": 30,
        "maxPerStageDescriptorSampledImages": 200,
        "maxPerStageDescriptorStorageImages": 16,
        "maxPerStageResources": 200,
        "maxDescriptorSetSamplers": 576,
        "maxDescriptorSetUniformBuffers": 90,
        "maxDescriptorSetStorageBuffers": 96,
        "maxDescriptorSetSampledImages": 1800,
        "maxDescriptorSetStorageImages": 144,
        "maxFragmentCombinedOutputResources": 16,
        "maxComputeWorkGroupInvocations": 256,
        "maxComputeWorkGroupSize": [256, 256, 64],
        "subTexelPrecisionBits": 8,
        "mipmapPrecisionBits": 6,
        "maxSamplerLodBias": 14,
        "maxColorAttachments": 8,
        "subgroupSize": 4,
        "subgroupSupportedStages": 48,
        "subgroupSupportedOperations": 191,
        "maxPerStageDescriptorUpdateAfterBindSamplers": 500000,
        "maxPerStageDescriptorUpdateAfterBindUniformBuffers": 12,
        "maxPerStageDescriptorUpdateAfterBindStorageBuffers": 500000,
        "maxPerStageDescriptorUpdateAfterBindSampledImages": 500000,
        "maxPerStageDescriptorUpdateAfterBindStorageImages": 500000,
        "maxPerStageDescriptorUpdateAfterBindInputAttachments": 7,
        "maxPerStageUpdateAfterBindResources": 500000,
        "maxDescriptorSetUpdateAfterBindSamplers": 500000,
        "maxDescriptorSetUpdateAfterBindUniformBuffers": 72,
        "maxDescriptorSetUpdateAfterBindUniformBuffersDynamic": 8,
        "maxDescriptorSetUpdateAfterBindStorageBuffers": 500000,
        "maxDescriptorSetUpdateAfterBindStorageBuffersDynamic": 4,
        "maxDescriptorSetUpdateAfterBindSampledImages": 500000,
        "maxDescriptorSetUpdateAfterBindStorageImages": 500000,
        "maxDescriptorSetUpdateAfterBindInputAttachments": 7,
        "maxBoundDescriptorSets": 7,
    },
    2026: {
        "maxPerStageDescriptorUniformBuffers": 200,
        "maxPerStageDescriptorStorageBuffers": 200,
        "maxPerStageDescriptorInputAttachments": 8,
        "maxDescriptorSetStorageBuffers": 1800,
        "maxDescriptorSetUniformBuffers": 1800,
        "maxDescriptorSetInputAttachments": 8,
        "maxVertexOutputComponents": 124,
        "maxTessellationControlPerVertexInputComponents": 128,
        "maxTessellationControlPerVertexOutputComponents": 128,
        "maxTessellationControlTotalOutputComponents": 4096,
        "maxTessellationEvaluationInputComponents": 128,
        "maxTessellationEvaluationOutputComponents": 128,
        "maxGeometryOutputComponents": 128,
        "maxFragmentInputComponents": 112,
        "maxFragmentOutputAttachments": 8,
        "maxComputeSharedMemorySize": 32768,
        "subPixelPrecisionBits": 8,
        "maxViewportDimensions": [8192, 8192],
        "maxFramebufferWidth": 8192,
        "maxFramebufferHeight": 8192,
        "maxDescriptorSetTotalUniformBuffersDynamic": 8,
        "maxDescriptorSetTotalStorageBuffersDynamic": 4,
        "maxDescriptorSetTotalBuffersDynamic": 12,
        "maxDescriptorSetUpdateAfterBindTotalUniformBuffersDynamic": 8,
        "maxDescriptorSetUpdateAfterBindTotalStorageBuffersDynamic": 4,
        "maxDescriptorSetUpdateAfterBindTotalBuffersDynamic": 12,
    },
}
MASKS = ("subgroupSupportedStages", "subgroupSupportedOperations")


def members_of(struct):
    for name in dir(struct):
        value = getattr(struct, name)
        if not isinstance(value, ffi.CData):
            yield name, value
        elif ffi.typeof(value).kind == "struct":
            yield from members_of(value)
        elif ffi.typeof(value).kind == "array":
            yield name, list(value)


@pytest.fixture
def reported(bare, monkeypatch):
    """A name that several structs have counts where it is set."""
    monkeypatch.setenv("VK_LOADER_DISABLE_INST_EXT_FILTER", "1")  # it hides names newer than itself
    found = {}
    for table, base in ((PROPERTY_STRUCTS, "Properties2"), (FEATURE_STRUCTS, "Features2")):
        for name, _ in table.values():
            head = new(f"VkPhysicalDevice{base}", pNext=(struct := new(name)))
            getattr(bare.api, f"vkGetPhysicalDevice{base}")(bare.physical, head)
            for member, value in (*members_of(head), *members_of(struct)):
                found[member] = found.get(member) or value
    for command, owner in (("Device", [bare.physical]), ("Instance", [])):
        listed = (bare.api if owner else Api()).enumerate(
            f"vkEnumerate{command}ExtensionProperties", "VkExtensionProperties", *owner, NULL
        )
        found |= {ffi.string(each.extensionName).decode(): True for each in listed}
    return found


@pytest.mark.parametrize("year", NAMES)
def test_each_promise_is_kept(reported, year):
    def holds(name, least):
        if name in MASKS:
            return reported[name] & least == least
        return np.all(
            (np.less_equal if "Granularity" in name else np.greater_equal)(reported[name], least)
        )

    assert [name for name in NAMES[year].split() if not reported.get(name)] == []
    assert [name for name, least in LIMITS[year].items() if not holds(name, least)] == []
