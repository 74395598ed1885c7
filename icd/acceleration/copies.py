"""Cloning, compacting, serializing and deserializing.

A copy is checked twice: its arguments when it is made, and the memory's content when it runs.
Misuse touches no memory. A bad blob leaves its target a valid, empty structure.
"""

from array import array
from typing import ClassVar

from ...kernels.bulk import copy_memory
from ...kernels.bvh.copying.compact import compact_structure
from ...kernels.bvh.format.layout import HANDLE_SIZE, INSTANCES, TRIANGLES
from ...kernels.threads.pool import workers
from ...shim import vk
from ...shim.registry import STRUCTURE_TYPES
from ...shim.structs import (
    Pointer,
    VkAccelerationStructureVersionInfoKHR,
    VkCopyAccelerationStructureInfoKHR,
    VkCopyAccelerationStructureToMemoryInfoKHR,
    VkCopyMemoryToAccelerationStructureInfoKHR,
)
from ..devices.device import Device
from ..devices.properties import DRIVER_UUID
from ..execution.commands import CommandBuffer, Execution
from ..execution.deferred import DeferredOperation, run_or_defer
from ..runtime.addresses import is_mapped
from ..runtime.dispatch import entry
from ..runtime.errors import Misuse
from ..runtime.objects import Object, live, required
from ..runtime.structs import memory_at, read_bytes
from . import blob
from .structures import AccelerationStructure, handles_of, structures_at

_TOP_LEVEL = vk.ACCELERATION_STRUCTURE_TYPE_TOP_LEVEL_KHR


CopyInfo = (
    VkCopyAccelerationStructureInfoKHR
    | VkCopyAccelerationStructureToMemoryInfoKHR
    | VkCopyMemoryToAccelerationStructureInfoKHR
)


class Copy:
    """What the three kinds of copy share. A VUID that differs is given as (device, host)."""

    command: ClassVar[str]  # its name without vk or vkCmd
    modes: ClassVar[dict[int, str]]
    mode_rule: ClassVar[str]
    feature_rules: ClassVar[tuple[str, str]]

    def __init__(self, device: Device, info: CopyInfo, on_host: bool) -> None:
        self.device, self.on_host = device, on_host
        self.name = ("vk" if on_host else "vkCmd") + self.command
        self.struct = "Vk" + self.command.replace("KHR", "InfoKHR")
        feature = "accelerationStructureHostCommands" if on_host else "accelerationStructure"
        device.require(feature, f"{self.name}-{feature}-{self.feature_rules[on_host]}")
        if info.sType != STRUCTURE_TYPES[self.struct]:
            raise Misuse(
                f"{self.struct}-sType-sType", f"sType is {info.sType}, not {self.struct}'s"
            )
        if info.mode not in self.modes:
            allowed = " or ".join(self.modes.values())
            raise Misuse(
                f"{self.struct}-mode-{self.mode_rule}", f"mode is {info.mode}, not {allowed}"
            )

    def run(self, team: int) -> None:
        raise NotImplementedError

    def record(self, commands: CommandBuffer) -> None:
        commands.record(self.name, self._replay, workers())

    def _replay(self, _: Execution, team: int) -> None:
        self.run(team)

    def structure(self, handle: int, member: str, backed_rule: str) -> AccelerationStructure:
        vuid = f"{self.struct}-{member}-parameter"
        structure = required(AccelerationStructure, handle, vuid)
        structure.check_backed(f"{self.struct}-{backed_rule}")
        return structure

    def blob_address(self, start: int, valid: tuple[str, str], aligned: tuple[str, str]) -> int:
        alignment = 16 if self.on_host else 256
        if start % alignment:
            vuid = f"{self.name}-pInfo-{aligned[self.on_host]}"
            self.device.warn(
                vuid, f"the blob's address {start:#x} is not aligned to {alignment} bytes"
            )
        self.mapped_rule = f"{self.name}-pInfo-{valid[self.on_host]}"
        return start

    def check_blob_memory(self, start: int, size: int, short_rule: str) -> None:
        place = "mapped memory" if self.on_host else "a live buffer"
        for length, vuid, message in (
            (1, self.mapped_rule, f"the blob's address {start:#x} is not in {place}"),
            (
                size,
                short_rule,
                f"the memory at {start:#x} is too small for the blob's {size} bytes",
            ),
        ):
            if not (
                is_mapped(start, length)
                if self.on_host
                else self.device.buffers.holds(start, length)
            ):
                raise Misuse(vuid, message)


