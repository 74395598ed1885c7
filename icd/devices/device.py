"""Logical devices."""

import time
from collections.abc import Callable

from ...kernels.process.lifetime import add_user, remove_user
from ...kernels.process.locks import new_condition
from ...shim import vk
from ...shim.structs import Pointer, VkDeviceCreateInfo
from ..runtime.addresses import AddressMap
from ..runtime.dispatch import destroys, entry
from ..runtime.errors import VulkanError, log, note_fault, report
from ..runtime.objects import Dispatchable, Object
from ..runtime.parts import Parts
from .demands import Demands
from .features import API_VERSION
from .instance import Instance, PhysicalDevice
from .unused import note_attempt


class Device(Dispatchable):
    instance: Instance

    def __init__(self, physical_device: PhysicalDevice, info: VkDeviceCreateInfo) -> None:
        note_attempt()
        demands = Demands(info)
        if refusal := demands.refusal():
            raise refusal
        self.extensions, self.features = demands.extensions, demands.features
        super().__init__()
        self.instance = physical_device.instance
        minor = min(self.instance.version, API_VERSION) >> 12 & 0x3FF
        versions = {f"1.{each}" for each in range(minor + 1)}
        self.available = self.extensions | self.instance.extensions | versions

        # Guards every fence, semaphore, event, query and queue of the device.
        self.changed = new_condition()
        self.lost = False
        self.poll_seconds = 0.0  # how often a wait looks, once others can end it in silence
        self.warned: set[str] = set()
        self.allocations = AddressMap()
        self.buffers = AddressMap()
        self.parts = Parts(self)
        add_user(self)

    def destroy(self) -> None:
        self.parts.close()
        remove_user(self)
        super().destroy()

    def warn(self, vuid: str, message: str, *objects: Object) -> None:
        """Tells once of a broken rule, where it is safe to go on."""
        if vuid not in self.warned:
            self.warned.add(vuid)
            log(self.instance, "warning", message, objects, vuid and f"VUID-{vuid}")

    def require(self, feature: str, vuid: str) -> None:
        if feature not in self.features:
            self.warn(vuid, f"the {feature} feature is used, but is not enabled", self)

    def lose(self, command: str, error: BaseException) -> None:
        """Reports why, stops all queues and ends every wait."""
        if not self.lost:
            note_fault()
            report(self.instance, f"device lost in {command}", error)
        with self.changed:
            self.lost = True
            self.changed.notify_all()

    def wait(self, ready: Callable[[], object], nanoseconds: int | None = None) -> int:
        """Waits until `ready`, which is called under the lock. Raises if the device is lost."""
        deadline = None if nanoseconds is None else time.monotonic() + nanoseconds * 1e-9
        with self.changed:
            while not self.lost:
                if ready():
                    return vk.SUCCESS
                left = None if deadline is None else deadline - time.monotonic()
                if left is not None and left <= 0:
                    return vk.TIMEOUT
                self.changed.wait(min(filter(None, (left, self.poll_seconds)), default=None))
        raise VulkanError(vk.ERROR_DEVICE_LOST)

    def change(self, target: object, attribute: str, value: object) -> None:
        """Sets something that a thread may be waiting for."""
        with self.changed:
            setattr(target, attribute, value)
            self.changed.notify_all()


class DeviceChild(Object):
    instance: Instance

    def __init__(self, device: Device) -> None:
        self.device, self.instance = device, device.instance
        super().__init__()


destroys("vkDestroyDevice")


@entry
def vkGetDeviceGroupPeerMemoryFeatures(
    _: Device, heap: int, local: int, remote: int, features: Pointer[int]
) -> None:
    features[0] = 0xF  # every kind of access
