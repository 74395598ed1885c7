"""Private data slots."""

from weakref import WeakKeyDictionary

from ...shim.structs import Pointer, VkPrivateDataSlotCreateInfo
from ..runtime.dispatch import destroys, entry
from ..runtime.objects import Object, required
from .device import Device, DeviceChild


class PrivateDataSlot(DeviceChild):
    def __init__(self, device: Device) -> None:
        super().__init__(device)
        # By object, since a later one may get the same handle.
        self.values: WeakKeyDictionary[Object, int] = WeakKeyDictionary()


destroys("vkDestroyPrivateDataSlot")


@entry
def vkCreatePrivateDataSlot(device: Device, _: VkPrivateDataSlotCreateInfo) -> PrivateDataSlot:
    return PrivateDataSlot(device)


@entry
def vkSetPrivateData(_: Device, kind: int, handle: int, slot: PrivateDataSlot, value: int) -> None:
    slot.values[required(Object, handle)] = value


@entry
def vkGetPrivateData(
    _: Device, kind: int, handle: int, slot: PrivateDataSlot, value: Pointer[int]
) -> None:
    value[0] = slot.values.get(required(Object, handle), 0)
