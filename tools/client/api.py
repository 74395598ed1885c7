"""Vulkan's commands and structs, as they are."""

import ctypes
from collections.abc import Callable
from functools import cache
from typing import Any
from weakref import ref

from ...shim import vk
from ...shim._bridge import ffi
from ...shim.registry import COMMANDS, STRUCTURE_TYPES
from ..errors import UserError

NULL = ffi.NULL
_RESULTS = {getattr(vk, name): name for name in reversed(dir(vk)) if name.startswith("ERROR_")}
# What each struct points at. A WeakKeyDictionary would run Python as one dies, and there a
# program's signal handler could not raise.
_kept: dict[ref[Any], list[Any]] = {}


class VulkanFailure(UserError, RuntimeError):
    def __init__(self, command: str, result: int) -> None:
        super().__init__(f"{command} failed with VK_{_RESULTS.get(result, result)}")
        self.result = result


class NoDevice(UserError, RuntimeError):
    """There is no loader, or it has no such device."""


def new(name: str, /, **members: Any) -> Any:
    """A struct with its sType. A list for a pointer also sets the count that precedes it."""
    struct, kept = ffi.new(f"{name} *"), list[Any]()
    _assign(struct[0], members, kept)
    _kept[ref(struct, _kept.pop)] = kept
    return struct


def new_array(name: str, values: list[Any]) -> Any:
    array, kept = ffi.new(f"{name}[]", len(values)), list[Any]()
    for index, value in enumerate(values):
        if isinstance(value, dict):
            _assign(array[index], value, kept)
        elif isinstance(value, tuple):
            array[index] = value
        elif ffi.typeof(array).item.kind in ("struct", "union"):
            array[index] = value[0]
            kept.append(value)
        else:
            array[index] = _pointer(ffi.typeof(array).item, value, kept)
    _kept[ref(array, _kept.pop)] = kept
    return array


def _pointer(type_: Any, value: Any, kept: list[Any]) -> Any:
    if type_.kind != "pointer":
        return value
    if isinstance(value, dict):
        value = new(type_.item.cname, **value)
    elif isinstance(value, list):
        value = new_array(type_.item.cname, value)
    elif isinstance(value, bytes | str):
        value = ffi.new("char[]", value.encode() if isinstance(value, str) else value)
    kept.append(value)
    return ffi.cast(type_, value or 0)


def _assign(struct: Any, members: dict[str, Any], kept: list[Any]) -> None:
    type_ = ffi.typeof(struct)
    fields = dict(type_.fields)
    if "sType" in fields:
        struct.sType = STRUCTURE_TYPES[type_.cname.removeprefix("struct ")]
    names = list(fields)
    for name, value in members.items():
        member = fields[name].type
        if isinstance(value, dict) and member.kind != "pointer":
            _assign(getattr(struct, name), value, kept)
            continue
        count = names[names.index(name) - 1]
        if member.kind == "pointer" and isinstance(value, list) and count.endswith("Count"):
            setattr(struct, count, members.get(count, len(value)))
        setattr(struct, name, _pointer(member, value, kept))


@cache
def _loader() -> Any:
    try:
        function = ctypes.CDLL("libvulkan.so.1").vkGetInstanceProcAddr
    except OSError:
        raise NoDevice("the Vulkan loader is missing; on Debian, install libvulkan1") from None
    return ffi.cast("PFN_vkGetInstanceProcAddr", ctypes.cast(function, ctypes.c_void_p).value)


class Api:
    """Its attributes are the commands of an instance. An error code raises VulkanFailure."""

    def __init__(self, instance: int = 0) -> None:
        self.instance = instance

    def unchecked(self, name: str) -> Any:
        pointer = _loader()(self.instance, name.encode())
        if not pointer:
            raise AttributeError(f"the loader has no {name}")
        return ffi.cast(f"PFN_{COMMANDS[name][0]}", pointer)

    def __getattr__(self, name: str) -> Callable[..., Any]:
        function = self.unchecked(name)

        def checked(*arguments: Any) -> Any:
            result = function(*arguments)
            if result < 0:
                raise VulkanFailure(name, result)
            return result

        setattr(self, name, checked if COMMANDS[name][3] == "VkResult" else function)
        command: Callable[..., Any] = vars(self)[name]
        return command

    def get(self, name: str, type_: str, *arguments: Any) -> Any:
        """Calls a command whose last parameter receives one value."""
        result = new(type_) if type_.startswith("Vk") else ffi.new(f"{type_} *")
        getattr(self, name)(*arguments, result)
        return result if type_.startswith("Vk") else result[0]

    def enumerate(self, name: str, type_: str, *arguments: Any) -> Any:
        count = ffi.new("uint32_t *")
        getattr(self, name)(*arguments, count, NULL)
        items = new_array(type_, [{} if type_.startswith("Vk") else 0] * count[0])
        getattr(self, name)(*arguments, count, items)
        return items
