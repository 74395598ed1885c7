"""The objects that stand for acceleration structures and micromaps.

Such an object is only a name for a range of a buffer. All state lives in that range.
"""

import struct
from collections.abc import Callable
from typing import ClassVar, Protocol

from ...kernels.bvh.format.layout import (
    ALLOW_COMPACTION,
    MAGIC,
    Header,
    handle_count,
    is_bottom_kind,
)
from ...kernels.language import address_of
from ...shim import vk
from ...shim.structs import (
    VkAccelerationStructureCreateInfo2KHR,
    VkAccelerationStructureCreateInfoKHR,
    VkAccelerationStructureDeviceAddressInfoKHR,
    VkMicromapCreateInfoEXT,
)
from ..devices.device import Device, DeviceChild
from ..devices.offers.sizes import ALIGNMENT
from ..resources.memory import Buffer
from ..resources.ranges import BufferRange
from ..runtime.dispatch import destroys, entry
from ..runtime.errors import Misuse
from ..runtime.objects import required
from ..runtime.parts import Part
from ..runtime.structs import memory_at

TOP_LEVEL = vk.ACCELERATION_STRUCTURE_TYPE_TOP_LEVEL_KHR
BOTTOM_LEVEL = vk.ACCELERATION_STRUCTURE_TYPE_BOTTOM_LEVEL_KHR
GENERIC = vk.ACCELERATION_STRUCTURE_TYPE_GENERIC_KHR
OPACITY_MICROMAP = vk.ACCELERATION_STRUCTURE_TYPE_OPACITY_MICROMAP_KHR

# Each is told what was done, once it is done: "built", "updated", "cloned", "compacted",
# "serialized", "deserialized" or "destroyed"; then to what, and from which source.
observers: "list[Callable[[str, Holder, Holder | None], None]]" = []


def announce(what: str, holder: "Holder", source: "Holder | None" = None) -> None:
    for observer in observers:
        observer(what, holder, source)


class Backing(Protocol):
    @property
    def freed(self) -> bool: ...


class _Unbound:
    freed = True


class Directory(Part[Device]):
    """A device's structures and micromaps. The device's condition guards changes."""

    def __init__(self, _: Device) -> None:
        self.by_address: dict[int, list[Holder]] = {}


class Holder(DeviceChild):
    """What the two kinds of object share."""

    range_rules: ClassVar[tuple[str, str]]  # that its offset is aligned, and that it fits

    def __init__(self, buffer: Buffer, offset: int, size: int, type_: int, captured: int) -> None:
        self.buffer, self.offset, self.size, self.type = buffer, offset, size, type_
        if offset % ALIGNMENT:
            buffer.device.warn(
                self.range_rules[0], f"offset {offset} is no multiple of {ALIGNMENT}"
            )
        if offset + size > buffer.size:
            message = f"{buffer} has {buffer.size} bytes, not {offset} + {size}"
            raise Misuse(self.range_rules[1], message, buffer)
        super().__init__(buffer.device)
        self.listed, self.address = False, captured or buffer.address + offset
        self.backing: Backing = _Unbound()  # until it is published
        self.place = b""  # its address and size, for kernels
        self.publish()

    def publish(self) -> int:
        """Lets handle lists name it. Its buffer may be bound only after it is created."""
        buffer = self.buffer
        if not self.listed and (
            backing := buffer if type(buffer) is BufferRange else buffer.memory
        ):
            self.listed, self.address = True, buffer.address + self.offset
            self.backing, self.place = backing, struct.pack("=2Q", self.address, self.size)
            with self.device.changed:
                self.device.parts[Directory].by_address.setdefault(self.address, []).append(self)
        return self.address

    def destroy(self) -> None:
        announce("destroyed", self)
        if self.listed:
            with self.device.changed:
                listed = self.device.parts[Directory].by_address
                listed[self.address].remove(self)
                if not listed[self.address]:
                    del listed[self.address]
        super().destroy()

    def check_backed(self, vuid: str) -> None:
        self.publish()
        if self.backing.freed:
            raise Misuse(vuid, f"the buffer of {self} is not bound to memory", self, self.buffer)

    def check_room(self, size: int, vuid: str) -> None:
        if self.size < size:
            raise Misuse(
                vuid, f"{self} is too small: it has {self.size} bytes and needs {size}", self
            )

    def is_built(self) -> bool:
        """Of one that is backed."""
        return bool(self.size >= Header.SIZE and Header.view(self.address).magic == MAGIC)

    def built(self, vuid: str) -> Header:
        """The header of what it holds."""
        self.check_backed(vuid)
        if not self.is_built():
            raise Misuse(vuid, f"{self} was never built", self)
        header = Header.view(self.address)
        self.check_room(header.size, vuid)
        return header

    def compacted_size(self, header: Header, vuid: str) -> int:
        if not header.flags & ALLOW_COMPACTION:
            raise Misuse(vuid, f"{self} was built without ALLOW_COMPACTION", self)
        return int(header.compact_size)


