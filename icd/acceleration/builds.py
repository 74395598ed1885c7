"""Building and updating acceleration structures."""

import struct
from array import array
from collections.abc import Callable
from itertools import accumulate

from ...kernels.bulk import copy_memory
from ...kernels.bvh.building.build import build_structures
from ...kernels.bvh.building.inputs import Geometry, Instance, farthest_triangle, list_references
from ...kernels.bvh.building.job import SOLO_LIMIT, Job, scratch_size
from ...kernels.bvh.format.layout import ALLOW_UPDATE, INSTANCES, KIND_NAMES, Header, max_size
from ...kernels.language import address_of
from ...kernels.settings import settings
from ...kernels.threads.pool import workers
from ...shim import vk
from ...shim.structs import (
    Pointer,
    VkAccelerationStructureBuildRangeInfoKHR,
    VkAccelerationStructureBuildSizesInfoKHR,
)
from ..devices.device import Device
from ..devices.offers.sizes import ALIGNMENT
from ..execution.commands import CommandBuffer, Execution
from ..execution.deferred import DeferredOperation, run_or_defer
from ..runtime.addresses import is_mapped
from ..runtime.dispatch import entry
from ..runtime.errors import Misuse
from ..runtime.objects import live, required
from ..runtime.structs import items, memory_at
from .geometry import BuildInfo, BuildRange, Source, check_count, geometries_of, kind_of, source_of
from .structures import AccelerationStructure, is_bottom_level

_ON_DEVICE, _ON_HOST = "vkCmdBuildAccelerationStructuresKHR", "vkBuildAccelerationStructuresKHR"
_RANGE = struct.Struct("=4I")
_UPDATE_SCRATCH = ALIGNMENT  # an update needs none, but a buffer cannot be empty


