"""Runs a program as a child, for a report or for checked mode's verdict, and ends as it did."""

import ctypes
import resource
import signal
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

from .errors import FAILED, FAULT_FOUND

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


def _run_checked(program: list[str], environment: dict[str, str]) -> tuple[int, bool]:
    """The program's status, and whether the driver found a fault in any of its processes."""
    with tempfile.NamedTemporaryFile(prefix="pumice-verdict-") as verdict:
        status = _run_child(program, environment | {"PUMICE_VERDICT": verdict.name})
        findings = verdict.read()
    if findings and (outer := environment.get("PUMICE_VERDICT")):  # of a `pumice run` around us
        with suppress(OSError), open(outer, "ab") as file:
            file.write(findings)
    return status, bool(findings)


def _end_by_signal(number: int) -> None:
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))  # the program's core is the one to keep
    with suppress(OSError):
        signal.signal(number, signal.SIG_DFL)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, [number])
    signal.raise_signal(number)


def supervise(program: list[str], environment: dict[str, str], report: str | None) -> int:
    """Raises OSError if the program cannot be started."""
    if report:
        from .report.attending import Attendant

        with Attendant(Path(report), program) as attendant:
            status, has_faults = _run_checked(program, environment | attendant.variables)
            attendant.tell(status)
    else:
        status, has_faults = _run_checked(program, environment)
    if status < 0:
        _end_by_signal(-status)
    if has_faults and not status:
        print("pumice: the run fails, for the faults that checked mode found", file=sys.stderr)
        return FAULT_FOUND
    return status or (FAILED if report and attendant.has_failed else 0)
