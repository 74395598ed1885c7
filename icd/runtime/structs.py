"""Reading and filling the application's structs and arrays."""

import struct
import sys
from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar, cast

from ...shim import vk
from ...shim._bridge import ffi
from ...shim.registry import STRUCTURE_TYPES
from ...shim.structs import Bytes, Chained, Pointer, VkExtent3D, VkOffset3D
from .errors import Misuse

_Item = TypeVar("_Item")
_Value = TypeVar("_Value")
Triple = tuple[int, int, int]

_ADDRESS = ffi.typeof("uintptr_t")

# All of the process, by address. Slicing it is several times quicker than casting a pointer.
MEMORY = memoryview(ffi.buffer(ffi.cast("char *", 0), sys.maxsize))


def struct_at(kind: type[_Item], place: object) -> _Item:
    """The struct at an address, or behind a pointer of another type."""
    found: _Item = ffi.cast(f"{kind} *", place)
    return found


def reader(kind: object, *members: str) -> Callable[[memoryview, int], tuple[int, ...]]:
    """`read(MEMORY, start)` gives these members of a struct at once, pointers as numbers.

    They are named in their order, with dots for nested ones. Each has four or eight bytes.
    """
    layout, end = "=", 0
    for member in members:
        type_, offset = ffi.typeof(str(kind)), 0
        for name in member.split("."):
            field = dict(type_.fields)[name]
            type_, offset = field.type, offset + field.offset
        layout += f"{offset - end}x" + {4: "I", 8: "Q"}[ffi.sizeof(type_)]
        end = offset + ffi.sizeof(type_)
    return struct.Struct(layout).unpack_from


def chain(info: Chained) -> Iterator[Chained]:
    """The structs that follow through pNext."""
    link = info
    while link.pNext:
        link = ffi.cast("VkBaseOutStructure *", link.pNext)
        yield link


def extension(info: Chained, kind: type[_Item]) -> _Item | None:
    """The struct of that kind in the chain, if there is one."""
    if info.pNext:
        wanted = STRUCTURE_TYPES[str(kind)]
        for link in chain(info):
            if link.sType == wanted:
                return struct_at(kind, link)
    return None


def required_extension(info: Chained, kind: type[_Item]) -> _Item:
    if found := extension(info, kind):
        return found
    raise Misuse("", f"a {kind} is missing from a pNext chain")


def items(pointer: Pointer[_Item], count: int) -> list[_Item]:
    return list(ffi.unpack(pointer, count)) if count and pointer else []


def addresses_of(pointer: object, count: int) -> range:
    """Where the elements of an array lie."""
    start, size = address(pointer), ffi.sizeof(ffi.typeof(pointer).item)
    return range(start, start + size * count if start else 0, size)


def text(pointer: Bytes) -> str:
    return str(ffi.string(pointer).decode(errors="replace")) if pointer else ""


def address(pointer: object) -> int:
    return int(ffi.cast(_ADDRESS, pointer))


def memory_at(start: int, size: int) -> memoryview:
    return MEMORY[start : start + size]


def read_bytes(pointer: object, size: int) -> bytes:
    return bytes(ffi.buffer(pointer, size)) if size else b""


def clear(inner: object) -> None:
    """Zeroes a struct that lies within another, and so has no pNext."""
    ffi.buffer(ffi.addressof(inner))[:] = bytes(ffi.sizeof(inner))


def xyz(value: VkOffset3D) -> Triple:
    return value.x, value.y, value.z


def dimensions(extent: VkExtent3D) -> Triple:
    return extent.width, extent.height, extent.depth


def enumerate_into(
    count: Pointer[int],
    target: Pointer[_Item],
    values: Sequence[_Value],
    fill: Callable[[_Item, _Value], None] | None = None,
) -> int:
    """Vulkan's two-call enumeration: of structs that `fill` writes, or else of numbers."""
    if not target:
        count[0] = len(values)
        return vk.SUCCESS
    count[0] = min(count[0], len(values))
    for index, value in enumerate(values[: count[0]]):
        if fill:
            fill(target[index], value)
        else:
            target[index] = cast(_Item, value)
    return vk.INCOMPLETE if count[0] < len(values) else vk.SUCCESS
