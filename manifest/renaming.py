"""Renames Python's symbols in a library, so that two runtimes can share a process.

Each "Py" in a symbol becomes "QX". The two have the same length and the same GNU hash, which is
33 * h + c for each character, so the names change in place and every table stays valid.
"""

import struct
from collections.abc import Iterator
from typing import NamedTuple

from ..kernels.jit.linker import sections_of

_ALLOCATED = 2  # a section's flag
_DYNAMIC, _NO_BITS, _DYNAMIC_SYMBOLS, _GNU_HASH = 6, 8, 11, 0x6FFFFFF6  # types of section
_NEEDED, _SONAME, _SEARCH_PATHS = 1, 14, (15, 29)  # tags in the dynamic section
_SECTION_TABLE, _SECTION_COUNTS = slice(40, 48), slice(60, 64)  # in the file's header
_ORIGIN = b"$ORIGIN"


class Renamed(NamedTuple):
    content: bytes
    needed: list[bytes]  # the libraries that it links
    search_path: list[bytes]  # where it looked for them relative to itself; now it looks beside it


def rename_symbols(library: bytes, is_runtime: bool) -> Renamed:
    """An extension module keeps its own PyInit function. What is never loaded is cut off."""
    if not library.startswith(b"\x7fELF\x02"):
        raise ValueError("it is no 64-bit library")
    sections = sections_of(library)
    by_type = {section.type: section for section in sections}
    if not by_type.keys() >= {_DYNAMIC, _DYNAMIC_SYMBOLS, _GNU_HASH}:
        raise ValueError("it has no GNU hash table")
    end = max(
        each.offset + each.size
        for each in sections
        if each.flags & _ALLOCATED and each.type != _NO_BITS
    )
    content = bytearray(library[:end])
    content[_SECTION_TABLE], content[_SECTION_COUNTS] = bytes(8), bytes(4)
    strings = sections[by_type[_DYNAMIC_SYMBOLS].link].offset

    def rows(type_: int, layout: str) -> Iterator[tuple[int, ...]]:
        section = by_type[type_]
        return struct.iter_unpack(layout, library[section.offset : section.offset + section.size])

    def string(at: int) -> bytes:
        return library[strings + at : library.index(0, strings + at)]

    def change(at: int, name: bytes) -> None:
        content[strings + at : strings + at + len(name) + 1] = name + b"\0"

    for at, is_defined in rows(_DYNAMIC_SYMBOLS, "=I2xH16x"):
        if b"Py" in string(at) and (is_runtime or not is_defined):
            change(at, string(at).replace(b"Py", b"QX"))
    needed, search_path = [], []
    for tag, at in rows(_DYNAMIC, "=qQ"):
        if tag in (_NEEDED, _SONAME) and string(at).startswith(b"libpython"):
            change(at, string(at).replace(b"libpython", b"libpumice"))
        elif tag == _NEEDED:
            needed.append(string(at))
        elif tag in _SEARCH_PATHS and _ORIGIN in string(at):
            search_path = string(at).split(b":")
            change(at, _ORIGIN)
    return Renamed(bytes(content), needed, search_path)