class Build:
    """One element of pInfos."""

    def __init__(self, device: Device, info: BuildInfo, command: str) -> None:
        self.device, self.command = device, command
        geometries = geometries_of(info)
        self.kind = kind_of(info, geometries)
        self.sources = [source_of(self.kind, geometry) for geometry in geometries]
        self.flags, self.scratch = info.flags, info.scratchData.deviceAddress
        vuid = f"{command}-dstAccelerationStructure-03800"
        self.target = required(AccelerationStructure, info.dstAccelerationStructure, vuid)
        self.source = None
        if info.mode == vk.BUILD_ACCELERATION_STRUCTURE_MODE_UPDATE_KHR:
            vuid = f"{command}-pInfos-04630"
            self.source = required(AccelerationStructure, info.srcAccelerationStructure, vuid)
            copy_memory.load()
        if self.kind == INSTANCES:
            list_references.load()

    def misuse(self, rule: str, message: str) -> Misuse:
        return Misuse(
            rule and f"{self.command}-{rule}", f"for {self.target}, {message}", self.target
        )

    def check_memory(self, what: str, start: int, size: int) -> None:
        """Checked mode holds a device build to buffers, and not merely to allocations."""
        ranges = self.device.buffers if settings().check else self.device.allocations
        if not (is_mapped if self.command == _ON_HOST else ranges.holds)(start, size):
            raise self.misuse(
                "", f"{size} bytes of {what} at {start:#x} lie outside any live memory"
            )

    def _check_content(self, number: int, source: Source, geometry: Geometry) -> None:
        """In checked mode, follows the indices and pointers that the build will."""
        if source.by_pointer:
            for index, start in enumerate(memory_at(geometry.data, 8 * geometry.count).cast("Q")):
                self.check_memory(f"instance {index}", start, Instance.SIZE)
        if source.index_size:
            index, triangle = divmod(farthest_triangle(address_of(geometry)), 1 << 32)
            what = f"geometry {number}'s vertex with index {index}, in triangle {triangle},"
            start = geometry.data + index * source.stride
            self.check_memory(what, start, source.encoding.size)
            if self.command != _ON_HOST:  # it may have landed in some other buffer
                self.check_memory(
                    f"vertices up to {what}",
                    geometry.data,
                    start + source.encoding.size - geometry.data,
                )
            if index > source.max_vertex:
                message = f"{what} is past its maxVertex of {source.max_vertex}"
                self.device.warn(
                    "VkAccelerationStructureBuildRangeInfoKHR-maxVertex-10774", message, self.target
                )

    def prepare(self, parts: list[BuildRange], job: Job) -> object:
        """Checks the build and fills in its job. Gives what must stay alive while that runs."""
        *firsts, count = accumulate((part.primitives for part in parts), initial=0)
        check_count(self.kind, count)
        geometries = Geometry.new_array(len(parts))
        for number, (source, part) in enumerate(zip(self.sources, parts, strict=True)):
            for name, start, size in source.place(
                self.kind, part, firsts[number], geometries[number]
            ):
                self.check_memory(f"geometry {number}'s {name}", start, size)
            if part.primitives and settings().check:
                self._check_content(number, source, geometries[number])
        self.target.check_backed(f"{self.command}-pInfos-03707")
        if self.source:
            self._check_update(self.source, firsts, count)
        else:
            size = max_size(self.kind, len(parts), count)
            self.target.check_room(size, f"{self.command}-pInfos-10126")
            self.check_memory("scratch memory", self.scratch, scratch_size(self.kind, count))
        bottom_levels = array("Q")
        if self.kind == INSTANCES and count:
            bottom_levels = self._bottom_levels(geometries[0])
        job.target, job.scratch = self.target.address, self.scratch
        job.geometries, job.bottom_levels = address_of(geometries), bottom_levels.buffer_info()[0]
        job.geometry_count, job.primitive_count = len(parts), count
        job.kind, job.flags, job.updating = self.kind, self.flags, self.source is not None
        return geometries, bottom_levels

    def _check_update(self, source: AccelerationStructure, firsts: list[int], count: int) -> None:
        header = source.built(f"{self.command}-pInfos-03667")
        if not header.flags & ALLOW_UPDATE:
            raise self.misuse("pInfos-03667", f"{source} was built without ALLOW_UPDATE")
        if header.kind != self.kind and header.primitive_count:
            raise self.misuse("pInfos-03761", f"{source} holds {KIND_NAMES[header.kind]}")
        if header.geometry_count != len(firsts):
            raise self.misuse("pInfos-03758", f"{source} has {header.geometry_count} geometries")
        built = memory_at(source.address + header.geometries, 4 * len(firsts)).cast("I").tolist()
        if (built, header.primitive_count) != (firsts, count):
            raise self.misuse("primitiveCount-03769", f"{source} has other primitive counts")
        self.target.check_room(header.size, f"{self.command}-pInfos-10126")
        if 0 < abs(source.address - self.target.address) < header.size:
            raise self.misuse("pInfos-03668", f"{source} overlaps it in memory")

    def _bottom_levels(self, instances: Geometry) -> "array[int]":
        """The address that each instance refers to. Each distinct one is checked once."""
        references = array("Q", bytes(8 * instances.count))
        list_references(address_of(instances), references.buffer_info()[0])
        addresses = {0: 0}
        for reference in set(references) - {0}:
            start, wanted = reference, "address"
            if self.command == _ON_HOST:
                named, wanted = live.get(reference), "handle"
                start = named.publish() if isinstance(named, AccelerationStructure) else 0
            if not is_bottom_level(self.device, start):
                raise self.misuse(
                    "pInfos-03779" if self.command == _ON_HOST else "pInfos-12281",
                    f"instance {references.index(reference)} refers to {reference:#x}, "
                    f"which is not the {wanted} of a built bottom-level structure",
                )
            addresses[reference] = start
        if self.command == _ON_HOST:
            return array("Q", map(addresses.__getitem__, references))
        return references


