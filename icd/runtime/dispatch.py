"""From a C call to the Python function of the same name.

The registry says how arguments arrive: a handle as its object, an array and its count as a list,
and no allocator. A function that creates an object returns it. One that has a VkResult returns
it, or None for success, or raises VulkanError.
"""

from collections.abc import Callable
from typing import Any, NoReturn, TypeVar

from ...shim._bridge import ffi, lib
from ...shim.registry import COMMANDS
from .errors import Misuse, report
from .objects import Object, live
from .structs import items, read_bytes

_Function = TypeVar("_Function", bound=Callable[..., Any])
functions: dict[str, Callable[..., Any]] = {}
_entries: dict[str, Any] = {}


def entry(function: _Function) -> _Function:
    """Makes a function the Vulkan command of its name, and of that command's aliases."""
    functions[function.__name__] = function
    return function


def also(function: Callable[..., Any], *names: str) -> None:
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

    def refuse(*_: Any) -> None:
        raise Misuse("", f"the driver lacks the {feature} feature")

    also(refuse, *names)


def _arguments(name: str, plan: list[tuple[str, int, Any]], given: tuple[Any, ...]) -> list[Any]:
    arguments = []
    for kind, index, detail in plan:
        value = given[index]
        if kind == "value":
            pass
        elif kind == "object":
            value = live[value] if value in live else _stale(value)
        elif kind == "required":
            if not value:
                raise Misuse(f"{name}-{detail}-parameter", f"{detail} is null")
        elif kind == "bytes":
            value = read_bytes(value, given[detail])
        else:
            value = items(value, given[detail])
            if kind == "objects":
                value = [live[each] if each in live else _stale(each) for each in value]
        arguments.append(value)
    return arguments


def _stale(handle: int) -> NoReturn:
    raise Misuse("", f"{handle:#x} is not the handle of a live object")


def _wrap(name: str, function: Callable[..., Any]) -> Callable[..., Any]:
    _, _, first, returns, _, steps = COMMANDS[name]
    plan = [step for step in steps if step[0] != "created"]
    creates = len(plan) < len(steps)
    default = None if returns == "void" else ffi.NULL if returns.startswith("PFN") else 0

    def call(*given: Any) -> Any:
        try:
            if creates:
                given[-1][0] = 0
                given[-1][0] = function(*_arguments(name, plan, given)).handle
                return default
            return function(*_arguments(name, plan, given)) or default
        except BaseException as error:
            owner = live.get(given[0]) if isinstance(given[0], int) else None
            result = report(owner and owner.instance, name, error)
            if first == "VkCommandBuffer" and owner:
                owner.error = owner.error or result
            return result if returns == "VkResult" else default

    return call


def entry_point(name: str) -> Any:
    """The C function for a command or its alias, or None if the driver lacks it."""
    original, index, _, returns, _, _ = COMMANDS[name]
    if original not in _entries and original in functions:
        failure = {"error": -13} if returns == "VkResult" else {}  # VK_ERROR_UNKNOWN
        ffi.def_extern(name=original, **failure)(_wrap(original, functions[original]))
        _entries[original] = lib.entries[index]
    return _entries.get(original)
