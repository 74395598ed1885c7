"""Which visuals of an X server lay their pixels out as swapchain images do.

The server lists them all when a client connects, so this asks it nothing.
"""

import ctypes
import struct
from collections.abc import Iterator

# The records of the connection setup, in the core protocol.
_SETUP = struct.Struct("=24xH2xBBB9x")  # vendor's length, screens, formats, byte order
_FORMAT = struct.Struct("=BB6x")  # depth, bits in a pixel
_SCREEN = struct.Struct("=39xB")  # depths
_DEPTH = struct.Struct("=BxH4x")  # depth, visuals
_VISUAL = struct.Struct("=I4x3I4x")  # its number, and the masks of red, green and blue
_LEAST_SIGNIFICANT_FIRST = 0
_MASKS = [0xFF0000, 0xFF00, 0xFF]


def fitting_visuals(setup: int) -> Iterator[int]:
    """`setup` is the address of an xcb_setup_t."""
    place = setup

    def read(record: struct.Struct) -> tuple[int, ...]:
        nonlocal place
        place += record.size
        return record.unpack(ctypes.string_at(place - record.size, record.size))

    vendor_length, screens, formats, byte_order = read(_SETUP)
    if byte_order != _LEAST_SIGNIFICANT_FIRST:
        return
    place += vendor_length + -vendor_length % 4
    wide = {depth for depth, bits in [read(_FORMAT) for _ in range(formats)] if bits == 32}
    for _ in range(screens):
        for _ in range(*read(_SCREEN)):
            depth, visuals = read(_DEPTH)
            for _ in range(visuals):
                visual, *masks = read(_VISUAL)
                if masks == _MASKS and depth in wide:
                    yield visual
