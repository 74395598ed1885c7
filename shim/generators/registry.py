"""The part of the Vulkan registry that the driver is built from."""

import re
from collections.abc import Iterator

from vulkan_object import get_vulkan_object
from vulkan_object.vulkan_object import Command, Member, Param, Struct

_VENDORS = ("KHR", "EXT")
_OF_ONE_VENDOR = (
    "VK_GOOGLE_decorate_string",
    "VK_GOOGLE_hlsl_functionality1",
    "VK_GOOGLE_user_type",
    "VK_NV_ray_tracing_invocation_reorder",
    "VK_NV_ray_tracing_linear_swept_spheres",
)
_PLATFORMS = (None, "wayland", "xcb", "xlib")
# Programs call these by the thousand. Python reads their info quickest if it comes as a number.
_BY_ADDRESS = re.compile(r"vk(Cmd)?Copy(MemoryTo)?(AccelerationStructure|Micromap)")
LEFT_OUT = re.compile("video|Video")  # these need headers of their own
_BASE_TYPES = {
    "VkBool32": "uint32_t",
    "VkDeviceAddress": "uint64_t",
    "VkDeviceSize": "uint64_t",
    "VkSampleMask": "uint32_t",
    "VkResult": "int32_t",
    "Display": "void",
    "Window": "unsigned long",
    "VisualID": "unsigned long",
    "wl_display": "void",
    "wl_surface": "void",
    "xcb_connection_t": "void",
    "xcb_window_t": "uint32_t",
    "xcb_visualid_t": "uint32_t",
}
_C_TYPES = re.compile(r"void|char|float|double|int|size_t|u?int\d+_t")


class Registry:
    """Core Vulkan, its KHR and EXT extensions, and a few more. Every handle is a uint64_t."""

    def __init__(self) -> None:
        self.all = everything = get_vulkan_object()
        self.extensions = {
            name: extension
            for name, extension in everything.extensions.items()
            if (extension.vendorTag in _VENDORS or name in _OF_ONE_VENDOR)
            and extension.platform in _PLATFORMS
            and not LEFT_OUT.search(name)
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
        self.structs: dict[str, Struct] = {}
        for struct in filter(self._wanted, everything.structs.values()):
            self._add_struct(struct.name)
        self.commands = [
            command
            for command in filter(self._wanted, everything.commands.values())
            if all(self._add_struct(parameter.type) for parameter in command.params)
        ]

    def _wanted(self, item: Struct | Command) -> bool:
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

    def declaration(self, item: Member | Param) -> str:
        """A member or parameter in plain C types."""
        text = " ".join(item.cDeclaration.replace("struct ", "").split())
        type_ = self.types.get(item.type) or self.struct_names.get(item.type, item.type)
        text = re.sub(rf"\b{item.type}\b", type_, text, count=1)
        return re.sub(r"\[(VK_\w+)\]", lambda size: f"[{self.all.constants[size[1]].value}]", text)

    def prototype(self, command: Command, name: str) -> str:
        result = "void *" if command.returnType.startswith("PFN") else command.returnType
        parameters = ", ".join(map(self.declaration, command.params))
        parameters = re.sub(r"(\w+)\[\d+\]", r"*\1", parameters)
        return f"{self.types.get(result, result)} {name}({parameters})"

    def callback(self, command: Command) -> str:
        """The prototype of a command's Python side."""
        text = self.prototype(command, command.name)
        return (
            re.sub(r"const \w+\*", "uintptr_t", text) if _BY_ADDRESS.match(command.name) else text
        )

    def type_declarations(self) -> Iterator[str]:
        for name, struct in self.structs.items():
            keyword = "union" if struct.union else "struct"
            members = "".join(f"{self.declaration(member)}; " for member in struct.members)
            yield f"typedef {keyword} {name} {name}; {keyword} {name} {{ {members}}};"

    def originals(self) -> list[Command]:
        return [command for command in self.commands if not command.alias]

    def constants(self) -> dict[str, int | float]:
        values = {name: constant.value for name, constant in self.all.constants.items()}
        groups = [enum.fields for enum in self.all.enums.values()]
        for fields in groups + [bitmask.flags for bitmask in self.all.bitmasks.values()]:
            for field in fields:
                values |= dict.fromkeys((field.name, *field.aliases), field.value)
        return values
