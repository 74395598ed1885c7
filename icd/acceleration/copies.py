"""Cloning, compacting, serializing and deserializing.

Each command gets the address of its info. An `add` runs thousands of times in a row, so it calls
nothing of ours unless there is something to explain.
"""

from array import array
from typing import ClassVar

from ...kernels.bulk import copy_memory
from ...kernels.bvh.batches.copies import (
    copy_structures,
    deserialize_structures,
    serialize_structures,
)
from ...kernels.bvh.copying.checksum import copy_and_sum
from ...kernels.bvh.copying.compact import compact_structure
from ...kernels.bvh.copying.validate import read_structure
from ...kernels.bvh.format.layout import INSTANCES, TRIANGLES, Header
from ...kernels.bvh.format.micromaps import MICROMAP
from ...kernels.language.library import Exported
from ...kernels.settings import settings
from ...shim import vk
from ...shim.structs import (
    VkCopyAccelerationStructureInfoKHR,
    VkCopyAccelerationStructureToMemoryInfoKHR,
    VkCopyMemoryToAccelerationStructureInfoKHR,
)
from ..devices.device import Device
from ..execution.commands import CommandBuffer
from ..execution.deferred import DeferredOperation
from ..runtime.dispatch import entry
from ..runtime.errors import Misuse
from ..runtime.objects import find
from ..runtime.structs import MEMORY, reader
from . import blob
from .copying import Copy, places_of, run_of, words
from .structures import (
    BOTTOM_LEVEL,
    GENERIC,
    OPACITY_MICROMAP,
    TOP_LEVEL,
    AccelerationStructure,
    Holder,
    announce,
    handles_of,
    structures_at,
)

_FEATURES = "accelerationStructure", "accelerationStructureHostCommands"
_MEMBERS = "sType", "src", "dst", "mode"
_read_copy = reader(VkCopyAccelerationStructureInfoKHR, *_MEMBERS)
_read_serialization = reader(VkCopyAccelerationStructureToMemoryInfoKHR, *_MEMBERS)
_read_deserialization = reader(VkCopyMemoryToAccelerationStructureInfoKHR, *_MEMBERS)


class StructureCopy(Copy[Holder, Holder]):
    command, features = "CopyAccelerationStructureKHR", _FEATURES
    together: ClassVar[Exported | None] = copy_structures
    modes = {
        vk.COPY_ACCELERATION_STRUCTURE_MODE_CLONE_KHR: "CLONE",
        vk.COPY_ACCELERATION_STRUCTURE_MODE_COMPACT_KHR: "COMPACT",
    }
    struct_rules = {
        "mode": "mode-03410",
        "src bound": "buffer-03718",
        "dst bound": "buffer-03719",
        "compactable": "src-03411",
        "room to clone": "mode-12418",
        "room to compact": "mode-12419",
        "apart": "dst-07791",
    }
    command_rules = {
        "feature": ("accelerationStructure-08925", "accelerationStructureHostCommands-03582"),
        "built": ("src-11633", "src-11586"),
    }

    def add(self, info: int) -> None:
        type_, src, dst, mode = _read_copy(MEMORY, info)
        if type_ != self.type or mode not in self.valid_modes:
            raise self.refuse(type_, mode)
        source, target = find(src), find(dst)
        if type(source) is not self.wanted or source.backing.freed:
            source = self.holder(src, "src")
        if type(target) is not self.wanted or target.backing.freed:
            target = self.holder(dst, "dst")
        self.sources.append(source)
        self.targets.append(target)
        self.compacts.append(mode)  # cloning is 0, for micromaps too

    def load_kernels(self) -> None:
        copy_memory.load()
        if self.holder_type is AccelerationStructure and any(self.compacts):
            compact_structure.load()

    def columns(self) -> dict[str, bytes] | None:
        if (sources := places_of(self.sources)) and (targets := places_of(self.targets)):
            return {"sources": sources, "targets": targets, "compacts": bytes(self.compacts)}
        return None

    def run(self, team: int, source: Holder, target: Holder, compacts: bool) -> None:
        if not compacts and self._is_before_the_first_frame(source):
            message = f"{source} was never built, so cloning it leaves {target} as it is"
            self.device.warn(self.vuid("built"), f"{self.name}: {message}", source, target)
            return
        header = source.built(self.vuid("built"))
        size = source.compacted_size(header, self.vuid("compactable")) if compacts else header.size
        target.check_backed(self.vuid("dst bound"))
        target.check_room(size, self.vuid("room to compact" if compacts else "room to clone"))
        self.check_apart(source.address, header.size, target.address, size, source, target)
        if not compacts or header.packed:
            copy_memory(team, target.address, source.address, size)
        elif header.kind == MICROMAP:
            from ...kernels.bvh.micromaps.copying import compact_micromap

            compact_micromap(team, source.address, target.address)
        else:
            compact_structure(team, source.address, target.address)
        announce("compacted" if compacts else "cloned", target, source)

    def _is_before_the_first_frame(self, source: Holder) -> bool:
        """Renderers clone the last frame's top level, even before there is one, and GPUs go on."""
        if source.type != TOP_LEVEL or self.on_host or settings().check:
            return False
        return not source.backing.freed and not source.is_built()


