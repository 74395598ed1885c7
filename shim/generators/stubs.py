"""Vulkan's structs as mypy sees them. shim/structs.py is all that exists of them at run time."""

from vulkan_object.vulkan_object import Member

from .registry import Registry
from .tables import HEADING

_PREAMBLE = """
from collections.abc import Sequence
from typing import Generic, TypeVar, overload

_Item = TypeVar("_Item")

class Pointer(Generic[_Item]):
    def __bool__(self) -> bool: ...
    def __getitem__(self, index: int) -> _Item: ...
    @overload
    def __setitem__(self, index: int, value: _Item) -> None: ...
    @overload
    def __setitem__(self, index: slice, value: Sequence[_Item]) -> None: ...

class Bytes(Pointer[bytes]): ...

class Chained:
    sType: int
    pNext: Bytes
"""


def _annotation(registry: Registry, member: Member) -> str:
    """As in cffi, a struct and a pointer to it have the same members, and so are one type."""
    plain, stars = registry.types.get(member.type, member.type), member.cDeclaration.count("*")
    if member.type in registry.struct_names:
        name, stars = registry.struct_names[member.type], stars - 1
    elif plain in ("void", "void *") or (plain == "char" and stars):
        name, stars = "Bytes", stars - 1
    elif plain == "char":
        return "bytes"
    else:
        name = "float" if plain in ("float", "double") else "int"
    for wrapper in ["Pointer"] * stars + ["Sequence"] * len(member.fixedSizeArray):
        name = f"{wrapper}[{name}]"
    return str(name)


def structs_stub(registry: Registry) -> str:
    lines = [HEADING, _PREAMBLE]
    for name, struct in registry.structs.items():
        lines.append(f"class {name}(Pointer[{name}]{', Chained' * bool(struct.sType)}):")
        members = [
            f"    {member.name}: {_annotation(registry, member)}"
            for member in struct.members
            if not (struct.sType and member.name in ("sType", "pNext"))
        ]
        lines += members or ["    ..."]
    return "\n".join(lines) + "\n"
