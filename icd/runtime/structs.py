"""Reading and filling the application's structs and arrays."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from ...shim import vk
from ...shim._bridge import ffi
from ...shim.registry import STRUCTURE_TYPES

Info = Any  # a pointer to a Vulkan struct, valid only during the call that was given it
Out = Any  # a pointer for the driver to write through


def chain(info: Info) -> Iterator[Any]:
    """The structs that follow through pNext."""
    link = info.pNext
    while link:
        link = ffi.cast("VkBaseOutStructure *", link)
        yield link
        link = link.pNext


def extension(info: Info, name: str) -> Any:
    """The struct of that name in the chain, or None."""
    if info.pNext:
        wanted = STRUCTURE_TYPES[name]
        for link in chain(info):
            if link.sType == wanted:
                return ffi.cast(name + " *", link)
    return None


def items(pointer: Any, count: int) -> list[Any]:
    return list(ffi.unpack(pointer, count)) if count and pointer else []


def text(pointer: Any) -> str:
    return str(ffi.string(pointer).decode(errors="replace")) if pointer else ""


def address(pointer: Any) -> int:
    return int(ffi.cast("uintptr_t", pointer))


def memory_at(start: int, size: int) -> memoryview:
    return memoryview(ffi.buffer(ffi.cast("char *", start), size))


def read_bytes(pointer: Any, size: int) -> bytes:
    return bytes(ffi.buffer(pointer, size)) if size else b""


def xyz(value: Info) -> tuple[int, int, int]:
    return value.x, value.y, value.z


def dimensions(extent: Info) -> tuple[int, int, int]:
    return extent.width, extent.height, extent.depth


def fill(struct: Out, values: Mapping[str, Any]) -> None:
    for name, value in values.items():
        if isinstance(value, dict):
            fill(getattr(struct, name), value)
        else:
            setattr(struct, name, value)


def enumerate_into(count: Out, target: Out, values: Sequence[Any], member: str = "") -> int:
    """Vulkan's two-call enumeration. A dict fills a struct, or its one `member`."""
    if not target:
        count[0] = len(values)
        return vk.SUCCESS
    count[0] = min(count[0], len(values))
    for index, value in enumerate(values[: count[0]]):
        if isinstance(value, dict):
            fill(target[index], {member: value} if member else value)
        else:
            target[index] = value
    return vk.INCOMPLETE if count[0] < len(values) else vk.SUCCESS
