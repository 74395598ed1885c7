"""The Python side: Vulkan's constants, and what dispatch and the feature tables need to know."""

import re
from pprint import pformat

from vulkan_object.vulkan_object import Command, Struct

from .registry import LEFT_OUT, Registry

# Of the constants of single vendors, only those of offered extensions are kept.
_KEPT = re.compile(r"(?<!_NV|AMD|ARM|COM|DIA|NVX|WEI)$|SPHERES|_LSS_|RADIUS_BUFFER")

HEADING = '"""Generated from the Vulkan registry."""'
_EXTENDING = "dict[int, tuple[str, tuple[str, ...]]]"


_LOOK_UP = """

def __getattr__(name):
    _, found, rest = _BY_LENGTH.get(len(name), "").partition(f" {name}=")
    if not found:
        raise AttributeError(f"Vulkan has no VK_{name}")
    value = rest.partition(" ")[0]
    return globals().setdefault(name, float(value) if "." in value else int(value, 0))


def __dir__():
    return [pair.partition("=")[0] for pairs in _BY_LENGTH.values() for pair in pairs.split()]
"""


def _constants(registry: Registry) -> dict[str, object]:
    """Every enumerant and constant, without its VK_ prefix."""
    return {
        name.removeprefix("VK_"): value
        for name, value in registry.constants().items()
        if _KEPT.search(name) and not LEFT_OUT.search(name)
    }


def constants_module(registry: Registry) -> str:
    """Each constant is read from a string at its first use, which is quicker than defining all."""
    by_length: dict[int, str] = {}
    for name, value in _constants(registry).items():
        by_length[len(name)] = by_length.get(len(name), "") + f" {name}={value}"
    return f"{HEADING}\n_BY_LENGTH = {pformat(by_length, width=200)}\n{_LOOK_UP}"


def constants_stub(registry: Registry) -> str:
    return "".join(f"{name} = {value}\n" for name, value in _constants(registry).items())


def _parameters(registry: Registry, command: Command) -> str:
    """A line for each of shim/commands.py's Parameter. Counts and the allocator are left out."""
    names = [parameter.name for parameter in command.params]
    rows, dropped = [], {"pAllocator"}
    for index, parameter in enumerate(command.params):
        # The loader hands a driver pointers of its own for surfaces of platforms that it lacks.
        is_handle = parameter.type in registry.all.handles and (
            parameter.type != "VkSurfaceKHR"
            or parameter.pointer
            or command.name.startswith("vkDestroy")
        )
        length = names.index(parameter.length) if parameter.length in names else -1
        if not parameter.pointer:
            kind = "object" if is_handle else "value"
        elif parameter.const and length >= 0:
            kind = "objects" if is_handle else "bytes" if parameter.type == "void" else "array"
            dropped.add(parameter.length)
        elif parameter.const and parameter.type in registry.struct_names and not parameter.optional:
            kind = "required"
        else:
            kind = "created" if is_handle and not parameter.length else "value"
        rows.append((kind, index, length, parameter.name))
    return "\n".join(" ".join(map(str, row)) for row in rows if row[-1] not in dropped)


def _origins(item: Command | Struct) -> tuple[str, ...]:
    version = (item.version.name[-3:].replace("_", "."),) if item.version else ()
    return (*version, *item.extensions) or ("1.0",)


def _commands(registry: Registry) -> dict[str, object]:
    """The rows of shim/commands.py's Command."""
    order = [command.name for command in registry.originals()]
    commands: dict[str, object] = {}
    for command in registry.commands:
        original = command.alias or command.name
        if original in order:
            commands[command.name] = (
                original,
                order.index(original),
                command.params[0].type,
                command.returnType,
                _origins(command),
                _parameters(registry, command),
            )
    return commands


def _extending(registry: Registry, base: str, types: dict[str, int]) -> dict[int, object]:
    """By sType: a struct's name, and the version and extensions that bring it."""
    return {
        types[struct.sType]: (name, _origins(struct))
        for name, struct in registry.structs.items()
        if base in struct.extends
    }


def _undeclared(registry: Registry, types: dict[str, int]) -> dict[int, object]:
    """Likewise for the features and properties that the bridge leaves out, for messages."""
    bases = {"VkPhysicalDeviceFeatures2", "VkPhysicalDeviceProperties2"}
    return {
        types[struct.sType]: (name, _origins(struct))
        for name, struct in registry.all.structs.items()
        if name not in registry.structs and bases.intersection(struct.extends)
    }


def tables_module(registry: Registry) -> str:
    types = {field.name: field.value for field in registry.all.enums["VkStructureType"].fields}
    command = "tuple[str, int, str, str, tuple[str, ...], str]"
    tables = {
        f"COMMANDS: dict[str, {command}]": _commands(registry),
        "STRUCTURE_TYPES: dict[str, int]": {
            name: types[struct.sType] for name, struct in registry.structs.items() if struct.sType
        },
        f"FEATURE_STRUCTS: {_EXTENDING}": _extending(registry, "VkPhysicalDeviceFeatures2", types),
        f"PROPERTY_STRUCTS: {_EXTENDING}": _extending(
            registry, "VkPhysicalDeviceProperties2", types
        ),
        f"UNDECLARED_STRUCTS: {_EXTENDING}": _undeclared(registry, types),
        "EXTENSION_VERSIONS: dict[str, int]": {
            name: extension.specVersionValue for name, extension in registry.extensions.items()
        },
        "OBJECT_TYPES: dict[str, str]": {
            name: handle.type[3:] for name, handle in registry.all.handles.items()
        },
    }
    lines = [f"{name} = {pformat(table, width=200)}" for name, table in tables.items()]
    return "\n".join([HEADING, *lines]) + "\n"
