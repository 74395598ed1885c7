"""Runs the benchmarks, and prints them as the tables of docs/performance.md."""

import argparse
import os
import sys
from collections import defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path

from pumice.kernels.jit.compiler import target
from pumice.kernels.threads.pool import thread_count
from pumice.manifest.files import private_manifest
from pumice.tools.client.api import NoDevice
from pumice.tools.client.gpu import Gpu

from . import (
    builds,
    embree,
    lavapipe,
    micromaps,
    rays,
    real_programs,
    scaling,
    small_commands,
    windows,
)
from .plot import draw_plot
from .scenes import SCENES
from .timing import Row, median_rows

_PARTS: dict[str, Callable[[], Iterator[Row]]] = {
    "rays": rays.measure_rays,
    "threads": rays.measure_threads,
    "builds": builds.measure_builds,
    "copies": builds.measure_copies,
    "tiny": builds.measure_tiny_builds,
    "small": small_commands.measure_small_commands,
    "micromaps": micromaps.measure_micromaps,
    "compute": lavapipe.measure_compute,
    "starts": lavapipe.measure_starts,
    "compiling": scaling.measure_compiling,
    "crowding": scaling.measure_crowding,
    "serial": scaling.measure_serial_shares,
    "programs": real_programs.measure_programs,
    "windows": windows.measure_windows,
}
_NEED_LAVAPIPE = ("small", "compute", "starts", "programs", "windows")


def _lavapipe_name() -> str:
    try:
        with Gpu("llvmpipe") as gpu:
            return gpu.name if "VK_KHR_ray_query" in gpu.extensions else ""
    except NoDevice:
        return ""


def _cell(row: Row) -> str:
    return f"{row.value:.{2 if row.value < 10 else 1}f}{row.unit}"


def _print_tables(rows: list[Row]) -> None:
    by_work = defaultdict(list)
    for row in rows:
        by_work[row.work].append(row)
    print("\n| Work |", " | ".join(SCENES), "|\n| --- |" + " ---: |" * len(SCENES))
    for work, found in by_work.items():
        if len(found) > 1:
            print(f"| {work} |", " | ".join(map(_cell, found)), "|")
    print("\n| Work | Result | Detail |\n| --- | ---: | --- |")
    for work, (row, *others) in by_work.items():
        if not others:
            print(f"| {work} | {_cell(row)} | {row.detail} |")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of: {', '.join(_PARTS)}")
    parser.add_argument("--plot", type=Path, metavar="FILE", help="draw the ratios to Embree there")
    parser.add_argument("--runs", type=int, default=1, metavar="N", help="take the median of N")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(_PARTS):
        parser.error(f"there is no part named {', '.join(unknown)}")
    os.environ["VK_DRIVER_FILES"] = ":".join(
        filter(None, [str(private_manifest()), lavapipe.manifest()])
    )
    os.environ["LP_NUM_THREADS"] = str(thread_count())
    peer, rows = _lavapipe_name(), []
    print(f"{target()[0]}, {thread_count()} threads; Embree {embree.version()}")
    print(peer or lavapipe.MISSING)
    for part in list(options.parts or _PARTS) * options.runs:
        for row in _PARTS[part]() if peer or part not in _NEED_LAVAPIPE else ():
            print(f"{row.scene:<10}{row.work:<62}{_cell(row):>9}  {row.detail}", file=sys.stderr)
            rows.append(row)
    rows = median_rows(rows)
    _print_tables(rows)
    if options.plot:
        draw_plot([row for row in rows if "Embree" in row.work], options.plot)


main()
