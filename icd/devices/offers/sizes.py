"""Sizes that the device reports, and that its objects keep to."""

import os
from contextlib import suppress
from functools import cache

from ....kernels.limits import MAX_LEVELS, MAX_SIZE
from ....shim import vk

ALIGNMENT = 256  # of every allocation, buffer and image
SPARSE_BLOCK = 1 << 16  # whole pages on any Linux, and few mappings for a large resource
DESCRIPTOR_BYTES = 16  # of every type
MAX_INLINE_BYTES = 4096
MAX_EXTENT = 1 << (MAX_LEVELS - 1)
MAX_LAYERS = 2048
MAX_LAUNCH = 1 << 30  # invocations of a ray generation shader
SAMPLE_COUNTS = vk.SAMPLE_COUNT_1_BIT | vk.SAMPLE_COUNT_4_BIT


@cache
def heap_size() -> int:
    """The machine's memory, or the container's share of it."""
    size = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    for path in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError), open(f"/sys/fs/cgroup/{path}") as file:
            size = min(size, int(file.read()))
    return size


def max_allocation() -> int:
    return min(MAX_SIZE, heap_size())
