"""From a C call to the Python function of the same name.

The registry says how arguments arrive: a handle as its object, an array and its count as a list,
and no allocator. A function that creates an object returns it. One that has a VkResult returns
it, or None for success, or raises VulkanError.
"""

from collections.abc import Callable
from typing import Any, TypeVar

from ...shim import vk
from ...shim._bridge import ffi, lib
from ...shim.commands import Command, Parameter
from ...shim.structs import Bytes
from .errors import Misuse, report
from .objects import Object, live
from .structs import items, read_bytes

_Function = TypeVar("_Function", bound=Callable[..., object])
functions: dict[str, Callable[..., object]] = {}
_entries: dict[str, Bytes] = {}


def entry(function: _Function) -> _Function:
    """Makes a function the Vulkan command of its name, and of that command's aliases."""
    functions[function.__name__] = function
    return function


def also(function: Callable[..., object], *names: str) -> None:
    """Lets a function serve further commands, whose arguments it can take as they are."""
    functions.update(dict.fromkeys(names, function))


def destroys(*names: str) -> None:
    """Defines vkDestroy commands that do no more than call the object's `destroy`."""

    def destroy(*objects: Object | None) -> None:
        if objects[-1]:
            objects[-1].destroy()

    also(destroy, *names)


def needs_nothing(*names: str) -> None:
    """Defines commands that ask for what always holds on this device."""
    also(lambda *_: None, *names)


def lacks(feature: str, *names: str) -> None:
    """Defines commands that must exist, but that need a feature which the driver does not offer."""

    def refuse(*_: object) -> None:
        raise Misuse("", f"the driver lacks the {feature} feature")

    also(refuse, *names)


def _arguments(name: str, plan: list[Parameter], given: tuple[Any, ...]) -> list[object]:
    arguments = []
    for kind, position, count_position, parameter in plan:
        value = given[position]
        if kind == "value":
            pass
        elif kind == "object":
            value = live[value] if value in live else _absent(value)
        elif kind == "required":
            if not value:
                raise Misuse(f"{name}-{parameter}-parameter", f"{parameter} is null")
        elif kind == "bytes":
            value = read_bytes(value, given[count_position])
        else:
            value = items(value, given[count_position])
            if kind == "objects":
                value = [live[each] if each in live else _absent(each) for each in value]
        arguments.append(value)
    return arguments


def _absent(handle: int) -> Object | None:
    if handle:
        raise Misuse("", f"{handle:#x} is not the handle of a live object")
    return None


def _wrap(command: Command, function: Callable[..., Any]) -> Callable[..., object]:
    name, returns = command.original, command.result
    plan = [each for each in command.parameters if each.kind != "created"]
    creates = len(plan) < len(command.rows)
    default = None if returns == "void" else ffi.NULL if returns.startswith("PFN") else 0

    def call(*given: Any) -> object:
        try:
            if creates:
                given[-1][0] = 0
                given[-1][0] = function(*_arguments(name, plan, given)).handle
                return default
            return function(*_arguments(name, plan, given)) or default
        except BaseException as error:
            owner = live.get(given[0]) if isinstance(given[0], int) else None
            result = report(owner.instance if owner else None, name, error)
            if owner:
                owner.note_failure(result)
            return result if returns == "VkResult" else default

    return call


def entry_point(command: Command) -> Bytes | None:
    """The C function for a command or its alias, or None if the driver lacks it."""
    name = command.original
    if name not in _entries and name in functions:
        failure = {"error": vk.ERROR_UNKNOWN} if command.result == "VkResult" else {}
        ffi.def_extern(name=name, **failure)(_wrap(command, functions[name]))
        _entries[name] = lib.entries[command.number]
    return _entries.get(name)
