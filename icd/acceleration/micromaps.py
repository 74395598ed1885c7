"""Building opacity micromaps, in the EXT form and in the KHR form."""

from ...kernels.bvh.format.layout import ALLOW_COMPACTION
from ...kernels.language import address_of
from ...kernels.limits import MAX_MICROMAP_LEVEL, MAX_PRIMITIVES
from ...kernels.settings import settings
from ...kernels.threads.pool import workers
from ...shim import vk
from ...shim.structs import (
    VkAccelerationStructureBuildGeometryInfoKHR,
    VkAccelerationStructureGeometryMicromapDataKHR,
    VkMicromapBuildInfoEXT,
    VkMicromapBuildSizesInfoEXT,
)
from ..devices.device import Device
from ..execution.commands import CommandBuffer, Execution, Run
from ..execution.deferred import DeferredOperation, run_or_defer
from ..execution.observers import observed
from ..resources.pages import is_mapped
from ..runtime.dispatch import entry
from ..runtime.errors import Misuse
from ..runtime.objects import required
from ..runtime.structs import extension, items
from .structures import GENERIC, OPACITY_MICROMAP, AccelerationStructure, Holder, Micromap, announce

Usage = VkMicromapBuildInfoEXT | VkAccelerationStructureGeometryMicromapDataKHR
_FORMATS = vk.OPACITY_MICROMAP_FORMAT_2_STATE_KHR, vk.OPACITY_MICROMAP_FORMAT_4_STATE_KHR
_KHR, _EXT = "VkAccelerationStructureBuildGeometryInfoKHR-", "VkMicromapBuildInfoEXT-"
UNUSED_SCRATCH = 256  # for work that needs none, since a buffer cannot be empty
_ON_DEVICE, _ON_HOST = "vkCmdBuildMicromapsEXT", "vkBuildMicromapsEXT"


def _check_shape(what: str, format_: int, level: int, rules: tuple[str, str, str]) -> None:
    """The rules are for the format, and for the level of each of the two formats."""
    if format_ not in _FORMATS:
        raise Misuse(rules[0], f"{what} has format {format_}, which is not one of opacity")
    if level > MAX_MICROMAP_LEVEL:
        message = f"{what} has subdivision level {level}, above the limit of {MAX_MICROMAP_LEVEL}"
        raise Misuse(rules[format_], message)


def measure(usage: Usage, is_khr: bool) -> tuple[int, int]:
    """The triangles of a micromap, and its size."""
    from ...kernels.bvh.micromaps.states import size_for, state_bytes

    own = "VkAccelerationStructureGeometryMicromapDataKHR-"
    rules = _EXT + "format-11652", _EXT + "subdivisionLevel-11654", _EXT + "subdivisionLevel-11655"
    if is_khr:
        rules = "", own + "subdivisionLevel-11645", _KHR + "subdivisionLevel-11564"
    if usage.usageCountsCount and not (usage.pUsageCounts or usage.ppUsageCounts):
        vuid = own + "pUsageCounts-11642" if is_khr else _EXT + "pUsageCounts-07516"
        raise Misuse(vuid, "pUsageCounts and ppUsageCounts are both null")
    triangles = states = 0
    listed = usage.pUsageCounts or usage.ppUsageCounts
    for index, each in enumerate(items(listed, usage.usageCountsCount)):
        _check_shape(f"usage count {index}", each.format, each.subdivisionLevel, rules)
        triangles += each.count
        states += each.count * state_bytes(each.format, each.subdivisionLevel)
    if triangles > MAX_PRIMITIVES:
        message = f"{triangles} triangles are more than the limit of {MAX_PRIMITIVES}"
        raise Misuse(own + "count-11643" if is_khr else "", message)
    return triangles, size_for(triangles, states)


def data_of(
    info: VkAccelerationStructureBuildGeometryInfoKHR,
) -> VkAccelerationStructureGeometryMicromapDataKHR:
    """The input of a build whose type is OPACITY_MICROMAP."""
    if info.geometryCount != 1 or not (info.pGeometries or info.ppGeometries):
        raise Misuse(_KHR + "geometryCount-11560", "a micromap takes exactly one geometry")
    geometry = info.pGeometries[0] if info.pGeometries else info.ppGeometries[0]
    if geometry.geometryType != vk.GEOMETRY_TYPE_MICROMAP_KHR:
        raise Misuse(_KHR + "geometryType-11561", "a micromap takes a geometry of type MICROMAP")
    if data := extension(geometry, VkAccelerationStructureGeometryMicromapDataKHR):
        return data
    message = (
        "a VkAccelerationStructureGeometryMicromapDataKHR is missing from its geometry's pNext"
    )
    raise Misuse("VkAccelerationStructureGeometryKHR-micromap-11568", message)


