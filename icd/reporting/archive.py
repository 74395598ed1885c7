"""Saves each distinct structure as a blob, in a file named by a digest of its content.

In a top level's blob, each handle is the digest of its bottom level. So a scene gives the same
files wherever it lay in memory, and `pumice inspect` can put it together again.
"""

import ctypes
import os
import re
from _blake2 import blake2b
from array import array
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress

from ...kernels.bvh.format.layout import INSTANCES, Header
from ...kernels.bvh.format.micromaps import MICROMAP
from ..acceleration import blob
from ..acceleration.structures import Holder, handles_of
from ..runtime.errors import log
from .histories import Write

_FILE_NAME = re.compile(r".*-([0-9a-f]{16})\.blob")
_KINDS = {INSTANCES: "top", MICROMAP: "micromap"}
MAX_VERSIONS = 100  # of one structure, lest an animation fill the disk


def digest_of(data: bytes) -> int:
    return int.from_bytes(blake2b(data, digest_size=8).digest())


class Archive:
    def __init__(self, folder: str) -> None:
        self.folder = folder
        self.saved: set[int] = set()  # digests
        self.digests: dict[int, int] = {}  # by address
        self.versions = Counter[int]()  # by handle
        self.unnamed: dict[int, str] = {}  # files, by digest
        self.contents: dict[int, set[int]] = {}  # by handle: the digests that await its name
        with suppress(OSError):
            matches = map(_FILE_NAME.fullmatch, os.listdir(folder))
            self.saved = {int(match[1], 16) for match in matches if match}

    def add(self, writes: Sequence[Write]) -> None:
        for what, target, source in writes:
            if what in ("cloned", "compacted") and source and source.address in self.digests:
                self.digests[target.address] = self.digests[source.address]
            elif self.versions[target.handle] < MAX_VERSIONS:
                self._save(target)
            if self.digests[target.address] in self.unnamed:
                self.contents.setdefault(target.handle, set()).add(self.digests[target.address])
                self.rename(target)

    def _save(self, structure: Holder) -> None:
        header = Header.view(structure.address)
        handles = array("Q", (self.digests.get(at, at) for at in handles_of(header)))
        data = ctypes.create_string_buffer(blob.serialized_size(header))
        blob.write_blob(0, ctypes.addressof(data), structure.address, handles.tobytes(), False)
        digest = digest_of(data.raw)
        self.digests[structure.address] = digest
        if digest in self.saved:
            return
        name = f"{_KINDS.get(header.kind, 'bottom')}-{digest:016x}.blob"
        os.makedirs(self.folder, exist_ok=True)
        with open(os.path.join(self.folder, f".{os.getpid()}.part"), "wb") as draft:
            draft.write(data)
        os.replace(draft.name, os.path.join(self.folder, name))
        self.saved.add(digest)
        self.unnamed[digest] = name
        self.versions[structure.handle] += 1
        if self.versions[structure.handle] == MAX_VERSIONS:
            log(None, "warning", f"{MAX_VERSIONS} versions of {structure} are saved, and no more")

    def rename(self, structure: Holder) -> None:
        """Programs often name a structure after they have built it, or name only its copy."""
        if label := re.sub(r"[^A-Za-z0-9]+", "_", structure.name)[:60].strip("_"):
            for digest in self.contents.pop(structure.handle, ()):
                with suppress(KeyError, OSError):
                    name = self.unnamed.pop(digest)
                    named = os.path.join(self.folder, f"{label}-{name}")
                    os.replace(os.path.join(self.folder, name), named)

    def forget(self, structure: Holder) -> None:
        self.versions.pop(structure.handle, None)
        self.contents.pop(structure.handle, None)
