"""All of the driver's locks come from here, so that the child of a fork finds each one free."""

import _thread
import threading
from collections.abc import Callable
from typing import TYPE_CHECKING, Generic, TypeVar, cast

from .lifetime import Inherited, reset_after_fork

_Lock = TypeVar("_Lock")
_Value = TypeVar("_Value")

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


if TYPE_CHECKING:
    from functools import cached_property as cached_property
else:

    class cached_property(Generic[_Value]):
        """Python 3.11's own has one hidden lock for all objects of a class. This has none."""

        def __init__(self, compute: Callable[..., _Value]) -> None:
            self.compute, self.name, self.__doc__ = compute, compute.__name__, compute.__doc__

        def __get__(self, owner: object, _: type | None = None) -> object:
            if owner is None:
                return self
            return vars(owner).setdefault(self.name, self.compute(owner))
