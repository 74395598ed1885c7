"""Jobs that spare threads do ahead of need. Whoever needs one that is not begun does it."""

import atexit
import ctypes
import os
import sys
import threading
import weakref
from collections import deque
from collections.abc import Callable
from contextlib import suppress

from ..language import address_of
from ..language.library import keep_forever
from ..libc import Opaque
from .pool import start_thread, thread_count

_BACKLOG = 64  # jobs that may wait, each with the memory that it holds
_LINGER = 0.5  # seconds that an idle thread stays
_SWITCH_INTERVAL = 1e-4  # lets a thread that returns from LLVM have the GIL soon
_libc = ctypes.PyDLL(None)


class Job:
    done = False

    def __init__(self) -> None:
        self.lock = threading.Lock()

    def run(self) -> None:
        """If this raises on a spare thread, it is run again by whoever needs it."""
        raise NotImplementedError

    def set_aside(self) -> None:
        """Called when it will be left until it is needed."""

    def shrink(self) -> None:
        """Called when it has been left for long, and should hold little memory."""

    def offer(self) -> None:
        _board.post(_board.ahead, self)
        if len(_board.ahead) > _BACKLOG and (oldest := _board.take(_board.ahead)):
            oldest.attempt()

    def want(self) -> None:
        """Says that `finish` will soon be called."""
        if not self.done:
            _board.post(_board.wanted, self)

    def attempt(self) -> None:
        if self.lock.acquire(blocking=False):
            with suppress(Exception):
                self._run_once()
            self.lock.release()

    def finish(self) -> None:
        """While another thread is at it, this one takes on other jobs that are wanted."""
        while self.lock.locked() and (other := _board.take(_board.wanted)):
            other.attempt()
        with self.lock:
            self._run_once()

    def _run_once(self) -> None:
        if not self.done:
            self.run()
            self.done = True


_Jobs = deque[weakref.ref[Job]]


class _Board:
    def __init__(self) -> None:
        self.changed = threading.Condition()
        self.wanted, self.ahead, self.aside = _Jobs(), _Jobs(), _Jobs()
        self.threads = self.idle = 0
        self.closed = False
        self.switch_interval = 0.0

    def post(self, jobs: _Jobs, job: Job) -> None:
        with self.changed:
            jobs.append(weakref.ref(job))
            self.changed.notify()
            if self.idle or self.closed or self.threads >= thread_count() - 1:
                return
            with suppress(MemoryError):
                _libc.pthread_detach(ctypes.c_ulong(start_thread(_ROUTINE, 0, "pumice compiler")))
                if not self.threads:
                    self.switch_interval = sys.getswitchinterval()
                    sys.setswitchinterval(_SWITCH_INTERVAL)
                self.threads += 1

    def take(self, *queues: _Jobs) -> Job | None:
        with self.changed:
            for jobs in queues:
                while jobs:
                    if (job := jobs.popleft()()) and not job.done and not job.lock.locked():
                        return job
        return None

    def next_job(self, goes_on: Callable[[], object], patience: float | None) -> Job | None:
        with self.changed:
            self.idle += 1
            job = None
            while goes_on() and not (job := self.take(self.wanted, self.ahead)):
                if not self.changed.wait(patience):
                    job = self.take(self.wanted, self.ahead)
                    break
            self.idle -= 1
            return job

    def leave(self) -> None:
        with self.changed:
            self.threads -= 1
            if not self.threads:
                sys.setswitchinterval(self.switch_interval)
            self.changed.notify_all()


_board = _Board()
# Spare threads hold this for reading while they work, and exit() takes it for writing.
_gate = ctypes.c_void_p(address_of(keep_forever(Opaque.new())))


def _serve(_: int) -> None:
    while (job := _board.next_job(lambda: not _board.closed, _LINGER)) and not (
        _libc.pthread_rwlock_tryrdlock(_gate)
    ):
        # Handlers run last to first, and LLVM adds some as it goes: ours must come after those.
        _libc["__cxa_atexit"](_libc.pthread_rwlock_wrlock, _gate, None)
        job.attempt()
        job = None
        _libc.pthread_rwlock_unlock(_gate)
    _board.leave()


_ROUTINE: int = (
    ctypes.cast(
        keep_forever(ctypes.CFUNCTYPE(None, ctypes.c_uint64)(_serve)), ctypes.c_void_p
    ).value
    or 0
)


def assist(goes_on: Callable[[], object]) -> None:
    """Lends the calling thread for as long as `goes_on`. Call `wake` when that changes."""
    while job := _board.next_job(goes_on, None):
        job.attempt()


def wake() -> None:
    with _board.changed:
        _board.changed.notify_all()


def stand_down() -> None:
    """Leaves the cores to real work: what nobody has asked for yet waits until somebody does."""
    while _board.ahead and (job := _board.take(_board.ahead)):
        job.set_aside()
        _board.aside.append(weakref.ref(job))
        if len(_board.aside) > _BACKLOG and (oldest := _board.take(_board.aside)):
            oldest.shrink()


@atexit.register
def _close() -> None:
    """A Python that the host shuts down would end our threads in the middle of a job."""
    with _board.changed:
        _board.closed = True
        _board.changed.notify_all()
        _board.changed.wait_for(lambda: not _board.threads)


def _forget_threads() -> None:
    global _board
    _board = _Board()
    ctypes.memset(_gate, 0, Opaque.SIZE)


os.register_at_fork(after_in_child=_forget_threads)
