"""Runs a program as a child, has its report written, and then ends as the program did."""

import ctypes
import os
import resource
import signal
import socket
import subprocess
import tempfile
import time
import traceback
from contextlib import suppress
from pathlib import Path

from ..errors import FAILED, UserError
from .collector import collect

_PASSED_ON = {
    signal.SIGHUP,
    signal.SIGINT,
    signal.SIGQUIT,
    signal.SIGTERM,
    signal.SIGUSR1,
    signal.SIGUSR2,
    signal.SIGALRM,
}
_SET_PARENT_DEATH_SIGNAL = 1


def _check_writable(report: Path) -> None:
    """Better now than after a long run. An old report must not pass for this run's."""
    try:
        report.parent.mkdir(parents=True, exist_ok=True)
        report.write_bytes(b"")
    except OSError as error:
        raise UserError(f"cannot write the report to {report}: {error.strerror}") from None


def _start_collector(journals: Path, report: Path, program: list[str]) -> tuple[int, socket.socket]:
    """It has a session of its own, and so writes the report even if we are killed."""
    ours, theirs = socket.socketpair()
    start = time.monotonic()
    if collector := os.fork():
        theirs.close()
        return collector, ours
    is_written = False
    try:
        os.setsid()
        ours.close()
        is_written = collect(theirs, journals, report, program, start)
    except Exception:
        traceback.print_exc()
    finally:
        os._exit(not is_written)


def _run_child(program: list[str], environment: dict[str, str]) -> int:
    awaited = _PASSED_ON | {signal.SIGCHLD}
    before = signal.pthread_sigmask(signal.SIG_BLOCK, awaited)
    on_child = signal.signal(signal.SIGCHLD, signal.SIG_DFL)  # if ignored, the status is lost

    def prepare() -> None:
        ctypes.CDLL(None).prctl(_SET_PARENT_DEATH_SIGNAL, signal.SIGKILL)
        signal.signal(signal.SIGCHLD, on_child)
        signal.pthread_sigmask(signal.SIG_SETMASK, before)

    child = subprocess.Popen(program, env=environment, close_fds=False, preexec_fn=prepare)
    while child.poll() is None:
        received = signal.sigwaitinfo(awaited)
        # What a terminal sends has no sender, and reaches the program by itself.
        if received.si_signo != signal.SIGCHLD and received.si_pid:
            child.send_signal(received.si_signo)
    return child.returncode


def supervise(program: list[str], environment: dict[str, str], report: Path) -> int:
    """Raises OSError if the program cannot be started."""
    _check_writable(report)
    journals = Path(tempfile.mkdtemp(prefix="pumice-report-"))
    collector, link = _start_collector(journals, report, program)
    try:
        with link:
            status = _run_child(program, environment | {"PUMICE_JOURNALS": str(journals)})
            with suppress(OSError):
                link.send(str(status).encode(), socket.MSG_NOSIGNAL)
    finally:
        has_failed = os.waitpid(collector, 0)[1]
    if status < 0:
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))  # the program's core is the one to keep
        with suppress(OSError):
            signal.signal(-status, signal.SIG_DFL)
        signal.pthread_sigmask(signal.SIG_UNBLOCK, [-status])
        signal.raise_signal(-status)
    return status or (FAILED if has_failed else 0)
