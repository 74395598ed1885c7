"""Keeps account of compiling, and says so when that takes long."""

import os
import time
from collections.abc import Callable
from contextlib import suppress

from ...kernels.jit import activity
from ...kernels.jit.activity import Activity
from ...kernels.process.lifetime import after_fork
from ...kernels.process.locks import new_lock
from ...kernels.process.memos import cache
from ...kernels.process.messages import is_heard
from ...kernels.settings import settings
from ..runtime.errors import log

LONG = 2.0  # seconds
_TICK = 0.25  # a pause longer than this ends a spell of compiling
_CLEAR_LINE = "\r\x1b[K"

observers: list[Callable[[str, float], None]] = []  # each is told a name and seconds, afterwards
host_commands: dict[int, str] = {}  # by the thread that is in one
after_fork(host_commands.clear)


class _Compiles:
    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self.lock = new_lock()
        self.under_way: dict[str, list[float]] = {}  # by name: when each began, less earlier work
        self.kernels = 0  # under way
        self.kernel_seconds = 0.0  # while there are any, this lacks the present time
        self.last_end = 0.0
        self.is_attended = False

    def on_activity(self, what: Activity, seconds: float | None) -> None:
        from ...kernels.process import threads  # slow to import, for a run that only asks

        if what.is_kernel and (threads.is_own() or threads.current_thread() in host_commands):
            with self.lock:
                was_busy = bool(self.kernels)
                self.kernels += 1 if seconds is None else -1
                self.kernel_seconds += (was_busy - bool(self.kernels)) * time.monotonic()
        self._note(what.name, seconds, what.earlier)

    def _note(self, name: str, seconds: float | None, earlier: float) -> None:
        with self.lock:
            if seconds is None:
                self.under_way.setdefault(name, []).append(time.monotonic() - earlier)
                if settings().explain and not self.is_attended:
                    from ...kernels.process import threads

                    with suppress(MemoryError):  # it only tells of progress
                        threads.detach(threads.start("watcher", self._attend, threads.SMALL_STACK))
                        self.is_attended = True
                return
            self.last_end = time.monotonic()
            if len(self.under_way.get(name, ())) > 1:
                self.under_way[name].pop()
            else:
                self.under_way.pop(name, None)
        for observer in observers:
            observer(name, seconds)

    def _attend(self) -> None:
        """Lasts for one spell."""
        began, told, is_shown = time.monotonic(), set[str](), False
        has_terminal = os.isatty(2) and is_heard("warning")
        while True:
            time.sleep(_TICK)
            with self.lock:
                now, starts = time.monotonic(), {k: v[0] for k, v in self.under_way.items()}
                self.is_attended = goes_on = bool(starts) or now - self.last_end < _TICK
            if is_shown:
                _show(_CLEAR_LINE)
            if not goes_on:
                return
            for name, start in starts.items():
                if now - start > LONG and name not in told:
                    told.add(name)
                    log(None, "warning", f"still compiling the {name} after {now - start:.0f} s")
            if is_shown := has_terminal and bool(starts) and now - began > LONG:
                line = f"pumice: compiling for {now - began:.0f} s, now the {next(iter(starts))}"
                _show(line[: (os.get_terminal_size(2).columns or 80) - 1] + "\r")


def _show(text: str) -> None:
    with suppress(OSError):
        os.write(2, text.encode(errors="replace"))


_compiles = _Compiles()


def running_clock() -> float:
    """Seconds that stand still while a command has to wait for a kernel to be compiled."""
    with _compiles.lock:
        return (0 if _compiles.kernels else time.monotonic()) - _compiles.kernel_seconds


@cache
def start() -> None:
    activity.observers.append(_compiles.on_activity)
    after_fork(_compiles.reset)
