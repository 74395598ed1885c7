"""Memory, descriptors, pipelines and execution."""

import mmap

from ....kernels.limits import MAX_BUFFER_RANGE, MAX_DESCRIPTORS, MAX_SETS, PUSH_CONSTANT_BYTES
from ....shim import vk
from .area import Area, Property, each
from .sizes import (
    ALIGNMENT,
    DESCRIPTOR_BYTES,
    MAX_EXTENT,
    MAX_INLINE_BYTES,
    MAX_LAYERS,
    max_allocation,
)

_BUFFERS = ("Uniform", "Storage")
_MAX_HEAP_BYTES = 1 << 30


def _descriptor_limits(infix: str) -> dict[str, int]:
    kinds = "Samplers UniformBuffers StorageBuffers SampledImages StorageImages InputAttachments"
    every = [*kinds.split(), "InlineUniformBlocks", "AccelerationStructures"]
    names = [f"maxPerStageDescriptor{infix}{kind}" for kind in every]
    names += [f"maxDescriptorSet{infix}{kind}" for kind in every]
    names += [f"maxDescriptorSet{infix}{kind}BuffersDynamic" for kind in _BUFFERS]
    names += [f"maxDescriptorSet{infix}Total{kind}BuffersDynamic" for kind in _BUFFERS]
    limits = dict.fromkeys([*names, f"maxPerStage{infix}Resources"], MAX_DESCRIPTORS)
    return limits | {f"maxDescriptorSet{infix}TotalBuffersDynamic": 2 * MAX_DESCRIPTORS}


def _descriptor_buffer_limits() -> dict[str, Property]:
    buffers = "UniformTexelBuffer StorageTexelBuffer UniformBuffer StorageBuffer".split()
    kinds = "sampler combinedImageSampler sampledImage storageImage inputAttachment".split()
    kinds += ["accelerationStructure", *(f"robust{kind}" for kind in buffers)]
    kinds += [kind[0].lower() + kind[1:] for kind in buffers]
    return {
        **{f"{kind}DescriptorSize": DESCRIPTOR_BYTES for kind in kinds},
        "descriptorBufferOffsetAlignment": DESCRIPTOR_BYTES,
        **each(True, "combinedImageSamplerDescriptorSingleArray bufferlessPushDescriptors"),
        "allowSamplerImageViewPostSubmitCreation": True,
        **each(
            MAX_SETS,
            """maxDescriptorBufferBindings maxResourceDescriptorBufferBindings
            maxSamplerDescriptorBufferBindings maxEmbeddedImmutableSamplerBindings""",
        ),
        "maxEmbeddedImmutableSamplers": MAX_DESCRIPTORS,
        **each(
            MAX_BUFFER_RANGE,
            """maxSamplerDescriptorBufferRange maxResourceDescriptorBufferRange
            samplerDescriptorBufferAddressSpaceSize resourceDescriptorBufferAddressSpaceSize
            descriptorBufferAddressSpaceSize""",
        ),
    }


def _heap_limits() -> dict[str, Property]:
    return {
        **each(DESCRIPTOR_BYTES, "samplerHeapAlignment resourceHeapAlignment"),
        **each(DESCRIPTOR_BYTES, "imageDescriptorSize bufferDescriptorSize"),
        **{
            f"{kind}DescriptorAlignment": DESCRIPTOR_BYTES
            for kind in ("sampler", "image", "buffer")
        },
        **each(_MAX_HEAP_BYTES, "maxSamplerHeapSize maxResourceHeapSize"),
        "maxPushDataSize": PUSH_CONSTANT_BYTES,
        "maxDescriptorHeapEmbeddedSamplers": MAX_DESCRIPTORS,
        "samplerYcbcrConversionCount": 1,
        "sparseDescriptorHeaps": True,
    }


def _properties() -> dict[str, Property]:
    return {
        **_descriptor_limits(""),
        **_descriptor_limits("UpdateAfterBind"),
        **_descriptor_buffer_limits(),
        **_heap_limits(),
        **each(MAX_DESCRIPTORS, "maxPerSetDescriptors maxSamplerAllocationCount"),
        **each(2**32 - 1, "maxMemoryAllocationCount maxUpdateAfterBindDescriptorsInAllPools"),
        **each(MAX_BUFFER_RANGE, "maxUniformBufferRange maxStorageBufferRange"),
        **each(max_allocation(), "maxMemoryAllocationSize maxBufferSize"),
        **each(MAX_EXTENT, "maxImageDimension1D maxImageDimension2D maxImageDimensionCube"),
        "maxImageDimension3D": MAX_EXTENT,
        "maxImageArrayLayers": MAX_LAYERS,
        "maxTexelBufferElements": 1 << 27,
        "maxBoundDescriptorSets": MAX_SETS,
        "maxPushConstantsSize": PUSH_CONSTANT_BYTES,
        "maxPushDescriptors": 32,
        "maxInlineUniformBlockSize": MAX_INLINE_BYTES,
        "maxInlineUniformTotalSize": 1 << 16,
        "minMemoryMapAlignment": ALIGNMENT,
        "nonCoherentAtomSize": 64,
        "minUniformBufferOffsetAlignment": 16,
        "minStorageBufferOffsetAlignment": 4,  # with more, vkd3d-proton uses no descriptor buffers
        **each(16, "minTexelBufferOffsetAlignment storageTexelBufferOffsetAlignmentBytes"),
        "uniformTexelBufferOffsetAlignmentBytes": 16,
        **each(
            1,
            """bufferImageGranularity optimalBufferCopyOffsetAlignment
            optimalBufferCopyRowPitchAlignment storageTexelBufferOffsetSingleTexelAlignment
            uniformTexelBufferOffsetSingleTexelAlignment robustStorageBufferAccessSizeAlignment
            robustUniformBufferAccessSizeAlignment robustBufferAccessUpdateAfterBind""",
        ),
        "maxTimelineSemaphoreValueDifference": 2**64 - 1,
        "timestampComputeAndGraphics": True,
        "timestampPeriod": 1.0,
        "discreteQueuePriorities": 2,
        "sparseAddressSpaceSize": 1 << 44,
        "minImportedHostPointerAlignment": mmap.PAGESIZE,
        "maxCommandBufferNestingLevel": 2**32 - 1,
        "separateDepthStencilAttachmentAccess": True,
        **each(
            vk.PIPELINE_ROBUSTNESS_BUFFER_BEHAVIOR_DISABLED,
            """defaultRobustnessStorageBuffers defaultRobustnessUniformBuffers
            defaultRobustnessVertexInputs""",
        ),
        "defaultRobustnessImages": vk.PIPELINE_ROBUSTNESS_IMAGE_BEHAVIOR_DISABLED,
        "supportedQueues": vk.QUEUE_GRAPHICS_BIT | vk.QUEUE_COMPUTE_BIT | vk.QUEUE_TRANSFER_BIT,
    }


