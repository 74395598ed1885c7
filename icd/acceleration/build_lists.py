"""Lists of builds: a few words for each, which one kernel checks and carries out."""

import struct
from array import array
from collections.abc import Iterable, Sequence

from ...kernels.bvh.batches.builds import run_builds
from ...kernels.bvh.batches.copies import Place
from ...kernels.bvh.batches.orders import Builds, Order, Part, Source
from ...kernels.bvh.building.inputs import Geometry, MicromapSource
from ...kernels.bvh.building.job import Job
from ...kernels.bvh.format.layout import INSTANCES, SPHERES, TRIANGLES
from ...kernels.language import address_of
from ...kernels.limits import MAX_INSTANCES
from ...kernels.settings import settings
from ...kernels.threads.pool import workers
from ...shim import vk
from ...shim.structs import VkAccelerationStructureBuildGeometryInfoKHR
from ..devices.device import Device
from ..execution.commands import Execution, Run
from ..runtime.errors import Misuse
from ..runtime.objects import find, required
from ..runtime.structs import MEMORY, reader, struct_at
from .geometry import add_sources, is_ext, link_of, max_vertex, micromap_source, places_of
from .micromaps import MicromapBuild
from .structures import (
    OPACITY_MICROMAP,
    AccelerationStructure,
    Holder,
    Micromap,
    announce,
    observers,
)

ON_DEVICE, ON_HOST = "vkCmdBuildAccelerationStructuresKHR", "vkBuildAccelerationStructuresKHR"
_Info = VkAccelerationStructureBuildGeometryInfoKHR
_read_info = reader(
    _Info,
    *("type", "flags", "mode", "srcAccelerationStructure", "dstAccelerationStructure"),
    *("geometryCount", "pGeometries", "ppGeometries", "scratchData"),
)
_pack_order = struct.Struct(f"={Place.SIZE}s{Place.SIZE}sQ6I").pack  # the fields of an Order
_write_builds = struct.Struct("=6Q2I3Q16x2Q").pack_into  # the first fields of Builds
_UPDATE = vk.BUILD_ACCELERATION_STRUCTURE_MODE_UPDATE_KHR
MAY_LINK = vk.BUILD_ACCELERATION_STRUCTURE_ALLOW_OPACITY_MICROMAP_UPDATE_BIT_KHR
_PART_SIZE = Part.SIZE