class MicromapBuild(Run):
    """One element of pInfos. It needs no scratch memory."""

    def __init__(
        self, command: str, target: Holder, usage: Usage, data: int, triangles: int, compacts: int
    ) -> None:
        from ...kernels.bvh.micromaps import build

        self.command, self.target, self.is_khr = command, target, command.endswith("KHR")
        self.fields = {
            "data": data,
            "triangles": triangles,
            "stride": usage.triangleArrayStride,
            "count": measure(usage, self.is_khr)[0],
            "flags": ALLOW_COMPACTION if compacts else 0,
        }
        self.inputs: list[tuple[int, int]] = []  # the starts and ends of what it last read
        build.measure_micromap.load()
        build.build_micromap.load()

    @classmethod
    def from_ext(cls, command: str, info: VkMicromapBuildInfoEXT) -> "MicromapBuild":
        if info.type != vk.MICROMAP_TYPE_OPACITY_MICROMAP_EXT:
            raise Misuse(_EXT + "type-parameter", f"type is {info.type}, not OPACITY_MICROMAP")
        target = required(Micromap, info.dstMicromap, f"{command}-dstMicromap-07463")
        addresses = info.data.deviceAddress, info.triangleArray.deviceAddress
        compacts = info.flags & vk.BUILD_MICROMAP_ALLOW_COMPACTION_BIT_EXT
        return cls(command, target, info, *addresses, compacts)

    @classmethod
    def from_khr(
        cls, command: str, info: VkAccelerationStructureBuildGeometryInfoKHR
    ) -> "MicromapBuild":
        vuid = f"{command}-dstAccelerationStructure-"
        target = required(AccelerationStructure, info.dstAccelerationStructure, vuid + "03800")
        target.device.require("micromap", _KHR + "micromap-11559")
        if target.type not in (OPACITY_MICROMAP, GENERIC):
            raise Misuse(vuid + "11547", f"{target} was not created for a micromap", target)
        if info.mode != vk.BUILD_ACCELERATION_STRUCTURE_MODE_BUILD_KHR:
            raise Misuse(f"{command}-mode-11545", "a micromap cannot be updated", target)
        data = data_of(info)
        compacts = info.flags & ALLOW_COMPACTION
        return cls(command, target, data, data.data, data.triangleArray, compacts)

    def _check_memory(self, what: str, start: int, size: int, rules: tuple[str, str, str]) -> None:
        """The rules are those of the KHR command, the EXT command, and the host command."""
        device, on_host = self.target.device, self.command == _ON_HOST
        ranges = device.buffers if settings().check else device.allocations
        if size and not (is_mapped if on_host else ranges.holds)(start, size):
            raise Misuse(
                f"{self.command}-{rules[0 if self.is_khr else 1 + on_host]}",
                f"for {self.target}, {size} bytes of {what} at {start:#x} "
                "lie outside any live memory",
                self.target,
            )

    def run(self, team: int) -> None:
        from ...kernels.bvh.micromaps import build

        target = self.target
        target.check_backed("" if self.is_khr else f"{self.command}-pInfos-07508")
        job = build.MicromapJob.new(target=target.address, **self.fields)
        size = job.count and (job.count - 1) * job.stride + build.Triangle.SIZE
        rules = "micromap-11554", "pInfos-10897", "pInfos-07554"
        self._check_memory("its triangle array", job.triangles, size, rules)
        triangles = job.triangles, job.triangles + size
        if (index := build.measure_micromap(address_of(job))) < job.count:
            wrong = build.Triangle.view(job.triangles + index * job.stride)
            rules = (
                _EXT + "format-11657",
                _EXT + "subdivisionLevel-11659",
                _EXT + "subdivisionLevel-11660",
            )
            if self.is_khr:
                own = f"{self.command}-micromap-"
                rules = own + "11555", own + "11556", _KHR + "subdivisionLevel-11566"
            _check_shape(f"for {target}, triangle {index}", wrong.bits, wrong.level, rules)
        start, size = job.data + job.data_start, job.data_end - job.data_start
        self._check_memory(
            "its data", start, size, ("micromap-11553", "pInfos-10896", "pInfos-07553")
        )
        target.check_room(job.size, "")
        self.inputs = [triangles, (start, start + size)]
        build.build_micromap(team, address_of(job))
        announce("built", target)

    def record(self, commands: CommandBuffer) -> None:
        commands.start(self.command, self)

    def execute(self, execution: Execution) -> None:
        self.run(workers())


@entry
def vkCmdBuildMicromapsEXT(commands: CommandBuffer, infos: list[VkMicromapBuildInfoEXT]) -> None:
    commands.device.require("micromap", f"{_ON_DEVICE}-micromap-11648")
    for info in infos:
        MicromapBuild.from_ext(_ON_DEVICE, info).record(commands)


@entry
def vkBuildMicromapsEXT(
    device: Device, operation: DeferredOperation | None, infos: list[VkMicromapBuildInfoEXT]
) -> int | None:
    device.require("micromapHostCommands", f"{_ON_HOST}-micromapHostCommands-07555")
    builds = [MicromapBuild.from_ext(_ON_HOST, info) for info in infos]

    def work(team: int) -> None:
        for each in builds:
            each.run(team)

    return run_or_defer(operation, _ON_HOST, observed(device, _ON_HOST, work))


@entry
def vkGetMicromapBuildSizesEXT(
    _: Device, where: int, info: VkMicromapBuildInfoEXT, sizes: VkMicromapBuildSizesInfoEXT
) -> None:
    sizes.micromapSize, sizes.discardable = 0, False
    sizes.buildScratchSize = UNUSED_SCRATCH
    sizes.micromapSize = measure(info, is_khr=False)[1]
