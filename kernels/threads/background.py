"""Jobs that spare threads do ahead of need. Whoever needs one that is not begun does it."""

import weakref
from collections import deque
from collections.abc import Callable
from contextlib import suppress

from ..process import threads
from ..process.claims import Claimed
from ..process.lifetime import after_fork, before_shutdown, when_unused
from ..process.locks import new_condition, new_lock

_BACKLOG = 64  # jobs that may wait, each with the memory that it holds
_LINGER = 0.5  # seconds that an idle thread stays
_PATIENCE = 2.0  # seconds to wait for threads that are asked to make room


class Job:
    done = False

    def __init__(self) -> None:
        self.lock = new_lock()

    def run(self, waits: bool) -> None:
        """If this raises on a spare thread, it is run again by whoever needs it.

        Only that one `waits` for another process which is at the same job.
        """
        raise NotImplementedError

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
                self._run_once(waits=False)
            self.lock.release()

    def finish(self) -> None:
        """While another thread or process is at it, this one takes on other wanted jobs."""
        if self.lock.acquire(blocking=False):
            try:
                with suppress(Claimed):
                    self._run_once(waits=False)
            finally:
                self.lock.release()
        while not self.done and (other := _board.take(_board.wanted)):
            other.attempt()
        with self.lock:
            self._run_once(waits=True)

    def _run_once(self, waits: bool) -> None:
        if not self.done:
            self.run(waits)
            self.done = True


_Jobs = deque[weakref.ref[Job]]


class _Board:
    def __init__(self) -> None:
        self.changed = new_condition()
        self.wanted, self.ahead, self.aside = _Jobs(), _Jobs(), _Jobs()
        self.threads = self.idle = 0
        self.most_threads: int | None = None  # decided at first need

    def post(self, jobs: _Jobs, job: Job) -> None:
        with self.changed:
            jobs.append(weakref.ref(job))
            self.changed.notify()
            if self.most_threads is None:
                self.most_threads = threads.spare_threads()
            if not self.idle and self.threads < self.most_threads:
                with suppress(MemoryError):
                    threads.detach(threads.start("compiler", self._serve))
                    self.threads += 1

    def take(self, *queues: _Jobs) -> Job | None:
        for jobs in queues:
            with suppress(IndexError):
                while True:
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

    def _serve(self) -> None:
        try:
            while job := self.next_job(lambda: self.most_threads, _LINGER):
                job.attempt()
                job = None
        finally:
            with self.changed:
                self.threads -= 1
                self.changed.notify_all()

    def close(self, patience: float) -> bool:
        """Tells whether there were threads. The next job starts as many as then fit."""
        with self.changed:
            count = self.threads
            if count:
                self.most_threads = 0
                self.changed.notify_all()
                while self.threads and self.changed.wait(patience):
                    pass
                self.most_threads = None
            return count > 0


_board = _Board()
threads.retirements.append(lambda: _board.close(_PATIENCE))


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
        _board.aside.append(weakref.ref(job))
        if len(_board.aside) > _BACKLOG and (oldest := _board.take(_board.aside)):
            oldest.shrink()


@when_unused
def _let_threads_go() -> None:
    """One that is at a job is not waited for, and leaves after it."""
    with _board.changed:
        _board.most_threads = None
        _board.changed.notify_all()
        while _board.idle and _board.most_threads is None and _board.changed.wait(_PATIENCE):
            pass


@before_shutdown
def _start_no_more() -> None:
    _board.most_threads = 0


@after_fork
def _forget_threads() -> None:
    global _board
    _board = _Board()
