"""The process that writes a report once the program has ended, however that came about.

It waits on a socket, for a last word or for the other end to close. The driver starts this module
where PUMICE_REPORT is set without `pumice run`.
"""

import shutil
import socket
import sys
import time
from contextlib import suppress
from pathlib import Path


def collect(
    link: socket.socket, journals: Path, report: Path, program: list[str], start: float | None
) -> bool:
    """Tells whether the report was written. A number that arrives is the program's status."""
    status = None
    with suppress(OSError, ValueError):
        status = int(link.recv(16))
    end = time.monotonic()
    from .writing import write_report

    try:
        write_report(journals, report, program, start, end, status)
    except OSError as error:
        print(f"pumice: cannot write the report to {report}: {error.strerror}", file=sys.stderr)
        return False
    finally:
        shutil.rmtree(journals, ignore_errors=True)
    return True


if __name__ == "__main__":
    with socket.socket(fileno=0) as standard_input:
        collect(standard_input, Path(sys.argv[1]), Path(sys.argv[2]), [], None)
