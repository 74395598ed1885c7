"""Programs from PyPI, unmodified, on Pumice and on lavapipe."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np

from . import lavapipe
from .drivers import driver_manifest, driver_python
from .timing import Row, speed_row

_ROUNDS = 2
_TOLERANCE = 0.02  # of the mean difference between two results, which mostly lie within 0 to 1


class Program(NamedTuple):
    title: str
    package: str
    script: str
    arguments: tuple[str, ...] = ()


PROGRAMS = (
    Program("ncnn", "ncnn", "convolutions"),
    Program("pygfx", "pygfx", "shadowed_mesh"),
    Program("SAPIEN's rasterizer", "sapien", "table_top"),
    Program("SAPIEN's ray tracer", "sapien", "table_top", ("rt",)),
    Program("Ray queries in Slang", "slangpy", "ray_queries"),
)


def _python() -> str:
    return os.environ.get("BENCH_PYTHON", sys.executable)


def install_kernels(folder: str) -> None:
    install = [driver_python(), "-m", "pumice.tools.cli", "install", "--prefix", folder]
    subprocess.check_output(install, env=os.environ | {"PUMICE_CACHE": f"{folder}/installed"})


@contextmanager
def first_run(driver: str, folder: str) -> Iterator[dict[str, str]]:
    """An environment with the kernels installed in `folder`, and no shader in either cache."""
    with tempfile.TemporaryDirectory() as cache:
        for kernel in Path(folder, "installed").glob("*.code"):
            os.link(kernel, Path(cache, kernel.name))
        caches = {"PUMICE_CACHE": cache, "MESA_SHADER_CACHE_DIR": cache}
        yield os.environ | caches | dict.fromkeys(("VK_DRIVER_FILES", "VK_ICD_FILENAMES"), driver)


def _run(program: Program, driver: str, folder: str, result: str) -> dict[str, float]:
    command = [_python(), "-m", f"benchmarks.programs.{program.script}", result, *program.arguments]
    with first_run(driver, folder) as environment:
        done = subprocess.run(command, env=environment, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"{program.title} failed on {driver}:\n{done.stderr}")
    times: dict[str, float] = json.loads(done.stdout.splitlines()[-1])
    return times


def _measure(program: Program, folder: str) -> Iterator[Row]:
    drivers = {
        f"{folder}/ours.npy": driver_manifest(),
        f"{folder}/peer.npy": lavapipe.manifest(),
    }
    rounds = [
        [_run(program, driver, folder, result) for result, driver in drivers.items()]
        for _ in range(_ROUNDS)
    ]
    ours, peers = map(np.load, drivers)
    if not np.abs(ours - peers).mean() < _TOLERANCE:
        raise RuntimeError(f"{program.title} gives another result than on lavapipe")
    for key, work in (("frame", "each frame"), ("first", "first frame")):
        own, other = (min(each[key] for each in runs) for runs in zip(*rounds, strict=True))
        yield speed_row(f"{program.title}, {work}, to lavapipe", "", own, other)


def measure_programs() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        install_kernels(folder)
        for program in PROGRAMS:
            finding = f"import importlib.util as u; exit(not u.find_spec({program.package!r}))"
            if subprocess.run([_python(), "-c", finding]).returncode:
                print(f"{program.title} is left out: `pip install {program.package}`")
            else:
                yield from _measure(program, folder)
