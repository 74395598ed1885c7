"""The PUMICE_* environment variables, read in one place."""

import os
from collections.abc import Sequence
from contextlib import suppress

from .limits import LANES, SUBGROUP_SIZES

LOG_LEVELS = ("quiet", "error", "warning", "info")
CPU_TARGETS = ("host", "native", "x86-64", "x86-64-v2", "x86-64-v3", "x86-64-v4")
MAX_THREADS = 1024
VENDORS = {"amd": 0x1002, "arm": 0x13B5, "intel": 0x8086, "nvidia": 0x10DE, "qualcomm": 0x5143}


class SettingError(ValueError):
    """A variable holds a value that means nothing."""


def _choice(name: str, choices: Sequence[str], default: str) -> str:
    value = os.environ.get(name) or default
    if value not in choices:
        raise SettingError(f"{name} is {value!r}; it must be one of {', '.join(choices)}")
    return value


def _switch(name: str) -> bool:
    return _choice(name, ("0", "1"), "0") == "1"


def _threads() -> int:
    value = os.environ.get("PUMICE_THREADS")
    if value and not (value.isdecimal() and 1 <= int(value) <= MAX_THREADS):
        raise SettingError(
            f"PUMICE_THREADS is {value!r}; it must be a number from 1 to {MAX_THREADS}"
        )
    return int(value or 0)


def _vendor_id() -> int:
    if not (value := os.environ.get("PUMICE_VENDOR_ID")):
        return 0
    with suppress(ValueError):
        if 0 < (number := VENDORS.get(value.lower()) or int(value, 0)) < 1 << 32:
            return number
    raise SettingError(
        f"PUMICE_VENDOR_ID is {value!r}; it must be a 32-bit number above 0, such as 0x10de, "
        f"or one of {', '.join(VENDORS)}"
    )


def seconds(text: str) -> float:
    if not 0 < float(text) < float("inf"):
        raise ValueError(text)
    return float(text)


def _timeout() -> float:
    value = os.environ.get("PUMICE_TIMEOUT")
    try:
        return seconds(value) if value else 0
    except ValueError:
        message = f"PUMICE_TIMEOUT is {value!r}; it must be a number of seconds above 0"
        raise SettingError(message) from None


def _path(name: str) -> str:
    value = os.environ.get(name)
    return os.path.abspath(value) if value else ""


def _patterns(name: str) -> list[str]:
    """The lines of a file, less the empty ones and comments."""
    if not (path := _path(name)):
        return []
    try:
        with open(path, encoding="utf-8-sig", errors="replace") as file:
            return [line for line in map(str.strip, file) if line and not line.startswith("#")]
    except OSError as error:
        raise SettingError(f"{name} is {path!r}, which cannot be read: {error.strerror}") from None


def _cache_folder() -> str:
    """Empty for a user who has no home."""
    bases = os.environ.get("XDG_CACHE_HOME", ""), os.path.expanduser("~/.cache")
    usual = next((os.path.join(base, "pumice") for base in bases if os.path.isabs(base)), "")
    return _path("PUMICE_CACHE") or usual


class Settings:
    def __init__(self) -> None:
        self.threads = _threads()  # 0: as many as the process may use
        self.log = _choice("PUMICE_LOG", LOG_LEVELS, "warning")
        self.cache = _cache_folder()
        self.cpu = _choice("PUMICE_CPU", CPU_TARGETS, "host")
        self.races = _switch("PUMICE_RACES")
        self.check = _switch("PUMICE_CHECK") or self.races
        self.suppressed = _patterns("PUMICE_SUPPRESS")
        self.verdict = _path("PUMICE_VERDICT")  # a file by which `pumice run` learns of faults
        self.device_type = _choice("PUMICE_DEVICE_TYPE", ("cpu", "integrated", "discrete"), "cpu")
        sizes = [str(size) for size in SUBGROUP_SIZES]
        self.subgroup_size = int(_choice("PUMICE_SUBGROUP_SIZE", sizes, str(LANES)))
        self.vendor_id = _vendor_id()  # 0: the driver's own
        self.dump = os.environ.get("PUMICE_DUMP", "")
        self.frames = os.environ.get("PUMICE_FRAMES", "")
        self.report = _path("PUMICE_REPORT")
        self.journals = _path("PUMICE_JOURNALS")  # where `pumice run` collects a report's facts
        self.structures = _path("PUMICE_STRUCTURES")
        self.timeout = _timeout()  # seconds, or 0 for no limit
        self.explain = _switch("PUMICE_EXPLAIN")

    @property
    def observed(self) -> bool:
        """Whether commands are looked at one by one, and so must not be merged."""
        return bool(self.report or self.timeout or self.structures)


_read: list[Settings] = []


def settings() -> Settings:
    if not _read:
        _read.append(Settings())
    return _read[0]