class BuildList(Run):
    """The builds of one call are a wave, and run side by side.

    A call with a single bottom level joins the wave of others like it, unless a barrier, a target
    or scratch memory stands between them.
    """

    def __init__(self, device: Device, command: str) -> None:
        self.device, self.command, self.checked = device, command, settings().check
        self.on_host = command == ON_HOST
        self.orders, self.sources, self.parts = array("B"), array("B"), array("B")
        self.micromaps = array("B")
        self.targets: list[Holder] = []
        self.updated: dict[int, Holder] = {}  # the sources of updates, by order
        self.linked: list[Holder] = []  # the micromaps
        self.ext_orders: set[int] = set()  # whose micromaps are in the EXT form
        self.top_levels: dict[int, int] = {}  # by order: its geometry
        self.max_vertices: list[int] = []  # by geometry, in checked mode
        self.indirect: list[tuple[int, int]] = []  # by order: where its ranges lie, and how apart
        self.geometry_count = self.barriers = 0
        self.in_use: set[int] = set()  # the addresses that a wave of single builds writes
        run_builds.load()

    def add(self, infos: range, parts: list[int], barriers: int = 0) -> list[MicromapBuild]:
        """Takes where the infos and their ranges lie. Gives back the builds of micromaps."""
        micromaps, waits, is_single = [], True, len(infos) == 1
        if barriers != self.barriers or not is_single:
            self.barriers = barriers
            self.in_use.clear()
        for info, ranges in zip(infos, parts, strict=True):
            type_, flags, mode, src, dst, count, in_a_row, pointers, scratch = _read_info(
                MEMORY, info
            )
            if type_ == OPACITY_MICROMAP:
                micromaps.append(MicromapBuild.from_khr(self.command, struct_at(_Info, info)))
                continue
            places = places_of(count, in_a_row, pointers)
            kind, chained = add_sources(self.sources, type_, places)
            target = find(dst)
            if type(target) is not AccelerationStructure or target.backing.freed:
                target = self._structure(dst, "dstAccelerationStructure-03800", "pInfos-03707")
            source, linked = b"", 0
            if mode == _UPDATE:
                found = self._structure(src, "pInfos-04630", "pInfos-03667")
                self.updated[len(self.targets)], source = found, found.place
            if ranges:
                self.parts.frombytes(MEMORY[ranges : ranges + count * _PART_SIZE])
            elif count and not self.indirect:
                vuid = f"{self.command}-ppBuildRangeInfos-11543"
                raise Misuse(vuid, f"the build ranges for {target} are null", target)
            if chained or flags & MAY_LINK:
                linked = self._link(places, flags) if kind == TRIANGLES else 0
            if kind == INSTANCES and count:
                self.top_levels[len(self.targets)] = self.geometry_count
            elif kind >= SPHERES:
                from .spheres import require_feature

                require_feature(self.device, kind)
            if self.checked:
                self.max_vertices += map(max_vertex, places)
            if is_single:
                is_plain = kind != INSTANCES and (mode != _UPDATE or src == dst)
                waits = self._must_wait(is_plain, target.address, 0 if source else scratch)
            first = self.geometry_count
            self.orders.frombytes(
                _pack_order(target.place, source, scratch, first, count, kind, flags, linked, waits)
            )
            self.targets.append(target)
            self.geometry_count, waits = first + count, False
        return micromaps

    def _must_wait(self, is_plain: bool, target: int, scratch: int) -> bool:
        in_use = self.in_use
        waits = not (is_plain and in_use) or target in in_use or scratch in in_use
        if waits:
            in_use.clear()
        if is_plain:
            in_use.add(target)
            in_use.add(scratch or target)
        return waits

    def _structure(self, handle: int, live_rule: str, bound_rule: str) -> AccelerationStructure:
        structure = required(AccelerationStructure, handle, f"{self.command}-{live_rule}")
        structure.check_backed(f"{self.command}-{bound_rule}")
        return structure

    def _link(self, places: Sequence[int], flags: int) -> int:
        links = [link_of(place) for place in places]
        if not (any(links) or (links and flags & MAY_LINK)):
            return 0
        if any(map(is_ext, filter(None, links))):
            self.ext_orders.add(len(self.targets))
        first = len(self.micromaps) // MicromapSource.SIZE
        for source, micromap in map(micromap_source, links):
            self.micromaps.frombytes(source)
            self.linked += [micromap] if micromap else []
        return int(first + 1)

    def primitives(self) -> int:
        return sum(memoryview(self.parts).cast("I")[:: _PART_SIZE // 4])

    def order(self, index: int) -> Order:
        return Order.view(self.orders.buffer_info()[0] + index * Order.SIZE)

    def source(self, geometry: int) -> Source:
        return Source.view(self.sources.buffer_info()[0] + geometry * Source.SIZE)

    def ranges(self) -> "array[int]":
        """A Part for each geometry."""
        if not self.indirect:
            return self.parts
        parts = array("B")
        for index, (start, stride) in enumerate(self.indirect):
            for place in (start + at * stride for at in range(self.order(index).geometry_count)):
                if not self.device.allocations.holds(place, _PART_SIZE):
                    message = f"the indirect range at {place:#x} lies outside any live memory"
                    raise Misuse("", message)
                parts.frombytes(MEMORY[place : place + _PART_SIZE])
        return parts

    def _check_backing(self, holders: Iterable[Holder], rule: str) -> None:
        """Memory may have been freed since the recording."""
        for holder in holders:
            if holder.backing.freed:
                holder.check_backed(f"{self.command}-{rule}")

    def execute(self, execution: Execution) -> None:
        self.run(workers())

    def run(self, team: int) -> None:
        self._check_backing(self.targets, "pInfos-03707")
        if self.updated or self.linked:
            self._check_backing(self.updated.values(), "pInfos-03667")
            for micromap in self.linked:
                rule = "micromap-11632" if isinstance(micromap, Micromap) else "micromap-11701"
                self._check_backing([micromap], rule)
        device, count, on_host = self.device, len(self.targets), self.on_host
        parts = self.ranges()
        size = Builds.SIZE + count * Job.SIZE + self.geometry_count * Geometry.SIZE
        room = array("B", b"\0") * size
        builds = Builds.view(room.buffer_info()[0])
        jobs = address_of(builds) + Builds.SIZE
        # Checked mode holds a device build to buffers, and not merely to allocations.
        allocations = device.allocations.snapshot()
        inputs = device.buffers.snapshot() if self.checked else allocations
        _write_builds(
            room,
            0,
            self.orders.buffer_info()[0],
            self.sources.buffer_info()[0],
            parts.buffer_info()[0],
            self.micromaps.buffer_info()[0],
            *(jobs + count * Job.SIZE, jobs, count, on_host),
            *(inputs.buffer_info()[0], len(inputs) // 2, on_host),
            *(allocations.buffer_info()[0], len(allocations) // 2),
        )
        kept = []
        for index, geometry in self.top_levels.items():
            instances = Part.view(builds.parts + geometry * _PART_SIZE).count
            kept.append(array("Q", bytes(8 * instances * (instances <= MAX_INSTANCES))))
            Job.view(jobs + index * Job.SIZE).bottom_levels = kept[-1].buffer_info()[0]
        if self.checked or (on_host and self.top_levels):
            from .checking import following

            builds.only_checks = True
            self._call(team, builds)
            following.follow_inputs(self, builds)
            builds.only_checks = False
        self._call(team, builds)
        for index, target in enumerate(self.targets if observers else ()):
            announce(
                "updated" if index in self.updated else "built", target, self.updated.get(index)
            )

    def _call(self, team: int, builds: Builds) -> None:
        run_builds.native(team, address_of(builds))
        if builds.fault.problem or builds.warning.problem:
            from .checking import faults

            faults.explain(self, builds)
