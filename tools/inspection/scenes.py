"""Puts a top level together with the bottom levels that lie beside it."""

import re
from array import array
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from ...icd.acceleration.structures import handles_of
from ..errors import UserError
from .blobs import Blob, read_blob

_ENDS_IN_HANDLE = re.compile(r"[0-9a-f]{8,16}$", re.IGNORECASE)


class Scene(NamedTuple):
    top: Blob
    bottoms: list[Blob]  # one for each of its handles


def blob_files(folder: Path) -> list[Path]:
    return sorted(path for path in folder.glob("*.blob") if path.is_file())


def handles_for(bottom: Blob) -> list[int]:
    """What a top level may call it: its digest, or the number that its file's name ends in."""
    named = _ENDS_IN_HANDLE.search(bottom.path.stem)
    return [bottom.digest, int(named[0], 16)] if named else [bottom.digest]


def wanted_handles(top: Blob) -> list[int]:
    return [int(handle, 16) for handle in top.facts["handles"]]


def join_scene(top: Blob, files: Iterable[Path]) -> Scene:
    """Afterwards the top level's memory can be traced."""
    handles, found = wanted_handles(top), dict[int, Blob]()
    wanted = set(handles)
    for blob in filter(lambda each: each.is_bottom_level, map(read_blob, files)):
        found |= dict.fromkeys(wanted.intersection(handles_for(blob)), blob)
    if missing := sorted(wanted - found.keys()):
        raise UserError(
            f"{top.path} needs a bottom level with the handle {missing[0]:#x}"
            + f" and {len(missing) - 1} more" * (len(missing) > 1)
            + f", and no sound blob beside it is one. Name its file NAME-{missing[0]:08x}.blob, "
            "or save the scene with `pumice run --structures`"
        )
    scene = Scene(top, [found[handle] for handle in handles])
    handles_of(top.header)[:] = array("Q", (each.memory.ctypes.data for each in scene.bottoms))
    return scene
