"""The device's identity and limits, by member name, in whichever struct they appear."""

import os
from collections.abc import Sequence
from contextlib import suppress
from functools import cache

from ...kernels.jit.cache import toolchain_digest
from ...kernels.limits import (
    FORMAT_VERSION,
    GROUP_HANDLE_SIZE,
    HIT_ATTRIBUTE_BYTES,
    LANES,
    MAX_ATTACHMENTS,
    MAX_BUFFER_RANGE,
    MAX_DESCRIPTORS,
    MAX_DISTANCES,
    MAX_GEOMETRIES,
    MAX_INSTANCES,
    MAX_INVOCATIONS,
    MAX_LEVELS,
    MAX_LOCATIONS,
    MAX_POINT_SIZE,
    MAX_PRIMITIVES,
    MAX_RECURSION,
    MAX_SETS,
    MAX_SHARED_BYTES,
    MAX_SIZE,
    PUSH_CONSTANT_BYTES,
    SUBPIXEL_BITS,
)
from ...kernels.settings import settings
from ...shim import vk
from .features import API_VERSION

Property = float | bytes | Sequence[float]

VERSION = (0, 1, 0)

# Serialized structures start with this, so it is the same in every release.
DRIVER_UUID = bytes.fromhex("70756d69-6365-4a1d-9c3e-b7f15a28d064".replace("-", ""))
DEVICE_UUID = bytes.fromhex("70756d69-6365-4c50-8e21-6d0f93c4ab77".replace("-", ""))

ALIGNMENT = 256  # of every allocation, buffer and image
MAX_INLINE_BYTES = 4096
MAX_EXTENT = 1 << (MAX_LEVELS - 1)
MAX_LAYERS = 2048
MAX_LAUNCH = 1 << 30  # invocations of a ray generation shader
SAMPLE_COUNTS = vk.SAMPLE_COUNT_1_BIT | vk.SAMPLE_COUNT_4_BIT
_STAGES = sum(
    getattr(vk, f"SHADER_STAGE_{name}")
    for name in """VERTEX_BIT FRAGMENT_BIT COMPUTE_BIT RAYGEN_BIT_KHR ANY_HIT_BIT_KHR
    CLOSEST_HIT_BIT_KHR MISS_BIT_KHR INTERSECTION_BIT_KHR CALLABLE_BIT_KHR""".split()
)
_NO_VENDOR = 0x1_FFFF  # in the range of Khronos vendor IDs, and assigned to nobody


@cache
def heap_size() -> int:
    """The machine's memory, or the container's share of it."""
    size = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    for path in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError), open(f"/sys/fs/cgroup/{path}") as file:
            size = min(size, int(file.read()))
    return size


def max_allocation() -> int:
    return min(MAX_SIZE, heap_size())


def _each(value: Property, names: str) -> dict[str, Property]:
    return dict.fromkeys(names.split(), value)


def _descriptor_limits(infix: str) -> dict[str, int]:
    kinds = "Samplers UniformBuffers StorageBuffers SampledImages StorageImages InputAttachments"
    every = [*kinds.split(), "InlineUniformBlocks", "AccelerationStructures"]
    names = [f"maxPerStageDescriptor{infix}{kind}" for kind in every]
    names += [f"maxDescriptorSet{infix}{kind}" for kind in every]
    names += [f"maxDescriptorSet{infix}{kind}BuffersDynamic" for kind in ("Uniform", "Storage")]
    return dict.fromkeys([*names, f"maxPerStage{infix}Resources"], MAX_DESCRIPTORS)


def _identity() -> dict[str, Property]:
    types = {
        "cpu": vk.PHYSICAL_DEVICE_TYPE_CPU,
        "integrated": vk.PHYSICAL_DEVICE_TYPE_INTEGRATED_GPU,
        "discrete": vk.PHYSICAL_DEVICE_TYPE_DISCRETE_GPU,
    }
    major, minor, patch = VERSION
    return {
        "apiVersion": API_VERSION,
        "driverVersion": major << 22 | minor << 12 | patch,
        "vendorID": _NO_VENDOR,
        "deviceType": types[settings().device_type],
        "deviceName": b"Pumice",
        "driverName": b"Pumice",
        "driverInfo": f"{major}.{minor}.{patch}, structure format {FORMAT_VERSION}".encode(),
        "pipelineCacheUUID": toolchain_digest(),
        "driverUUID": DRIVER_UUID,
        "deviceUUID": DEVICE_UUID,
    }


