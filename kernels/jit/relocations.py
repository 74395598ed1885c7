"""How each CPU's object files refer to addresses, as the ELF supplement for that CPU says.

Each symbol has a stub of 16 bytes: a jump, and the address that it jumps to. That address also
serves as the symbol's entry in the global offset table. All places count from the start of the
image, which is the start of a page.
"""

import struct
from collections.abc import Callable
from typing import NamedTuple

STUB = struct.Struct("=8sQ")
_ENTRY = 8  # where in a stub the address lies


class Goal(NamedTuple):
    address: int  # the symbol's own, in the process
    near: int  # its place if the image defines it, or else its stub's
    stub: int
    addend: int


class Machine(NamedTuple):
    jump: bytes
    relocate: Callable[[bytearray, int, int, Goal], bool]  # false for a kind that it does not know


def _relocate_x86_64(image: bytearray, place: int, kind: int, goal: Goal) -> bool:
    if kind == 1:  # 64
        struct.pack_into("=Q", image, place, goal.address + goal.addend)
    elif kind in (2, 4):  # PC32, PLT32
        struct.pack_into("=i", image, place, goal.near + goal.addend - place)
    elif kind in (9, 41, 42):  # GOTPCREL and its relaxable forms
        struct.pack_into("=i", image, place, goal.stub + _ENTRY + goal.addend - place)
    else:
        return False
    return True


# ADD_ABS_LO12_NC, LDST*_ABS_LO12_NC and LD64_GOT_LO12_NC, with the bits that each one drops.
_WITHIN_PAGE = {277: 0, 278: 0, 284: 1, 285: 2, 286: 3, 299: 4, 312: 3}
_THROUGH_TABLE = (311, 312)


def _relocate_aarch64(image: bytearray, place: int, kind: int, goal: Goal) -> bool:
    near = goal.stub + _ENTRY if kind in _THROUGH_TABLE else goal.near + goal.addend

    def insert(value: int, first: int, width: int) -> None:
        (word,), mask = struct.unpack_from("=I", image, place), (1 << width) - 1
        struct.pack_into("=I", image, place, word & ~(mask << first) | (value & mask) << first)

    if kind == 257:  # ABS64
        struct.pack_into("=Q", image, place, goal.address + goal.addend)
    elif kind in (260, 261):  # PREL64, PREL32
        struct.pack_into("=q" if kind == 260 else "=i", image, place, near - place)
    elif kind in (275, 311):  # ADR_PREL_PG_HI21, ADR_GOT_PAGE
        pages = (near >> 12) - (place >> 12)
        insert(pages, 29, 2)
        insert(pages >> 2, 5, 19)
    elif kind in _WITHIN_PAGE:
        insert((near & 0xFFF) >> _WITHIN_PAGE[kind], 10, 12)
    elif kind in (282, 283) and abs(near - place) < 1 << 27:  # JUMP26, CALL26
        insert(near - place >> 2, 0, 26)
    else:
        return False
    return True


MACHINES = {
    62: Machine(b"\xff\x25\x02\x00\x00\x00\xcc\xcc", _relocate_x86_64),  # jmp [rip + 2]
    183: Machine(b"\x50\x00\x00\x58\x00\x02\x1f\xd6", _relocate_aarch64),  # ldr x16, 8; br x16
}
