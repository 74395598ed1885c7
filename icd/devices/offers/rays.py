"""Ray queries and ray tracing pipelines."""

from ....kernels.limits import GROUP_HANDLE_SIZE, HIT_ATTRIBUTE_BYTES, MAX_RECURSION
from ....shim import vk
from .area import Area, Property, each
from .sizes import MAX_LAUNCH

_NEVER_REORDERS = vk.RAY_TRACING_INVOCATION_REORDER_MODE_NONE_EXT


def _properties() -> dict[str, Property]:
    return {
        **each(GROUP_HANDLE_SIZE, "shaderGroupHandleSize shaderGroupHandleCaptureReplaySize"),
        "shaderGroupBaseAlignment": GROUP_HANDLE_SIZE,
        "shaderGroupHandleAlignment": 1,
        "maxRayRecursionDepth": MAX_RECURSION,
        "maxShaderGroupStride": 1 << 16,
        "maxRayDispatchInvocationCount": MAX_LAUNCH,
        "maxRayHitAttributeSize": HIT_ATTRIBUTE_BYTES,
        "rayTracingInvocationReorderReorderingHint": _NEVER_REORDERS,
        "maxShaderBindingTableRecordIndex": 2**32 - 1,
    }


AREA = Area(
    """KHR_ray_query KHR_ray_tracing_maintenance1 KHR_pipeline_library KHR_ray_tracing_pipeline
    KHR_ray_tracing_position_fetch EXT_pipeline_library_group_handles
    EXT_ray_tracing_invocation_reorder NV_ray_tracing_invocation_reorder
    NV_ray_tracing_linear_swept_spheres""",
    """rayQuery rayTracingMaintenance1 rayTracingPositionFetch rayTraversalPrimitiveCulling
    rayTracingPipeline rayTracingPipelineTraceRaysIndirect rayTracingPipelineTraceRaysIndirect2
    rayTracingPipelineShaderGroupHandleCaptureReplay
    rayTracingPipelineShaderGroupHandleCaptureReplayMixed pipelineLibraryGroupHandles
    rayTracingInvocationReorder spheres linearSweptSpheres""",
    _properties,
)
