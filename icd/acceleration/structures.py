"""Acceleration structure objects, and the queries on them.

The object is only a name for a range of a buffer. All state lives in that range.
"""

import sys
from collections.abc import Callable

from ...kernels.bvh.format.layout import ALLOW_COMPACTION, INSTANCES, MAGIC, Header, handle_count
from ...kernels.language import address_of
from ...shim import vk
from ...shim.structs import (
    Bytes,
    VkAccelerationStructureCreateInfoKHR,
    VkAccelerationStructureDeviceAddressInfoKHR,
)
from ..devices.device import Device
from ..devices.offers.sizes import ALIGNMENT
from ..execution.commands import CommandBuffer, Execution
from ..execution.queries import QueryPool
from ..resources.memory import Buffer
from ..runtime.dispatch import destroys, entry
from ..runtime.errors import Misuse
from ..runtime.objects import DeviceChild, required
from ..runtime.structs import address, memory_at
from .blob import serialized_size

# Each is told what was done to which structure, once that is done: "built", "updated", "cloned",
# "compacted", "serialized" or "deserialized".
observers: "list[Callable[[str, AccelerationStructure], None]]" = []


class AccelerationStructure(DeviceChild):
    def __init__(self, device: Device, info: VkAccelerationStructureCreateInfoKHR) -> None:
        self.buffer = required(Buffer, info.buffer)
        self.offset, self.size, self.type = info.offset, info.size, info.type
        rule = "VkAccelerationStructureCreateInfoKHR-offset-"
        if self.offset % ALIGNMENT:
            device.warn(rule + "03734", f"offset {self.offset} is no multiple of {ALIGNMENT}")
        if self.offset + self.size > self.buffer.size:
            message = f"{self.buffer} has {self.buffer.size} bytes, not {self.offset} + {self.size}"
            raise Misuse(rule + "03616", message, self.buffer)
        if info.deviceAddress and self.buffer.memory and info.deviceAddress != self.address:
            # Programs older than this rule go on to ask for the address, and so still work.
            message = (
                f"vkCreateAccelerationStructureKHR: the memory of {self.buffer} was not replayed, "
                f"so the structure lies at {self.address:#x} and not at {info.deviceAddress:#x}"
            )
            vuid = "VkAccelerationStructureCreateInfoKHR-deviceAddress-09490"
            device.warn(vuid, message, self.buffer)
        super().__init__(device)
        self.listed, self.captured = False, info.deviceAddress
        self.publish()

    @property
    def address(self) -> int:
        return self.buffer.address + self.offset

    def publish(self) -> int:
        """Lets handle lists name it. Its buffer may be bound only after it is created."""
        if self.buffer.memory and not self.listed:
            self.listed = True
            with self.device.changed:
                self.device.structures.setdefault(self.address, []).append(self)
        return self.address if self.buffer.memory else self.captured or self.address

    def destroy(self) -> None:
        if self.listed:
            with self.device.changed:
                self.device.structures[self.address].remove(self)
                if not self.device.structures[self.address]:
                    del self.device.structures[self.address]
        super().destroy()

    def check_backed(self, vuid: str) -> None:
        if not self.buffer.is_backed():
            raise Misuse(vuid, f"the buffer of {self} is not bound to memory", self, self.buffer)

    def check_room(self, size: int, vuid: str) -> None:
        if self.size < size:
            raise Misuse(
                vuid, f"{self} is too small: it has {self.size} bytes and needs {size}", self
            )

    def built(self, vuid: str) -> Header:
        """The header of the structure that it holds."""
        self.check_backed(vuid)
        header = Header.view(self.address)
        if self.size < Header.SIZE or header.magic != MAGIC:
            raise Misuse(vuid, f"{self} was never built", self)
        self.check_room(header.size, vuid)
        return header

    def compacted_size(self, header: Header, vuid: str) -> int:
        if not header.flags & ALLOW_COMPACTION:
            raise Misuse(vuid, f"{self} was built without ALLOW_COMPACTION", self)
        return int(header.compact_size)


