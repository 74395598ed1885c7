"""All of the driver's locks come from here, so that the child of a fork finds each one free."""

import _thread
import threading
from typing import TypeVar, cast

from .lifetime import Inherited, reset_after_fork

_Lock = TypeVar("_Lock")

Lock = _thread.LockType
RLock = _thread.RLock
Condition = threading.Condition


def _owned(lock: _Lock) -> _Lock:
    reset_after_fork(cast(Inherited, lock))
    return lock


def new_lock() -> Lock:
    return _owned(_thread.allocate_lock())


def new_reentrant_lock() -> RLock:
    return _owned(RLock())


def new_condition() -> Condition:
    """Its lock is not reentrant."""
    return _owned(Condition(_thread.allocate_lock()))
