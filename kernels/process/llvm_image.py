"""Loads a copy of llvmlite's library that is the driver's alone, and is never torn down.

A C++ library has `exit` destroy its static objects, while other threads may still be inside it, and
before exit handlers that may yet compile. In this copy, `__cxa_atexit` is a function that does
nothing. It also shares no state with a host that uses llvmlite itself, or with the copy of a
parent whose threads were inside it at a fork.

Only the tables and the data are copied, which is a thirtieth of the file. The code and constants
are mapped from the original, so the constructors have to wait for that, and are called from here.
"""

import ctypes
import mmap
import os
import struct
from collections.abc import Iterator
from typing import NamedTuple

from .allowance import allows_file, exhaustion

_LOAD, _DYNAMIC = 1, 2  # types of segment
_EXECUTABLE, _WRITABLE = 1, 2  # their flags
# Tags in the dynamic section.
_STRINGS, _STRINGS_SIZE, _INIT, _FINI, _DEBUG = 5, 10, 12, 13, 21
_INIT_ARRAY, _INIT_ARRAY_SIZE, _FINI_ARRAY_SIZE = 25, 27, 28
_SEGMENT, _TAG = struct.Struct("=IIQQ8xQ16x"), struct.Struct("=qQ")
_SECTION_TABLE, _SECTION_COUNTS = (bytes(8), 40), (bytes(4), 60)  # cleared, in the file's header
_OFFSET_IN_SEGMENT, _LARGEST_PAGE = 8, 1 << 16
_REGISTERS_DESTRUCTOR, _DOES_NOTHING = b"\0__cxa_atexit\0", b"\0labs\0"
_FIXED = 0x10

_libc = ctypes.PyDLL(None, use_errno=True)
_libc.mmap.restype = _libc.dlopen.restype = ctypes.c_int64
_libc.mmap.argtypes = [ctypes.c_uint64] * 2 + [ctypes.c_int] * 3 + [ctypes.c_uint64]


class _Segment(NamedTuple):
    type: int
    flags: int
    offset: int
    address: int
    size: int


class _Original:
    """A 64-bit ELF library whose segments are its tables, its code and constants, and its data."""

    def __init__(self, file: int) -> None:
        self.file = file
        self.table, count = struct.unpack_from("=32xQ16xH", os.pread(file, 64, 0))
        rows = _SEGMENT.iter_unpack(os.pread(file, _SEGMENT.size * count, self.table))
        self.segments = list(map(_Segment._make, rows))
        self.first, *self.mapped, self.data = (each for each in self.segments if each.type == _LOAD)
        if self.first.flags & _EXECUTABLE or any(each.flags & _WRITABLE for each in self.mapped):
            raise OSError("the library does not keep its tables, code and data apart")
        self.dynamic = next(each for each in self.segments if each.type == _DYNAMIC)
        self.rows = list(_TAG.iter_unpack(os.pread(file, self.dynamic.size, self.dynamic.offset)))
        self.tags = dict(self.rows)

    def _changes(self, gap: int) -> Iterator[tuple[bytes, int]]:
        """Each with its place in a copy from which `gap` bytes before the data are left out."""
        yield from (_SECTION_TABLE, _SECTION_COUNTS)
        for index, segment in enumerate(self.segments):
            if segment.offset >= self.data.offset:
                place = self.table + index * _SEGMENT.size + _OFFSET_IN_SEGMENT
                yield struct.pack("=Q", segment.offset - gap), place
        strings = os.pread(self.file, self.tags[_STRINGS_SIZE], self.tags[_STRINGS])
        yield _DOES_NOTHING, self.tags[_STRINGS] + strings.index(_REGISTERS_DESTRUCTOR)
        for index, (tag, _) in enumerate(self.rows):
            place = self.dynamic.offset - gap + index * _TAG.size
            if tag in (_INIT, _FINI):
                yield _TAG.pack(_DEBUG, 0), place
            elif tag in (_INIT_ARRAY_SIZE, _FINI_ARRAY_SIZE):
                yield _TAG.pack(tag, 0), place

    def copy_to(self, copy: int) -> None:
        gap = (self.data.offset - self.first.size) // _LARGEST_PAGE * _LARGEST_PAGE
        if not allows_file(self.data.offset - gap + self.data.size):
            raise OSError("the copy would pass the limit on the size of a file")
        for segment, place in ((self.first, 0), (self.data, self.data.offset - gap)):
            os.lseek(copy, place, os.SEEK_SET)
            if os.sendfile(copy, self.file, segment.offset, segment.size) < segment.size:
                raise MemoryError("there is no room for a copy of LLVM's data")
        for content, place in self._changes(gap):
            os.pwrite(copy, content, place)

    def complete(self, base: int) -> None:
        for segment in self.mapped:
            lead = segment.offset % mmap.PAGESIZE
            access = mmap.PROT_READ | (mmap.PROT_EXEC if segment.flags & _EXECUTABLE else 0)
            place = base + segment.address - lead, segment.size + lead
            flags = mmap.MAP_PRIVATE | _FIXED
            if _libc.mmap(*place, access, flags, self.file, segment.offset - lead) < 0:
                raise OSError(ctypes.get_errno(), "cannot map LLVM's code")
        constructors = ctypes.PYFUNCTYPE(None) * (self.tags[_INIT_ARRAY_SIZE] // 8)
        for constructor in constructors.from_address(base + self.tags[_INIT_ARRAY]):
            constructor()


def _load_copy(path: str) -> int:
    with open(path, "rb", buffering=0) as file, open(os.memfd_create("pumice-llvm"), "wb") as copy:
        original = _Original(file.fileno())
        original.copy_to(copy.fileno())
        # The linker takes two libraries of one name for the same, so the name must be a new one.
        # It holds the process's number because a debugger would read its own /proc/self.
        name = f"/proc/{os.readlink('/proc/self')}/fd/{copy.fileno()}"
        while _libc.dlopen(os.fsencode(name), os.RTLD_LAZY | os.RTLD_NOLOAD):
            name = "/." + name
        handle: int = ctypes.CDLL(name)._handle
        original.complete(ctypes.c_uint64.from_address(handle).value)  # a link_map starts with it
    return handle


def load_for_good(path: str) -> int:
    """The handle of the library. Where a sandbox allows no copy, it is that of the original."""
    try:
        return _load_copy(path)
    except OSError as error:
        if exhaustion(error):
            raise
    return ctypes.CDLL(path)._handle
