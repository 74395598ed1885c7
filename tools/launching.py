"""`pumice run` and `pumice manifest`."""

import _signal  # type: ignore[import-not-found]  # `signal` is slow to import
import os
import sys

from ..kernels.settings import settings
from ..manifest.finding import driver_variables, ready_manifest
from .errors import UserError

_NOT_RUNNABLE, _NOT_FOUND = 126, 127  # as in a shell

# What the user has set wins. wgpu hides drivers that claim no conformance, and then takes OpenGL.
_DEFAULTS = {
    "PUMICE_EXPLAIN": "1",
    "WGPU_BACKEND": "vulkan",
    "WGPU_BACKEND_TYPE": "Vulkan",  # wgpu-py's own
    "WGPU_ALLOW_UNDERLYING_NONCOMPLIANT_ADAPTER": "1",
}


def _folder(path: str | None) -> str | None:
    if path:
        os.makedirs(path, exist_ok=True)
        if not os.access(path, os.W_OK | os.X_OK):
            raise UserError(f"cannot write into {path}")
    return path and os.path.realpath(path)


def _manifest() -> str:
    if ready := ready_manifest():
        return ready
    from ..manifest.files import private_manifest

    return str(private_manifest())


def run_program(
    program: list[str],
    check: bool = False,
    races: bool = False,
    suppress: str | None = None,
    frames: str | None = None,
    report: str | None = None,
    structures: str | None = None,
    timeout: float | None = None,
    subgroup_size: int | None = None,
) -> int:
    """Becomes the program, so that its exit code and signals are its own.

    With a report or with checks it has to outlive the program, and passes both on.
    """
    program = program[1:] if program[:1] == ["--"] else program
    if not program:
        raise UserError("name a program, as in: pumice run -- vulkaninfo --summary")
    if suppress and not os.path.isfile(suppress):
        raise UserError(f"--suppress takes a file of patterns, but there is no file {suppress}")
    given = settings()
    if not report and given.report and not os.path.isdir(given.journals):
        report = given.report
    flags = {
        "PUMICE_CHECK": int(check),
        "PUMICE_RACES": int(races),
        "PUMICE_SUPPRESS": suppress and os.path.abspath(suppress),
        "PUMICE_FRAMES": _folder(frames),
        "PUMICE_REPORT": report and os.path.abspath(report),
        "PUMICE_STRUCTURES": _folder(structures) or given.structures,
        "PUMICE_TIMEOUT": timeout,
        "PUMICE_SUBGROUP_SIZE": subgroup_size,
    }
    environment = _DEFAULTS | dict(os.environ) | driver_variables(_manifest())
    environment |= {name: str(value) for name, value in flags.items() if value}
    for ignored_by_python in (_signal.SIGPIPE, _signal.SIGXFSZ):
        _signal.signal(ignored_by_python, _signal.SIG_DFL)
    try:
        if report or check or races or given.check:
            from .supervising import supervise

            return supervise(program, environment, report)
        os.execvpe(program[0], program, environment)
    except OSError as error:
        print(f"pumice: cannot run {program[0]}: {error.strerror}", file=sys.stderr)
        return _NOT_FOUND if isinstance(error, FileNotFoundError) else _NOT_RUNNABLE


def print_manifest() -> None:
    print(_manifest())