AREA = Area(
    """KHR_bind_memory2 KHR_buffer_device_address KHR_copy_commands2 KHR_dedicated_allocation
    KHR_descriptor_update_template KHR_device_group KHR_driver_properties KHR_external_fence
    KHR_external_memory KHR_external_semaphore KHR_get_memory_requirements2 KHR_maintenance1
    KHR_maintenance2 KHR_maintenance3 KHR_maintenance4 KHR_synchronization2 KHR_timeline_semaphore
    EXT_descriptor_indexing EXT_host_query_reset EXT_inline_uniform_block
    EXT_pipeline_creation_cache_control EXT_pipeline_creation_feedback EXT_private_data
    EXT_texel_buffer_alignment EXT_tooling_info KHR_push_descriptor KHR_swapchain EXT_memory_budget
    EXT_robustness2 KHR_robustness2 KHR_map_memory2 KHR_global_priority EXT_global_priority
    EXT_global_priority_query EXT_pipeline_protected_access KHR_calibrated_timestamps
    EXT_calibrated_timestamps EXT_mutable_descriptor_type EXT_nested_command_buffer
    EXT_external_memory_host KHR_external_memory_fd EXT_queue_family_foreign EXT_memory_priority
    EXT_pageable_device_local_memory EXT_descriptor_buffer KHR_maintenance5 KHR_maintenance6
    KHR_maintenance7 KHR_maintenance8 EXT_pipeline_robustness KHR_external_fence_fd
    KHR_external_semaphore_fd KHR_maintenance9 KHR_maintenance10 KHR_maintenance11
    EXT_zero_initialize_device_memory KHR_copy_memory_indirect EXT_descriptor_heap
    KHR_pipeline_binary""",
    """bufferDeviceAddress bufferDeviceAddressCaptureReplay hostQueryReset maintenance4 privateData
    pipelineCreationCacheControl synchronization2 timelineSemaphore robustBufferAccess
    robustBufferAccess2 nullDescriptor descriptorIndexing runtimeDescriptorArray inlineUniformBlock
    descriptorBindingPartiallyBound descriptorBindingUpdateUnusedWhilePending
    descriptorBindingVariableDescriptorCount descriptorBindingInlineUniformBlockUpdateAfterBind
    descriptorBindingSampledImageUpdateAfterBind descriptorBindingStorageBufferUpdateAfterBind
    descriptorBindingStorageImageUpdateAfterBind descriptorBindingStorageTexelBufferUpdateAfterBind
    descriptorBindingUniformBufferUpdateAfterBind
    descriptorBindingUniformTexelBufferUpdateAfterBind shaderSampledImageArrayDynamicIndexing
    shaderSampledImageArrayNonUniformIndexing shaderStorageBufferArrayDynamicIndexing
    shaderStorageBufferArrayNonUniformIndexing shaderStorageImageArrayDynamicIndexing
    shaderStorageImageArrayNonUniformIndexing shaderStorageTexelBufferArrayDynamicIndexing
    shaderStorageTexelBufferArrayNonUniformIndexing shaderUniformBufferArrayDynamicIndexing
    shaderUniformBufferArrayNonUniformIndexing shaderUniformTexelBufferArrayDynamicIndexing
    shaderUniformTexelBufferArrayNonUniformIndexing texelBufferAlignment
    shaderInputAttachmentArrayDynamicIndexing shaderInputAttachmentArrayNonUniformIndexing
    globalPriorityQuery pipelineProtectedAccess mutableDescriptorType nestedCommandBuffer
    nestedCommandBufferRendering nestedCommandBufferSimultaneousUse memoryPriority
    pageableDeviceLocalMemory sparseBinding sparseResidencyBuffer sparseResidencyAliased
    descriptorBuffer descriptorBufferImageLayoutIgnored descriptorBufferPushDescriptors
    maintenance5 maintenance6 maintenance7 maintenance8 pipelineRobustness pushDescriptor
    maintenance9 maintenance10 maintenance11 zeroInitializeDeviceMemory indirectMemoryCopy
    indirectMemoryToImageCopy descriptorHeap pipelineBinaries""",
    _properties,
)
