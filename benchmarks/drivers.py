"""Which Pumice is measured: this one, or that of another commit."""

import os
import subprocess
import sys
import venv
from functools import cache
from pathlib import Path

_PROJECT = Path(__file__).resolve().parent.parent
_VARIABLE = "BENCH_DRIVER_PYTHON"
_PRINT_MANIFEST = "from pumice.manifest.files import private_manifest; print(private_manifest())"


def driver_python() -> str:
    """The Python in which the driver is installed."""
    return os.environ.get(_VARIABLE, sys.executable)


@cache
def driver_manifest() -> str:
    return subprocess.check_output([driver_python(), "-c", _PRINT_MANIFEST], text=True).strip()


def _checkout(commit: str) -> Path:
    """Installs a commit under build/, once."""
    naming = ["git", "-C", str(_PROJECT), "rev-parse", "--verify", "-q", f"{commit}^{{commit}}"]
    digest = subprocess.run(naming, stdout=subprocess.PIPE, text=True).stdout.strip()
    if not digest:
        sys.exit(f"{commit} is neither a commit nor a folder with a .venv")
    folder = _PROJECT / "build/commits" / digest
    if not (folder / ".venv/installed").exists():
        folder.mkdir(parents=True, exist_ok=True)
        archive = subprocess.check_output(["git", "-C", _PROJECT, "archive", digest])
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        venv.create(folder / ".venv", with_pip=True, symlinks=True)
        subprocess.check_call([folder / ".venv/bin/pip", "install", "-q", "--editable", folder])
        (folder / ".venv/installed").touch()
    return folder


def other_driver(name: str) -> dict[str, str]:
    """The variables that choose the driver of a commit, or of a checkout with its .venv."""
    folder = Path(name) if Path(name, ".venv").is_dir() else _checkout(name)
    return {_VARIABLE: str(folder.absolute() / ".venv/bin/python")}
