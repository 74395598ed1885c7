"""Lists image views and samplers by handle, for the kernel that writes descriptors.

Of two that need one slot, the later has it, and Python serves the other.
"""

import mmap

from ...kernels.interface.descriptors import ADDRESS_BITS, SLOT_BITS, slot_and_tag
from ...kernels.process.lifetime import keep_forever
from ...kernels.process.memos import cache
from ..runtime.objects import FIRST_HANDLE


@cache
def slots() -> memoryview:
    """Only the pages that are used cost memory."""
    return keep_forever(memoryview(mmap.mmap(-1, 8 << SLOT_BITS, mmap.MAP_PRIVATE)).cast("Q"))


def fill_slot(handle: int, kind: int, address: int) -> None:
    slot, tag = slot_and_tag(handle - FIRST_HANDLE, kind)
    if tag << ADDRESS_BITS < 2**64 and not address >> ADDRESS_BITS:
        slots()[slot] = tag << ADDRESS_BITS | address


def clear_slot(handle: int, kind: int) -> None:
    slot, tag = slot_and_tag(handle - FIRST_HANDLE, kind)
    if slots()[slot] >> ADDRESS_BITS == tag:
        slots()[slot] = 0