def _run(team: int, builds: list[Build], ranges: list[list[BuildRange]]) -> None:
    jobs = Job.new_array(len(builds))
    inputs = [
        build.prepare(parts, job) for build, parts, job in zip(builds, ranges, jobs, strict=True)
    ]
    for build in builds:
        if build.source and build.source.address != build.target.address:
            size = Header.view(build.source.address).size
            copy_memory(team, build.target.address, build.source.address, size)
    build_structures(team, address_of(jobs), len(inputs))


def _ranges(
    infos: list[BuildInfo], pointers: list[VkAccelerationStructureBuildRangeInfoKHR]
) -> list[list[BuildRange]]:
    return [
        [
            BuildRange(
                part.primitiveCount, part.primitiveOffset, part.firstVertex, part.transformOffset
            )
            for part in items(pointer, info.geometryCount)
        ]
        for info, pointer in zip(infos, pointers, strict=True)
    ]


def _record(
    commands: CommandBuffer, infos: list[BuildInfo], ranges: Callable[[], list[list[BuildRange]]]
) -> None:
    device = commands.device
    device.require("accelerationStructure", f"{_ON_DEVICE}-accelerationStructure-08923")
    builds, team = [Build(device, info, _ON_DEVICE) for info in infos], workers()
    build_structures.load()

    def replay(_: Execution) -> None:
        _run(team, builds, ranges())

    commands.record(_ON_DEVICE, replay)


@entry
def vkCmdBuildAccelerationStructuresKHR(
    commands: CommandBuffer,
    infos: list[BuildInfo],
    pointers: list[VkAccelerationStructureBuildRangeInfoKHR],
) -> None:
    ranges = _ranges(infos, pointers)
    _record(commands, infos, lambda: ranges)


@entry
def vkCmdBuildAccelerationStructuresIndirectKHR(
    commands: CommandBuffer,
    infos: list[BuildInfo],
    starts: list[int],
    strides: list[int],
    _: list[Pointer[int]],
) -> None:
    places = [
        [start + index * stride for index in range(info.geometryCount)]
        for info, start, stride in zip(infos, starts, strides, strict=True)
    ]

    def read(place: int) -> BuildRange:
        if not commands.device.allocations.holds(place, _RANGE.size):
            raise Misuse("", f"the indirect range at {place:#x} lies outside any live memory")
        return BuildRange._make(_RANGE.unpack(memory_at(place, _RANGE.size)))

    _record(commands, infos, lambda: [[read(place) for place in row] for row in places])


@entry
def vkBuildAccelerationStructuresKHR(
    device: Device,
    operation: DeferredOperation | None,
    infos: list[BuildInfo],
    pointers: list[VkAccelerationStructureBuildRangeInfoKHR],
) -> int | None:
    feature = "accelerationStructureHostCommands"
    device.require(feature, f"{_ON_HOST}-{feature}-03581")
    builds, ranges = [Build(device, info, _ON_HOST) for info in infos], _ranges(infos, pointers)
    is_small = sum(part.primitives for parts in ranges for part in parts) <= SOLO_LIMIT
    return run_or_defer(operation, _ON_HOST, lambda team: _run(team, builds, ranges), is_small)


@entry
def vkGetAccelerationStructureBuildSizesKHR(
    _: Device,
    where: int,
    info: BuildInfo,
    counts: Pointer[int],
    sizes: VkAccelerationStructureBuildSizesInfoKHR,
) -> None:
    sizes.accelerationStructureSize = sizes.buildScratchSize = sizes.updateScratchSize = 0
    kind, count = kind_of(info, geometries_of(info)), sum(items(counts, info.geometryCount))
    check_count(kind, count)
    sizes.accelerationStructureSize = max_size(kind, info.geometryCount, count)
    sizes.buildScratchSize, sizes.updateScratchSize = scratch_size(kind, count), _UPDATE_SCRATCH
