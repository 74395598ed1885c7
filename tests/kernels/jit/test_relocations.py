"""AArch64's relocations, on any CPU. The words are those of the instruction set's manual."""

import struct

import pytest

from pumice.kernels.jit.relocations import MACHINES, Goal

PLACE, STUB = 0x1FFC, 0x30


def relocated(kind, word, near):
    image = bytearray(PLACE) + struct.pack("=I", word)
    known = MACHINES[183].relocate(image, PLACE, kind, Goal(0, near - 4, STUB, 4))
    return struct.unpack_from("=I", image, PLACE)[0] if known else None


@pytest.mark.parametrize(
    ("kind", "word", "near", "expected"),
    [
        (275, 0x90000000, 0x2000, 0xB0000000),  # adrp x0, one page on
        (275, 0x90000000, 0x6FFF, 0xB0000020),  # five pages on
        (277, 0x91000000, 0x5123, 0x91048C00),  # add x0, x0, 0x123
        (299, 0x3DC00000, 0x5020, 0x3DC00800),  # ldr q0, [x0, 0x20]
        (311, 0x90000000, 0x9000, 0xF0FFFFE0),  # adrp x0, one page back to the stub
        (312, 0xF9400000, 0x9000, 0xF9401C00),  # ldr x0, [x0, 0x38]
        (283, 0x94000000, PLACE - 4, 0x97FFFFFF),  # bl, one instruction back
        (283, 0x94000000, PLACE + (1 << 27), None),  # out of a branch's reach
        (1000, 0, 0, None),
    ],
)
def test_aarch64_instructions_get_their_goals(kind, word, near, expected):
    assert relocated(kind, word, near) == expected
