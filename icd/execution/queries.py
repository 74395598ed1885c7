"""Query pools and timestamps."""

import sys
import time
from collections.abc import Sequence

from ...kernels.interface import counters
from ...kernels.limits import MAX_STREAMS
from ...shim import vk
from ...shim.structs import Bytes, VkQueryPoolCreateInfo
from ..devices.device import Device, DeviceChild
from ..resources.memory import Buffer
from ..runtime.dispatch import also, destroys, entry
from ..runtime.errors import Misuse
from ..runtime.structs import address, memory_at
from .commands import CommandBuffer, Execution

Result = int | list[int]
# What each type of query reads. The others have one value, which is not counted.
_COUNTED = {
    vk.QUERY_TYPE_OCCLUSION: [counters.SAMPLES_PASSED],
    vk.QUERY_TYPE_MESH_PRIMITIVES_GENERATED_EXT: [counters.MESH_PRIMITIVES],
    vk.QUERY_TYPE_PRIMITIVES_GENERATED_EXT: [counters.GENERATED],
    vk.QUERY_TYPE_TRANSFORM_FEEDBACK_STREAM_EXT: [counters.CAPTURED, counters.OFFERED],
}


class QueryPool(DeviceChild):
    def __init__(self, device: Device, info: VkQueryPoolCreateInfo) -> None:
        super().__init__(device)
        self.type = info.queryType
        # None until available. Pipeline statistics have several numbers each.
        self.values: list[Result | None] = [None] * info.queryCount
        self.counters = _COUNTED.get(self.type, [0])  # their places in an Execution
        if self.type == vk.QUERY_TYPE_PIPELINE_STATISTICS:
            self.counters = [
                bit for bit in range(counters.STATISTICS) if info.pipelineStatistics >> bit & 1
            ]

    def check_range(self, first: int, count: int, vuid: str = "") -> None:
        if first + count > len(self.values):
            message = f"{self} has {len(self.values)} queries, not {first} + {count}"
            raise Misuse(vuid, message, self)

    def write(self, first: int, values: Sequence[Result | None]) -> None:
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
                numbers = value if isinstance(value, list) else [value or 0] * len(self.counters)
                for position, number in enumerate(numbers):
                    put(target + index * stride + position * size, number)
            if flags & vk.QUERY_RESULT_WITH_AVAILABILITY_BIT:
                put(target + index * stride + len(self.counters) * size, value is not None)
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
    commands.wrote(buffer)


def write_for_views(execution: Execution, pool: QueryPool, query: int, value: Result) -> None:
    """With multiview, a query takes one slot for each view; the first holds the whole result."""
    pool.write(query, [value] + [0] * (execution.views - 1))


def _begin(execution: Execution, pool: QueryPool, query: int) -> None:
    execution.queries[pool.handle, query] = list(execution.counters)


def _end(execution: Execution, pool: QueryPool, query: int, stream: int) -> None:
    if (pool.handle, query) not in execution.queries:
        raise Misuse("vkCmdEndQuery-None-01923", f"query {query} of {pool} has not begun", pool)
    start = execution.queries.pop((pool.handle, query))
    places = [first + stream for first in pool.counters]
    write_for_views(execution, pool, query, [execution.counters[at] - start[at] for at in places])


@entry
def vkCmdBeginQuery(commands: CommandBuffer, pool: QueryPool, query: int, *_: int) -> None:
    pool.check_range(query, 1)
    commands.record("vkCmdBeginQuery", _begin, pool, query)


@entry
def vkCmdEndQuery(commands: CommandBuffer, pool: QueryPool, query: int, stream: int = 0) -> None:
    if stream >= (MAX_STREAMS if min(pool.counters, default=0) >= counters.GENERATED else 1):
        raise Misuse("", f"{pool} counts no vertex stream {stream}", pool)
    commands.record("vkCmdEndQuery", _end, pool, query, stream)


also(vkCmdBeginQuery, "vkCmdBeginQueryIndexedEXT")
also(vkCmdEndQuery, "vkCmdEndQueryIndexedEXT")


def _write_timestamp(execution: Execution, pool: QueryPool, query: int) -> None:
    write_for_views(execution, pool, query, time.monotonic_ns())


@entry
def vkCmdWriteTimestamp(commands: CommandBuffer, stage: int, pool: QueryPool, query: int) -> None:
    pool.check_range(query, 1)
    commands.record("vkCmdWriteTimestamp", _write_timestamp, pool, query)


also(vkCmdWriteTimestamp, "vkCmdWriteTimestamp2")
