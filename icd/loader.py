"""The driver's side of the loader interface: finding commands by name."""

from typing import TYPE_CHECKING

from ..kernels.process.lifetime import keep_forever
from ..kernels.process.locks import new_lock
from ..kernels.process.memos import cache
from ..kernels.settings import settings
from ..shim._bridge import ffi, lib
from ..shim.commands import Command
from ..shim.registry import COMMANDS
from ..shim.structs import Bytes, Pointer, VkDeviceCreateInfo
from . import homes
from .devices.features import OFFERED
from .devices.instance import Instance, PhysicalDevice
from .runtime.dispatch import define, entry
from .runtime.objects import Object, live
from .runtime.structs import address, text

if TYPE_CHECKING:
    from .devices.device import Device

# In the names of commands that come with an offered extension only beside one that is not.
_NEED_MORE = ("ClampRange", "AMD", "ARM")
_OF_THE_LOADER = (
    "vkEnumerateDeviceLayerProperties",
    "vkEnumerateInstanceLayerProperties",
    "vkSubmitDebugUtilsMessageEXT",
)

_ENTRIES: Pointer[Bytes] = lib.entries
_defining = new_lock()
_defined: set[Command] = set()


@entry
def vkCreateDevice(physical_device: PhysicalDevice, info: VkDeviceCreateInfo) -> Object:
    from .devices.device import Device
    from .execution.observers import Observer
    from .execution.queues import create_queues

    device = Device(physical_device, info)
    try:
        create_queues(device, info)
        if settings().explain or settings().observed or settings().races:
            from .reporting.monitor import Monitor

            device.parts[Observer] = Monitor(device)
    except BaseException:
        device.destroy()
        raise
    return device


@cache
def _offered(name: bytes) -> Command | None:
    command = Command._make(row) if (row := COMMANDS.get(name.decode("latin-1"))) else None
    if not command or OFFERED.isdisjoint(command.origins) or command.original in _OF_THE_LOADER:
        return None
    return None if any(map(command.original.__contains__, _NEED_MORE)) else command


@entry
def vkGetInstanceProcAddr(_: Instance | None, name: Bytes) -> Bytes | None:
    """The loader hides the commands of instance extensions that are not enabled."""
    command = _offered(ffi.string(name)) if name else None
    return _ENTRIES[command.number] if command else None


@entry
def vkGetDeviceProcAddr(device: "Device", name: Bytes) -> Bytes | None:
    command = _offered(ffi.string(name)) if name else None
    is_there = command and command.is_of_device and not device.available.isdisjoint(command.origins)
    return _ENTRIES[command.number] if command and is_there else None


def _physical_device_command(_: int, name: Bytes) -> object:
    command = _offered(ffi.string(name))
    is_there = command and command.owner == "VkPhysicalDevice"
    return _ENTRIES[command.number] if command and is_there else ffi.NULL


def _define_command(name: Bytes) -> None:
    command = Command._make(COMMANDS[text(name)])
    with _defining:  # cffi would free a first definition under a thread that is running it
        if command not in _defined:
            define(command, homes.load)
            _defined.add(command)


@cache
def _table() -> object:
    ffi.def_extern(name="physical_device_command")(_physical_device_command)
    ffi.def_extern(name="define_command")(_define_command)
    ffi.def_extern(name="attach_thread")(lambda: None)
    look_up = _ENTRIES[Command._make(COMMANDS["vkGetInstanceProcAddr"]).number]
    table = ffi.new("void *[]", [look_up, lib.physical_device_command])
    # A host that shuts a shared interpreter down must not free what queued work is still using.
    keep_forever((table, live))
    return table


def start() -> int:
    """Gives the address of the two look-ups that front.c passes calls on to."""
    settings()  # a bad value is best reported now
    return address(_table())
