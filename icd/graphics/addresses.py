"""The drawing commands of VK_KHR_device_address_commands, which name ranges in place of buffers."""

from ...shim.structs import (
    VkBindIndexBuffer3InfoKHR,
    VkBindVertexBuffer3InfoKHR,
    VkDrawIndirect2InfoKHR,
    VkDrawIndirectCount2InfoKHR,
)
from ..execution.commands import CommandBuffer
from ..resources.ranges import BufferRange
from ..runtime.dispatch import also, entry, functions
from . import draws  # noqa: F401  (it registers the commands that these are defined by)
from .state import vkCmdBindIndexBuffer, vkCmdBindVertexBuffers


@entry
def vkCmdBindIndexBuffer3KHR(commands: CommandBuffer, info: VkBindIndexBuffer3InfoKHR) -> None:
    vkCmdBindIndexBuffer(
        commands, BufferRange(commands.device, info.addressRange), 0, info.indexType
    )


@entry
def vkCmdBindVertexBuffers3KHR(
    commands: CommandBuffer, first: int, infos: list[VkBindVertexBuffer3InfoKHR]
) -> None:
    for binding, info in enumerate(infos, first):
        buffer = BufferRange(commands.device, info.addressRange)
        strides = [info.addressRange.stride] if info.setStride else []
        vkCmdBindVertexBuffers(commands, binding, [buffer], [0], (), strides)


def _define_indirect(name: str, ending: str = "") -> None:
    """In terms of the commands of this name, and of this name and Count."""

    def with_count(commands: CommandBuffer, info: VkDrawIndirect2InfoKHR) -> None:
        buffer = BufferRange(commands.device, info.addressRange)
        functions[name + ending](commands, buffer, 0, info.drawCount, info.addressRange.stride)

    def with_counter(commands: CommandBuffer, info: VkDrawIndirectCount2InfoKHR) -> None:
        buffer = BufferRange(commands.device, info.addressRange, is_bound=True)
        counter = BufferRange(commands.device, info.countAddressRange)
        most, stride = info.maxDrawCount, info.addressRange.stride
        functions[f"{name}Count{ending}"](commands, buffer, 0, counter, 0, most, stride)

    also(with_count, f"{name}2{ending or 'KHR'}")
    also(with_counter, f"{name}Count2{ending or 'KHR'}")


_define_indirect("vkCmdDrawIndirect")
_define_indirect("vkCmdDrawIndexedIndirect")
_define_indirect("vkCmdDrawMeshTasksIndirect", "EXT")
