"""The unbound blocks of partly resident resources, which read as zero and forget what is written.

A hole is private memory like any other. Shaders look it up in a table, and put its zeros back at
once. After other commands, its pages are dropped.
"""

import ctypes
import mmap

from ...kernels.images.tiles import BLOCK_BITS, ZONE_BITS, ZONES
from ...kernels.process.lifetime import keep_forever
from ...kernels.process.locks import new_lock
from ..devices.device import Device
from .pages import drop_pages

_RESIDENCY = ("sparseResidencyBuffer", "sparseResidencyImage2D", "sparseResidencyImage3D")
_ZONE_BLOCKS = 1 << ZONE_BITS - BLOCK_BITS


def has_residency(device: Device) -> bool:
    return not device.features.isdisjoint(_RESIDENCY)


def _start_of(memory: mmap.mmap) -> int:
    return ctypes.addressof(ctypes.c_char.from_buffer(memory))


class Holes:
    """Of the whole process. kernels/images/tiles.py reads the table."""

    lock = new_lock()
    zones: dict[int, mmap.mmap] = {}
    table = 0
    resources = 0
    in_use = 0  # the table, while there are any of those

    @classmethod
    def count(cls, change: int) -> None:
        with cls.lock:
            cls.table = cls.table or _start_of(
                keep_forever(mmap.mmap(-1, 8 * ZONES, mmap.MAP_PRIVATE))
            )
            cls.resources += change
            cls.in_use = cls.table if cls.resources else 0

    @classmethod
    def _blocks(cls, start: int, size: int) -> list[tuple[int, slice]]:
        """The zones of a range, each with its blocks."""
        first, end = start >> BLOCK_BITS, (start + size - 1 >> BLOCK_BITS) + 1
        zones = range(first // _ZONE_BLOCKS, (end - 1) // _ZONE_BLOCKS + 1)
        return [
            (
                zone,
                slice(
                    max(first - zone * _ZONE_BLOCKS, 0),
                    min(end - zone * _ZONE_BLOCKS, _ZONE_BLOCKS),
                ),
            )
            for zone in zones
        ]

    @classmethod
    def mark(cls, start: int, size: int, is_hole: bool) -> None:
        with cls.lock:
            for zone, blocks in cls._blocks(start, size):
                if zone not in cls.zones:
                    cls.zones[zone] = keep_forever(mmap.mmap(-1, _ZONE_BLOCKS, mmap.MAP_PRIVATE))
                    entry = ctypes.c_uint64.from_address(cls.table + 8 * (zone % ZONES))
                    entry.value = _start_of(cls.zones[zone])
                cls.zones[zone][blocks] = bytes([is_hole]) * (blocks.stop - blocks.start)

    @classmethod
    def empty(cls, start: int, size: int) -> None:
        """Those that this range meets."""
        with cls.lock:
            for zone, blocks in cls._blocks(start, size):
                block = zone * _ZONE_BLOCKS + blocks.start
                for run in cls.zones[zone][blocks].split(b"\0") if zone in cls.zones else ():
                    if run:
                        drop_pages(block << BLOCK_BITS, len(run) << BLOCK_BITS)
                    block += len(run) + 1
