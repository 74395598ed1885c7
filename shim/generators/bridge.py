"""The C side: cffi's declarations, the entry of each command, and a header for probe.c."""

import re

from vulkan_object.vulkan_object import Command

from .registry import Registry

_WITH_SHORTCUT = re.compile(r"vkGetDescriptorEXT|vkCmdCopy(Image|BufferToImage|ImageToBuffer)2?")
# vkd3d-proton makes such a call for each view.
_HAS_WORK = {"vkUpdateDescriptorSets": "descriptorWriteCount || descriptorCopyCount"}
_OPEN_SHORTCUT = """static void open_shortcut(int command, uintptr_t kernel, uintptr_t context) {
    shortcuts[command].context = context;
    shortcuts[command].kernel = kernel;
}"""


def bridge_declarations(registry: Registry) -> str:
    """What cffi is told: the types, and for each command a Python callback and its C entry."""
    lines = list(registry.type_declarations())
    for command in registry.originals():
        lines.append(f'extern "Python" {registry.callback(command)};')
        lines.append(f"typedef {registry.prototype(command, f'(*PFN_{command.name})')};")
    lines += ['extern "Python" void attach_thread(void);', "extern void *const entries[];"]
    lines += ["void open_shortcut(int command, uintptr_t kernel, uintptr_t context);"]
    lines += ['extern "Python" void define_command(const char *);']
    lines += ['extern "Python" void *physical_device_command(uint64_t, const char *);']
    return "\n".join(lines)


def _after_shutdown(command: Command) -> str:
    """Only without a private Python: a host may tear its device down after the one that we share,
    and abort if a wait fails.
    """
    if command.name == "vkGetSemaphoreCounterValue":
        return "*pValue = UINT64_MAX, 0"
    if command.returnType != "VkResult" or re.search("Wait|Reset|Free|FenceStatus", command.name):
        return "0"
    return "-4 /* device lost */"


def _shortcut(registry: Registry, command: Command, number: int) -> str:
    """An expression that is true if a kernel has served the command."""
    own, types = f"shortcuts[{number}]", ", ".join(map(registry.declaration, command.params))
    arguments = ", ".join(parameter.name for parameter in command.params)
    call = f"((int (*)(uintptr_t, {types})){own}.kernel)({own}.context, {arguments})"
    return f"({own}.kernel && {call})"


def bridge_source(registry: Registry) -> str:
    """The C entries. Each guards the stack, the floating-point mode, and a Python that ended."""
    lines = ["#include <stdint.h>", '#include "entry.h"', *registry.type_declarations()]
    lines += [f"static Shortcut shortcuts[{len(registry.originals())}];", _OPEN_SHORTCUT]
    for number, command in enumerate(registry.originals()):
        call = f"{command.name}({', '.join(parameter.name for parameter in command.params)})"
        if command.returnType == "void":
            refusal, run, result = "", call, ""
        else:
            refusal = _after_shutdown(command)
            run, result = f"__auto_type outcome = {call}", "outcome"
        if _WITH_SHORTCUT.fullmatch(command.name):
            run = f"if (!{_shortcut(registry, command, number)}) {{ {call}; }}"
        if command.name in _HAS_WORK:
            run = f"if ({_HAS_WORK[command.name]}) {{ {call}; }}"
        lines += [
            f"typedef {registry.prototype(command, f'(*PFN_{command.name})')};",
            f"static {registry.callback(command)};",
            f"static {registry.callback(command).replace(' vk', ' enter_vk', 1)} {{",
            f"    if (!Py_IsInitialized()) return {refusal};",
            "    MOVE_TO_ROOMY_STACK();",
            f'    FloatMode host; static int defined; enter(&host, "{command.name}", &defined);',
            f"    {run}; restore_mode(&host); return {result};",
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
    lines += [f"#define {name} {value}" for name, value in registry.constants().items()]
    lines += [f"#define TYPE_OF_{name} {each.sType}" for name, each in registry.structs.items()]
    return "\n".join(lines) + "\n"
