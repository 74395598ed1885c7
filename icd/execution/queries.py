"""Query pools and timestamps."""

import sys
import time
from collections.abc import Sequence

from ...shim import vk
from ...shim.structs import Bytes, VkQueryPoolCreateInfo
from ..devices.device import Device
from ..resources.memory import Buffer
from ..runtime.dispatch import also, destroys, entry
from ..runtime.errors import Misuse
from ..runtime.objects import DeviceChild
from ..runtime.structs import address, memory_at
from .commands import CommandBuffer, Execution


class QueryPool(DeviceChild):
    def __init__(self, device: Device, info: VkQueryPoolCreateInfo) -> None:
        super().__init__(device)
        self.type = info.queryType
        self.values: list[int | None] = [None] * info.queryCount  # None until available

    def check_range(self, first: int, count: int, vuid: str = "") -> None:
        if first + count > len(self.values):
            message = f"{self} has {len(self.values)} queries, not {first} + {count}"
            raise Misuse(vuid, message, self)

    def write(self, first: int, values: Sequence[int | None]) -> None:
        with self.device.changed:
            self.values[first : first + len(values)] = values
            self.device.changed.notify_all()

    def copy(self, first: int, count: int, target: int, stride: int, flags: int) -> int:
        self.check_range(first, count)
        waits = flags & vk.QUERY_RESULT_WAIT_BIT
        self.device.wait(lambda: not waits or None not in self.values[first : first + count])
        size = 8 if flags & vk.QUERY_RESULT_64_BIT else 4

        def put(place: int, value: int) -> None:
            memory_at(place, size)[:] = (value % (1 << 8 * size)).to_bytes(size, sys.byteorder)

        values = self.values[first : first + count]
        for index, value in enumerate(values):
            if value is not None or flags & vk.QUERY_RESULT_PARTIAL_BIT:
                put(target + index * stride, value or 0)
            if flags & vk.QUERY_RESULT_WITH_AVAILABILITY_BIT:
                put(target + index * stride + size, value is not None)
        return vk.NOT_READY if None in values else vk.SUCCESS


destroys("vkDestroyQueryPool")


@entry
def vkCreateQueryPool(device: Device, info: VkQueryPoolCreateInfo) -> QueryPool:
    return QueryPool(device, info)


@entry
def vkResetQueryPool(_: Device | Execution, pool: QueryPool, first: int, count: int) -> None:
    pool.check_range(first, count)
    pool.write(first, [None] * count)


@entry
def vkGetQueryPoolResults(
    _: Device,
    pool: QueryPool,
    first: int,
    count: int,
    size: int,
    data: Bytes,
    stride: int,
    flags: int,
) -> int:
    return pool.copy(first, count, address(data), stride, flags)


@entry
def vkCmdResetQueryPool(commands: CommandBuffer, pool: QueryPool, first: int, count: int) -> None:
    commands.record("vkCmdResetQueryPool", vkResetQueryPool, pool, first, count)


def _copy_results(_: Execution, pool: QueryPool, *arguments: int) -> None:
    pool.copy(*arguments)


@entry
def vkCmdCopyQueryPoolResults(
    commands: CommandBuffer,
    pool: QueryPool,
    first: int,
    count: int,
    buffer: Buffer,
    offset: int,
    stride: int,
    flags: int,
) -> None:
    arguments = (pool, first, count, buffer.at(offset), stride, flags)
    commands.record("vkCmdCopyQueryPoolResults", _copy_results, *arguments)


def write_for_views(execution: Execution, pool: QueryPool, query: int, value: int) -> None:
    """With multiview, a query takes one slot for each view; the first holds the whole result."""
    views = len(execution.rendering.views) if execution.rendering else 1
    pool.write(query, [value] + [0] * (views - 1))


def _write_timestamp(execution: Execution, pool: QueryPool, query: int) -> None:
    write_for_views(execution, pool, query, time.monotonic_ns())


@entry
def vkCmdWriteTimestamp(commands: CommandBuffer, stage: int, pool: QueryPool, query: int) -> None:
    pool.check_range(query, 1)
    commands.record("vkCmdWriteTimestamp", _write_timestamp, pool, query)


also(vkCmdWriteTimestamp, "vkCmdWriteTimestamp2")
