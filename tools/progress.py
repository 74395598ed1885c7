"""A progress bar, for terminals only."""

import sys
from collections.abc import Iterable
from typing import TypeVar

from rich.progress import track

_Item = TypeVar("_Item")


def with_progress(items: Iterable[_Item], label: str, count: int | None) -> Iterable[_Item]:
    """In a file or a pipe, the bar would leave an empty line."""
    return track(items, label, count, transient=True) if sys.stdout.isatty() else items