class Serialization(Copy[Holder, int]):
    command, features = "CopyAccelerationStructureToMemoryKHR", _FEATURES
    together: ClassVar[Exported | None] = serialize_structures
    modes = {vk.COPY_ACCELERATION_STRUCTURE_MODE_SERIALIZE_KHR: "SERIALIZE"}
    struct_rules = {
        "mode": "mode-03412",
        "src bound": "mode-11714",
        "built": "src-04959",
        "blob room": "dst-03561",
    }
    command_rules = {
        "feature": ("accelerationStructure-08926", "accelerationStructureHostCommands-03584"),
        "blob valid": ("pInfo-03739", "pInfo-03732"),
        "blob aligned": ("pInfo-03740", "pInfo-03751"),
    }

    def add(self, info: int) -> None:
        type_, src, start, mode = _read_serialization(MEMORY, info)
        if type_ != self.type or mode not in self.valid_modes:
            raise self.refuse(type_, mode)
        source = find(src)
        if type(source) is not self.wanted or source.backing.freed:
            source = self.holder(src, "src")
        if start % self.alignment:
            self.warn_of_alignment(start, source)
        self.sources.append(source)
        self.targets.append(start)

    def load_kernels(self) -> None:
        copy_and_sum.load()

    def columns(self) -> dict[str, bytes] | None:
        sources = places_of(self.sources)
        return {"sources": sources, "blobs": words(self.targets)} if sources else None

    def run(self, team: int, source: Holder, target: int, _: bool) -> None:
        header = source.built(self.vuid("built"))
        size = blob.serialized_size(header)
        self.check_blob_memory(target, size)
        self.check_apart(source.address, header.size, target, size, source)
        handles = handles_of(header).tobytes()
        if self.on_host and header.by_handle:
            # A host program that names bottom levels by their handles gets those back.
            found = ((each, structures_at(self.device, each)) for each in handles_of(header))
            named = (structures[-1].handle if structures else each for each, structures in found)
            handles = array("Q", named).tobytes()
        blob.write_blob(team, target, source.address, handles, self.in_blocks)
        announce("serialized", source)


