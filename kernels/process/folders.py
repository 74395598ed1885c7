"""Where compiled code is kept.

That code will run, so only a folder that belongs to this user and that nobody else can write will
do. If the usual one is not such a folder, one in a temporary place stands in.
"""

import os
import stat
from collections.abc import Iterator

from ..settings import settings
from .memos import cache
from .messages import say

_TEMPORARY = ("/tmp", "/var/tmp", "/dev/shm")


class CacheFolders:
    def __init__(self, written: str, trusted: tuple[str, ...], fault: str) -> None:
        self.written = written  # empty if there is none
        self.read = tuple(dict.fromkeys(filter(None, (written, *trusted))))
        self.fault = fault  # why the usual one is not written, if so


def _distrust(folder: str, follows_link: bool) -> str:
    """Makes the folder if need be, and says why code must not come from it, if so."""
    try:
        if not os.path.isdir(folder):
            os.makedirs(folder, mode=0o700, exist_ok=True)
        status = os.stat(folder, follow_symlinks=follows_link)
    except OSError as error:
        return f"{folder} cannot be created: {error.strerror}"
    if status.st_uid != os.geteuid():
        return f"{folder} belongs to another user"
    if status.st_mode & (stat.S_IWGRP | stat.S_IWOTH):
        return f"{folder} can be written by other users"
    return ""


def _is_writable(folder: str) -> bool:
    return os.access(folder, os.W_OK | os.X_OK, effective_ids=True)


def stand_ins() -> Iterator[str]:
    """Private folders in temporary places, each made as it is reached."""
    named = (os.environ.get(name, "") for name in ("TMPDIR", "XDG_RUNTIME_DIR"))
    for place in dict.fromkeys((*named, *_TEMPORARY)):
        folder = os.path.join(place, f"pumice-{os.geteuid()}")
        is_there = os.path.isabs(place) and os.path.isdir(place)
        if is_there and not _distrust(folder, follows_link=False) and _is_writable(folder):
            yield folder


@cache
def cache_folders() -> CacheFolders:
    usual = settings().cache
    fault = _distrust(usual, follows_link=True) if usual else "there is no home folder"
    trusted = () if fault else (usual,)
    if trusted and _is_writable(usual):
        return CacheFolders(usual, trusted, "")
    fault = fault or f"{usual} is read-only"
    if other := next(stand_ins(), ""):
        say("info", f"compiled code is kept in {other}, since {fault}")
        return CacheFolders(other, trusted, fault)
    return CacheFolders("", trusted, fault)


@cache
def _warn_once(fault: str) -> None:
    say(
        "warning",
        f"each run compiles anew, since {fault}, and no temporary folder can be written. "
        "Set PUMICE_CACHE to a folder of your own",
    )


def folder_to_write() -> str:
    """Empty if there is none. It is made again if somebody has removed it."""
    written, fault = cache_folders().written, cache_folders().fault
    if not written:
        _warn_once(fault)
    return written if written and not _distrust(written, follows_link=not fault) else ""
