"""The built-in kernels that come with the package, in one file for each level of CPU.

A file holds the size of its index, the index, and sealed object code. The seal covers the kernel's
label and the driver's sources, so code that is damaged or out of date is compiled anew.
"""

import marshal
import os
import struct
from collections.abc import Mapping

from ..process.memos import cache
from ..settings import settings
from .cache import seal, unseal
from .digests import PREBUILT, sources_digest
from .targets import target

_SIZE = struct.Struct("<Q")


def _path() -> str:
    return os.path.join(PREBUILT, f"{target().name}.pack")


@cache
def _index() -> dict[str, tuple[int, int]]:
    """By label: where its code starts in the file, and its size."""
    try:
        with open(_path(), "rb") as file:
            (size,) = _SIZE.unpack(file.read(_SIZE.size))
            sources, places = marshal.loads(file.read(size))
    except (OSError, ValueError, EOFError, TypeError, struct.error, MemoryError, OverflowError):
        return {}
    lead = _SIZE.size + size
    is_current = sources == sources_digest() and not settings().dump
    return {label: (lead + at, size) for label, at, size in places} if is_current else {}


def is_there() -> bool:
    return bool(_index())


def read(label: str) -> bytes | None:
    if label not in _index():
        return None
    start, size = _index()[label]
    with open(_path(), "rb", buffering=0) as file:
        return unseal(sources_digest() + label.encode(), os.pread(file.fileno(), size, start))


def write(codes: Mapping[str, bytes]) -> None:
    content, places = bytearray(), []
    for label, code in sorted(codes.items()):
        sealed = seal(sources_digest() + label.encode(), code)
        places.append((label, len(content), len(sealed)))
        content += sealed
    index = marshal.dumps((sources_digest(), places), 2)
    os.makedirs(PREBUILT, exist_ok=True)
    with open(_path(), "wb") as file:
        file.write(_SIZE.pack(len(index)) + index + content)
