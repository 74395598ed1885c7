"""Commands that the device generates."""

from pumice.shim import vk
from pumice.tools.client.api import new
from pumice.tools.client.gpu import Gpu

from .drawing import EXTENSIONS


def open_gpu():
    return Gpu(
        also=EXTENSIONS | {"VK_EXT_device_generated_commands": "DeviceGeneratedCommandsFeaturesEXT"}
    )


def token(kind, offset, **data):
    return {
        "type": getattr(vk, f"INDIRECT_COMMANDS_TOKEN_TYPE_{kind}_EXT"),
        "offset": offset,
        "data": data,
    }


def executing(gpu, tokens, stride, stream, **members):
    """Gives a step. `stream` is a buffer of sequences."""
    layout = gpu.create("IndirectCommandsLayoutEXT", indirectStride=stride, pTokens=tokens)
    place = {"indirectAddress": stream.address, "indirectAddressSize": stream.size}
    members = {"maxSequenceCount": stream.size // stride, **place, **members}
    info = new("VkGeneratedCommandsInfoEXT", indirectCommandsLayout=layout, **members)
    return lambda commands: gpu.api.vkCmdExecuteGeneratedCommandsEXT(commands, 0, info)
