"""Whole runs of Godot, as a CI job makes them, on Pumice and on lavapipe."""

import os
import shutil
import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from PIL import Image

from . import lavapipe
from .drivers import driver_manifest
from .real_programs import first_run, install_kernels
from .timing import Row, speed_row
from .windows import virtual_display

_PROJECT = Path(__file__).with_name("programs") / "courtyard"
_WARM_RUNS = 2
_TOLERANCE = 2  # of the mean difference between two pictures, out of 255


class _Cost(NamedTuple):
    cpu: float  # seconds
    wall: float
    memory: float  # MiB at the peak


def _run(godot: str, environment: dict[str, str], picture: Path) -> _Cost:
    project = f"{environment['HOME']}/project"
    command = [godot, "--path", project, "--audio-driver", "Dummy", "--fixed-fps", "30"]
    command += "--display-driver", "x11", "--", str(picture)
    started = time.perf_counter()
    with subprocess.Popen(command, env=environment, stdout=subprocess.DEVNULL) as process:
        _, process.returncode, usage = os.wait4(process.pid, 0)
    if process.returncode:
        raise RuntimeError(f"Godot failed on {environment['VK_DRIVER_FILES']}")
    cpu = usage.ru_utime + usage.ru_stime
    return _Cost(cpu, time.perf_counter() - started, usage.ru_maxrss / 1024)


def _cold_and_warm(godot: str, environment: dict[str, str], picture: Path) -> list[_Cost]:
    """Godot's own caches start out empty too."""
    with tempfile.TemporaryDirectory() as home:
        shutil.copytree(_PROJECT, Path(home, "project"))
        environment |= dict.fromkeys(("HOME", "XDG_DATA_HOME", "XDG_CACHE_HOME"), home)
        cold, *warm = (_run(godot, environment, picture) for _ in range(1 + _WARM_RUNS))
    return [cold, _Cost(*map(min, *warm))]


def measure_godot() -> Iterator[Row]:
    godot = shutil.which(os.environ.get("BENCH_GODOT", "godot"))
    if not (godot and shutil.which("Xvfb")):
        print("Godot's rows are left out: they need Xvfb, and Godot 4.6 as `godot` or BENCH_GODOT")
        return
    with tempfile.TemporaryDirectory() as folder, virtual_display() as display:
        install_kernels(folder)
        costs, pictures, picture = [], [], Path(folder, "picture.png")
        for driver in (driver_manifest(), lavapipe.manifest()):
            with first_run(driver, folder) as environment:
                costs.append(_cold_and_warm(godot, environment | {"DISPLAY": display}, picture))
            pictures.append(np.asarray(Image.open(picture).convert("RGB"), int))
    if not np.abs(pictures[0] - pictures[1]).mean() < _TOLERANCE:
        raise RuntimeError("Godot draws another picture than on lavapipe")
    for cache, ours, peers in zip(("no shader cached", "warm"), *costs, strict=True):
        yield speed_row(f"Godot, {cache}, by CPU used, to lavapipe", "", ours.cpu, peers.cpu)
        yield speed_row(f"Godot, {cache}, by the clock, to lavapipe", "", ours.wall, peers.wall)
        detail = f"lavapipe {peers.memory:.0f} MiB"
        yield Row(f"Godot, {cache}, peak memory", "", ours.memory, detail, " MiB")
