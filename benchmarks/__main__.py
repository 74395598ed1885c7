"""Runs the benchmarks, and prints them as the tables of docs/performance.md."""

import argparse
import sys
from pathlib import Path
from typing import NamedTuple

from pumice.kernels.jit.targets import target
from pumice.kernels.process.threads import thread_count

from . import embree, lavapipe
from .drivers import other_driver
from .parts import NEED_LAVAPIPE, PARTS, PartFailed, lavapipe_name, offer_drivers, run_part
from .plot import draw_plot
from .tables import cell, print_losses, print_tables
from .timing import Row, median_rows


class _Contender(NamedTuple):
    name: str
    variables: dict[str, str]  # that choose its driver
    rows: list[Row]
    failures: list[str]  # parts


def _options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of: {', '.join(PARTS)}")
    parser.add_argument("--plot", type=Path, metavar="FILE", help="draw the ratios to Embree there")
    parser.add_argument("--runs", type=int, default=1, metavar="N", help="take the median of N")
    parser.add_argument(
        "--against",
        metavar="COMMIT",
        help="measure its driver too, in alternate turns, and list the rows that are worse now",
    )
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"there is no part named {', '.join(unknown)}")
    return options


def _take_turn(contender: _Contender, part: str) -> None:
    print(f"{part}, of {contender.name}:", file=sys.stderr)
    try:
        for row in run_part(part, contender.variables):
            print(f"{row.scene:<14} {row.work:<62}{cell(row):>9}  {row.detail}", file=sys.stderr)
            contender.rows.append(row)
    except PartFailed:
        contender.failures.append(part)


def main() -> int:
    options = _options()
    ours = _Contender("this checkout", {}, [], [])
    others = [_Contender(name, other_driver(name), [], []) for name in [options.against] if name]
    offer_drivers()
    peer = lavapipe_name()
    print(f"{target().cpu}, {thread_count()} threads; Embree {embree.version()}")
    print(peer or lavapipe.MISSING, flush=True)
    for part in list(options.parts or PARTS) * options.runs:
        if peer or part not in NEED_LAVAPIPE:
            for contender in (ours, *others):
                _take_turn(contender, part)
    rows = median_rows(ours.rows)
    print_tables(rows)
    for other in others:
        print_losses(rows, median_rows(other.rows), other.name)
    for contender in (ours, *others):
        for part in dict.fromkeys(contender.failures):
            print(f"\nThe part `{part}` of {contender.name} failed, so rows are missing.")
    if options.plot and (beside_embree := [row for row in rows if "Embree" in row.work]):
        draw_plot(beside_embree, options.plot)
    return 1 if ours.failures else 0


sys.exit(main())
