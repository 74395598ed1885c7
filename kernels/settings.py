"""The PUMICE_* environment variables, read in one place."""

import os
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

LOG_LEVELS = ("quiet", "error", "warning", "info")
CPU_TARGETS = ("host", "x86-64", "x86-64-v2", "x86-64-v3")
MAX_THREADS = 1024


class SettingError(ValueError):
    """A variable holds a value that means nothing."""


class Settings(NamedTuple):
    threads: int  # 0: as many as the process may use
    log: str
    cache: str
    cpu: str
    check: bool
    device_type: str
    dump: str
    frames: str


def _choice(name: str, choices: Sequence[str], default: str) -> str:
    value = os.environ.get(name) or default
    if value not in choices:
        raise SettingError(f"{name} is {value!r}; it must be one of {', '.join(choices)}")
    return value


def _threads() -> int:
    value = os.environ.get("PUMICE_THREADS")
    if value and not (value.isdecimal() and 1 <= int(value) <= MAX_THREADS):
        raise SettingError(
            f"PUMICE_THREADS is {value!r}; it must be a number from 1 to {MAX_THREADS}"
        )
    return int(value or 0)


def _cache_folder() -> str:
    base = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return os.path.abspath(os.environ.get("PUMICE_CACHE") or os.path.join(base, "pumice"))


@cache
def settings() -> Settings:
    return Settings(
        threads=_threads(),
        log=_choice("PUMICE_LOG", LOG_LEVELS, "warning"),
        cache=_cache_folder(),
        cpu=_choice("PUMICE_CPU", CPU_TARGETS, "host"),
        check=_choice("PUMICE_CHECK", ("0", "1"), "0") == "1",
        device_type=_choice("PUMICE_DEVICE_TYPE", ("cpu", "integrated", "discrete"), "cpu"),
        dump=os.environ.get("PUMICE_DUMP", ""),
        frames=os.environ.get("PUMICE_FRAMES", ""),
    )
