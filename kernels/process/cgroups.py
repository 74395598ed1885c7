"""The limits of the process's control groups and of all above them, in version 1 and 2."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress

_NO_LIMIT = 1 << 62  # version 1 says so with a number above this


def words_of(*path: str) -> list[str]:
    """Of a file under /proc or /sys, or none if it cannot be read."""
    try:
        with open(os.path.join(*path), "rb") as file:
            return os.fsdecode(file.read()).split()
    except OSError:
        return []


def number_after(key: str, words: list[str]) -> int:
    return int(words[words.index(key) + 1]) if key in words else 0


def _lines(path: str) -> list[str]:
    with suppress(OSError), open(path, "rb") as file:
        return os.fsdecode(file.read()).splitlines()
    return []


def _number(folder: str, *names: str) -> float:
    """From the first of these files that there is. Infinite where it sets no limit."""
    first = next((words[0] for name in names if (words := words_of(folder, name))), "")
    return int(first) if first.isdecimal() and int(first) < _NO_LIMIT else math.inf


def _memory_limit(folder: str) -> float:
    return _number(folder, "memory.max", "memory.limit_in_bytes")


class Cgroups:
    def __init__(self, process: str = "/proc/self", usual_root: str = "/sys/fs/cgroup") -> None:
        self.usual_root = usual_root
        rows = (line.split(":", 2) for line in _lines(f"{process}/cgroup"))
        self.paths = {row[1]: row[2] for row in rows if len(row) == 3}  # by list of controllers
        self.mounts = [
            line.split() for line in _lines(f"{process}/mountinfo") if " - cgroup" in line
        ]
        self.memory_groups = [
            folder for folder in self._folders("memory") if _memory_limit(folder) < math.inf
        ]

    def _views(self, controllers: str) -> Iterator[tuple[str, str]]:
        """Where a hierarchy is mounted, and which group shows there: in a container, its own."""
        yield os.path.join(self.usual_root, controllers), "/"
        for _, _, _, group, place, *_, kind, _, options in self.mounts:
            offered = set(options.split(",")) if kind == "cgroup" else {""}
            if offered.issuperset(controllers.split(",")):
                yield place, group

    def _folders(self, controller: str) -> set[str]:
        found = set()
        for controllers, path in self.paths.items():
            if not controllers or controller in controllers.split(","):
                for place, group in self._views(controllers):
                    names = [name for name in path.removeprefix(group).split("/") if name]
                    for depth in range(len(names) + 1):
                        found.add("/".join([place.rstrip("/"), *names[:depth]]))
        return found

    def cpus(self) -> float:
        quotas = [math.inf]
        for folder in self._folders("cpu"):
            allowed, period, *_ = words_of(folder, "cpu.max") or [
                *words_of(folder, "cpu.cfs_quota_us"),
                *words_of(folder, "cpu.cfs_period_us"),
                *("", ""),
            ]
            if allowed.isdecimal() and period.isdecimal():
                quotas.append(int(allowed) / int(period))
        return min(quotas)

    def threads_left(self) -> float:
        left = [math.inf]
        for folder in self._folders("pids"):
            limit, used = _number(folder, "pids.max"), _number(folder, "pids.current")
            left.append(limit - (used if used < math.inf else 0))
        return min(left)

    def memory_left(self) -> float:
        """Linux drops cached files before it kills a process, so those count as free."""
        left = [math.inf]
        for folder in self.memory_groups:
            used = _number(folder, "memory.current", "memory.usage_in_bytes")
            counts = words_of(folder, "memory.stat")
            prefix = "total_" if "total_active_file" in counts else ""
            files = sum(
                number_after(f"{prefix}{age}_file", counts) for age in ("active", "inactive")
            )
            left.append(_memory_limit(folder) - (max(used - files, 0) if used < math.inf else 0))
        return max(min(left), 0)