def _check_apart(
    first: int, first_size: int, second: int, second_size: int, *objects: Object
) -> None:
    if first < second + second_size and second < first + first_size:
        vuid = "VkCopyAccelerationStructureInfoKHR-dst-07791" if len(objects) == 2 else ""
        names = " and ".join(map(str, objects)) + (" and the blob" if len(objects) == 1 else "")
        raise Misuse(vuid, f"{names} overlap in memory", *objects)


class StructureCopy(Copy):
    command = "CopyAccelerationStructureKHR"
    modes = {
        vk.COPY_ACCELERATION_STRUCTURE_MODE_CLONE_KHR: "CLONE",
        vk.COPY_ACCELERATION_STRUCTURE_MODE_COMPACT_KHR: "COMPACT",
    }
    mode_rule, feature_rules = "03410", ("08925", "03582")

    def __init__(
        self, device: Device, info: VkCopyAccelerationStructureInfoKHR, on_host: bool
    ) -> None:
        super().__init__(device, info, on_host)
        self.source = self.structure(info.src, "src", "buffer-03718")
        self.target = self.structure(info.dst, "dst", "buffer-03719")
        self.compacts = info.mode == vk.COPY_ACCELERATION_STRUCTURE_MODE_COMPACT_KHR
        copy_memory.load()
        if self.compacts:
            compact_structure.load()

    def run(self, team: int) -> None:
        source, target = self.source, self.target
        header = source.built(f"{self.name}-src-{'11586' if self.on_host else '11633'}")
        size = header.size
        if self.compacts:
            size = source.compacted_size(header, f"{self.struct}-src-03411")
        target.check_backed(f"{self.struct}-buffer-03719")
        target.check_room(size, f"{self.struct}-mode-{'12419' if self.compacts else '12418'}")
        _check_apart(source.address, header.size, target.address, size, source, target)
        if self.compacts and not header.packed:
            compact_structure(team, source.address, target.address)
        else:
            copy_memory(team, target.address, source.address, size)


class Serialization(Copy):
    command = "CopyAccelerationStructureToMemoryKHR"
    modes = {vk.COPY_ACCELERATION_STRUCTURE_MODE_SERIALIZE_KHR: "SERIALIZE"}
    mode_rule, feature_rules = "03412", ("08926", "03584")

    def __init__(
        self, device: Device, info: VkCopyAccelerationStructureToMemoryInfoKHR, on_host: bool
    ) -> None:
        super().__init__(device, info, on_host)
        self.source = self.structure(info.src, "src", "mode-11714")
        self.blob = self.blob_address(
            info.dst.deviceAddress, ("03739", "03732"), ("03740", "03751")
        )
        blob.load_kernels()

    def run(self, team: int) -> None:
        header = self.source.built(f"{self.struct}-src-04959")
        size = blob.serialized_size(header.size)
        self.check_blob_memory(self.blob, size, f"{self.struct}-dst-03561")
        _check_apart(self.source.address, header.size, self.blob, size, self.source)
        handles = handles_of(header).tobytes()
        if self.on_host and header.by_handle:
            # A host program that names bottom levels by their handles gets those back.
            found = ((each, structures_at(self.device, each)) for each in handles_of(header))
            named = (structures[-1].handle if structures else each for each, structures in found)
            handles = array("Q", named).tobytes()
        blob.write_blob(team, self.blob, self.source.address, handles)


