"""FFmpeg's libplacebo filter, unmodified, on Pumice and on lavapipe."""

import os
import shutil
import subprocess
import tempfile
from collections.abc import Iterator

import numpy as np

from . import lavapipe
from .drivers import driver_manifest
from .timing import Cost, Row, cost_of, speed_row

_WARMING_FRAMES, _FRAMES, _ROUNDS = 3, 10, 2
_TOLERANCE = 1  # of the mean difference between two videos, in steps of a byte
_FILTER = "libplacebo=w=1280:h=720:upscaler=ewa_lanczos:downscaler=ewa_lanczos:deband=1"
_COMMAND = [
    *("ffmpeg", "-nostdin", "-v", "error", "-init_hw_device", "vulkan"),
    *("-f", "lavfi", "-i", "testsrc2=size=640x360", "-vf", f"format=yuv420p,{_FILTER}"),
    *("-f", "rawvideo", "-frames:v"),
]


def _has_filter() -> bool:
    listing = ["ffmpeg", "-hide_banner", "-filters"]
    return bool(shutil.which("ffmpeg")) and b" libplacebo " in subprocess.check_output(listing)


def _run(frames: int, environment: dict[str, str], video: str) -> Cost:
    return cost_of([*_COMMAND, str(frames), "-y", video], environment)


def measure_video() -> Iterator[Row]:
    if not _has_filter():
        print("libplacebo's rows are left out: they need an `ffmpeg` that has that filter")
        return
    with tempfile.TemporaryDirectory() as folder:
        caches = dict.fromkeys(("PUMICE_CACHE", "MESA_SHADER_CACHE_DIR"), folder)
        sides = [
            (os.environ | caches | {"VK_DRIVER_FILES": driver}, f"{folder}/{index}.yuv")
            for index, driver in enumerate((driver_manifest(), lavapipe.manifest()))
        ]
        for side in sides:
            _run(_WARMING_FRAMES, *side)
        costs = [_run(_FRAMES, *side) for side in sides * _ROUNDS]
        own, other = (np.fromfile(video, "u1").astype(int) for _, video in sides)
    if not np.abs(own - other).mean() < _TOLERANCE:
        raise RuntimeError("libplacebo gives another video than on lavapipe")
    ours, peers = (Cost(*map(min, *costs[side::2])) for side in (0, 1))
    work = "FFmpeg's libplacebo filter, warm"
    yield speed_row(f"{work}, by CPU used, to lavapipe", "", ours.cpu, peers.cpu)
    yield speed_row(f"{work}, by the clock, to lavapipe", "", ours.wall, peers.wall)
