"""The driver's side of the loader interface: finding commands by name."""

import ctypes
from functools import cache
from importlib import import_module
from typing import Any

from ..kernels.settings import settings
from ..shim._bridge import ffi, lib
from ..shim.registry import COMMANDS
from .devices.instance import PhysicalDevice
from .runtime.dispatch import entry, entry_point
from .runtime.objects import Object, live
from .runtime.structs import Info, address, text

# A process that only lists devices imports none of the second group.
_INSTANCE_MODULES = (
    "devices.physical_device",
    "devices.formats",
    "devices.debug",
    "presentation.surfaces",
)
_DEVICE_MODULES = (
    "devices.device",
    *("resources.memory", "resources.images", "resources.views"),
    *("execution.commands", "execution.queues", "execution.sync", "execution.queries"),
    "execution.deferred",
    *("acceleration.structures", "acceleration.builds", "acceleration.copies"),
    *("descriptors.layouts", "descriptors.sets", "descriptors.updates"),
    *("transfer.buffers", "transfer.images"),
    *("pipelines.shaders", "pipelines.pipeline", "pipelines.compute"),
    *("ray_tracing.pipelines", "ray_tracing.launches"),
    *("graphics.rendering", "graphics.passes", "graphics.pipelines", "graphics.state"),
    "graphics.draws",
    "presentation.swapchains",
)
_DEVICE_HANDLES = ("VkDevice", "VkQueue", "VkCommandBuffer")


@cache
def load_device_modules() -> None:
    for name in _DEVICE_MODULES:
        import_module(f"{__package__}.{name}")


@entry
def vkCreateDevice(physical_device: PhysicalDevice, info: Info) -> Object:
    load_device_modules()
    from .devices.device import Device
    from .execution.queues import create_queues

    device = Device(physical_device, info)
    create_queues(device, info)
    return device


@entry
def vkGetInstanceProcAddr(_: Any, name: Any) -> Any:
    """The loader hides the commands of instance extensions that are not enabled."""
    name = text(name)
    if name not in COMMANDS:
        return None
    if COMMANDS[name][2] in _DEVICE_HANDLES and not entry_point(name):
        load_device_modules()
    return entry_point(name)


@entry
def vkGetDeviceProcAddr(device: Any, name: Any) -> Any:
    name = text(name)
    if name not in COMMANDS or COMMANDS[name][2] not in _DEVICE_HANDLES:
        return None
    return None if device.available.isdisjoint(COMMANDS[name][4]) else entry_point(name)


def _physical_device_command(_: int, name: Any) -> Any:
    name = text(name)
    known = name in COMMANDS and COMMANDS[name][2] == "VkPhysicalDevice"
    return (known and entry_point(name)) or ffi.NULL


@cache
def _table() -> Any:
    for name in _INSTANCE_MODULES:
        import_module(f"{__package__}.{name}")
    ffi.def_extern(name="physical_device_command")(_physical_device_command)
    table = ffi.new("void *[]", [entry_point("vkGetInstanceProcAddr"), lib.physical_device_command])
    # A host that shuts its interpreter down must not free what queued work is still using.
    ctypes.pythonapi.Py_IncRef(ctypes.py_object((table, live)))
    return table


def start() -> int:
    """Gives the address of the two look-ups that front.c passes calls on to."""
    settings()  # a bad value is best reported now
    return address(_table())
