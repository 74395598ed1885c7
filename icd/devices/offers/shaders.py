"""What shaders can do in every stage."""

from ....kernels.limits import (
    LANES,
    MAX_INVOCATIONS,
    MAX_SHARED_BYTES,
    MAX_VECTOR_COMPONENTS,
    SUBGROUP_SIZES,
)
from ....kernels.settings import settings
from ....shim import vk
from .area import Area, Property, each

STAGES = sum(
    getattr(vk, f"SHADER_STAGE_{name}")
    for name in """VERTEX_BIT FRAGMENT_BIT COMPUTE_BIT RAYGEN_BIT_KHR ANY_HIT_BIT_KHR
    CLOSEST_HIT_BIT_KHR MISS_BIT_KHR INTERSECTION_BIT_KHR CALLABLE_BIT_KHR GEOMETRY_BIT
    TESSELLATION_CONTROL_BIT TESSELLATION_EVALUATION_BIT TASK_BIT_EXT MESH_BIT_EXT""".split()
)
_FLOAT_CONTROLS = (
    "SignedZeroInfNanPreserve",
    "DenormPreserve",
    "DenormFlushToZero",
    "RoundingModeRTE",
    "RoundingModeRTZ",
)


def _properties() -> dict[str, Property]:
    return {
        "maxComputeSharedMemorySize": MAX_SHARED_BYTES,
        "maxComputeWorkGroupCount": [2**31 - 1, 65535, 65535],
        "maxComputeWorkGroupInvocations": MAX_INVOCATIONS,
        "maxComputeWorkGroupSize": [MAX_INVOCATIONS] * 3,
        "maxComputeWorkgroupSubgroups": MAX_INVOCATIONS // LANES,
        "maxVectorComponents": MAX_VECTOR_COMPONENTS,
        "subgroupSize": settings().subgroup_size,
        **each(True, "quadOperationsInAllStages subgroupQuadOperationsInAllStages"),
        "minSubgroupSize": min(SUBGROUP_SIZES),
        "maxSubgroupSize": max(SUBGROUP_SIZES),
        **each(STAGES, "supportedStages subgroupSupportedStages requiredSubgroupSizeStages"),
        **each(0x6FF, "supportedOperations subgroupSupportedOperations"),  # basic to quad, rotate
        **each(
            vk.SHADER_FLOAT_CONTROLS_INDEPENDENCE_ALL,
            "denormBehaviorIndependence roundingModeIndependence",
        ),
        **{
            f"shader{control}Float{bits}": True
            for control in _FLOAT_CONTROLS
            for bits in (16, 32, 64)
        },
        "cooperativeMatrixSupportedStages": vk.SHADER_STAGE_COMPUTE_BIT,
    }


AREA = Area(
    """KHR_16bit_storage KHR_8bit_storage KHR_relaxed_block_layout KHR_shader_atomic_int64
    KHR_shader_float16_int8 KHR_shader_float_controls KHR_shader_integer_dot_product
    KHR_shader_non_semantic_info KHR_shader_subgroup_extended_types KHR_shader_terminate_invocation
    KHR_spirv_1_4 KHR_storage_buffer_storage_class KHR_uniform_buffer_standard_layout
    KHR_variable_pointers KHR_vulkan_memory_model KHR_zero_initialize_workgroup_memory
    EXT_scalar_block_layout EXT_shader_demote_to_helper_invocation EXT_subgroup_size_control
    KHR_shader_clock EXT_shader_atomic_float KHR_shader_subgroup_rotate KHR_shader_float_controls2
    KHR_shader_expect_assume KHR_compute_shader_derivatives KHR_shader_relaxed_extended_instruction
    KHR_shader_maximal_reconvergence KHR_shader_subgroup_uniform_control_flow
    EXT_shader_subgroup_ballot EXT_shader_subgroup_vote EXT_shader_replicated_composites
    EXT_shader_atomic_float2 EXT_shader_long_vector GOOGLE_decorate_string
    GOOGLE_hlsl_functionality1 GOOGLE_user_type KHR_shader_quad_control
    KHR_workgroup_memory_explicit_layout KHR_shader_untyped_pointers KHR_cooperative_matrix""",
    """shaderFloat16 shaderFloat64 shaderInt8 shaderInt16 shaderInt64 shaderIntegerDotProduct
    storageBuffer8BitAccess storageBuffer16BitAccess storagePushConstant8 storagePushConstant16
    uniformAndStorageBuffer8BitAccess uniformAndStorageBuffer16BitAccess scalarBlockLayout
    uniformBufferStandardLayout variablePointers variablePointersStorageBuffer vulkanMemoryModel
    vulkanMemoryModelAvailabilityVisibilityChains vulkanMemoryModelDeviceScope
    shaderZeroInitializeWorkgroupMemory shaderDeviceClock shaderSubgroupClock
    shaderDemoteToHelperInvocation shaderTerminateInvocation computeFullSubgroups
    shaderSubgroupExtendedTypes subgroupBroadcastDynamicId subgroupSizeControl
    shaderBufferInt64Atomics shaderSharedInt64Atomics shaderBufferFloat32Atomics
    shaderBufferFloat32AtomicAdd shaderBufferFloat64Atomics shaderBufferFloat64AtomicAdd
    shaderSharedFloat32Atomics shaderSharedFloat32AtomicAdd shaderSharedFloat64Atomics
    shaderSharedFloat64AtomicAdd shaderSubgroupRotate shaderSubgroupRotateClustered
    shaderFloatControls2 shaderExpectAssume computeDerivativeGroupQuads
    computeDerivativeGroupLinear shaderRelaxedExtendedInstruction shaderMaximalReconvergence
    shaderSubgroupUniformControlFlow shaderReplicatedComposites shaderBufferFloat16Atomics
    shaderBufferFloat16AtomicAdd shaderBufferFloat16AtomicMinMax shaderBufferFloat32AtomicMinMax
    shaderBufferFloat64AtomicMinMax shaderSharedFloat16Atomics shaderSharedFloat16AtomicAdd
    shaderSharedFloat16AtomicMinMax shaderSharedFloat32AtomicMinMax shaderSharedFloat64AtomicMinMax
    shaderImageFloat32AtomicMinMax longVector shaderQuadControl workgroupMemoryExplicitLayout
    workgroupMemoryExplicitLayoutScalarBlockLayout workgroupMemoryExplicitLayout8BitAccess
    workgroupMemoryExplicitLayout16BitAccess shaderUntypedPointers cooperativeMatrix
    cooperativeMatrixRobustBufferAccess""",
    _properties,
)
