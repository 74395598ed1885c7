"""Handles, and the Python objects behind them."""

import itertools
from typing import TypeVar

from ...shim._bridge import ffi
from .errors import Audience, Misuse

_LOADER_MAGIC = 0x01CDC0DE
_Kind = TypeVar("_Kind", bound="Object")

# No address looks like one of these, and none is used twice, so mix-ups and stale handles show.
FIRST_HANDLE = 0x5000_0000_0000_0001
_handles = itertools.count(FIRST_HANDLE)
live: dict[int, "Object"] = {}
find = live.get  # for commands that come by the thousand


class Object:
    """Its class's name, with Vk before it, is its type in Vulkan, less any suffix."""

    instance: Audience
    name = ""  # from VK_EXT_debug_utils

    def __init__(self) -> None:
        self.handle = self.make_handle()
        live[self.handle] = self

    def make_handle(self) -> int:
        return next(_handles)

    def destroy(self) -> None:
        live.pop(self.handle, None)

    def note_failure(self, result: int) -> None:
        """Called when a command on this object fails."""

    def __str__(self) -> str:
        return f"Vk{type(self).__name__} " + (f'"{self.name}"' if self.name else hex(self.handle))


class Dispatchable(Object):
    """Its handle points at three words. The loader replaces the first with its dispatch table."""

    def make_handle(self) -> int:
        self.words = ffi.new("uint64_t[3]", [_LOADER_MAGIC])
        return int(ffi.cast("uintptr_t", self.words))


def optional(kind: type[_Kind], handle: int) -> _Kind | None:
    """The object behind a handle that may be null."""
    return required(kind, handle) if handle else None


def required(kind: type[_Kind], handle: int, vuid: str = "") -> _Kind:
    found = live.get(handle)
    if not isinstance(found, kind):
        raise Misuse(vuid, f"{handle:#x} is not a live Vk{kind.__name__}")
    return found