class Deserialization(Copy):
    command = "CopyMemoryToAccelerationStructureKHR"
    modes = {vk.COPY_ACCELERATION_STRUCTURE_MODE_DESERIALIZE_KHR: "DESERIALIZE"}
    mode_rule, feature_rules = "03413", ("08927", "03583")

    def __init__(
        self, device: Device, info: VkCopyMemoryToAccelerationStructureInfoKHR, on_host: bool
    ) -> None:
        super().__init__(device, info, on_host)
        self.target = self.structure(info.dst, "dst", "dst-11717")
        self.blob = self.blob_address(
            info.src.deviceAddress, ("03742", "03729"), ("03743", "03750")
        )
        blob.load_kernels()

    def run(self, team: int) -> None:
        target, short = self.target, f"{self.struct}-dst-11716"
        target.check_backed(f"{self.struct}-dst-11717")
        self.check_blob_memory(self.blob, blob.PREFIX_SIZE, short)
        prefix = blob.Prefix.read(self.blob)
        rule = "pInfo-03414"
        try:
            prefix.check_identity()
            rule = "src-04960"
            prefix.check_sizes()
            target.check_room(prefix.structure_size, f"{self.struct}-dst-03746")
            self.check_blob_memory(self.blob, prefix.total_size, short)
            _check_apart(
                target.address, prefix.structure_size, self.blob, prefix.total_size, target
            )
            listed = memory_at(self.blob + blob.PREFIX_SIZE, prefix.handle_count * HANDLE_SIZE)
            handles = array("Q", listed.tobytes())
            addresses = self._map_bottom_levels(handles)
            header = blob.read_body(team, self.blob, prefix, target.address)
        except blob.BadBlob as fault:
            if target.size >= blob.EMPTY_SIZE:
                blob.write_empty(
                    target.address, INSTANCES if target.type == _TOP_LEVEL else TRIANGLES
                )
            raise Misuse(
                f"{self.struct}-{rule}", f"the blob for {target} {fault}", target
            ) from None
        header.by_handle = addresses != handles
        handles_of(header)[:] = addresses

    def _map_bottom_levels(self, handles: "array[int]") -> "array[int]":
        """Takes addresses or handles, and reads no bottom level: they may be filled later."""
        mapping = {}
        for handle in set(handles):
            named = live.get(handle)
            candidates = (
                [named]
                if isinstance(named, AccelerationStructure)
                else structures_at(self.device, handle)
            )
            found = [each for each in candidates if each.type != _TOP_LEVEL]
            if not found or not found[0].buffer.is_backed():
                raise Misuse(
                    f"{self.struct}-src-04960",
                    f"handle {handles.index(handle)} in the blob for {self.target} is {handle:#x}, "
                    "where no bottom-level structure lies; replace each handle with the new "
                    "address of its bottom level before deserializing",
                    self.target,
                )
            mapping[handle] = found[0].publish()
        return array("Q", map(mapping.__getitem__, handles))


@entry
def vkCmdCopyAccelerationStructureKHR(
    commands: CommandBuffer, info: VkCopyAccelerationStructureInfoKHR
) -> None:
    StructureCopy(commands.device, info, on_host=False).record(commands)


@entry
def vkCmdCopyAccelerationStructureToMemoryKHR(
    commands: CommandBuffer, info: VkCopyAccelerationStructureToMemoryInfoKHR
) -> None:
    Serialization(commands.device, info, on_host=False).record(commands)


@entry
def vkCmdCopyMemoryToAccelerationStructureKHR(
    commands: CommandBuffer, info: VkCopyMemoryToAccelerationStructureInfoKHR
) -> None:
    Deserialization(commands.device, info, on_host=False).record(commands)


@entry
def vkCopyAccelerationStructureKHR(
    device: Device, operation: DeferredOperation | None, info: VkCopyAccelerationStructureInfoKHR
) -> int | None:
    copy = StructureCopy(device, info, on_host=True)
    return run_or_defer(operation, copy.name, copy.run)


@entry
def vkCopyAccelerationStructureToMemoryKHR(
    device: Device,
    operation: DeferredOperation | None,
    info: VkCopyAccelerationStructureToMemoryInfoKHR,
) -> int | None:
    copy = Serialization(device, info, on_host=True)
    return run_or_defer(operation, copy.name, copy.run)


@entry
def vkCopyMemoryToAccelerationStructureKHR(
    device: Device,
    operation: DeferredOperation | None,
    info: VkCopyMemoryToAccelerationStructureInfoKHR,
) -> int | None:
    copy = Deserialization(device, info, on_host=True)
    return run_or_defer(operation, copy.name, copy.run)


@entry
def vkGetDeviceAccelerationStructureCompatibilityKHR(
    _: Device, info: VkAccelerationStructureVersionInfoKHR, answer: Pointer[int]
) -> None:
    answer[0] = vk.ACCELERATION_STRUCTURE_COMPATIBILITY_INCOMPATIBLE_KHR
    if read_bytes(info.pVersionData, 2 * vk.UUID_SIZE) == DRIVER_UUID + blob.COMPATIBILITY:
        answer[0] = vk.ACCELERATION_STRUCTURE_COMPATIBILITY_COMPATIBLE_KHR
