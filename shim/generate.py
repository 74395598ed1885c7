"""Reads the Vulkan registry, and writes the C and Python that follow from it."""

import re
from collections.abc import Iterator
from pprint import pformat
from typing import Any

from vulkan_object import get_vulkan_object

_VENDORS = ("KHR", "EXT")
_PLATFORMS = (None, "xcb", "xlib")
_LEFT_OUT = re.compile("video|Video")  # these need headers of their own
_BASE_TYPES = {
    "VkBool32": "uint32_t",
    "VkDeviceAddress": "uint64_t",
    "VkDeviceSize": "uint64_t",
    "VkSampleMask": "uint32_t",
    "VkResult": "int32_t",
    "Display": "void",
    "Window": "unsigned long",
    "VisualID": "unsigned long",
    "xcb_connection_t": "void",
    "xcb_window_t": "uint32_t",
    "xcb_visualid_t": "uint32_t",
}
_C_TYPES = re.compile(r"void|char|float|double|int|size_t|u?int\d+_t")


class Registry:
    """Core Vulkan and its KHR and EXT extensions. Every handle is a uint64_t."""

    def __init__(self) -> None:
        self.all = everything = get_vulkan_object()
        self.extensions = {
            name: extension
            for name, extension in everything.extensions.items()
            if extension.vendorTag in _VENDORS
            and extension.platform in _PLATFORMS
            and not _LEFT_OUT.search(name)
        }
        self.types = dict(_BASE_TYPES)
        for group in (everything.enums, everything.bitmasks, everything.flags):
            for item in group.values():
                for name in (item.name, *item.aliases):
                    self.types.setdefault(name, f"uint{item.bitWidth}_t")
        self.types |= dict.fromkeys(everything.handles, "uint64_t")
        self.types |= dict.fromkeys(everything.funcPointers, "void *")
        self.struct_names = {
            name: struct.name
            for struct in everything.structs.values()
            for name in (struct.name, *struct.aliases)
        }
        self.structs: dict[str, Any] = {}
        for struct in filter(self._wanted, everything.structs.values()):
            self._add_struct(struct.name)
        self.commands = [
            command
            for command in filter(self._wanted, everything.commands.values())
            if all(self._add_struct(parameter.type) for parameter in command.params)
        ]

    def _wanted(self, item: Any) -> bool:
        named = any(name in self.extensions for name in item.extensions)
        return bool(named or item.version or not item.extensions)

    def _add_struct(self, name: str) -> bool:
        """Adds a struct after those that it holds. Tells whether a type can be declared."""
        if name not in self.struct_names:
            return name in self.types or bool(_C_TYPES.fullmatch(name))
        struct = self.all.structs[self.struct_names[name]]
        if struct.name not in self.structs:
            if not all(self._add_struct(each.type) for each in struct.members if each.type != name):
                return False
            self.structs[struct.name] = struct
        return True

    def declaration(self, item: Any) -> str:
        """A member or parameter in plain C types."""
        text = " ".join(item.cDeclaration.replace("struct ", "").split())
        type_ = self.types.get(item.type) or self.struct_names.get(item.type, item.type)
        text = re.sub(rf"\b{item.type}\b", type_, text, count=1)
        return re.sub(r"\[(VK_\w+)\]", lambda size: f"[{self.all.constants[size[1]].value}]", text)

    def prototype(self, command: Any, name: str) -> str:
        result = "void *" if command.returnType.startswith("PFN") else command.returnType
        parameters = ", ".join(map(self.declaration, command.params))
        parameters = re.sub(r"(\w+)\[\d+\]", r"*\1", parameters)
        return f"{self.types.get(result, result)} {name}({parameters})"

    def type_declarations(self) -> Iterator[str]:
        for name, struct in self.structs.items():
            keyword = "union" if struct.union else "struct"
            members = "".join(f"{self.declaration(member)}; " for member in struct.members)
            yield f"typedef {keyword} {name} {name}; {keyword} {name} {{ {members}}};"

    def originals(self) -> list[Any]:
        return [command for command in self.commands if not command.alias]


def bridge_declarations(registry: Registry) -> str:
    """What cffi is told: the types, and for each command a Python callback and its C entry."""
    lines = list(registry.type_declarations())
    for command in registry.originals():
        lines.append(f'extern "Python" {registry.prototype(command, command.name)};')
        lines.append(f"typedef {registry.prototype(command, f'(*PFN_{command.name})')};")
    lines += ['extern "Python" void *run_thread(void *);', "extern void *const entries[];"]
    lines += ['extern "Python" void *physical_device_command(uint64_t, const char *);']
    return "\n".join(lines)


def _after_shutdown(command: Any) -> str:
    """A Python host may tear its device down after its interpreter, and abort if a wait fails."""
    if command.name == "vkGetSemaphoreCounterValue":
        return "*pValue = UINT64_MAX, 0"
    if command.returnType != "VkResult" or re.search("Wait|Reset|Free|FenceStatus", command.name):
        return "0"
    return "-4 /* device lost */"


