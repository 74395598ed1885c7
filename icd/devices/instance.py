"""Instances."""

from collections.abc import Iterable
from typing import Any

from ...shim import vk
from ...shim.registry import EXTENSION_VERSIONS
from ..runtime.dispatch import destroys, entry
from ..runtime.errors import VulkanError
from ..runtime.objects import Dispatchable
from ..runtime.structs import Info, Out, enumerate_into, items, text
from .features import API_VERSION, INSTANCE_EXTENSIONS


class PhysicalDevice(Dispatchable):
    def __init__(self, instance: "Instance") -> None:
        super().__init__()
        self.instance = instance


class Instance(Dispatchable):
    def __init__(self, info: Info) -> None:
        self.extensions = enabled_extensions(info, INSTANCE_EXTENSIONS)
        super().__init__()
        self.instance = self
        application = info.pApplicationInfo
        self.version = (application and application.apiVersion) or 1 << 22
        self.messengers: list[Any] = []
        self.physical_device = PhysicalDevice(self)

    def destroy(self) -> None:
        self.physical_device.destroy()
        super().destroy()


def enabled_extensions(info: Info, offered: Iterable[str]) -> frozenset[str]:
    names = frozenset(map(text, items(info.ppEnabledExtensionNames, info.enabledExtensionCount)))
    if missing := names.difference(offered):
        message = f"the driver lacks {', '.join(sorted(missing))}"
        raise VulkanError(vk.ERROR_EXTENSION_NOT_PRESENT, message)
    return names


def list_extensions(layer: Any, names: Iterable[str], count: Out, target: Out) -> int:
    if layer:
        return vk.ERROR_LAYER_NOT_PRESENT
    listed = [
        {"extensionName": name.encode(), "specVersion": EXTENSION_VERSIONS[name]} for name in names
    ]
    return enumerate_into(count, target, listed)


@entry
def vkCreateInstance(info: Info) -> Instance:
    return Instance(info)


destroys("vkDestroyInstance")


@entry
def vkEnumerateInstanceVersion(version: Out) -> None:
    version[0] = API_VERSION


@entry
def vkEnumerateInstanceExtensionProperties(layer: Any, count: Out, target: Out) -> int:
    return list_extensions(layer, INSTANCE_EXTENSIONS, count, target)


@entry
def vkEnumeratePhysicalDevices(instance: Instance, count: Out, target: Out) -> int:
    return enumerate_into(count, target, [instance.physical_device.handle])


@entry
def vkEnumeratePhysicalDeviceGroups(instance: Instance, count: Out, target: Out) -> int:
    handles = [instance.physical_device.handle] + [0] * (vk.MAX_DEVICE_GROUP_SIZE - 1)
    group = {"physicalDeviceCount": 1, "physicalDevices": handles, "subsetAllocation": False}
    return enumerate_into(count, target, [group])
