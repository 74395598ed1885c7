"""Imports the module that defines a command, and no other.

The build of the package records each command's module. Where that record is missing or out of date,
all modules are imported.
"""

import marshal
import os
from collections.abc import Iterator
from contextlib import suppress

from ..kernels.process.memos import cache
from .runtime.dispatch import homes

_FOLDER = os.path.dirname(__file__)
RECORD = os.path.join(_FOLDER, "homes.marshal")
_WITHOUT_COMMANDS = ("__pycache__", "races", "reporting", "runtime")


def _modules() -> Iterator[str]:
    for folder in sorted(os.listdir(_FOLDER)):
        if "." not in folder and folder not in _WITHOUT_COMMANDS:
            for name in sorted(os.listdir(os.path.join(_FOLDER, folder))):
                if name.endswith(".py") and not name.startswith("_"):
                    yield f"{__package__}.{folder}.{name[:-3]}"


def load_all() -> None:
    """Each module registers its commands when it is imported."""
    for module in _modules():
        __import__(module)


@cache
def _recorded() -> dict[str, str]:
    try:
        with open(RECORD, "rb") as file:
            return dict(marshal.loads(file.read()))
    except (OSError, ValueError, EOFError, TypeError):
        return {}


def load(command: str) -> None:
    """The import also waits for a thread that has registered the command, but is not through."""
    if home := _recorded().get(command):
        with suppress(ModuleNotFoundError):
            __import__(home)
    if homes.get(command) not in (home or "", f"{__package__}.loader"):
        load_all()


def write_record() -> None:
    load_all()
    with open(RECORD, "wb") as file:
        marshal.dump(dict(sorted(homes.items())), file, 2)
