"""Which addresses the application may hand to a command."""

import struct
from bisect import bisect_left
from typing import TYPE_CHECKING

from ...kernels.process.locks import new_lock

if TYPE_CHECKING:
    from array import array

_BOUNDS = struct.Struct("=2Q")


class AddressMap:
    """A set of ranges, which may overlap."""

    def __init__(self) -> None:
        self.ranges: list[tuple[int, int]] = []
        self.lock = new_lock()
        self._bounds = bytearray()  # the same ranges, for kernels
        self._snapshot: array[int] | None = None

    def add(self, start: int, size: int) -> None:
        with self.lock:
            index = bisect_left(self.ranges, (start, start + size))
            self.ranges.insert(index, (start, start + size))
            at = _BOUNDS.size * index
            self._bounds[at:at] = _BOUNDS.pack(start, start + size)
            self._snapshot = None

    def remove(self, start: int, size: int) -> None:
        with self.lock:
            index = bisect_left(self.ranges, (start, start + size))
            at = _BOUNDS.size * index
            del self.ranges[index], self._bounds[at : at + _BOUNDS.size]
            self._snapshot = None

    def snapshot(self) -> "array[int]":
        """The start and end of each range, in a copy that stays as it is."""
        with self.lock:
            if self._snapshot is None:
                from array import array  # slow to import

                self._snapshot = array("Q", self._bounds)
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
