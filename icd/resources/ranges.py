"""Ranges of device addresses, which commands take in place of buffers."""

from ...shim._bridge import ffi
from ...shim.structs import VkDeviceAddressRangeKHR, VkStridedDeviceAddressRangeKHR
from ..devices.device import Device
from ..runtime.errors import Misuse
from .holes import Holes
from .memory import Buffer


class BufferRange(Buffer):
    """Stands in for a buffer that is just this range. It has no handle."""

    def __init__(
        self,
        device: Device,
        given: VkDeviceAddressRangeKHR | VkStridedDeviceAddressRangeKHR,
        is_bound: bool = False,
    ) -> None:
        """If it `is_bound` for what may be read, it may reach past its buffer, and is cut."""
        self.device, self.instance, self.handle = device, device.instance, 0
        self.address, self.size = given.address, given.size
        self.has_holes = bool(Holes.in_use)
        if self.size and not device.buffers.holds(self.address, self.size):
            vuid = "VkDeviceAddressRangeKHR-address-11365"
            message = f"{self} does not lie in a live buffer"
            if not (is_bound and device.buffers.holds(self.address, 1)):
                raise Misuse(vuid, message)
            device.warn(vuid, message)
            self.size = device.buffers.end_of(self.address, 1) - self.address

    @property
    def freed(self) -> bool:
        return bool(self.size) and not self.device.allocations.holds(self.address, self.size)

    def is_backed(self) -> bool:
        return not self.freed

    def __str__(self) -> str:
        return f"the range of {self.size} bytes at {self.address:#x}"


def range_at(device: Device, address: int, size: int, is_bound: bool = False) -> BufferRange:
    given: VkDeviceAddressRangeKHR = ffi.new(f"{VkDeviceAddressRangeKHR} *", (address, size))
    return BufferRange(device, given, is_bound)
