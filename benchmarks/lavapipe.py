"""Compute shaders, small submissions and start-up, beside lavapipe."""

import itertools
import os
import struct
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from pumice.manifest.files import LIBRARY
from pumice.tools.client.glsl import compile_file
from pumice.tools.client.gpu import Gpu
from pumice.tools.client.programs import Compute, built_in_shader

from .drivers import driver_manifest
from .timing import Row, best_times, speed_row
from .tracing import SHADERS

MISSING = (
    "lavapipe with ray tracing is missing: install mesa-vulkan-drivers from bookworm-backports"
)
# By shader: the floats in its buffers, and its workgroups.
_SHADERS = {
    "arithmetic": (1 << 20, [1 << 12]),
    "memory": (255 << 16, [255 << 8]),
    "shared": (1 << 18, [32, 32]),
}
_REPEATS = 1000
_PEAK = (
    "import os, sys; print(os.wait4(os.spawnv(os.P_NOWAIT, sys.argv[1], sys.argv[1:]), 0)[2][2])"
)
_T_MAX = 1234.5  # in the probe's shader


def manifest() -> str:
    return next(map(str, Path("/usr/share/vulkan/icd.d").glob("lvp_icd*.json")), "")


def _program(gpu: Gpu, name: str, floats: int) -> tuple[Compute, Any]:
    source, target = (
        gpu.buffer(np.random.default_rng(5).random(floats, "f4")),
        gpu.buffer(4 * floats),
    )
    return Compute(gpu, compile_file(SHADERS / f"{name}.comp"), [source, target]), target


def _dispatch(program: Compute, *groups: int) -> Callable[[], None]:
    commands = program.gpu.begin()
    program.record(commands, *groups)
    return program.gpu.submission(commands)


def _repeated(action: Callable[[], Any]) -> Callable[[], Any]:
    return lambda: [action() for _ in range(_REPEATS)]


def _recording(program: Compute) -> Callable[[], None]:
    commands = program.gpu.begin()
    program.bind(commands)
    return partial(program.gpu.api.vkCmdDispatch, commands, 1, 1, 1)


def measure_compute() -> Iterator[Row]:
    with Gpu() as ours, Gpu("llvmpipe") as peer:
        for name, (floats, groups) in _SHADERS.items():
            programs, targets = zip(
                *(_program(gpu, name, floats) for gpu in (ours, peer)), strict=True
            )
            times = best_times(*(_dispatch(program, *groups) for program in programs))
            np.testing.assert_allclose(
                targets[0].read("f4"), targets[1].read("f4"), rtol=1e-3, atol=1e-3
            )
            yield speed_row(f"Compute, {name}, to lavapipe", "", *times)
        programs = tuple(_program(gpu, "memory", 256)[0] for gpu in (ours, peer))
        small = {
            "Submit and wait for a tiny dispatch": [_dispatch(each, 1) for each in programs],
            "Record a dispatch": [_recording(each) for each in programs],
        }
        for work, actions in small.items():
            own, other = (1e6 * each / _REPEATS for each in best_times(*map(_repeated, actions)))
            yield Row(
                f"{work}, time over lavapipe's",
                "",
                own / other,
                f"{own:.1f} µs, lavapipe {other:.1f} µs",
            )


class _Starts:
    """Runs the C program that `pumice doctor` uses, which builds a scene and traces one ray."""

    def __init__(self, folder: str) -> None:
        self.folder, self.numbers = folder, itertools.count(1)

    def run(
        self, driver: str, new_shader: bool = False, wrapper: Sequence[str] = (), **variables: str
    ) -> bytes:
        t_max = _T_MAX + (next(self.numbers) if new_shader else 0)
        shader = Path(self.folder, "probe.spv")
        shader.write_bytes(
            built_in_shader("probe.comp").replace(
                struct.pack("=f", _T_MAX), struct.pack("=f", t_max)
            )
        )
        caches = {
            "PUMICE_CACHE": f"{self.folder}/pumice",
            "MESA_SHADER_CACHE_DIR": f"{self.folder}/mesa",
        }
        environment = os.environ | caches | variables | {"VK_DRIVER_FILES": driver}
        return subprocess.check_output(
            [*wrapper, LIBRARY.with_name("probe"), shader], env=environment
        )

    def peak_mebibytes(self, driver: str, new_shader: bool) -> float:
        """A small process starts it, since a child's peak begins at its parent's size."""
        return int(self.run(driver, new_shader, [sys.executable, "-Sc", _PEAK]).split()[-1]) / 1024

    def without_cache(self, driver: str) -> None:
        self.run(driver, PUMICE_CACHE=tempfile.mkdtemp(dir=self.folder))


def measure_starts() -> Iterator[Row]:
    ours, peer = driver_manifest(), manifest()
    with tempfile.TemporaryDirectory() as folder:
        starts = _Starts(folder)
        uncached = partial(starts.run, peer, True, MESA_SHADER_CACHE_DISABLE="true")
        pairs: dict[str, tuple[Callable[[], Any], ...]] = {
            "warm cache": (partial(starts.run, ours), partial(starts.run, peer)),
            "a shader never seen": (partial(starts.run, ours, True), uncached),
            "no cache at all": (partial(starts.without_cache, ours), uncached),
        }
        for case, actions in pairs.items():
            own, other = best_times(*actions, rounds=3)
            yield Row(
                f"Start to first ray, {case}, time over lavapipe's",
                "",
                own / other,
                f"{1000 * own:.0f} ms, lavapipe {1000 * other:.0f} ms",
            )
        for case, new_shader in (("warm cache", False), ("a shader never seen", True)):
            own, other = (starts.peak_mebibytes(each, new_shader) for each in (ours, peer))
            yield Row(
                f"Peak memory to first ray, {case}", "", own, f"lavapipe {other:.0f} MiB", " MiB"
            )
