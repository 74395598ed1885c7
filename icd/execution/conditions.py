"""Conditional rendering. The predicate is read once, when the block begins."""

from ...shim import vk
from ...shim.structs import VkConditionalRenderingBeginInfo2EXT, VkConditionalRenderingBeginInfoEXT
from ..resources.memory import Buffer
from ..resources.ranges import BufferRange
from ..runtime.dispatch import entry
from ..runtime.objects import required
from ..runtime.structs import memory_at
from .commands import CommandBuffer, Execution

PREDICATE_BYTES = 4


def _decide(execution: Execution, predicate: int, flags: int) -> None:
    is_inverted = bool(flags & vk.CONDITIONAL_RENDERING_INVERTED_BIT_EXT)
    execution.skips = any(memory_at(predicate, PREDICATE_BYTES)) == is_inverted


def _end(execution: Execution) -> None:
    execution.skips = False


@entry
def vkCmdBeginConditionalRenderingEXT(
    commands: CommandBuffer, info: VkConditionalRenderingBeginInfoEXT
) -> None:
    predicate = required(Buffer, info.buffer).at(info.offset, PREDICATE_BYTES)
    commands.record("vkCmdBeginConditionalRenderingEXT", _decide, predicate, info.flags)


@entry
def vkCmdBeginConditionalRendering2EXT(
    commands: CommandBuffer, info: VkConditionalRenderingBeginInfo2EXT
) -> None:
    predicate = BufferRange(commands.device, info.addressRange).at(0, PREDICATE_BYTES)
    commands.record("vkCmdBeginConditionalRendering2EXT", _decide, predicate, info.flags)


@entry
def vkCmdEndConditionalRenderingEXT(commands: CommandBuffer) -> None:
    commands.record("vkCmdEndConditionalRenderingEXT", _end)
