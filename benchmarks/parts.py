"""The parts of the benchmarks. Each runs in a process of its own, and sends its rows back."""

import json
import os
import subprocess
import sys
from collections.abc import Callable, Iterator, Mapping

from pumice.kernels.process.threads import thread_count
from pumice.tools.client.api import NoDevice
from pumice.tools.client.gpu import Gpu

from . import (
    builds,
    entry_points,
    godot,
    hair,
    lavapipe,
    micromaps,
    rays,
    real_programs,
    sampling,
    scaling,
    small_commands,
    starts,
    tiny_copies,
    video,
    windows,
)
from .drivers import driver_manifest
from .timing import Row

PARTS: dict[str, Callable[[], Iterator[Row]]] = {
    "rays": rays.measure_rays,
    "hair": hair.measure_hair,
    "threads": rays.measure_threads,
    "builds": builds.measure_builds,
    "copies": builds.measure_copies,
    "tiny": builds.measure_tiny_builds,
    "small": small_commands.measure_small_commands,
    "micromaps": micromaps.measure_micromaps,
    "compute": lavapipe.measure_compute,
    "starts": starts.measure_starts,
    "compiling": scaling.measure_compiling,
    "crowding": scaling.measure_crowding,
    "serial": scaling.measure_serial_shares,
    "programs": real_programs.measure_programs,
    "windows": windows.measure_windows,
    "godot": godot.measure_godot,
    "entries": entry_points.measure_entry_points,
    "sampling": sampling.measure_sampling,
    "video": video.measure_video,
    "texels": tiny_copies.measure_tiny_copies,
    "descriptors": tiny_copies.measure_descriptors,
}
NEED_LAVAPIPE = (
    "small",
    "compute",
    "starts",
    "programs",
    "windows",
    "godot",
    "entries",
    "sampling",
    "video",
    "texels",
    "descriptors",
)


class PartFailed(Exception):
    """Its process has said why."""


def offer_drivers() -> None:
    os.environ["VK_DRIVER_FILES"] = ":".join(filter(None, [driver_manifest(), lavapipe.manifest()]))
    os.environ["LP_NUM_THREADS"] = str(thread_count())


def lavapipe_name() -> str:
    try:
        with Gpu("llvmpipe") as gpu:
            return gpu.name if "VK_KHR_ray_query" in gpu.extensions else ""
    except NoDevice:
        return ""


def run_part(part: str, variables: Mapping[str, str]) -> Iterator[Row]:
    reading, writing = os.pipe()
    command = [sys.executable, "-m", __name__, part, str(writing)]
    with subprocess.Popen(command, env=os.environ | variables, pass_fds=[writing]) as process:
        os.close(writing)
        with open(reading) as lines:
            yield from (Row(*json.loads(line)) for line in lines)
    if process.returncode:
        raise PartFailed(part)


def _send_rows(part: str, descriptor: int) -> None:
    os.set_inheritable(descriptor, False)
    offer_drivers()
    with open(descriptor, "w") as channel:
        for row in PARTS[part]():
            print(json.dumps(row._replace(value=float(row.value))), file=channel, flush=True)


if __name__ == "__main__":
    _send_rows(sys.argv[1], int(sys.argv[2]))
