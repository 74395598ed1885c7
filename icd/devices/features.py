"""What the driver offers. These tables answer the queries, and check device creation."""

API_VERSION = 1 << 22 | 3 << 12 | 296


VERSIONS = ("1.0", "1.1", "1.2", "1.3")


def _names(prefix: str, words: str) -> tuple[str, ...]:
    return tuple(prefix + word for word in words.split())


INSTANCE_EXTENSIONS = (
    *_names(
        "VK_KHR_",
        """device_group_creation external_fence_capabilities external_memory_capabilities
        external_semaphore_capabilities get_physical_device_properties2
        get_surface_capabilities2 surface xcb_surface xlib_surface""",
    ),
    *_names("VK_EXT_", "debug_utils headless_surface"),
)

DEVICE_EXTENSIONS = (
    # Ray tracing.
    *_names(
        "VK_KHR_",
        """acceleration_structure deferred_host_operations ray_query ray_tracing_maintenance1
        pipeline_library ray_tracing_pipeline ray_tracing_position_fetch""",
    ),
    # Promoted to the core; programs written for older versions ask for them by name.
    *_names(
        "VK_KHR_",
        """16bit_storage 8bit_storage bind_memory2 buffer_device_address copy_commands2
        dedicated_allocation descriptor_update_template device_group driver_properties
        external_fence external_memory external_semaphore format_feature_flags2
        get_memory_requirements2 image_format_list maintenance1 maintenance2 maintenance3
        maintenance4 relaxed_block_layout sampler_mirror_clamp_to_edge shader_atomic_int64
        shader_float16_int8 shader_float_controls shader_integer_dot_product
        shader_non_semantic_info shader_subgroup_extended_types shader_terminate_invocation
        spirv_1_4 storage_buffer_storage_class synchronization2 timeline_semaphore
        uniform_buffer_standard_layout variable_pointers vulkan_memory_model
        zero_initialize_workgroup_memory create_renderpass2 depth_stencil_resolve
        draw_indirect_count dynamic_rendering imageless_framebuffer multiview
        separate_depth_stencil_layouts shader_draw_parameters""",
    ),
    *_names(
        "VK_EXT_",
        """4444_formats descriptor_indexing host_query_reset image_robustness inline_uniform_block
        pipeline_creation_cache_control pipeline_creation_feedback private_data
        sampler_filter_minmax scalar_block_layout separate_stencil_usage
        shader_demote_to_helper_invocation subgroup_size_control texel_buffer_alignment
        tooling_info extended_dynamic_state extended_dynamic_state2""",
    ),
    # Others.
    *_names("VK_KHR_", "push_descriptor shader_clock swapchain"),
    *_names(
        "VK_EXT_",
        """memory_budget pipeline_library_group_handles robustness2 shader_atomic_float
        shader_image_atomic_int64""",
    ),
)

# By member name, in whichever struct it appears.
FEATURES = frozenset(
    """
    accelerationStructure accelerationStructureCaptureReplay accelerationStructureHostCommands
    accelerationStructureIndirectBuild descriptorBindingAccelerationStructureUpdateAfterBind
    rayQuery rayTracingMaintenance1 rayTracingPositionFetch rayTraversalPrimitiveCulling
    rayTracingPipeline rayTracingPipelineTraceRaysIndirect rayTracingPipelineTraceRaysIndirect2
    rayTracingPipelineShaderGroupHandleCaptureReplay
    rayTracingPipelineShaderGroupHandleCaptureReplayMixed pipelineLibraryGroupHandles

    bufferDeviceAddress bufferDeviceAddressCaptureReplay hostQueryReset maintenance4 privateData
    pipelineCreationCacheControl synchronization2 timelineSemaphore robustBufferAccess
    robustBufferAccess2 robustImageAccess robustImageAccess2 nullDescriptor

    descriptorIndexing runtimeDescriptorArray inlineUniformBlock descriptorBindingPartiallyBound
    descriptorBindingUpdateUnusedWhilePending descriptorBindingVariableDescriptorCount
    descriptorBindingInlineUniformBlockUpdateAfterBind descriptorBindingSampledImageUpdateAfterBind
    descriptorBindingStorageBufferUpdateAfterBind descriptorBindingStorageImageUpdateAfterBind
    descriptorBindingStorageTexelBufferUpdateAfterBind descriptorBindingUniformBufferUpdateAfterBind
    descriptorBindingUniformTexelBufferUpdateAfterBind shaderSampledImageArrayDynamicIndexing
    shaderSampledImageArrayNonUniformIndexing shaderStorageBufferArrayDynamicIndexing
    shaderStorageBufferArrayNonUniformIndexing shaderStorageImageArrayDynamicIndexing
    shaderStorageImageArrayNonUniformIndexing shaderStorageTexelBufferArrayDynamicIndexing
    shaderStorageTexelBufferArrayNonUniformIndexing shaderUniformBufferArrayDynamicIndexing
    shaderUniformBufferArrayNonUniformIndexing shaderUniformTexelBufferArrayDynamicIndexing
    shaderUniformTexelBufferArrayNonUniformIndexing

    shaderFloat16 shaderFloat64 shaderInt8 shaderInt16 shaderInt64 shaderIntegerDotProduct
    storageBuffer8BitAccess storageBuffer16BitAccess storagePushConstant8 storagePushConstant16
    uniformAndStorageBuffer8BitAccess uniformAndStorageBuffer16BitAccess scalarBlockLayout
    uniformBufferStandardLayout variablePointers variablePointersStorageBuffer vulkanMemoryModel
    vulkanMemoryModelAvailabilityVisibilityChains vulkanMemoryModelDeviceScope
    shaderZeroInitializeWorkgroupMemory shaderDeviceClock shaderSubgroupClock
    shaderDemoteToHelperInvocation shaderTerminateInvocation computeFullSubgroups
    shaderSubgroupExtendedTypes subgroupBroadcastDynamicId subgroupSizeControl

    shaderBufferInt64Atomics shaderSharedInt64Atomics shaderImageInt64Atomics
    shaderBufferFloat32Atomics shaderBufferFloat32AtomicAdd shaderBufferFloat64Atomics
    shaderBufferFloat64AtomicAdd shaderSharedFloat32Atomics shaderSharedFloat32AtomicAdd
    shaderSharedFloat64Atomics shaderSharedFloat64AtomicAdd shaderImageFloat32Atomics
    shaderImageFloat32AtomicAdd

    formatA4B4G4R4 formatA4R4G4B4 imageCubeArray textureCompressionBC texelBufferAlignment
    samplerAnisotropy samplerFilterMinmax samplerMirrorClampToEdge shaderImageGatherExtended
    shaderResourceMinLod shaderStorageImageExtendedFormats shaderStorageImageReadWithoutFormat
    shaderStorageImageWriteWithoutFormat shaderStorageImageMultisample

    dynamicRendering imagelessFramebuffer multiview separateDepthStencilLayouts extendedDynamicState
    extendedDynamicState2 drawIndirectCount drawIndirectFirstInstance multiDrawIndirect
    fullDrawIndexUint32 shaderDrawParameters independentBlend largePoints depthBiasClamp depthBounds
    depthClamp sampleRateShading occlusionQueryPrecise inheritedQueries shaderClipDistance
    shaderCullDistance fragmentStoresAndAtomics vertexPipelineStoresAndAtomics
    shaderInputAttachmentArrayDynamicIndexing shaderInputAttachmentArrayNonUniformIndexing
    """.split()
)