def handles_of(header: Header) -> memoryview:
    """The bottom-level addresses of a top level, in place."""
    return memory_at(address_of(header) + header.handles, 8 * handle_count(header)).cast("Q")


def structures_at(device: Device, start: int) -> list[AccelerationStructure]:
    """A structure whose memory was freed lies nowhere, whatever has its address now."""
    return [each for each in device.structures.get(start, [])[:] if each.buffer.is_backed()]


def is_bottom_level(device: Device, start: int) -> bool:
    if not device.allocations.holds(start, Header.SIZE):
        return False
    header = Header.view(start)
    is_one = header.magic == MAGIC and header.kind != INSTANCES
    return is_one and device.allocations.holds(start, header.size)


destroys("vkDestroyAccelerationStructureKHR")


@entry
def vkCreateAccelerationStructureKHR(
    device: Device, info: VkAccelerationStructureCreateInfoKHR
) -> AccelerationStructure:
    return AccelerationStructure(device, info)


@entry
def vkGetAccelerationStructureDeviceAddressKHR(
    _: Device, info: VkAccelerationStructureDeviceAddressInfoKHR
) -> int:
    return required(AccelerationStructure, info.accelerationStructure).publish()


def _measure(command: str, structure: AccelerationStructure, query: int, unbuilt: str) -> int:
    header = structure.built(f"{command}-pAccelerationStructures-{unbuilt}")
    match query:
        case vk.QUERY_TYPE_ACCELERATION_STRUCTURE_COMPACTED_SIZE_KHR:
            return structure.compacted_size(header, f"{command}-accelerationStructures-03431")
        case vk.QUERY_TYPE_ACCELERATION_STRUCTURE_SERIALIZATION_SIZE_KHR:
            return serialized_size(header.size)
        case vk.QUERY_TYPE_ACCELERATION_STRUCTURE_SERIALIZATION_BOTTOM_LEVEL_POINTERS_KHR:
            return handle_count(header)
        case vk.QUERY_TYPE_ACCELERATION_STRUCTURE_SIZE_KHR:
            return int(header.size)
    raise Misuse(f"{command}-queryType-06742", f"query type {query} does not apply to structures")


@entry
def vkWriteAccelerationStructuresPropertiesKHR(
    device: Device,
    structures: list[AccelerationStructure],
    query: int,
    size: int,
    data: Bytes,
    stride: int,
) -> None:
    command = "vkWriteAccelerationStructuresPropertiesKHR"
    feature = "accelerationStructureHostCommands"
    device.require(feature, f"{command}-{feature}-03585")
    if size < max(len(structures) * stride, 8):
        message = f"{size} bytes cannot hold {len(structures)} results {stride} apart"
        raise Misuse(f"{command}-dataSize-03452", message)
    values = [_measure(command, structure, query, "11591") for structure in structures]
    for index, value in enumerate(values):
        memory_at(address(data) + index * stride, 8)[:] = value.to_bytes(8, sys.byteorder)


_WRITE = "vkCmdWriteAccelerationStructuresPropertiesKHR"


def _write_queries(
    _: Execution, structures: list[AccelerationStructure], pool: QueryPool, first: int
) -> None:
    pool.write(first, [_measure(_WRITE, each, pool.type, "11684") for each in structures])


@entry
def vkCmdWriteAccelerationStructuresPropertiesKHR(
    commands: CommandBuffer,
    structures: list[AccelerationStructure],
    query: int,
    pool: QueryPool,
    first: int,
) -> None:
    commands.device.require("accelerationStructure", f"{_WRITE}-accelerationStructure-08924")
    if pool.type != query:
        raise Misuse(f"{_WRITE}-queryPool-02493", f"{pool} is for another type of query", pool)
    pool.check_range(first, len(structures), f"{_WRITE}-query-04880")
    commands.record(_WRITE, _write_queries, structures, pool, first)
