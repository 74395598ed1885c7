"""The function of stack.c, and a way to follow what it finds without risk."""

import ctypes
import os

from .library import library

_ROOM = 8192  # words
_libc = ctypes.PyDLL(None)


def words_saved_under(function: str) -> list[int]:
    """If that C function is among our callers, the stack from its frame down to ours."""
    words = (ctypes.c_uint64 * _ROOM)()
    return words[: library.pumice_words_saved_under(function.encode(), words, _ROOM)]


def is_readable(start: int, size: int) -> bool:
    """The kernel reads it for us, into a pipe."""
    if not 4096 <= start < 1 << 56:
        return False
    ends = os.pipe()
    try:
        return bool(_libc.write(ends[1], ctypes.c_void_p(start), ctypes.c_size_t(size)) == size)
    finally:
        for end in ends:
            os.close(end)