def _resources() -> dict[str, Property]:
    return {
        **_descriptor_limits(""),
        **_descriptor_limits("UpdateAfterBind"),
        **_each(MAX_DESCRIPTORS, "maxPerSetDescriptors maxSamplerAllocationCount"),
        **_each(2**32 - 1, "maxMemoryAllocationCount maxUpdateAfterBindDescriptorsInAllPools"),
        **_each(MAX_BUFFER_RANGE, "maxUniformBufferRange maxStorageBufferRange"),
        **_each(max_allocation(), "maxMemoryAllocationSize maxBufferSize"),
        **_each(MAX_EXTENT, "maxImageDimension1D maxImageDimension2D maxImageDimensionCube"),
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
        **_each(16, "minUniformBufferOffsetAlignment minStorageBufferOffsetAlignment"),
        **_each(16, "minTexelBufferOffsetAlignment storageTexelBufferOffsetAlignmentBytes"),
        "uniformTexelBufferOffsetAlignmentBytes": 16,
        **_each(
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
    }


def _shaders() -> dict[str, Property]:
    return {
        "maxComputeSharedMemorySize": MAX_SHARED_BYTES,
        "maxComputeWorkGroupCount": [2**31 - 1, 65535, 65535],
        "maxComputeWorkGroupInvocations": MAX_INVOCATIONS,
        "maxComputeWorkGroupSize": [MAX_INVOCATIONS] * 3,
        "maxComputeWorkgroupSubgroups": MAX_INVOCATIONS // LANES,
        **_each(LANES, "subgroupSize minSubgroupSize maxSubgroupSize"),
        **_each(_STAGES, "supportedStages subgroupSupportedStages requiredSubgroupSizeStages"),
        **_each(0xFF, "supportedOperations subgroupSupportedOperations"),  # basic to quad
        **_each(
            vk.SHADER_FLOAT_CONTROLS_INDEPENDENCE_ALL,
            "denormBehaviorIndependence roundingModeIndependence",
        ),
        **{
            f"shader{control}Float{bits}": True
            for control in ("SignedZeroInfNanPreserve", "DenormPreserve", "RoundingModeRTE")
            for bits in (16, 32, 64)
        },
        "maxSamplerLodBias": 16.0,
        "maxSamplerAnisotropy": 16.0,
        **_each(8, "subTexelPrecisionBits mipmapPrecisionBits"),
        **_each(-32, "minTexelOffset minTexelGatherOffset"),
        **_each(31, "maxTexelOffset maxTexelGatherOffset"),
        **_each(True, "filterMinmaxSingleComponentFormats filterMinmaxImageComponentMapping"),
        **_each(
            SAMPLE_COUNTS,
            """sampledImageColorSampleCounts sampledImageIntegerSampleCounts
            sampledImageDepthSampleCounts sampledImageStencilSampleCounts""",
        ),
        "storageImageSampleCounts": SAMPLE_COUNTS,
    }


def _ray_tracing() -> dict[str, Property]:
    return {
        "maxGeometryCount": MAX_GEOMETRIES,
        "maxInstanceCount": MAX_INSTANCES,
        "maxPrimitiveCount": MAX_PRIMITIVES,
        "minAccelerationStructureScratchOffsetAlignment": 8,
        **_each(GROUP_HANDLE_SIZE, "shaderGroupHandleSize shaderGroupHandleCaptureReplaySize"),
        "shaderGroupBaseAlignment": GROUP_HANDLE_SIZE,
        "shaderGroupHandleAlignment": 1,
        "maxRayRecursionDepth": MAX_RECURSION,
        "maxShaderGroupStride": 1 << 16,
        "maxRayDispatchInvocationCount": MAX_LAUNCH,
        "maxRayHitAttributeSize": HIT_ATTRIBUTE_BYTES,
    }


def _drawing() -> dict[str, Property]:
    return {
        **_each(MAX_LOCATIONS, "maxVertexInputAttributes maxVertexInputBindings"),
        **_each(4 * MAX_LOCATIONS, "maxVertexOutputComponents maxFragmentInputComponents"),
        **_each(MAX_ATTACHMENTS, "maxColorAttachments maxFragmentOutputAttachments"),
        **_each(MAX_DISTANCES, "maxClipDistances maxCullDistances maxCombinedClipAndCullDistances"),
        **_each(MAX_EXTENT, "maxFramebufferWidth maxFramebufferHeight"),
        **_each(
            2**32 - 1, "maxDrawIndexedIndexValue maxDrawIndirectCount maxMultiviewInstanceIndex"
        ),
        **_each(
            SAMPLE_COUNTS,
            """framebufferColorSampleCounts framebufferDepthSampleCounts
            framebufferStencilSampleCounts framebufferNoAttachmentsSampleCounts
            framebufferIntegerColorSampleCounts""",
        ),
        **_each(
            vk.RESOLVE_MODE_SAMPLE_ZERO_BIT,
            "supportedDepthResolveModes supportedStencilResolveModes",
        ),
        **_each(
            True, "independentResolve independentResolveNone standardSampleLocations strictLines"
        ),
        **_each(1, "maxViewports maxSampleMaskWords"),
        "maxVertexInputAttributeOffset": 65535,
        "maxVertexInputBindingStride": 65536,
        "maxFragmentCombinedOutputResources": MAX_DESCRIPTORS,
        "maxFramebufferLayers": MAX_LAYERS,
        "maxMultiviewViewCount": 32,
        "maxViewportDimensions": [MAX_EXTENT] * 2,
        "viewportBoundsRange": [-2.0 * MAX_EXTENT, 2.0 * MAX_EXTENT - 1],
        **_each(
            SUBPIXEL_BITS,
            "subPixelPrecisionBits viewportSubPixelBits subPixelInterpolationOffsetBits",
        ),
        "minInterpolationOffset": -0.5,
        "maxInterpolationOffset": 0.5,
        "pointSizeRange": [1.0, MAX_POINT_SIZE],
        "pointSizeGranularity": 2.0**-4,
        "lineWidthRange": [1.0, 1.0],
    }


@cache
def properties() -> dict[str, Property]:
    """Any member that is not here is 0."""
    return _identity() | _resources() | _shaders() | _ray_tracing() | _drawing()
