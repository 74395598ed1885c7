"""The disk cache of compiled code.

Each file starts with a digest of its key and content, and appears by rename. A cache that cannot be
read or written only makes the driver slower.
"""

import os
from collections.abc import Callable
from contextlib import suppress

import llvmlite

from ..process.allowance import allows_file
from ..process.claims import claim
from ..process.folders import cache_folders, folder_to_write
from ..process.memos import cache
from ..process.threads import current_thread
from ..settings import settings
from .digests import KERNELS, SIZE, digest, sources_digest
from .targets import target

MAX_BYTES = 256 << 20
ENDING = ".code"
SEAL_SIZE = SIZE
_TRIM_EVERY = 256  # writes; listing the folder after each one would be slow


@cache
def _target_digest() -> bytes:
    return digest(llvmlite.__version__.encode(), target().name.encode())


def ir_key(text: str) -> bytes:
    """For the code of some IR, which outlives changes to all sources but the compiler's."""
    with open(os.path.join(KERNELS, "jit", "compiler.py"), "rb") as file:
        return digest(_target_digest(), file.read(), text.encode())


def make_key(*parts: bytes) -> bytes:
    """It covers all else that compiled code depends on: the sources, llvmlite and the CPU."""
    return digest(sources_digest(), _target_digest(), *parts)


def seal(key: bytes, code: bytes) -> bytes:
    return digest(key, code) + code


def unseal(key: bytes, sealed: bytes) -> bytes | None:
    code = sealed[SIZE:]
    return code if sealed[:SIZE] == digest(key, code) else None


def path_in(folder: str, key: bytes) -> str:
    return f"{folder}/{key.hex()}{ENDING}"


def read(key: bytes) -> bytes | None:
    for folder in () if settings().dump else cache_folders().read:
        with suppress(OSError), open(path_in(folder, key), "rb", buffering=0) as file:
            # Another user may have put a folder of theirs in the place of one that was removed.
            is_ours = os.fstat(file.fileno()).st_uid == os.geteuid()
            if is_ours and (code := unseal(key, file.read())) is not None:
                with suppress(OSError):
                    os.utime(file.fileno())
                return code
    return None


def write(key: bytes, code: bytes) -> None:
    if not (folder := folder_to_write()) or not allows_file(SIZE + len(code)):
        return
    temporary = f"{path_in(folder, key)}.{os.getpid()}.{current_thread()}{ENDING}"
    try:
        with open(os.open(temporary, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600), "wb") as file:
            file.write(seal(key, code))
        os.replace(temporary, path_in(folder, key))
    except OSError:
        with suppress(OSError):
            os.unlink(temporary)
    # Keys are evenly spread, so this also holds across many short-lived processes.
    if key[0] % _TRIM_EVERY == 0 or len(code) > MAX_BYTES // 1024:
        trim(MAX_BYTES)


def remove(key: bytes) -> None:
    if folder := folder_to_write():
        with suppress(OSError):
            os.unlink(path_in(folder, key))


def obtain(key: bytes, make: Callable[[], bytes], waits: bool = True) -> bytes:
    """What the cache has, or else what `make` gives. Of all who ask at once, one makes it."""
    if (code := read(key)) is not None:
        return code
    if not (folder := folder_to_write()):
        return make()
    with claim(f"{folder}/{key.hex()}.claim{ENDING}", waits):
        if (code := read(key)) is None:
            write(key, code := make())
    return code


def entries() -> list[tuple[float, int, str]]:
    """The time of last use, size and path of each cached file, the most recent first."""
    found = []
    with suppress(OSError), os.scandir(cache_folders().written) as listing:
        for entry in listing:
            if entry.name.endswith(ENDING):
                with suppress(OSError):
                    status = entry.stat()
                    found.append((status.st_mtime, status.st_size, entry.path))
    return sorted(found, reverse=True)


def trim(limit: int) -> None:
    """Removes the files that were used longest ago, until at most `limit` bytes are left."""
    total = 0
    for _, size, path in entries():
        total += max(size, 1)
        if total > limit:
            with suppress(OSError):
                os.unlink(path)
