"""Runs programs and Python scripts in processes of their own."""

import os
import subprocess
import sys
import textwrap
from pathlib import Path

ROOT = Path(__file__).parents[2]
PUMICE = Path(sys.executable).with_name("pumice")
PATIENCE = int(os.environ.get("TEST_PATIENCE", 1))  # times every limit, for an emulator
LAVAPIPE = str(next(Path("/usr/share/vulkan/icd.d").glob("lvp_icd*.json")))


def run(*command, code=0, cwd=None, timeout=200, **variables):
    """Checks the exit code. A variable that is None is unset."""
    environment = {
        name: str(value) for name, value in (os.environ | variables).items() if value is not None
    }
    done = subprocess.run(
        [*map(str, command)],
        env=environment,
        cwd=cwd,
        capture_output=True,
        text=True,
        timeout=timeout * PATIENCE,
    )
    assert code in (None, done.returncode), (
        f"exit code {done.returncode}\n{done.stdout}\n{done.stderr}"
    )
    return done


def run_python(script, *arguments, **options):
    paths = f"{ROOT}:{ROOT / 'tests'}"
    return run(
        sys.executable, "-c", textwrap.dedent(script), *arguments, PYTHONPATH=paths, **options
    )


def complaints(done):
    """The driver's lines, less those that only a slow machine causes."""
    lines = done.stderr.splitlines()
    return [line for line in lines if "pumice:" in line and "still compiling" not in line]


def compile_c(source, folder, *flags):
    program = Path(folder, Path(source).stem)
    warnings = ("-Wall", "-Wextra", "-Werror", "-Wno-missing-field-initializers")
    run("cc", "-O1", *warnings, source, "-o", program, *flags)
    return program