class AccelerationStructure(Holder):
    """Under VK_KHR_opacity_micromap, it may hold a micromap."""

    range_rules = (
        "VkAccelerationStructureCreateInfoKHR-offset-03734",
        "VkAccelerationStructureCreateInfoKHR-offset-03616",
    )


class Micromap(Holder):
    range_rules = ("VkMicromapCreateInfoEXT-offset-07438", "VkMicromapCreateInfoEXT-offset-07437")


def handles_of(header: Header) -> memoryview:
    """The addresses of a top level's bottom levels, or a bottom level's micromaps, in place."""
    return memory_at(address_of(header) + header.handles, 8 * handle_count(header)).cast("Q")


def structures_at(device: Device, start: int) -> list[Holder]:
    """A structure whose memory was freed lies nowhere, whatever has its address now."""
    listed = device.parts[Directory].by_address.get(start, [])
    return [each for each in listed[:] if not each.backing.freed]


def is_bottom_level(holder: Holder) -> bool:
    holder.publish()
    if holder.backing.freed or holder.size < Header.SIZE:
        return False
    header = Header.view(holder.address)
    return bool(header.magic == MAGIC and is_bottom_kind(header.kind))


destroys("vkDestroyAccelerationStructureKHR", "vkDestroyMicromapEXT")


@entry
def vkCreateAccelerationStructureKHR(
    device: Device, info: VkAccelerationStructureCreateInfoKHR
) -> AccelerationStructure:
    buffer, captured = required(Buffer, info.buffer), info.deviceAddress
    structure = AccelerationStructure(buffer, info.offset, info.size, info.type, captured)
    if captured and captured != structure.address:
        # Programs older than this rule go on to ask for the address, and so still work.
        message = (
            f"vkCreateAccelerationStructureKHR: the memory of {buffer} was not replayed, "
            f"so the structure lies at {structure.address:#x} and not at {captured:#x}"
        )
        device.warn("VkAccelerationStructureCreateInfoKHR-deviceAddress-09490", message, buffer)
    return structure


@entry
def vkCreateAccelerationStructure2KHR(
    device: Device, info: VkAccelerationStructureCreateInfo2KHR
) -> AccelerationStructure:
    feature, rule = "deviceAddressCommands", "VkAccelerationStructureCreateInfo2KHR-addressRange-"
    device.require(feature, f"vkCreateAccelerationStructure2KHR-{feature}-13086")
    buffer = BufferRange(device, info.addressRange)
    if not buffer.size:
        raise Misuse(rule + "11608", "the address range is empty")
    if buffer.address % ALIGNMENT:
        device.warn(
            rule + "11605", f"the address {buffer.address:#x} is no multiple of {ALIGNMENT}"
        )
    return AccelerationStructure(buffer, 0, buffer.size, info.type, 0)


@entry
def vkCreateMicromapEXT(device: Device, info: VkMicromapCreateInfoEXT) -> Micromap:
    device.require("micromap", "vkCreateMicromapEXT-micromap-11615")
    buffer = required(Buffer, info.buffer)
    return Micromap(buffer, info.offset, info.size, OPACITY_MICROMAP, info.deviceAddress)


@entry
def vkGetAccelerationStructureDeviceAddressKHR(
    _: Device, info: VkAccelerationStructureDeviceAddressInfoKHR
) -> int:
    return required(AccelerationStructure, info.accelerationStructure).publish()
