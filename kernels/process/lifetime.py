"""What happens as the process forks and ends. No other module hooks into either.

An exit needs nothing: the driver's own Python never shuts down, LLVM's static objects are never
destroyed (see `llvm_image.py`), and files appear by rename. A fork waits for nothing. Its child has
only the thread that forked, so it takes back whatever the others held.
"""

import _thread
import atexit
import gc
import os
import sys
from _weakrefset import WeakSet  # `weakref` is slow to import
from collections.abc import Callable
from typing import Protocol, TypeVar

from ... import shim

_Kept = TypeVar("_Kept")
_Hook = TypeVar("_Hook", bound=Callable[[], object])


class Inherited(Protocol):
    def _at_fork_reinit(self) -> None:
        """Called in the child of a fork. The name is the one that Python's locks have."""


_inherited: WeakSet[Inherited] = WeakSet()
_hooks: list[Callable[[], object]] = []
_idle_hooks: list[Callable[[], object]] = []
_users: set[object] = set()
_kept: list[object] = []
_collects = gc.isenabled()


def keep_forever(thing: _Kept) -> _Kept:
    """Workers outlive a shared interpreter that its host shuts down; so must what they use."""
    if shim.shuts_down:
        import _ctypes

        _ctypes.Py_INCREF(thing)
    _kept.append(thing)
    return thing


def reset_after_fork(thing: Inherited) -> None:
    """For as long as it lives."""
    _inherited.add(thing)


def after_fork(hook: _Hook) -> _Hook:
    """The child calls it, once all locks are free again."""
    _hooks.append(hook)
    return hook


def when_unused(hook: _Hook) -> _Hook:
    """Called as the last device goes. A thread left behind would keep the process from ending by
    `pthread_exit`, or from entering a user namespace.
    """
    _idle_hooks.append(hook)
    return hook


def add_user(user: object) -> None:
    _users.add(user)


def remove_user(user: object) -> None:
    _users.discard(user)
    for hook in () if _users else _idle_hooks:
        hook()


def before_shutdown(hook: _Hook) -> _Hook:
    """Called only where the driver shares the Python of a host, as that shuts down."""
    atexit.register(hook)
    return hook


def _abandon_imports() -> None:
    """A module that a vanished thread was importing is half made, and locked for good."""
    locks = getattr(sys.modules["_frozen_importlib"], "_module_locks", {})
    for name, reference in list(locks.items()):
        lock = reference()
        if lock and lock.owner != _thread.get_ident():
            del locks[name]
            if getattr(getattr(sys.modules.get(name), "__spec__", None), "_initializing", False):
                del sys.modules[name]


def _enter_child() -> None:
    _abandon_imports()
    if _collects:  # the compiler pauses the collector
        gc.enable()
    for thing in list(_inherited):
        thing._at_fork_reinit()
    for hook in _hooks:
        hook()


os.register_at_fork(after_in_child=_enter_child)
