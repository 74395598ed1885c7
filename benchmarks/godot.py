"""Whole runs of Godot, as a CI job makes them, on Pumice and on lavapipe."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from PIL import Image

from . import lavapipe
from .drivers import driver_manifest
from .real_programs import first_run, install_kernels
from .timing import Cost, Row, cost_of, speed_row
from .windows import virtual_display

_PROJECT = Path(__file__).with_name("programs") / "courtyard"
_WARM_RUNS = 2
_TOLERANCE = 2  # of the mean difference between two pictures, out of 255


def _run(godot: str, environment: dict[str, str], picture: Path) -> Cost:
    project = f"{environment['HOME']}/project"
    command = [godot, "--path", project, "--audio-driver", "Dummy", "--fixed-fps", "30"]
    command += "--display-driver", "x11", "--", str(picture)
    return cost_of(command, environment)


def _cold_and_warm(godot: str, environment: dict[str, str], picture: Path) -> list[Cost]:
    """Godot's own caches start out empty too."""
    with tempfile.TemporaryDirectory() as home:
        shutil.copytree(_PROJECT, Path(home, "project"))
        environment |= dict.fromkeys(("HOME", "XDG_DATA_HOME", "XDG_CACHE_HOME"), home)
        cold, *warm = (_run(godot, environment, picture) for _ in range(1 + _WARM_RUNS))
    return [cold, Cost(*map(min, *warm))]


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
