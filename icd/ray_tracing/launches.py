"""vkCmdTraceRaysKHR and its indirect forms."""

import math
import struct
from collections.abc import Callable, Sequence
from typing import NamedTuple

from ...kernels.language import address_of, duplicate
from ...kernels.ray_tracing.frames import TABLE_NAMES, Launch
from ...kernels.ray_tracing.launches import tile_count
from ...kernels.settings import settings
from ...kernels.threads.team import parallel
from ...shim.structs import VkStridedDeviceAddressRegionKHR
from ..devices.device import Device
from ..devices.offers.sizes import MAX_LAUNCH
from ..execution.commands import CommandBuffer, Execution
from ..pipelines.binding import Bound, fill_root
from ..pipelines.dispatches import divide
from ..runtime.dispatch import entry
from ..runtime.errors import Misuse
from ..runtime.structs import memory_at
from .pipelines import RayTracingPipeline

Table = VkStridedDeviceAddressRegionKHR


class Region(NamedTuple):
    address: int
    stride: int
    size: int


class Arguments(NamedTuple):
    tables: Sequence[Region]
    size: Sequence[int]


def _run(
    execution: Execution,
    model: Launch,
    arguments: Callable[[], Arguments],
    bound: Bound[RayTracingPipeline],
) -> None:
    device, launch, (regions, size) = execution.device, duplicate(model), arguments()
    if math.prod(size) > MAX_LAUNCH:
        raise Misuse("vkCmdTraceRaysKHR-width-03641", f"a launch of {tuple(size)} is too large")
    for name, table, (start, stride, length) in zip(
        TABLE_NAMES, launch.tables, regions, strict=True
    ):
        if start and length and math.prod(size) and not device.allocations.holds(start, length):
            message = f"the {name} shader binding table at {start:#x} lies outside any live memory"
            raise Misuse("", message)
        if 0 < length < stride and not settings().check:
            # Some programs give one handle's size, whatever the table holds. GPUs never look.
            length = max(device.buffers.end_of(start, length) - start, length)
        table.address, table.stride, table.size = start, stride, length
    launch.size[:] = size
    tasks, launch.share = divide(tile_count(*size))
    pipeline = bound.pipeline
    pipeline.watch.run(parallel.native, pipeline.team, pipeline.task, address_of(launch), tasks)


def _record(commands: CommandBuffer, name: str, arguments: Callable[[], Arguments]) -> None:
    launch = Launch.new()
    bound = fill_root(commands, RayTracingPipeline, launch.root)
    pipeline = bound.pipeline
    launch.groups, launch.group_mask = address_of(pipeline.table), len(pipeline.table) - 1
    launch.max_depth, launch.ray_flags = pipeline.max_depth, pipeline.ray_flags
    commands.record(name, _run, launch, arguments, bound)


def _regions(*tables: Table) -> list[Region]:
    return [Region(table.deviceAddress, table.stride, table.size) for table in tables]


def _read(device: Device, layout: str, start: int) -> tuple[int, ...]:
    size = struct.calcsize(layout)
    if not device.allocations.holds(start, size):
        raise Misuse("", f"the indirect arguments at {start:#x} lie outside any live memory")
    return struct.unpack(layout, memory_at(start, size))


@entry
def vkCmdTraceRaysKHR(
    commands: CommandBuffer,
    generation: Table,
    miss: Table,
    hit: Table,
    callables: Table,
    *size: int,
) -> None:
    arguments = Arguments(_regions(generation, miss, hit, callables), size)
    _record(commands, "vkCmdTraceRaysKHR", lambda: arguments)


@entry
def vkCmdTraceRaysIndirectKHR(
    commands: CommandBuffer,
    generation: Table,
    miss: Table,
    hit: Table,
    callables: Table,
    start: int,
) -> None:
    regions = _regions(generation, miss, hit, callables)
    _record(
        commands,
        "vkCmdTraceRaysIndirectKHR",
        lambda: Arguments(regions, _read(commands.device, "=3I", start)),
    )


@entry
def vkCmdTraceRaysIndirect2KHR(commands: CommandBuffer, start: int) -> None:
    def arguments() -> Arguments:
        words = _read(commands.device, "=11Q3I", start)
        others = [Region(words[at], words[at + 2], words[at + 1]) for at in (2, 5, 8)]
        return Arguments([Region(words[0], 0, words[1]), *others], words[11:])

    _record(commands, "vkCmdTraceRaysIndirect2KHR", arguments)
