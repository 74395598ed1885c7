"""Tells whoever listens what is being compiled."""

import time
from collections.abc import Callable
from typing import NamedTuple


class Activity(NamedTuple):
    name: str
    is_kernel: bool  # or else a shader
    earlier: float  # the seconds that were spent on it before


# Each is told when a thread starts on something, with None, and when it stops, with seconds.
observers: list[Callable[[Activity, float | None], None]] = []


class compiling:  # a class, since `contextmanager` is slow to import
    def __init__(self, activity: Activity) -> None:
        self.activity, self.told, self.started = activity, observers[:], time.monotonic()

    def __enter__(self) -> None:
        for observer in self.told:
            observer(self.activity, None)

    def __exit__(self, *_: object) -> None:
        for observer in self.told:
            observer(self.activity, time.monotonic() - self.started)
