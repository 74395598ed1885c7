"""The process's native worker threads."""

import ctypes
import mmap
import os
from contextlib import suppress

from ..language import address_of
from ..process import threads
from ..process.lifetime import after_fork, keep_forever, when_unused
from ..process.locks import new_lock
from ..process.threads import thread_count
from ..settings import settings
from .team import Meter, Team, dismiss, help_team


def _meter() -> int:
    """With one thread, a dump folder gets a file that is a live Meter."""
    if not (settings().dump and thread_count() == 1):
        return 0
    os.makedirs(settings().dump, exist_ok=True)
    with open(os.path.join(settings().dump, "loops"), "w+b") as file:
        file.truncate(Meter.SIZE)
        memory = keep_forever(mmap.mmap(file.fileno(), Meter.SIZE))
    return ctypes.addressof(ctypes.c_char.from_buffer(memory))


class _Pool:
    """A team is never freed, since a loop may still be posted to one that has been dismissed."""

    def __init__(self) -> None:
        count, cores = threads.spare_threads(), len(os.sched_getaffinity(0))
        team = Team.new(meter=_meter(), few_cores=cores if count >= cores else 0)
        self.team, self.threads = address_of(keep_forever(team)), list[int]()
        with suppress(MemoryError):  # fewer workers are only slower
            if count:
                dismiss.load()  # later there may be no room for it
            for _ in range(count):
                self.threads.append(threads.start_native("worker", help_team.address(), self.team))


_lock = new_lock()
_pools: list[_Pool] = []  # none, or the one
after_fork(_pools.clear)


def workers() -> int:
    """The address of the pool's team. The thread that posts a loop is its first member."""
    for pool in _pools:
        return pool.team
    with _lock:
        for pool in _pools:
            return pool.team
        _pools.append(pool := _Pool())
    return pool.team


@when_unused
def _retire() -> bool:
    """The next loop starts as many workers as then fit."""
    try:
        pool = _pools.pop()
    except IndexError:
        return False
    if pool.threads:
        dismiss(pool.team)
        threads.join_soon(pool.threads)
    return bool(pool.threads)


threads.retirements.append(_retire)
