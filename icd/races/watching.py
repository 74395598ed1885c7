"""Starts the search for races. Each module puts its hooks on commands when it is imported."""

from . import attachments, barriers, indirect, passes, poison, structures, transfers
from .submissions import annotated

__all__ = [
    "annotated",
    "attachments",
    "barriers",
    "indirect",
    "passes",
    "poison",
    "structures",
    "transfers",
]
