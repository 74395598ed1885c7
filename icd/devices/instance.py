"""Instances."""

from collections.abc import Iterable, Sequence

from ...shim import vk
from ...shim.registry import EXTENSION_VERSIONS
from ...shim.structs import (
    Bytes,
    Pointer,
    VkDeviceCreateInfo,
    VkExtensionProperties,
    VkInstanceCreateInfo,
    VkPhysicalDeviceGroupProperties,
)
from ..runtime.dispatch import destroys, entry
from ..runtime.errors import Audience, VulkanError
from ..runtime.objects import Dispatchable
from ..runtime.structs import enumerate_into, items, text
from .features import API_VERSION, INSTANCE_EXTENSIONS
from .unused import note_look


class PhysicalDevice(Dispatchable):
    instance: "Instance"

    def __init__(self, instance: "Instance") -> None:
        super().__init__()
        self.instance = instance


class Instance(Dispatchable, Audience):
    def __init__(self, info: VkInstanceCreateInfo) -> None:
        self.extensions = enabled_extensions(info, INSTANCE_EXTENSIONS)
        Audience.__init__(self)
        Dispatchable.__init__(self)
        self.instance = self
        application = info.pApplicationInfo
        self.version = (application and application.apiVersion) or 1 << 22
        self.physical_device = PhysicalDevice(self)

    def destroy(self) -> None:
        self.physical_device.destroy()
        del self.physical_device, self.instance  # which both lead back here
        super().destroy()


def enabled_extensions(
    info: VkInstanceCreateInfo | VkDeviceCreateInfo, offered: Iterable[str]
) -> frozenset[str]:
    names = frozenset(map(text, items(info.ppEnabledExtensionNames, info.enabledExtensionCount)))
    if missing := names.difference(offered):
        message = f"the driver lacks {', '.join(sorted(missing))}"
        raise VulkanError(vk.ERROR_EXTENSION_NOT_PRESENT, message)
    return names


def list_extensions(
    layer: Bytes, names: Sequence[str], count: Pointer[int], target: VkExtensionProperties
) -> int:
    def fill(listed: VkExtensionProperties, name: str) -> None:
        listed.extensionName, listed.specVersion = name.encode(), EXTENSION_VERSIONS[name]

    return vk.ERROR_LAYER_NOT_PRESENT if layer else enumerate_into(count, target, names, fill)


@entry
def vkCreateInstance(info: VkInstanceCreateInfo) -> Instance:
    return Instance(info)


destroys("vkDestroyInstance")


@entry
def vkEnumerateInstanceVersion(version: Pointer[int]) -> None:
    version[0] = API_VERSION


@entry
def vkEnumerateInstanceExtensionProperties(
    layer: Bytes, count: Pointer[int], target: VkExtensionProperties
) -> int:
    return list_extensions(layer, INSTANCE_EXTENSIONS, count, target)


@entry
def vkEnumeratePhysicalDevices(
    instance: Instance, count: Pointer[int], target: Pointer[int]
) -> int:
    note_look()
    return enumerate_into(count, target, [instance.physical_device.handle])


@entry
def vkEnumeratePhysicalDeviceGroups(
    instance: Instance, count: Pointer[int], target: VkPhysicalDeviceGroupProperties
) -> int:
    def fill(group: VkPhysicalDeviceGroupProperties, only: PhysicalDevice) -> None:
        group.physicalDeviceCount, group.subsetAllocation = 1, False
        group.physicalDevices = [only.handle] + [0] * (vk.MAX_DEVICE_GROUP_SIZE - 1)

    note_look()
    return enumerate_into(count, target, [instance.physical_device], fill)