class Deserialization(Copy[int, Holder]):
    command, features = "CopyMemoryToAccelerationStructureKHR", _FEATURES
    together: ClassVar[Exported | None] = deserialize_structures
    modes = {vk.COPY_ACCELERATION_STRUCTURE_MODE_DESERIALIZE_KHR: "DESERIALIZE"}
    struct_rules = {
        "mode": "mode-03413",
        "dst bound": "dst-11717",
        "compatible": "pInfo-03414",
        "sound": "src-04960",
        "room": "dst-03746",
        "blob room": "dst-11716",
        "micromaps": "dst-11585",
    }
    command_rules = {
        "feature": ("accelerationStructure-08927", "accelerationStructureHostCommands-03583"),
        "blob valid": ("pInfo-03742", "pInfo-03729"),
        "blob aligned": ("pInfo-03743", "pInfo-03750"),
    }

    def add(self, info: int) -> None:
        type_, start, dst, mode = _read_deserialization(MEMORY, info)
        if type_ != self.type or mode not in self.valid_modes:
            raise self.refuse(type_, mode)
        target = find(dst)
        if type(target) is not self.wanted or target.backing.freed:
            target = self.holder(dst, "dst")
        if start % self.alignment:
            self.warn_of_alignment(start, target)
        self.sources.append(start)
        self.targets.append(target)

    def load_kernels(self) -> None:
        read_structure.load()

    def columns(self) -> dict[str, bytes] | None:
        targets = places_of(self.targets)
        if not targets or OPACITY_MICROMAP in [target.type for target in self.targets]:
            return None
        return {"blobs": words(self.sources), "targets": targets}

    def run(self, team: int, source: int, target: Holder, _: bool) -> None:
        target.check_backed(self.vuid("dst bound"))
        self.check_blob_memory(source, blob.PREFIX_SIZE)
        prefix, rule = blob.Prefix.read(source), "compatible"
        try:
            prefix.check_identity()
            rule = "sound"
            prefix.check_sizes()
            target.check_room(prefix.structure_size, self.vuid("room"))
            self.check_blob_memory(source, prefix.total_size)
            self.check_apart(
                target.address, prefix.structure_size, source, prefix.total_size, target
            )
            listed = prefix.handles(source)
            handles = array("Q", MEMORY[listed.start : listed.stop].tobytes())
            addresses = self._map(handles, target, prefix)
            header = blob.read_body(team, source, prefix, target.address)
            _check_kind(header, target)
            if len(handles_of(header)) != len(addresses):
                raise blob.BadBlob("was changed while it was being read")
        except blob.BadBlob as fault:
            kind = {TOP_LEVEL: INSTANCES, OPACITY_MICROMAP: MICROMAP}.get(target.type, TRIANGLES)
            if target.size >= (Header.SIZE if kind == MICROMAP else blob.EMPTY_SIZE):
                blob.write_empty(target.address, kind)
            raise Misuse(self.vuid(rule), f"the blob for {target} {fault}", target) from None
        header.by_handle = addresses != handles and any(map(find, handles))
        handles_of(header)[:] = addresses
        announce("deserialized", target)

    def _map(self, handles: "array[int]", target: Holder, prefix: blob.Prefix) -> "array[int]":
        """Takes addresses or handles, and reads nothing that they name: it may be filled later."""
        are_micromaps = prefix.has_block
        mapping = {0: 0} if are_micromaps else {}
        types = GENERIC, OPACITY_MICROMAP if are_micromaps else BOTTOM_LEVEL
        for handle in set(handles) - mapping.keys():
            named = find(handle)
            start = named.publish() if isinstance(named, Holder) else handle
            found = structures_at(self.device, start)
            if any(each.type in types and each.size >= Header.SIZE for each in found):
                mapping[handle] = start
            elif are_micromaps and not self._must_relocate_micromaps(prefix):
                mapping[handle] = 0  # until an update brings the micromap
            else:
                what, own = "bottom-level structure", "bottom level"
                if are_micromaps:
                    what = own = "micromap"
                raise Misuse(
                    self.vuid("micromaps" if are_micromaps else "sound"),
                    f"handle {handles.index(handle)} in the blob for {target} is {handle:#x}, "
                    f"where no {what} lies; replace each handle with the new "
                    f"address of its {own} before deserializing",
                    target,
                )
        return array("Q", map(mapping.__getitem__, handles))

    def _must_relocate_micromaps(self, prefix: blob.Prefix) -> bool:
        """The EXT form knows of no addresses in a bottom level's blob."""
        return bool(prefix.listed) and "VK_EXT_opacity_micromap" not in self.device.extensions


def _check_kind(header: Header, target: Holder) -> None:
    if header.kind == MICROMAP and target.type not in (OPACITY_MICROMAP, GENERIC):
        raise blob.BadBlob("holds a micromap, and not an acceleration structure")
    if header.kind != MICROMAP and target.type == OPACITY_MICROMAP:
        raise blob.BadBlob("holds an acceleration structure, and not a micromap")


@entry
def vkCmdCopyAccelerationStructureKHR(commands: CommandBuffer, info: int) -> None:
    run_of(commands, StructureCopy).add(info)


@entry
def vkCmdCopyAccelerationStructureToMemoryKHR(commands: CommandBuffer, info: int) -> None:
    run_of(commands, Serialization).add(info)


@entry
def vkCmdCopyMemoryToAccelerationStructureKHR(commands: CommandBuffer, info: int) -> None:
    run_of(commands, Deserialization).add(info)


@entry
def vkCopyAccelerationStructureKHR(
    device: Device, operation: DeferredOperation | None, info: int
) -> int | None:
    return StructureCopy.run_on_host(device, operation, info)


@entry
def vkCopyAccelerationStructureToMemoryKHR(
    device: Device,
    operation: DeferredOperation | None,
    info: int,
) -> int | None:
    return Serialization.run_on_host(device, operation, info)


@entry
def vkCopyMemoryToAccelerationStructureKHR(
    device: Device,
    operation: DeferredOperation | None,
    info: int,
) -> int | None:
    return Deserialization.run_on_host(device, operation, info)