def bridge_source(registry: Registry) -> str:
    """The C entries. Each guards the floating-point mode, and a Python that has shut down."""
    lines = ["#include <stdint.h>", '#include "float_mode.h"', *registry.type_declarations()]
    for command in registry.originals():
        call = f"{command.name}({', '.join(parameter.name for parameter in command.params)})"
        if command.returnType == "void":
            refusal, run, result = "", call, ""
        else:
            refusal = _after_shutdown(command)
            run, result = f"__auto_type outcome = {call}", "outcome"
        lines += [
            f"typedef {registry.prototype(command, f'(*PFN_{command.name})')};",
            f"static {registry.prototype(command, command.name)};",
            f"static {registry.prototype(command, 'enter_' + command.name)} {{",
            f"    if (!Py_IsInitialized()) return {refusal};",
            f"    FloatMode host; enter_default_mode(&host); {run}; restore_mode(&host);",
            f"    return {result};",
            "}",
        ]
    entries = ", ".join(f"enter_{command.name}" for command in registry.originals())
    return "\n".join([*lines, f"static void *const entries[] = {{{entries}}};"])


def c_header(registry: Registry) -> str:
    """Vulkan's types and constants, for a C program that is built without Vulkan's headers."""
    lines = ["#include <stdint.h>", *registry.type_declarations()]
    lines += [
        f"typedef {registry.prototype(each, f'(*PFN_{each.name})')};"
        for each in registry.originals()
    ]
    lines += [f"#define {name} {value}" for name, value in _constants(registry).items()]
    lines += [f"#define TYPE_OF_{name} {each.sType}" for name, each in registry.structs.items()]
    return "\n".join(lines) + "\n"


def _constants(registry: Registry) -> dict[str, Any]:
    values = {name: constant.value for name, constant in registry.all.constants.items()}
    groups = [enum.fields for enum in registry.all.enums.values()]
    for fields in groups + [bitmask.flags for bitmask in registry.all.bitmasks.values()]:
        for field in fields:
            values |= dict.fromkeys((field.name, *field.aliases), field.value)
    return values


def constants_module(registry: Registry) -> str:
    """Every enumerant and constant, without its VK_ prefix."""
    lines = ['"""Generated from the Vulkan registry."""']
    for name, value in _constants(registry).items():
        if re.search(r"(?<!_NV|AMD|ARM|COM|DIA|NVX|WEI)$", name) and not _LEFT_OUT.search(name):
            lines.append(f"{name.removeprefix('VK_')} = {value}")
    return "\n".join(lines) + "\n"


def _argument_plan(registry: Registry, command: Any) -> tuple[tuple[str, int, Any], ...]:
    """How to pass each C parameter to Python: its kind, its index, and its length's or its name."""
    names = [parameter.name for parameter in command.params]
    plan, dropped = [], {"pAllocator"}
    for index, parameter in enumerate(command.params):
        is_handle = parameter.type in registry.all.handles
        length: Any = names.index(parameter.length) if parameter.length in names else -1
        if not parameter.pointer:
            kind = "object" if is_handle else "value"
        elif parameter.const and length >= 0:
            kind = "objects" if is_handle else "bytes" if parameter.type == "void" else "array"
            dropped.add(parameter.length)
        elif parameter.const and parameter.type in registry.struct_names and not parameter.optional:
            kind, length = "required", parameter.name
        else:
            kind = "created" if is_handle and not parameter.length else "value"
        plan.append((kind, index, length))
    return tuple(step for step in plan if names[step[1]] not in dropped)


def tables_module(registry: Registry) -> str:
    """What dispatch, the feature tables and the client need to know."""
    order = [command.name for command in registry.originals()]
    commands = {}
    for command in registry.commands:
        original = command.alias or command.name
        if original in order:
            version = command.version.name[-3:].replace("_", ".") if command.version else "1.0"
            origins = tuple(command.extensions) + (() if command.extensions else (version,))
            plan = _argument_plan(registry, command)
            first, result = command.params[0].type, command.returnType
            commands[command.name] = (original, order.index(original), first, result, origins, plan)
    types = {field.name: field.value for field in registry.all.enums["VkStructureType"].fields}
    tables = {
        "COMMANDS": commands,
        "STRUCTURE_TYPES": {
            name: types[struct.sType] for name, struct in registry.structs.items() if struct.sType
        },
        "FEATURE_STRUCTS": _extending(registry, "VkPhysicalDeviceFeatures2", types),
        "PROPERTY_STRUCTS": _extending(registry, "VkPhysicalDeviceProperties2", types),
        "EXTENSION_VERSIONS": {
            name: extension.specVersionValue for name, extension in registry.extensions.items()
        },
        "OBJECT_TYPES": {name: handle.type[3:] for name, handle in registry.all.handles.items()},
    }
    lines = ['"""Generated from the Vulkan registry."""', "from typing import Any"]
    lines += [
        f"{name}: dict[Any, Any] = {pformat(table, width=200)}" for name, table in tables.items()
    ]
    return "\n".join(lines) + "\n"


def _extending(registry: Registry, base: str, types: dict[str, int]) -> dict[int, Any]:
    """By sType: a struct's name, and the extensions that bring it, if it is not core."""
    return {
        types[struct.sType]: (name, () if struct.version else tuple(struct.extensions))
        for name, struct in registry.structs.items()
        if base in struct.extends
    }
