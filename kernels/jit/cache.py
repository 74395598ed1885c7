"""The disk cache of compiled code.

It holds code that will run, so only a folder that belongs to this user and that nobody else can
write is used. Each file starts with a digest of its key and content, and appears by rename.
A cache that cannot be read or written only makes the driver slower.
"""

import os
import stat
import threading
from _blake2 import blake2b  # hashlib would load OpenSSL into the application
from contextlib import suppress
from functools import cache

import llvmlite

from ..settings import settings

MAX_BYTES = 256 << 20
ENDING = ".code"
_DIGEST_SIZE = 16
_TRIM_EVERY = 256  # writes; listing the folder after each one would be slow
_KERNELS = os.path.dirname(os.path.dirname(__file__))


def _digest(*parts: bytes) -> bytes:
    hasher = blake2b(digest_size=_DIGEST_SIZE)
    for part in parts:
        hasher.update(len(part).to_bytes(8, "little"))
        hasher.update(part)
    return hasher.digest()


def _cpu_description() -> bytes:
    """Tells CPUs apart without loading LLVM."""
    wanted = (b"vendor_id", b"model", b"cpu family", b"flags", b"Features", b"CPU part")
    lines = []
    with suppress(OSError), open("/proc/cpuinfo", "rb") as file:
        for line in iter(file.readline, b""):
            if line == b"\n":
                break
            if line.startswith(wanted):
                lines.append(line)
    if not lines:
        from .compiler import target

        lines = [repr(sorted(target()[1])).encode()]
    return b"".join(lines)


@cache
def _target_digest() -> bytes:
    return _digest(
        llvmlite.__version__.encode(),
        settings().cpu.encode(),
        os.uname().machine.encode(),
        _cpu_description(),
    )


def ir_key(text: str) -> bytes:
    """For the code of some IR, which outlives changes to all sources but the compiler's."""
    with open(os.path.join(_KERNELS, "jit", "compiler.py"), "rb") as file:
        return _digest(_target_digest(), file.read(), text.encode())


@cache
def toolchain_digest() -> bytes:
    """Identifies all that compiled code depends on: kernel sources, llvmlite and the CPU."""
    parts = [_target_digest()]
    for folder, subfolders, names in os.walk(_KERNELS):
        subfolders[:] = sorted(name for name in subfolders if name != "__pycache__")
        for name in sorted(names):
            if name.endswith(".py"):
                with open(os.path.join(folder, name), "rb", buffering=0) as file:
                    parts.append(file.read())
    return _digest(*parts)


def make_key(*parts: bytes) -> bytes:
    return _digest(toolchain_digest(), *parts)


def seal(key: bytes, code: bytes) -> bytes:
    return _digest(key, code) + code


def unseal(key: bytes, sealed: bytes) -> bytes | None:
    code = sealed[_DIGEST_SIZE:]
    return code if sealed[:_DIGEST_SIZE] == _digest(key, code) else None


def folder_fault(folder: str = "") -> str | None:
    """Makes the cache's folder, or another, if need be, and says why it cannot be used, if so."""
    folder = folder or settings().cache
    try:
        os.makedirs(folder, mode=0o700, exist_ok=True)
        status = os.stat(folder)
    except OSError as error:
        return f"{folder} cannot be created: {error.strerror}"
    if status.st_uid != os.geteuid():
        return f"{folder} belongs to another user"
    if status.st_mode & (stat.S_IWGRP | stat.S_IWOTH):
        return f"{folder} can be written by other users"
    return None


def _path(key: bytes) -> str:
    return os.path.join(settings().cache, key.hex() + ENDING)


def read(key: bytes) -> bytes | None:
    if folder_fault() or settings().dump:
        return None
    try:
        with open(_path(key), "rb", buffering=0) as file:
            sealed = file.read()
    except OSError:
        return None
    with suppress(OSError):
        os.utime(_path(key))
    return unseal(key, sealed)


def write(key: bytes, code: bytes) -> None:
    if folder_fault():
        return
    temporary = f"{_path(key)}.{os.getpid()}.{threading.get_ident()}{ENDING}"
    try:
        with open(os.open(temporary, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600), "wb") as file:
            file.write(seal(key, code))
        os.replace(temporary, _path(key))
    except OSError:
        with suppress(OSError):
            os.unlink(temporary)
    # Keys are evenly spread, so this also holds across many short-lived processes.
    if key[0] % _TRIM_EVERY == 0 or len(code) > MAX_BYTES // 1024:
        trim(MAX_BYTES)


def entries() -> list[tuple[float, int, str]]:
    """The time of last use, size and path of each cached file, the most recent first."""
    found = []
    with suppress(OSError), os.scandir(settings().cache) as listing:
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
