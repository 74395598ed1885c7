"""Sizes that the device reports, and that its objects keep to."""

import os

from ....kernels.limits import MAX_LEVELS, MAX_SAMPLES, MAX_SIZE
from ....kernels.process.allowance import addresses_left, memory_left
from ....kernels.process.memos import cache

ALIGNMENT = 256  # of every allocation, buffer and image
SPARSE_BLOCK = 1 << 16  # whole pages on any Linux, and few mappings for a large resource
DESCRIPTOR_BYTES = 16  # of every type
MAX_INLINE_BYTES = 4096
MAX_EXTENT = 1 << (MAX_LEVELS - 1)
MAX_LAYERS = 2048
MAX_LAUNCH = 1 << 30  # invocations of a ray generation shader
SAMPLE_COUNTS = 2 * MAX_SAMPLES - 1  # each power of two
PLACED_SAMPLE_COUNTS = SAMPLE_COUNTS - 1  # a lone sample stays at the centre


@cache
def heap_size() -> int:
    """The machine's memory, or what is left of the job's share when the program first asks."""
    size = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return int(min(size, memory_left(), addresses_left())) // ALIGNMENT * ALIGNMENT


def max_allocation() -> int:
    return min(MAX_SIZE, heap_size())
