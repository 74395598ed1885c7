"""Code that is compiled for some state when a kernel first meets that state."""

import ctypes
from collections.abc import Callable

from ..process.lifetime import keep_forever
from ..process.locks import new_lock
from .functions import inline
from .memory import atomic_load, atomic_store, call_pointer
from .operations import Number
from .structs import Struct, address_of, array
from .types import Address, Ptr, u64

_HASH_BITS, _GOLDEN_RATIO = 6, 0x9E3779B97F4A7C15
failures: list[BaseException] = []  # whoever launched the kernel takes them out, and reports them


class _Entry(Struct):
    key: u64
    routine: Address
    next: u64


class Routines(Struct):
    """A hash table of lists that only grow, at their heads, so that it is read without a lock."""

    heads: Ptr[u64] = array(1 << _HASH_BITS)
    make: Address  # adds a key, and gives the newest entry of its list


def _list_of(key: Number) -> Number:
    return (key * _GOLDEN_RATIO & 2**64 - 1) >> 64 - _HASH_BITS


@inline
def routine_at_hand(routines: Routines, key: u64, otherwise: Address) -> Address:
    """`otherwise`, unless the key is the first of its list, as nearly all are."""
    entry = _Entry.at(Address(atomic_load(routines.heads + _list_of(key))))
    return entry.routine if entry and entry.key == key else otherwise


@inline
def routine_for(routines: Routines, key: u64) -> Address:
    """Null if it cannot be compiled."""
    head = routines.heads + _list_of(key)
    link = atomic_load(head)
    while True:
        if not link:
            link = call_pointer(routines.make, u64, key)
            if not link:
                return Address(0)
            atomic_store(head, link)  # Python's own stores have no order
        entry = _Entry.at(Address(link))
        if entry.key == key:
            return entry.routine
        link = entry.next


def routine_list(make: Callable[[int], int]) -> int:
    """The address of new Routines, which stay for good. `make` gives the code for a key."""
    lock, entries, newest = new_lock(), dict[int, _Entry](), dict[int, int]()

    def add(key: int) -> int:
        try:
            with lock:
                number = _list_of(key)
                if key not in entries:
                    entries[key] = _Entry.new(
                        key=key, routine=make(key), next=newest.get(number, 0)
                    )
                    newest[number] = address_of(entries[key])
                return newest[number]
        except BaseException as error:
            failures.append(error)
            return 0

    callback = keep_forever(ctypes.CFUNCTYPE(ctypes.c_uint64, ctypes.c_uint64)(add))
    return address_of(keep_forever(Routines.new(make=ctypes.cast(callback, ctypes.c_void_p).value)))
