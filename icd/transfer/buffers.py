"""Copying, filling and updating buffers."""

from collections.abc import Callable, Sequence

from ...kernels.bulk import copy_memory, fill_memory
from ...kernels.threads.pool import workers
from ...shim.structs import VkBufferCopy, VkBufferCopy2, VkCopyBufferInfo2
from ..execution.commands import CommandBuffer, Execution
from ..resources.memory import Buffer
from ..runtime.dispatch import entry
from ..runtime.objects import required
from ..runtime.structs import items, memory_at


def run_kernel(_: Execution, kernel: Callable[..., object], *arguments: int) -> None:
    kernel(workers(), *arguments)


def _write(_: Execution, start: int, data: bytes) -> None:
    memory_at(start, len(data))[:] = data


@entry
def vkCmdCopyBuffer(
    commands: CommandBuffer,
    source: Buffer,
    target: Buffer,
    regions: Sequence[VkBufferCopy | VkBufferCopy2],
) -> None:
    for region in regions:
        size = region.size
        ends = target.at(region.dstOffset, size), source.at(region.srcOffset, size)
        commands.record("vkCmdCopyBuffer", run_kernel, copy_memory.load(), *ends, size)
        commands.wrote(target, region.dstOffset, size)


@entry
def vkCmdCopyBuffer2(commands: CommandBuffer, info: VkCopyBufferInfo2) -> None:
    source, target = required(Buffer, info.srcBuffer), required(Buffer, info.dstBuffer)
    vkCmdCopyBuffer(commands, source, target, items(info.pRegions, info.regionCount))


@entry
def vkCmdFillBuffer(
    commands: CommandBuffer, buffer: Buffer, offset: int, size: int, word: int
) -> None:
    size = buffer.rest(offset, size)
    start = buffer.at(offset, size)
    commands.record("vkCmdFillBuffer", run_kernel, fill_memory.load(), start, word, size)
    commands.wrote(buffer, offset, size)


@entry
def vkCmdUpdateBuffer(commands: CommandBuffer, buffer: Buffer, offset: int, data: bytes) -> None:
    commands.record("vkCmdUpdateBuffer", _write, buffer.at(offset, len(data)), data)
    commands.wrote(buffer, offset, len(data))
