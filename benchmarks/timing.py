"""How things are timed, and what a measurement looks like."""

import os
import subprocess
import time
from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

TOLERANCE = 0.1  # by which a row may be worse than at another commit
_ROUNDS = 7
_RUNS, _TURN = 2, 0.05  # a turn lasts for at least so many runs, and so many seconds
_PAUSE = 0.01  # seconds, in which the threads of the last action stop spinning


class Row(NamedTuple):
    work: str
    scene: str
    value: float  # a ratio, unless `unit` says otherwise
    detail: str = ""
    unit: str = "×"  # noqa: RUF001

    @property
    def is_cost(self) -> bool:
        """Whether less is better: in an amount, or a ratio whose last clause says so."""
        words = self.work.split(",")[-1].split()
        return self.unit != self._field_defaults["unit"] or "time" in words or "memory" in words


class Cost(NamedTuple):
    cpu: float  # seconds
    wall: float
    memory: float  # MiB at the peak


def cost_of(command: list[str], environment: dict[str, str]) -> Cost:
    """Of a program's whole run."""
    started = time.perf_counter()
    with subprocess.Popen(command, env=environment, stdout=subprocess.DEVNULL) as process:
        _, process.returncode, usage = os.wait4(process.pid, 0)
    if process.returncode:
        raise RuntimeError(f"{command[0]} failed on {environment['VK_DRIVER_FILES']}")
    cpu = usage.ru_utime + usage.ru_stime
    return Cost(cpu, time.perf_counter() - started, usage.ru_maxrss / 1024)


def best_times(*actions: Callable[[], Any], rounds: int = _ROUNDS) -> list[float]:
    """The shortest time of each. They take turns, so that they meet the same noise."""
    times: list[list[float]] = [[] for _ in actions]
    for _ in range(rounds):
        for action, taken in zip(actions, times, strict=True):
            time.sleep(_PAUSE)
            turn: list[float] = []
            while len(turn) < _RUNS or sum(turn) < _TURN:
                started = time.perf_counter()
                action()
                turn.append(time.perf_counter() - started)
            taken += turn
    return [min(taken[1:]) for taken in times]


def median_rows(rows: Iterable[Row]) -> list[Row]:
    """The middle one of each measurement's rows, or the lower of two."""
    alike = defaultdict(list)
    for row in rows:
        alike[row.work, row.scene].append(row)
    return [sorted(each)[(len(each) - 1) // 2] for each in alike.values()]


def worse_rows(rows: Iterable[Row], others: Iterable[Row]) -> list[tuple[Row, Row]]:
    """Those that are worse than the same measurement among the `others`, each beside that."""
    known = {(other.work, other.scene): other for other in others}
    pairs = [(row, other) for row in rows if (other := known.get((row.work, row.scene)))]
    return [(row, other) for row, other in pairs if _is_worse(row, other)]


def _is_worse(row: Row, other: Row) -> bool:
    if row.is_cost:
        return row.value > (1 + TOLERANCE) * other.value
    return row.value < (1 - TOLERANCE) * other.value


def _duration(seconds: float) -> str:
    return f"{1000 * seconds:.3g} ms" if seconds < 0.9995 else f"{seconds:.3g} s"


def speed_row(work: str, scene: str, ours: float, peers: float) -> Row:
    return Row(work, scene, peers / ours, f"{_duration(ours)}, the peer {_duration(peers)}")
