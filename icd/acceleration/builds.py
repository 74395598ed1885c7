"""The commands that build and update acceleration structures."""

from functools import lru_cache

from ...kernels.bvh.building.job import SOLO_LIMIT, scratch_size
from ...kernels.bvh.format.layout import TRIANGLES, max_size
from ...shim._bridge import ffi
from ...shim.structs import (
    Pointer,
    VkAccelerationStructureBuildGeometryInfoKHR,
    VkAccelerationStructureBuildSizesInfoKHR,
)
from ..devices.device import Device
from ..execution.commands import CommandBuffer
from ..execution.deferred import DeferredOperation, run_or_defer
from ..execution.observers import observed
from ..runtime.dispatch import entry
from ..runtime.errors import Misuse
from ..runtime.structs import MEMORY, items, reader
from .build_lists import MAY_LINK, ON_DEVICE, ON_HOST, BuildList
from .geometry import check_count, kind_for, kind_of, link_of, places_of, read_head
from .micromaps import UNUSED_SCRATCH, data_of, measure
from .structures import OPACITY_MICROMAP

_bytes_of = ffi.buffer
_read_shape = reader(
    VkAccelerationStructureBuildGeometryInfoKHR,
    *("type", "flags", "geometryCount", "pGeometries", "ppGeometries"),
)


@lru_cache(maxsize=1024)
def _needs(kind: int, geometries: int, count: int, flags: int, is_linked: bool) -> tuple[int, int]:
    """The bytes of a structure, and of its scratch memory."""
    check_count(kind, count)
    return max_size(kind, geometries, count, is_linked), scratch_size(kind, count, flags)


@lru_cache(maxsize=1024)
def _needs_of_one(type_: int, geometry_type: int, count: int, flags: int) -> tuple[int, int]:
    """For the usual query: a single geometry, with nothing chained to it."""
    kind = kind_for(type_, {geometry_type}, 1)
    return _needs(kind, 1, count, flags, kind == TRIANGLES and bool(flags & MAY_LINK))


def _sizes_for(
    info: VkAccelerationStructureBuildGeometryInfoKHR, counts: Pointer[int]
) -> tuple[int, int]:
    type_, flags, geometries, in_a_row, pointers = _read_shape(_bytes_of(info), 0)
    if type_ == OPACITY_MICROMAP:
        return measure(data_of(info), is_khr=True)[1], UNUSED_SCRATCH
    if geometries == 1 and in_a_row and counts:
        geometry_type, chained = read_head(MEMORY, in_a_row)
        if not chained:
            return _needs_of_one(type_, geometry_type, counts[0], flags)
    places = places_of(geometries, in_a_row, pointers)
    kind, count = kind_of(type_, places), sum(items(counts, geometries))
    is_linked = kind == TRIANGLES and bool(flags & MAY_LINK or any(map(link_of, places)))
    return _needs(kind, geometries, count, flags, is_linked)


def _list_for(commands: CommandBuffer) -> BuildList:
    commands.device.require("accelerationStructure", f"{ON_DEVICE}-accelerationStructure-08923")
    return commands.start(ON_DEVICE, BuildList(commands.device, ON_DEVICE))


def _pointers(places: range, count: int) -> list[int]:
    return MEMORY[places.start : places.stop].cast("Q").tolist() or [0] * count


@entry
def vkCmdBuildAccelerationStructuresKHR(
    commands: CommandBuffer, infos: range, parts: range
) -> None:
    builds = commands.run
    if type(builds) is not BuildList:
        builds = _list_for(commands)
    for micromap in builds.add(infos, _pointers(parts, len(infos)), commands.barriers):
        micromap.record(commands)


@entry
def vkCmdBuildAccelerationStructuresIndirectKHR(
    commands: CommandBuffer, infos: range, starts: list[int], strides: list[int], *_: object
) -> None:
    builds, commands.run = _list_for(commands), None
    builds.indirect = list(zip(starts, strides, strict=True))
    if builds.add(infos, [0] * len(infos)):
        vuid = "vkCmdBuildAccelerationStructuresIndirectKHR-type-11557"
        raise Misuse(vuid, "a micromap cannot be built indirectly")


@entry
def vkBuildAccelerationStructuresKHR(
    device: Device, operation: DeferredOperation | None, infos: range, parts: range
) -> int | None:
    feature = "accelerationStructureHostCommands"
    device.require(feature, f"{ON_HOST}-{feature}-03581")
    builds = BuildList(device, ON_HOST)
    if builds.add(infos, _pointers(parts, len(infos))):
        raise Misuse("", "only vkCmdBuildAccelerationStructuresKHR builds micromaps")
    is_small = operation is not None and builds.primitives() <= SOLO_LIMIT
    return run_or_defer(operation, ON_HOST, observed(device, ON_HOST, builds.run), is_small)


@entry
def vkGetAccelerationStructureBuildSizesKHR(
    _: Device,
    where: int,
    info: VkAccelerationStructureBuildGeometryInfoKHR,
    counts: Pointer[int],
    sizes: VkAccelerationStructureBuildSizesInfoKHR,
) -> None:
    try:
        sizes.accelerationStructureSize, sizes.buildScratchSize = _sizes_for(info, counts)
        sizes.updateScratchSize = 0 if info.type == OPACITY_MICROMAP else UNUSED_SCRATCH
    except Misuse:
        sizes.accelerationStructureSize = sizes.buildScratchSize = sizes.updateScratchSize = 0
        raise
