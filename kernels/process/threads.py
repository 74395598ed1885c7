"""All of the driver's threads start here.

A queue's thread is required. Workers and compilers are spare: they take only a share of what the
job has left, and give that up when something that is required does not fit.
"""

import _thread
import ctypes
import itertools
import os
import time
from _signal import SIGABRT, SIGBUS, SIGFPE, SIGILL, SIGSEGV, SIGSYS, SIGTRAP  # type: ignore[import-not-found]
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

from ..limits import LEAST_STACK_SIZE, STACK_SIZE
from ..settings import settings
from . import allowance
from .lifetime import after_fork, before_shutdown, keep_forever
from .memos import cache

_Result = TypeVar("_Result")

SMALL_STACK = 1 << 20  # for a thread that runs no shader and no compiler
_STACK_SHARE = 32  # one stack takes at most this part of the addresses that are left
_SPARE_SHARE = 4  # and all workers at most this part, of addresses and of threads
_ARENA = 64 << 20  # the addresses that malloc reserves for a thread
_SIGNAL_SET_SIZE, _ATTRIBUTES_SIZE, _SET_MASK = 128, 64, 2
# Blocked, these would kill the process without a word from its own handler.
_FAULTS = (SIGSEGV, SIGBUS, SIGFPE, SIGILL, SIGTRAP, SIGSYS, SIGABRT)
_libc = ctypes.CDLL(None)

current_thread = _thread.get_ident
# Each ends its spare threads, and tells whether there were any.
retirements: list[Callable[[], bool]] = []


@cache
def thread_count() -> int:
    """How many threads should share a loop. Fewer may start."""
    return settings().threads or allowance.cpus()


class _Stacks:
    size = STACK_SIZE  # it only shrinks, so every thread that runs shaders has at least this


def stack_size() -> int:
    return _Stacks.size


def _fit_stacks() -> int:
    fitting = min(_Stacks.size, allowance.addresses_left() / _STACK_SHARE)
    _Stacks.size = max(int(fitting) >> 20 << 20, LEAST_STACK_SIZE)
    return _Stacks.size


def spare_threads() -> int:
    """How many threads may join in a piece of work, beside the one that needs it done."""
    room = min(allowance.addresses_left() / (_fit_stacks() + _ARENA), allowance.threads_left())
    return int(min(thread_count() - 1, room / _SPARE_SHARE))


def making_room(attempt: Callable[[], _Result]) -> _Result:
    """If something runs out during the attempt, the spare threads end, and it is tried again."""
    try:
        return attempt()
    except (MemoryError, OSError) as error:
        if not allowance.exhaustion(error) or not sum(retire() for retire in retirements):
            raise
    return attempt()


def start_native(name: str, routine: int, argument: int, stack: int = 0) -> int:
    """Starts a thread that takes only the signals of its own faults, and keeps no process alive."""
    attributes, thread = ctypes.create_string_buffer(_ATTRIBUTES_SIZE), ctypes.c_ulong()
    _libc.pthread_attr_init(attributes)
    _libc.pthread_attr_setstacksize(attributes, ctypes.c_size_t(stack or _fit_stacks()))
    blocked, before = (ctypes.create_string_buffer(_SIGNAL_SET_SIZE) for _ in range(2))
    _libc.sigfillset(blocked)
    for number in _FAULTS:
        _libc.sigdelset(blocked, number)
    _libc.pthread_sigmask(_SET_MASK, blocked, before)
    error = _libc.pthread_create(
        ctypes.byref(thread), attributes, ctypes.c_void_p(routine), ctypes.c_void_p(argument)
    )
    _libc.pthread_sigmask(_SET_MASK, before, None)
    _libc.pthread_attr_destroy(attributes)
    if error:
        raise MemoryError(f"cannot start a thread: {os.strerror(error)}")
    _libc.pthread_setname_np(thread, f"pumice {name}".encode())
    return thread.value


_numbers = itertools.count(1)
_starting: dict[int, Callable[[], None]] = {}


def _enter(number: int) -> None:
    _starting.pop(number)()


_ENTER = keep_forever(ctypes.CFUNCTYPE(None, ctypes.c_uint64)(_enter))


def start(name: str, routine: Callable[[], None], stack: int = 0) -> int:
    """The same for a routine in Python."""
    _starting[number := next(_numbers)] = routine
    try:
        return start_native(name, ctypes.cast(_ENTER, ctypes.c_void_p).value or 0, number, stack)
    except MemoryError:
        del _starting[number]
        raise


def start_required(name: str, routine: Callable[[], None], stack: int = 0) -> int:
    with suppress(MemoryError):
        return making_room(lambda: start(name, routine, stack))
    _Stacks.size = LEAST_STACK_SIZE  # Linux may be set not to promise memory that it lacks
    return start(name, routine, stack)


def join(thread: int) -> None:
    _libc.pthread_join(ctypes.c_ulong(thread), None)


def detach(thread: int) -> None:
    _libc.pthread_detach(ctypes.c_ulong(thread))


def join_soon(threads: list[int], seconds: int = 2) -> None:
    """For threads that may be waiting for the caller. Those that are late are left to end alone."""
    deadline = (ctypes.c_long * 2)(int(time.time()) + 1 + seconds, 0)
    for thread in threads:
        if _libc.pthread_timedjoin_np(ctypes.c_ulong(thread), None, deadline):
            detach(thread)


def start_watcher(routine: Callable[[], None]) -> None:
    detach(start_required("watcher", routine, SMALL_STACK))


def interrupt_host_soon() -> None:
    """Raises KeyboardInterrupt in a program whose Python we share, once we have left it."""

    def interrupt() -> None:
        time.sleep(0.01)
        _thread.interrupt_main()

    start_watcher(interrupt)


def is_own() -> bool:
    """Whether the calling thread is one of the driver's."""
    name = ctypes.create_string_buffer(16)
    _libc.pthread_getname_np(ctypes.c_ulong(current_thread()), name, len(name))
    return name.value.startswith(b"pumice ")


@before_shutdown
def _await_starts() -> None:
    """Python ends the threads that it knows, but crashes on one that arrives after its end."""
    while _starting:
        time.sleep(0.001)


@after_fork
def _forget_threads() -> None:
    _starting.clear()
    thread_count.cache_clear()
