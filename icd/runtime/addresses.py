"""Which addresses the application may hand to a command."""

import ctypes
import mmap
from array import array
from bisect import bisect_left

from ...kernels.process.locks import new_lock

_libc = ctypes.CDLL(None)
_libc.msync.argtypes = [ctypes.c_uint64, ctypes.c_size_t, ctypes.c_int]
_MS_ASYNC = 1


class AddressMap:
    """A set of ranges, which may overlap."""

    def __init__(self) -> None:
        self.ranges: list[tuple[int, int]] = []
        self.lock = new_lock()
        self._bounds = array("Q")  # the same ranges, for kernels
        self._snapshot: array[int] | None = None

    def add(self, start: int, size: int) -> None:
        with self.lock:
            index = bisect_left(self.ranges, (start, start + size))
            self.ranges.insert(index, (start, start + size))
            self._bounds[2 * index : 2 * index] = array("Q", (start, start + size))
            self._snapshot = None

    def remove(self, start: int, size: int) -> None:
        with self.lock:
            index = bisect_left(self.ranges, (start, start + size))
            del self.ranges[index], self._bounds[2 * index : 2 * index + 2]
            self._snapshot = None

    def snapshot(self) -> "array[int]":
        """The start and end of each range, in a copy that stays as it is."""
        with self.lock:
            if self._snapshot is None:
                self._snapshot = self._bounds[:]
            return self._snapshot

    def end_of(self, start: int, size: int) -> int:
        """The end of a range that holds all these bytes, or 0."""
        with self.lock:
            for index in range(bisect_left(self.ranges, (start + 1,)) - 1, -1, -1):
                if self.ranges[index][1] >= start + size:
                    return self.ranges[index][1]
        return 0

    def holds(self, start: int, size: int) -> bool:
        return self.end_of(start, size) > 0


def is_mapped(start: int, size: int) -> bool:
    """Whether these bytes are part of the process at all."""
    page = start - start % mmap.PAGESIZE
    return start + size < 1 << 63 and not _libc.msync(page, start + size - page, _MS_ASYNC)
