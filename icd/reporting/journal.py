"""A process's ledger on disk, always up to date, so that it outlives a crash or a kill.

The file holds a pickled ledger, and then the events since. It is started anew when it grows long.
"""

import os
import pickle
import sys
import tempfile
import time
from contextlib import suppress

from ... import shim
from ...kernels.process.locks import new_reentrant_lock
from ...kernels.settings import settings
from ...shim.endings import await_at_exit
from ..runtime.errors import log
from .ledger import Event, Ledger

ENDING = ".journal"
_MAX_BYTES = 2 << 20  # of events


class Journal:
    def __init__(self) -> None:
        self.lock = new_reentrant_lock()
        self.ledger = Ledger(os.getpid(), _own_command(), time.monotonic())
        self.file: int | None = None
        self.written = 0
        try:
            folder = settings().journals
            folder = folder if os.path.isdir(folder) else _start_collector()
            self.path = os.path.join(folder, f"{os.getpid()}-{time.monotonic_ns()}{ENDING}")
            self._start_anew()
        except OSError as error:
            self._give_up(error)

    def add(self, event: Event) -> None:
        with self.lock:
            self.ledger.add(event)
            if self.file is None:
                return
            try:
                self.written += os.write(self.file, pickle.dumps(event))
                if self.written > _MAX_BYTES:
                    self._start_anew()
            except OSError as error:
                self._give_up(error)

    def _start_anew(self) -> None:
        with open(self.path + ".new", "wb") as draft:
            pickle.dump(self.ledger, draft)
        os.replace(draft.name, self.path)
        before, self.file, self.written = (
            self.file,
            os.open(self.path, os.O_WRONLY | os.O_APPEND),
            0,
        )
        if before is not None:
            os.close(before)

    def _give_up(self, error: OSError) -> None:
        self.file = None
        log(None, "warning", f"the report will lack the rest of process {os.getpid()}: {error}")


def read_journal(path: str | os.PathLike[str]) -> Ledger:
    with open(path, "rb") as file:
        ledger: Ledger = pickle.load(file)
        with suppress(EOFError, pickle.UnpicklingError):  # the last event may be cut short
            while True:
                ledger.add(pickle.load(file))
    return ledger


def _own_command() -> list[str]:
    with suppress(OSError), open("/proc/self/cmdline", "rb") as file:
        return file.read().decode(errors="replace").removesuffix("\0").split("\0")
    return []


def _start_collector() -> str:
    """Without `pumice run`, starts a process that writes the report once this one has ended.

    Gives the folder for the journal. The shell makes the collector no child of the program's.
    """
    import socket

    folder, (ours, theirs) = tempfile.mkdtemp(prefix="pumice-report-"), socket.socketpair()
    python = shim.installed_python or sys.executable
    command = [python, "-I", "-m", "pumice.tools.report.collector", folder, settings().report]
    with theirs:
        shell = os.posix_spawn(
            "/bin/sh",
            ["sh", "-c", 'exec 3<&0; "$@" <&3 >&2 &', "sh", *command],
            os.environ,
            file_actions=[(os.POSIX_SPAWN_DUP2, theirs.fileno(), 0)],
            setsid=True,
        )
    with suppress(ChildProcessError):
        os.waitpid(shell, 0)
    await_at_exit(ours.detach())
    return folder
