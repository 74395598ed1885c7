"""Commands that the device generates."""

from ....shim import vk
from .area import Area, Property, each
from .shaders import STAGES

_WITH_OBJECTS = (
    vk.SHADER_STAGE_ALL_GRAPHICS
    | vk.SHADER_STAGE_COMPUTE_BIT
    | vk.SHADER_STAGE_TASK_BIT_EXT
    | vk.SHADER_STAGE_MESH_BIT_EXT
)


def _properties() -> dict[str, Property]:
    return {
        **each(1 << 20, "maxIndirectPipelineCount maxIndirectShaderObjectCount"),
        "maxIndirectSequenceCount": 1 << 24,
        "maxIndirectCommandsTokenCount": 256,
        "maxIndirectCommandsTokenOffset": 65535,
        "maxIndirectCommandsIndirectStride": 65536,
        "supportedIndirectCommandsInputModes": 3,  # index buffers of Vulkan and of DXGI
        "supportedIndirectCommandsShaderStages": STAGES,
        "supportedIndirectCommandsShaderStagesPipelineBinding": STAGES,
        "supportedIndirectCommandsShaderStagesShaderBinding": _WITH_OBJECTS,
        "deviceGeneratedCommandsTransformFeedback": True,
        "deviceGeneratedCommandsMultiDrawIndirectCount": True,
    }


AREA = Area(
    "EXT_device_generated_commands",
    "deviceGeneratedCommands dynamicGeneratedPipelineLayout",
    _properties,
)
