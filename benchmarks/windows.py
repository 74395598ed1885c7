"""Programs that draw into a window, unmodified, on Pumice and on lavapipe."""

import os
import shutil
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from . import lavapipe
from .drivers import driver_manifest
from .real_programs import first_run, install_kernels
from .timing import Row, speed_row

_ROUNDS = 2
_SAMPLES = {  # with the frames to time
    "triangle": 600,
    "pbrbasic": 40,
    "gltfskinning": 300,
    "computecloth": 60,
    "raytracingreflections": 4,
}
_CUBE_FRAMES = 1000


@contextmanager
def virtual_display() -> Iterator[str]:
    command = ["Xvfb", "-displayfd", "1", "-nolisten", "tcp", "-screen", "0", "1400x900x24"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            assert server.stdout
            yield ":" + server.stdout.readline().strip()
        finally:
            server.terminate()


def _programs() -> Iterator[tuple[str, list[str], int]]:
    """Each with a command that takes its number of frames last."""
    if shutil.which("vkcube"):
        yield "vkcube", ["vkcube", "--present_mode", "0", "--c"], _CUBE_FRAMES
    else:
        print("vkcube is left out: install vulkan-tools")
    for name, frames in _SAMPLES.items():
        path = Path(os.environ.get("BENCH_SAMPLES", ""), name)
        if path.is_file():
            yield name, [str(path), "-b", "-bw", "0", "-br", "100", "-bfs"], frames
        else:
            print(
                f"{name} is left out: BENCH_SAMPLES is no folder of Sascha Willems' built samples"
            )


def _times(command: list[str], frames: int, environment: dict[str, str]) -> tuple[float, float]:
    """Of a whole run of one frame, and of each further frame."""
    times = []
    for count in (1, 1, frames + 1):
        started = time.perf_counter()
        subprocess.run([*command, str(count)], env=environment, check=True, capture_output=True)
        times.append(time.perf_counter() - started)
    return times[0], (times[2] - times[1]) / frames


def measure_windows() -> Iterator[Row]:
    drivers = driver_manifest(), lavapipe.manifest()
    with tempfile.TemporaryDirectory() as folder, virtual_display() as display:
        install_kernels(folder)
        for name, command, frames in _programs():
            runs = []
            for driver in drivers * _ROUNDS:
                with first_run(driver, folder) as environment:
                    runs.append(_times(command, frames, environment | {"DISPLAY": display}))
            for index, work in enumerate(("first frame", "each frame")):
                own, other = (min(run[index] for run in runs[side::2]) for side in (0, 1))
                yield speed_row(f"{name}, {work}, to lavapipe", "", own, other)
