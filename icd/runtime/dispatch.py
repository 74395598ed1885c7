"""From a C call to the Python function of the same name.

The registry says how arguments arrive: a handle as its object, an array and its count as a list,
and no allocator. A function that creates an object returns it. One that has a VkResult returns
it, or None for success, or raises VulkanError.

A parameter annotated `range` gets the addresses of an array's elements, and arrays that `*_`
swallows are not read. The info of a copy of structures or micromaps comes as its address.
"""

import sys
from collections.abc import Callable
from types import CodeType, FunctionType
from typing import TypeVar

from ...kernels.process.memos import cache
from ...shim import vk
from ...shim._bridge import ffi
from ...shim.commands import Command
from ...shim.structs import Bytes, Pointer
from .errors import Misuse, report
from .objects import Object, find
from .structs import address, items, read_bytes

_Function = TypeVar("_Function", bound=Callable[..., object])
functions: dict[str, Callable[..., object]] = {}
homes: dict[str, str] = {}  # the module that registers each
_before: dict[str, Callable[..., None]] = {}
_after: dict[str, Callable[..., None]] = {}


def entry(function: _Function) -> _Function:
    """Makes a function the Vulkan command of its name, and of that command's aliases."""
    also(function, function.__name__)
    return function


def also(function: Callable[..., object], *names: str) -> None:
    """Lets a function serve further commands, whose arguments it can take as they are."""
    caller = sys._getframe(1)
    while caller.f_back and caller.f_code.co_name != "<module>":
        caller = caller.f_back
    functions.update(dict.fromkeys(names, function))
    homes.update(dict.fromkeys(names, caller.f_globals["__name__"]))


def _hooking(
    hooks: dict[str, Callable[..., None]], names: tuple[str, ...]
) -> Callable[[Callable[..., None]], Callable[..., None]]:
    def register(hook: Callable[..., None]) -> Callable[..., None]:
        hooks.update(dict.fromkeys(names, hook))
        return hook

    return register


def before(*names: str) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Lets a function see these commands' arguments, in the forms that it asks for.

    It must be registered before a command's first call. Commands with no hook pay nothing.
    """
    return _hooking(_before, names)


def after(*names: str) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """The same, once a command has succeeded. What that has created is the last argument."""
    return _hooking(_after, names)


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


def _absent(handle: int) -> Object | None:
    if handle:
        raise Misuse("", f"{handle:#x} is not the handle of a live object")
    return None


def _null(command: str, parameter: str) -> None:
    raise Misuse(f"{command}-{parameter}-parameter", f"{parameter} is null")


def _objects(pointer: Pointer[int], count: int) -> list[Object | None]:
    return [find(handle) or _absent(handle) for handle in items(pointer, count)]


def _places(pointer: Bytes, count: int, size: int) -> range:
    start = address(pointer)
    return range(start, start + size * count if start else 0, size)


def _fail(command: Command, first: object, error: BaseException) -> object:
    owner = find(first) if isinstance(first, int) else None
    result = report(owner.instance if owner else None, command.original, error)
    if owner:
        owner.note_failure(result)
    return result if command.result == "VkResult" else _nothing(command)


def _nothing(command: Command) -> object:
    return None if command.result == "void" else ffi.NULL if command.result[:3] == "PFN" else 0


# How each kind of parameter is passed on: {0} is what C gave, {1} its count, {2} its name,
# and {3} the size of an element.
_PASSING = {
    "value": "{0}",
    "object": "find({0}) or absent({0})",
    "required": "{0} or null(command.original, {2!r})",
    "bytes": "read_bytes({0}, {1})",
    "array": "items({0}, {1})",
    "objects": "objects({0}, {1})",
    "places": "places({0}, {1}, {3})",
}
_HELPERS = {
    "find": find,
    "absent": _absent,
    "null": _null,
    "read_bytes": read_bytes,
    "items": items,
    "objects": _objects,
    "places": _places,
    "fail": _fail,
    "before": _before,
    "after": _after,
    "unfinished": (vk.TIMEOUT, vk.NOT_READY, vk.EVENT_RESET),
}
_CALL = """def call({parameters}):
    try:
        {body}
    except BaseException as error:
        return fail(command, p0, error)
"""


def _arguments(command: Command, function: Callable[..., object]) -> tuple[str, str]:
    """The expressions for a function's arguments, and the place for the handle that it creates."""
    code, arguments, created = function.__code__, [], ""
    types = ffi.typeof(f"PFN_{command.original}").args
    for index, (kind, position, count_position, name) in enumerate(command.parameters):
        receiver = code.co_varnames[min(index, code.co_argcount)] if kind == "array" else ""
        if kind == "array" and index >= code.co_argcount and receiver == "_":
            kind = "value"
        elif kind == "array" and function.__annotations__.get(receiver) is range:
            kind = "places"
        if kind == "created":
            created = f"p{position}[0]"
        else:
            size = kind == "places" and ffi.sizeof(types[position].item)
            arguments.append(
                _PASSING[kind].format(f"p{position}", f"p{count_position}", name, size)
            )
    return ", ".join(arguments), created


def _source(command: Command, function: Callable[..., object]) -> str:
    """A wrapper without loops, since every call of every program goes through one."""
    name, (arguments, created) = command.original, _arguments(command, function)
    call = f"function({arguments})"
    steps = [f"{created} = 0", f"{created} = {call}.handle"] if created else []
    result = "None" if created else call
    if hook := _before.get(name):
        steps.insert(0, f"before[{name!r}]({_arguments(command, hook)[0]})")
    if hook := _after.get(name):
        given = _arguments(command, hook)[0] + (created and f", find({created})")
        steps += [f"result = {result}", f"result in unfinished or after[{name!r}]({given})"]
        result = "result"
    count = len(ffi.typeof(f"PFN_{name}").args)
    return _CALL.format(
        parameters=", ".join(f"p{index}" for index in range(count)),
        body="; ".join([*steps, f"return {result} or nothing"]),
    )


@cache
def _compiled(source: str) -> CodeType:
    """`compile` would first set up the classes of `ast`, which takes milliseconds."""
    names: dict[str, FunctionType] = {}
    exec(source, names)
    return names["call"].__code__.replace(co_filename="<dispatch>")


def define(command: Command, load: Callable[[str], None]) -> None:
    """Gives a command's C entry its Python side. `load` promises to register its function.

    That waits for the call itself, which can report a failure, and try again the next time.
    """
    name = command.original

    def first_call(*given: object) -> object:
        try:
            load(name)
            call.__globals__["function"] = function = functions[name]
            call.__code__ = _compiled(_source(command, function)).replace(co_name=name)
        except BaseException as error:
            return _fail(command, given[0], error)
        return call(*given)

    own = {"command": command, "nothing": _nothing(command), "first_call": first_call}
    call = FunctionType(_compiled("def call(*given): return first_call(*given)"), _HELPERS | own)
    failure = {"error": vk.ERROR_UNKNOWN} if command.result == "VkResult" else {}
    ffi.def_extern(name=name, **failure)(call)
