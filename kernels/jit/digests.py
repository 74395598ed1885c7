"""Digests, and the one that identifies the driver's kernels."""

import os
from _blake2 import blake2b  # hashlib would load OpenSSL into the application
from collections.abc import Iterator
from contextlib import suppress

from ..process.memos import cache

SIZE = 16
KERNELS = os.path.dirname(os.path.dirname(__file__))
PREBUILT = os.path.join(KERNELS, "prebuilt")
RECORD = os.path.join(PREBUILT, "sources")
EDITABLE = b"editable"  # follows the digest in the record of a checkout


def digest(*parts: bytes) -> bytes:
    hasher = blake2b(digest_size=SIZE)
    for part in parts:
        hasher.update(len(part).to_bytes(8, "little"))
        hasher.update(part)
    return hasher.digest()


def _sources(folder: str = KERNELS) -> Iterator[os.DirEntry[str]]:
    for entry in sorted(os.scandir(folder), key=lambda each: each.name):
        if entry.name.endswith(".py"):
            yield entry
        elif entry.name != "__pycache__" and entry.is_dir():
            yield from _sources(entry.path)


def digest_sources() -> bytes:
    contents = []
    for source in _sources():
        with open(source, "rb", buffering=0) as file:
            contents.append(file.read())
    return digest(*contents)


@cache
def sources_digest() -> bytes:
    """The build of the package records it. In a checkout, that holds until a source changes."""
    with suppress(OSError), open(RECORD, "rb", buffering=0) as file:
        record, written = file.read(), os.fstat(file.fileno()).st_ctime
        if len(record) == SIZE or (
            record[SIZE:] == EDITABLE and all(each.stat().st_ctime < written for each in _sources())
        ):
            return record[:SIZE]
    return digest_sources()
