"""Lists of files with their sizes and times, by which a change shows. front.c reads them too."""

import os
from collections.abc import Iterable


def _stamp(folder: str, name: str) -> str:
    status = os.stat(os.path.join(folder, name))
    return f"{status.st_size} {int(status.st_mtime)} {name}\n"


def write_stamps(folder: str, names: Iterable[str]) -> None:
    """A name is an absolute path, or one within the folder. The list appears whole."""
    draft = os.path.join(folder, f".stamps.{os.getpid()}")
    with open(draft, "wb") as file:
        file.write(os.fsencode("".join(_stamp(folder, name) for name in names)))
    os.replace(draft, os.path.join(folder, "stamps"))


def stamped_names(folder: str) -> list[str]:
    """The files that a folder's list names, or none if any of them has changed."""
    try:
        with open(os.path.join(folder, "stamps"), "rb") as file:
            stamps = os.fsdecode(file.read()).splitlines(keepends=True)
        names = [line.rstrip("\n").split(" ", 2)[2] for line in stamps]
        return names if stamps == [_stamp(folder, name) for name in names] else []
    except (OSError, ValueError, IndexError):
        return []
