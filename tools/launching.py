"""`pumice run` and `pumice manifest`."""

import os
import signal
import sys
from pathlib import Path

from ..manifest.files import driver_environment, private_manifest
from .errors import UserError

_NOT_RUNNABLE, _NOT_FOUND = 126, 127  # as in a shell

# What the user has set wins. wgpu hides drivers that claim no conformance, and then takes OpenGL.
_DEFAULTS = {
    "PUMICE_EXPLAIN": "1",
    "WGPU_BACKEND": "vulkan",
    "WGPU_BACKEND_TYPE": "Vulkan",  # wgpu-py's own
    "WGPU_ALLOW_UNDERLYING_NONCOMPLIANT_ADAPTER": "1",
}


def run_program(program: list[str], check: bool, frames: Path | None) -> int:
    """Becomes the program, so that its exit code and signals are its own."""
    program = program[1:] if program[:1] == ["--"] else program
    if not program:
        raise UserError("name a program, as in: pumice run -- vulkaninfo --summary")
    environment = _DEFAULTS | dict(os.environ) | driver_environment()
    if check:
        environment["PUMICE_CHECK"] = "1"
    if frames:
        frames.mkdir(parents=True, exist_ok=True)
        environment["PUMICE_FRAMES"] = str(frames.resolve())
    for ignored_by_python in (signal.SIGPIPE, signal.SIGXFSZ):
        signal.signal(ignored_by_python, signal.SIG_DFL)
    try:
        os.execvpe(program[0], program, environment)
    except OSError as error:
        print(f"pumice: cannot run {program[0]}: {error.strerror}", file=sys.stderr)
        return _NOT_FOUND if isinstance(error, FileNotFoundError) else _NOT_RUNNABLE


def print_manifest() -> None:
    print(private_manifest())
