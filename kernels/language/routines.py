"""Code that is compiled for some state when a kernel first meets that state."""

import ctypes
from collections.abc import Callable

from ..process.lifetime import keep_forever
from ..process.locks import new_lock
from .functions import inline
from .memory import atomic_load, atomic_store, call_pointer
from .operations import pointer
from .structs import Struct, address_of
from .types import Address, u64

failures: list[BaseException] = []  # whoever launched the kernel takes them out, and reports them


class _Entry(Struct):
    key: u64
    routine: Address
    next: u64


class Routines(Struct):
    """A list that only grows, at its head, so that it is read without a lock."""

    head: u64
    make: Address  # adds a key, and gives the newest entry


@inline
def routine_for(routines: Routines, key: u64) -> Address:
    """Null if it cannot be compiled."""
    link = atomic_load(pointer(routines.head))
    while True:
        if not link:
            link = call_pointer(routines.make, u64, key)
            if not link:
                return Address(0)
            atomic_store(pointer(routines.head), link)  # Python's own stores have no order
        entry = _Entry.at(Address(link))
        if entry.key == key:
            return entry.routine
        link = entry.next


def routine_list(make: Callable[[int], int]) -> int:
    """The address of new Routines, which stay for good. `make` gives the code for a key."""
    lock, entries = new_lock(), dict[int, _Entry]()

    def newest() -> int:
        return next(map(address_of, reversed(entries.values())), 0)

    def add(key: int) -> int:
        try:
            with lock:
                if key not in entries:
                    entries[key] = _Entry.new(key=key, routine=make(key), next=newest())
                return newest()
        except BaseException as error:
            failures.append(error)
            return 0

    callback = keep_forever(ctypes.CFUNCTYPE(ctypes.c_uint64, ctypes.c_uint64)(add))
    return address_of(keep_forever(Routines.new(make=ctypes.cast(callback, ctypes.c_void_p).value)))
