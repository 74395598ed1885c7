"""Has a report written for a program that `pumice run` supervises."""

import os
import socket
import tempfile
import time
import traceback
from contextlib import suppress
from pathlib import Path
from typing import Self

from ..errors import UserError
from .collector import collect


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


class Attendant:
    has_failed = False

    def __init__(self, report: Path, program: list[str]) -> None:
        _check_writable(report)
        journals = Path(tempfile.mkdtemp(prefix="pumice-report-"))
        self.variables = {"PUMICE_JOURNALS": str(journals)}
        self.collector, self.link = _start_collector(journals, report, program)

    def tell(self, status: int) -> None:
        with suppress(OSError):
            self.link.send(str(status).encode(), socket.MSG_NOSIGNAL)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.link.close()
        self.has_failed = bool(os.waitpid(self.collector, 0)[1])
