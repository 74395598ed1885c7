"""Threads that keep an eye on others, and those that they look at."""

import ctypes
import signal
import threading
from collections.abc import Callable

host_commands: dict[int, str] = {}  # by the thread that is in one


def is_working() -> bool:
    """Whether the calling thread is one of the driver's own, or is in a host command."""
    name = ctypes.create_string_buffer(16)
    ctypes.PyDLL(None).pthread_getname_np(ctypes.c_ulong(threading.get_ident()), name, len(name))
    return name.value.startswith(b"pumice ") or threading.get_ident() in host_commands


def start_daemon(routine: Callable[[], None]) -> None:
    """It takes none of the host's signals, and keeps no process from ending."""
    before = signal.pthread_sigmask(signal.SIG_BLOCK, signal.valid_signals())
    try:
        threading.Thread(target=routine, daemon=True).start()
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
