"""Task and mesh shaders."""

from ....kernels.limits import (
    LANES,
    MAX_INVOCATIONS,
    MAX_LOCATIONS,
    MAX_MESH_GROUPS,
    MAX_MESH_OUTPUTS,
    MAX_SHARED_BYTES,
    MAX_TASK_PAYLOAD,
    MAX_VERTEX_WORDS,
)
from .area import Area, Property, each
from .sizes import MAX_LAYERS

_OUTPUT_BYTES = 2 * MAX_MESH_OUTPUTS * 4 * MAX_VERTEX_WORDS


def _properties() -> dict[str, Property]:
    of_both: dict[str, Property] = {
        "max{}WorkGroupTotalCount": MAX_MESH_GROUPS,
        "max{}WorkGroupCount": [65535] * 3,
        "max{}WorkGroupInvocations": MAX_INVOCATIONS,
        "max{}WorkGroupSize": [MAX_INVOCATIONS] * 3,
        "max{}SharedMemorySize": MAX_SHARED_BYTES,
        "max{}PayloadAndSharedMemorySize": MAX_TASK_PAYLOAD + MAX_SHARED_BYTES,
        "maxPreferred{}WorkGroupInvocations": 4 * LANES,
    }
    return {
        **{
            name.format(stage): value
            for name, value in of_both.items()
            for stage in ("Task", "Mesh")
        },
        "maxTaskPayloadSize": MAX_TASK_PAYLOAD,
        "maxMeshOutputMemorySize": _OUTPUT_BYTES,
        "maxMeshPayloadAndOutputMemorySize": MAX_TASK_PAYLOAD + _OUTPUT_BYTES,
        "maxMeshOutputComponents": 4 * MAX_LOCATIONS,
        **each(MAX_MESH_OUTPUTS, "maxMeshOutputVertices maxMeshOutputPrimitives"),
        "maxMeshOutputLayers": MAX_LAYERS,
        "maxMeshMultiviewViewCount": 32,
        **each(1, "meshOutputPerVertexGranularity meshOutputPerPrimitiveGranularity"),
        **each(
            True,
            """prefersLocalInvocationVertexOutput prefersLocalInvocationPrimitiveOutput
            prefersCompactVertexOutput prefersCompactPrimitiveOutput
            meshAndTaskShaderDerivatives""",
        ),
    }


AREA = Area(
    "EXT_mesh_shader", "taskShader meshShader multiviewMeshShader meshShaderQueries", _properties
)
