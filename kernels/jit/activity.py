"""Tells whoever listens what is being compiled."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple


class Activity(NamedTuple):
    name: str
    is_kernel: bool  # or else a shader
    earlier: float  # the seconds that were spent on it before


# Each is told when a thread starts on something, with None, and when it stops, with seconds.
observers: list[Callable[[Activity, float | None], None]] = []


@contextmanager
def compiling(activity: Activity) -> Iterator[None]:
    started, told = time.monotonic(), observers[:]
    for observer in told:
        observer(activity, None)
    try:
        yield
    finally:
        for observer in told:
            observer(activity, time.monotonic() - started)
