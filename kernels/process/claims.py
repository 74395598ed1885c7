"""Lets threads and processes that share a cache agree on who makes a file.

A claim is a POSIX lock on a file of its own. Linux ends it when its process dies, and the child of
a fork does not inherit it. It only saves work: where it cannot be had, that is done twice.
"""

import errno
import fcntl
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from .allowance import allows_file
from .cgroups import words_of
from .lifetime import after_fork

_FIRST_NAP, _LONGEST_NAP = 0.001, 0.02  # seconds
_PATIENCE = 60.0  # for a holder that neither ends nor can be seen to be stopped
_STOPPED = ("T", "t")  # states of a process: by a signal, and by a debugger

_own: dict[str, object] = {}  # such locks do not keep a process's threads apart, so this does
after_fork(_own.clear)


class Claimed(Exception):
    """Somebody else is at it."""


def _is_stopped(file: int) -> bool:
    holder = os.pread(file, 16, 0)
    status = words_of(f"/proc/{int(holder)}/status") if holder.isdigit() else []
    return "State:" in status and status[status.index("State:") + 1] in _STOPPED


def _lock(path: str) -> int | None:
    """The descriptor that holds the lock, or None if there can be no lock. Raises Claimed."""
    try:
        file = os.open(path, os.O_RDWR | os.O_CREAT, 0o600)
    except OSError:
        return None
    try:
        fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        if os.fstat(file).st_nlink:  # or else its last holder has just removed it
            with suppress(OSError):
                if allows_file(len(holder := b"%d" % os.getpid())):
                    os.write(file, holder)
            return file
    except OSError as error:
        if error.errno not in (errno.EACCES, errno.EAGAIN) or _is_stopped(file):
            os.close(file)
            return None
    os.close(file)
    raise Claimed


def _take(path: str) -> int | None:
    if _own.setdefault(path, token := object()) is not token:
        raise Claimed
    try:
        return _lock(path)
    except BaseException:
        del _own[path]
        raise


@contextmanager
def claim(path: str, waits: bool = True) -> Iterator[None]:
    """Without `waits`, it raises Claimed where it would wait."""
    nap, deadline = _FIRST_NAP, time.monotonic() + _PATIENCE
    while time.monotonic() < deadline:
        try:
            file = _take(path)
            break
        except Claimed:
            if not waits:
                raise
        time.sleep(nap)
        nap = min(1.5 * nap, _LONGEST_NAP)
    else:
        yield
        return
    try:
        yield
    finally:
        if file is not None:
            with suppress(OSError):
                os.unlink(path)
            os.close(file)
        _own.pop(path, None)
