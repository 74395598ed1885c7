"""Lines on standard error."""

import os
from contextlib import suppress

from ..settings import LOG_LEVELS, settings


def is_heard(level: str) -> bool:
    return LOG_LEVELS.index(level) <= LOG_LEVELS.index(settings().log)


def say(level: str, message: str) -> None:
    if is_heard(level):
        with suppress(OSError):
            os.write(2, f"pumice: {level}: {message}\n".encode(errors="replace"))
