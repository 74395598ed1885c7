"""The driver's side of the loader interface: finding commands by name."""

import os
from importlib import import_module
from typing import TYPE_CHECKING

from ..kernels.process.lifetime import keep_forever
from ..kernels.process.locks import new_reentrant_lock
from ..kernels.process.memos import cache
from ..kernels.settings import settings
from ..shim._bridge import ffi, lib
from ..shim.commands import Command, command_named
from ..shim.registry import COMMANDS
from ..shim.structs import Bytes, VkDeviceCreateInfo
from .devices.features import OFFERED
from .devices.instance import Instance, PhysicalDevice
from .runtime.dispatch import entry, entry_point, functions
from .runtime.objects import Object, live
from .runtime.structs import address, text

if TYPE_CHECKING:
    from .devices.device import Device

# A process that only lists devices imports none of the second group.
_INSTANCE_MODULES = (
    "devices.physical_device",
    "devices.clocks",
    "devices.formats",
    "devices.debug",
    "presentation.surfaces",
)
_unloaded = """devices resources execution descriptors pipelines transfer graphics presentation
acceleration ray_tracing""".split()
_HINTS = {
    "AccelerationStructure": "acceleration",
    "Ray": "ray_tracing",
    "Swapchain": "presentation",
}
_loading = new_reentrant_lock()
# In the names of commands that come with an offered extension only beside one that is not.
_NEED_MORE = ("ConditionalRendering", "TransformFeedback", "ByteCount", "Mesh", "ClampRange", "AMD")


def load_device_modules(wanted: str = "") -> None:
    """Each module registers its commands when it is imported. Stops once `wanted` is there."""
    with _loading:
        likely = [folder for word, folder in _HINTS.items() if word in wanted]
        for folder in sorted(_unloaded, key=lambda each: each not in likely):
            if wanted in functions:
                return
            for name in sorted(os.listdir(os.path.join(os.path.dirname(__file__), folder))):
                if name.endswith(".py") and not name.startswith("_"):
                    import_module(f"{__package__}.{folder}.{name[:-3]}")
            _unloaded.remove(folder)


@entry
def vkCreateDevice(physical_device: PhysicalDevice, info: VkDeviceCreateInfo) -> Object:
    load_device_modules("vkQueueSubmit")
    from .devices.device import Device
    from .execution.observers import Observer
    from .execution.queues import create_queues

    device = Device(physical_device, info)
    create_queues(device, info)
    if settings().explain or settings().observed:
        with _loading:
            from .reporting.monitor import Monitor

        device.parts[Observer] = Monitor(device)
    return device


def _device_command(command: Command) -> Bytes | None:
    """Programs look up all commands and call few, so its module is imported at its first call."""
    if OFFERED.isdisjoint(command.origins) or any(word in command.original for word in _NEED_MORE):
        return None
    return entry_point(command, load_device_modules)


@entry
def vkGetInstanceProcAddr(_: Instance | None, name: Bytes) -> Bytes | None:
    """The loader hides the commands of instance extensions that are not enabled."""
    if not (command := command_named(text(name))):
        return None
    return _device_command(command) if command.is_of_device else entry_point(command)


@entry
def vkGetDeviceProcAddr(device: "Device", name: Bytes) -> Bytes | None:
    command = command_named(text(name))
    if command and command.is_of_device and not device.available.isdisjoint(command.origins):
        return _device_command(command)
    return None


def _physical_device_command(_: int, name: Bytes) -> object:
    command = command_named(text(name))
    return (command and command.owner == "VkPhysicalDevice" and entry_point(command)) or ffi.NULL


@cache
def _table() -> object:
    for name in _INSTANCE_MODULES:
        import_module(f"{__package__}.{name}")
    ffi.def_extern(name="physical_device_command")(_physical_device_command)
    ffi.def_extern(name="attach_thread")(lambda: None)
    look_up = entry_point(Command._make(COMMANDS["vkGetInstanceProcAddr"]))
    table = ffi.new("void *[]", [look_up, lib.physical_device_command])
    # A host that shuts a shared interpreter down must not free what queued work is still using.
    keep_forever((table, live))
    return table


def start() -> int:
    """Gives the address of the two look-ups that front.c passes calls on to."""
    settings()  # a bad value is best reported now
    return address(_table())
