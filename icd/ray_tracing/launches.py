"""vkCmdTraceRaysKHR and its indirect forms."""

import math
import struct
from collections.abc import Callable, Sequence
from typing import NamedTuple

from ...kernels.language import address_of, duplicate
from ...kernels.process.threads import stack_size
from ...kernels.ray_tracing.frames import TABLE_NAMES, Launch, tile_count
from ...kernels.settings import settings
from ...kernels.threads.pool import workers
from ...kernels.threads.team import parallel
from ...shim.structs import VkStridedDeviceAddressRegionKHR
from ..devices.device import Device
from ..devices.offers.sizes import MAX_LAUNCH
from ..execution.commands import CommandBuffer, Execution, Run
from ..pipelines.binding import fill_root
from ..pipelines.dispatches import divide
from ..runtime.dispatch import entry
from ..runtime.errors import Misuse
from ..runtime.structs import memory_at
from .pipelines import RayTracingPipeline

Table = VkStridedDeviceAddressRegionKHR
INDIRECT_LAUNCH = struct.Struct("=11Q3I")


class Region(NamedTuple):
    address: int
    stride: int
    size: int


class Arguments(NamedTuple):
    tables: Sequence[Region]
    size: Sequence[int]
    source: tuple[int, int] = (0, 0)  # the address and size of an indirect command


class Launching(Run):
    def __init__(self, commands: CommandBuffer, arguments: Callable[[], Arguments]) -> None:
        self.model, self.arguments = Launch.new(), arguments
        self.bound = fill_root(commands, RayTracingPipeline, self.model.root)
        pipeline, launch = self.bound.pipeline, self.model
        launch.groups, launch.group_mask = address_of(pipeline.table), len(pipeline.table) - 1
        launch.max_depth, launch.ray_flags = pipeline.max_depth, pipeline.ray_flags

    def execute(self, execution: Execution) -> None:
        launch, (regions, size, _) = duplicate(self.model), self.arguments()
        if math.prod(size) > MAX_LAUNCH:
            raise Misuse("vkCmdTraceRaysKHR-width-03641", f"a launch of {tuple(size)} is too large")
        if math.prod(size):
            for name, table, region in zip(TABLE_NAMES, launch.tables, regions, strict=True):
                table.address, table.stride, table.size = _checked(execution.device, name, region)
            launch.size[:] = size
            tasks, launch.share = divide(tile_count(*size))
            pipeline, team = self.bound.pipeline, workers()
            launch.stack_size, launch.fits_crew = stack_size(), pipeline.fits_crew
            pipeline.watch.run(parallel.native, team, pipeline.task, address_of(launch), tasks)


def _checked(device: Device, name: str, region: Region) -> Region:
    start, stride, length = region
    if start and length and not device.allocations.holds(start, length):
        message = f"the {name} shader binding table at {start:#x} lies outside any live memory"
        raise Misuse("", message)
    if 0 < length < stride and not settings().check:
        # Some programs give one handle's size, whatever the table holds. GPUs never look.
        length = max(device.buffers.end_of(start, length) - start, length)
    return Region(start, stride, length)


def _record(commands: CommandBuffer, name: str, arguments: Callable[[], Arguments]) -> None:
    launching = Launching(commands, arguments)
    commands.start(name, launching, launching.bound.pipeline)
    commands.preparations.add(launching.bound.pipeline.prepare)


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
        lambda: Arguments(regions, _read(commands.device, "=3I", start), (start, 12)),
    )


@entry
def vkCmdTraceRaysIndirect2KHR(commands: CommandBuffer, start: int) -> None:
    def arguments() -> Arguments:
        words = _read(commands.device, INDIRECT_LAUNCH.format, start)
        others = [Region(words[at], words[at + 2], words[at + 1]) for at in (2, 5, 8)]
        return Arguments(
            [Region(words[0], 0, words[1]), *others], words[11:], (start, INDIRECT_LAUNCH.size)
        )

    _record(commands, "vkCmdTraceRaysIndirect2KHR", arguments)
