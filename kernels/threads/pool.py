"""The process's native worker threads."""

import ctypes
import math
import mmap
import os
import threading
from contextlib import suppress
from functools import cache
from signal import SIGABRT, SIGBUS, SIGFPE, SIGILL, SIGSEGV, SIGSYS, SIGTRAP

from ..language import address_of
from ..language.library import keep_forever
from ..libc import Opaque
from ..limits import STACK_SIZE
from ..settings import settings
from .team import Meter, Team, help_team

_SIGNAL_SET_SIZE, _SET_MASK = 128, 2
# Blocked, these would kill the process without a word from its own handler.
_FAULTS = (SIGSEGV, SIGBUS, SIGFPE, SIGILL, SIGTRAP, SIGSYS, SIGABRT)
_libc = ctypes.CDLL(None)
_lock = threading.Lock()
_team: Team | None = None


def _quota(folder: str) -> float:
    """The CPUs that one cgroup may use, under version 2 or version 1."""
    for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
        with suppress(OSError, ValueError):
            words = []
            for name in names:
                with open(os.path.join(folder, name)) as file:
                    words += file.read().split()
            allowed, period = map(int, words)
            if allowed > 0:
                return allowed / period
    return math.inf


def cgroup_quota(membership: str = "/proc/self/cgroup", root: str = "/sys/fs/cgroup") -> float:
    """The tightest CPU quota on the process's cgroup and those above it."""
    quotas = [math.inf]
    with suppress(OSError), open(membership) as file:
        for line in file:
            _, controllers, path = line.strip().split(":", 2)
            if not controllers or "cpu" in controllers.split(","):
                parts = [part for part in path.split("/") if part]
                for depth in range(len(parts) + 1):
                    quotas.append(_quota(os.path.join(root, controllers, *parts[:depth])))
    return min(quotas)


@cache
def thread_count() -> int:
    return settings().threads or math.ceil(min(len(os.sched_getaffinity(0)), cgroup_quota()))


def start_thread(routine: int, argument: int, name: str) -> int:
    """Starts a native thread with a large stack, which takes only the signals of its own faults."""
    attributes, thread = Opaque.new(), ctypes.c_ulong()
    settings_pointer = ctypes.c_void_p(address_of(attributes))
    _libc.pthread_attr_init(settings_pointer)
    _libc.pthread_attr_setstacksize(settings_pointer, ctypes.c_size_t(STACK_SIZE))
    blocked, before = (ctypes.create_string_buffer(_SIGNAL_SET_SIZE) for _ in range(2))
    _libc.sigfillset(blocked)
    for number in _FAULTS:
        _libc.sigdelset(blocked, number)
    _libc.pthread_sigmask(_SET_MASK, blocked, before)
    error = _libc.pthread_create(
        ctypes.byref(thread), settings_pointer, ctypes.c_void_p(routine), ctypes.c_void_p(argument)
    )
    _libc.pthread_sigmask(_SET_MASK, before, None)
    _libc.pthread_attr_destroy(settings_pointer)
    if error:
        raise MemoryError(f"cannot start a thread: {os.strerror(error)}")
    _libc.pthread_setname_np(thread, name.encode())
    return thread.value


def join_thread(thread: int) -> None:
    _libc.pthread_join(ctypes.c_ulong(thread), None)


def _forget_workers() -> None:
    global _lock, _team
    _lock, _team = threading.Lock(), None


os.register_at_fork(after_in_child=_forget_workers)


def _meter() -> int:
    """With one thread, a dump folder gets a file that is a live Meter."""
    if not (settings().dump and thread_count() == 1):
        return 0
    os.makedirs(settings().dump, exist_ok=True)
    with open(os.path.join(settings().dump, "loops"), "w+b") as file:
        file.truncate(Meter.SIZE)
        memory = keep_forever(mmap.mmap(file.fileno(), Meter.SIZE))
    return ctypes.addressof(ctypes.c_char.from_buffer(memory))


def workers() -> int:
    """The address of the pool's team. The thread that posts a loop is its first member."""
    global _team
    if _team is None:
        with _lock:
            if _team is None:
                cores = len(os.sched_getaffinity(0))
                team = Team.new(meter=_meter(), few_cores=cores if thread_count() > cores else 0)
                with suppress(MemoryError):  # fewer workers are only slower
                    for _ in range(thread_count() - 1):
                        start_thread(help_team.address(), address_of(team), "pumice worker")
                _team = keep_forever(team)
    return address_of(_team)
