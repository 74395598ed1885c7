"""Samples groups of cases, runs them in parallel, and compares with the known failures."""

import os
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from fnmatch import fnmatchcase
from importlib.resources import files
from pathlib import Path

from ...manifest.files import driver_environment
from ..errors import UserError
from ..progress import with_progress
from .suite import Result, Suite

_PREFIX = "dEQP-VK."
_BATCH = 1500  # cases in one process, which takes seconds to start
_COLUMNS = ("pass", "fail", "crash", "unsupported")


def _table(name: str) -> list[list[str]]:
    """A checked-in file, as each line's first word and the rest."""
    lines = (files(__package__) / name).read_text().splitlines()
    return [line.split(maxsplit=1) for line in lines if line and not line.startswith("#")]


def _run_cases(suite: Suite, cases: list[str], label: str, jobs: int) -> list[Result]:
    count = min(len(cases), jobs * -(-len(cases) // (_BATCH * jobs)))
    with ThreadPoolExecutor(jobs) as pool:
        batches = pool.map(lambda first: list(suite.run(cases[first::count])), range(count))
        return sorted(result for batch in with_progress(batches, label, count) for result in batch)


def run_conformance(
    program: Path,
    patterns: list[str],
    every: int,
    jobs: int,
    timeout: float,
    compute_only: bool,
    output: Path | None,
) -> int:
    """Gives 1 if a case fails that is not known to, or a known failure passes."""
    if not (program.is_file() and os.access(program, os.X_OK)):
        raise UserError(f"{program} is not a program; give the path of a built deqp-vk")
    suite = Suite(
        program.resolve(),
        driver_environment(),
        ["--deqp-compute-only=enable"] * compute_only,
        timeout,
    )
    groups = [(name, every) for name in patterns] or [
        (name, int(step)) for name, step in _table("groups.txt")
    ]
    known, surprises = [_PREFIX + pattern for pattern, _ in _table("known-failures.txt")], []
    left_out = [_PREFIX + name for name, step in groups if not step]
    seen: set[str] = set()  # a group leaves out the cases of those before it
    print("| Group | Cases | Sample | Passed | Failed | Crashed | Not supported |")
    print("| --- |" + " ---: |" * 6)
    for name, step in filter(lambda group: group[1], groups):
        listed = Path(name).is_file()
        cases = (
            Path(name).read_text().split()
            if listed
            else suite.cases(_PREFIX + name.removeprefix(_PREFIX))
        )
        if not cases:
            raise UserError(f"{program} has no case that matches {name}")
        cases = [
            case
            for case in cases
            if case not in seen and not any(fnmatchcase(case, each) for each in left_out)
        ]
        seen.update(cases)
        results = _run_cases(suite, cases[::step], name, jobs)
        counts = Counter(result.status for result in results)
        cells = [
            f"`{name}`",
            len(cases),
            f"1 in {step}" if step > 1 else "all",
            *(counts[each] for each in _COLUMNS),
        ]
        print("|", " | ".join(map(str, cells)), "|", flush=True)
        for result in results:
            expected = any(fnmatchcase(result.case, pattern) for pattern in known)
            if result.status != "unsupported" and (result.status == "pass") == expected:
                surprises.append(result)
        if output:
            with output.open("a") as file:
                file.writelines("\t".join(result) + "\n" for result in results)
    for result in surprises:
        print(f"unexpected {result.status}: {result.case}: {result.detail}")
    return int(bool(surprises))
