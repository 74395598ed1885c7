"""Whole runs of the smallest programs, from the process's start to its exit, beside lavapipe."""

import itertools
import os
import struct
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path

from pumice.manifest.files import LIBRARY
from pumice.tools.client.programs import built_in_shader

from . import lavapipe
from .drivers import driver_manifest, driver_python
from .timing import Row, best_times, speed_row

_PROBE = LIBRARY.with_name("probe")
_PEAK = (
    "import os, sys; print(os.wait4(os.spawnv(os.P_NOWAIT, sys.argv[1], sys.argv[1:]), 0)[2][2])"
)
_T_MAX = 1234.5  # in the probe's shader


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
        return subprocess.check_output([*wrapper, _PROBE, shader], env=environment)

    def peak_mebibytes(self, driver: str, new_shader: bool) -> float:
        """A small process starts it, since a child's peak begins at its parent's size."""
        return int(self.run(driver, new_shader, [sys.executable, "-Sc", _PEAK]).split()[-1]) / 1024

    def without_cache(self, driver: str) -> None:
        self.run(driver, PUMICE_CACHE=tempfile.mkdtemp(dir=self.folder))


def _make_device(driver: str, *wrapper: str | Path) -> None:
    subprocess.check_call([*wrapper, _PROBE], env=os.environ | {"VK_DRIVER_FILES": driver})


def measure_starts() -> Iterator[Row]:
    ours, peer = driver_manifest(), lavapipe.manifest()
    plain_run = Path(driver_python()).with_name("pumice"), "run", "--"
    devices = ((ours,), (ours, *plain_run), (peer,))
    direct, wrapped, other = best_times(*(partial(_make_device, *each) for each in devices))
    yield speed_row("Create a device and exit, to lavapipe", "", direct, other)
    yield speed_row("The same through pumice run, to lavapipe", "", wrapped, other)
    with tempfile.TemporaryDirectory() as folder:
        starts = _Starts(folder)
        uncached = partial(starts.run, peer, True, MESA_SHADER_CACHE_DISABLE="true")
        pairs: dict[str, tuple[Callable[[], object], ...]] = {
            "warm cache": (partial(starts.run, ours), partial(starts.run, peer)),
            "a shader never seen": (
                partial(starts.run, ours, True),
                partial(starts.run, peer, True),
            ),
            "no cache at all": (partial(starts.without_cache, ours), uncached),
        }
        for case, actions in pairs.items():
            yield speed_row(f"First ray, {case}, to lavapipe", "", *best_times(*actions, rounds=3))
        for case, new_shader in (("warm cache", False), ("a shader never seen", True)):
            own, other = (starts.peak_mebibytes(each, new_shader) for each in (ours, peer))
            yield Row(
                f"Peak memory to first ray, {case}", "", own, f"lavapipe {other:.0f} MiB", " MiB"
            )
