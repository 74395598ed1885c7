"""All of the driver's locks come from here, so that the child of a fork finds each one free."""

import _thread
from typing import TypeVar, cast

from .lifetime import Inherited, reset_after_fork

_Lock = TypeVar("_Lock")

Lock = _thread.LockType
RLock = _thread.RLock


def _owned(lock: _Lock) -> _Lock:
    reset_after_fork(cast(Inherited, lock))
    return lock


def new_lock() -> Lock:
    return _owned(_thread.allocate_lock())


def new_reentrant_lock() -> RLock:
    return _owned(RLock())


class Condition:
    """As `threading.Condition`, which is slow to import. Its lock is not reentrant."""

    def __init__(self) -> None:
        self._at_fork_reinit()

    def _at_fork_reinit(self) -> None:
        self.lock = _thread.allocate_lock()
        self.sleepers: list[Lock] = []  # each is held until its thread is woken

    def __enter__(self) -> None:
        self.lock.acquire()

    def __exit__(self, *_: object) -> None:
        self.lock.release()

    def wait(self, seconds: float | None = None) -> bool:
        """Tells whether it was woken in time."""
        alarm, is_woken = _thread.allocate_lock(), False
        alarm.acquire()
        self.sleepers.append(alarm)
        self.lock.release()
        try:
            is_woken = alarm.acquire(
                True, -1 if seconds is None else min(seconds, _thread.TIMEOUT_MAX)
            )
        finally:
            self.lock.acquire()
            if not is_woken and alarm in self.sleepers:
                self.sleepers.remove(alarm)
        return is_woken

    def notify(self) -> None:
        if self.sleepers:
            self.sleepers.pop(0).release()

    def notify_all(self) -> None:
        while self.sleepers:
            self.sleepers.pop().release()


def new_condition() -> Condition:
    return _owned(Condition())
