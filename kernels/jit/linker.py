"""Loads an object file into executable memory.

Doing this here lets a process with a warm cache run without loading LLVM at all. It also keeps
code and constants in one mapping: LLVM's own linker maps them apart, and aborts on AArch64 when
they land more than 4 GiB from each other. Only CPUs that `relocations.py` lacks go through it.
"""

import ctypes
import mmap
import os
import struct
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

from ..settings import settings
from .errors import LinkError
from .relocations import MACHINES, STUB, Goal

if TYPE_CHECKING:
    from llvmlite.binding import LLJIT, ResourceTracker

Resolver = Callable[[str], int]

_SYMBOL_TABLE, _RELOCATIONS, _NO_BITS = 2, 4, 8
_ALLOCATED = 2
_FUNCTION = 2
# Where functions that LLVM calls on its own account live, as well as @external ones.
_SYSTEM_LIBRARIES = ("libc.so.6", "libm.so.6", "libgcc_s.so.1")

_libc = ctypes.CDLL(None, use_errno=True)
_libc.mprotect.argtypes = [ctypes.c_uint64, ctypes.c_size_t, ctypes.c_int]


class Section(NamedTuple):
    name: int
    type: int
    flags: int
    address: int
    offset: int
    size: int
    link: int
    info: int
    alignment: int
    entry_size: int


def sections_of(data: bytes) -> list[Section]:
    """Those of a 64-bit ELF file."""
    start, count = struct.unpack_from("=40xQ12xH", data)
    return [
        Section(*row) for row in struct.iter_unpack("=IIQQQQIIQQ", data[start : start + 64 * count])
    ]


class _Symbol(NamedTuple):
    name: str
    is_function: bool
    section: int  # 0 if it is defined elsewhere
    value: int
    size: int


class ObjectFile:
    """The sections and symbols of a relocatable 64-bit ELF file."""

    def __init__(self, data: bytes) -> None:
        self.data = data
        (self.machine,) = struct.unpack_from("=18xH", data)
        self.sections = sections_of(data)
        table = next(section for section in self.sections if section.type == _SYMBOL_TABLE)
        names = self.content(self.sections[table.link])
        self.symbols = [
            _Symbol(names[name : names.index(0, name)].decode(), info & 15 == _FUNCTION, *rest)
            for name, info, *rest in struct.iter_unpack("=IBxHQQ", self.content(table))
        ]

    def content(self, section: Section) -> bytes:
        return self.data[section.offset : section.offset + section.size]

    def imports(self) -> list[str]:
        return [
            symbol.name
            for symbol in self.symbols
            if symbol.name not in ("", "_GLOBAL_OFFSET_TABLE_") and not symbol.section
        ]


class Code(NamedTuple):
    """Loaded functions by name. They stay valid for as long as `owner` is referenced."""

    functions: dict[str, int]
    owner: object
    extent: range = range(0)  # the addresses of its code and constants, where they are known


def system_symbol(name: str) -> int:
    for library in _SYSTEM_LIBRARIES:
        if function := getattr(ctypes.CDLL(library), name, None):
            return ctypes.cast(function, ctypes.c_void_p).value or 0
    raise LinkError(f"compiled code calls {name}, which no system library has")


def link(data: bytes, resolve: Resolver) -> Code:
    file = ObjectFile(data)
    imports = {name: resolve(name) for name in file.imports()}
    code = (link_directly if file.machine in MACHINES else link_with_llvm)(file, imports)
    if settings().dump:
        _name_for_perf(file, code)
    return code


def link_directly(file: ObjectFile, imports: dict[str, int]) -> Code:
    machine, image = MACHINES[file.machine], bytearray(STUB.size * len(file.symbols))
    starts = {}
    for index, section in enumerate(file.sections):
        if section.flags & _ALLOCATED:
            image += bytes(-len(image) % max(section.alignment, 1))
            starts[index] = len(image)
            image += bytes(section.size) if section.type == _NO_BITS else file.content(section)

    memory = mmap.mmap(-1, len(image), flags=mmap.MAP_PRIVATE)
    base = ctypes.addressof(ctypes.c_char.from_buffer(memory))
    addresses = [
        base + starts[symbol.section] + symbol.value
        if symbol.section in starts
        else imports.get(symbol.name, 0)
        for symbol in file.symbols
    ]
    for index, address in enumerate(addresses):
        STUB.pack_into(image, index * STUB.size, machine.jump, address)

    for section in file.sections:
        if section.type == _RELOCATIONS and section.info in starts:
            for offset, kind, index, addend in struct.iter_unpack("=QIIq", file.content(section)):
                address, stub = addresses[index], index * STUB.size
                near = address - base if file.symbols[index].section else stub
                goal = Goal(address, near, stub, addend)
                if not machine.relocate(image, starts[section.info] + offset, kind, goal):
                    raise LinkError(f"compiled code uses relocation type {kind}")

    memory[:] = image
    # As these new pages become executable, Linux also brings the instruction cache up to date.
    if _libc.mprotect(base, len(image), mmap.PROT_READ | mmap.PROT_EXEC):
        cause = OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
        raise LinkError(f"cannot make memory executable: {cause.strerror}") from cause
    pairs = zip(file.symbols, addresses, strict=True)
    functions = {symbol.name: at for symbol, at in pairs if symbol.is_function}
    return Code(functions, memory, range(base, base + len(image)))


def link_with_llvm(file: ObjectFile, imports: dict[str, int]) -> Code:
    import llvmlite.binding as llvm

    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    # Exported kernels and shader entry points carry a colon; all other functions are local.
    names = [each.name for each in file.symbols if each.section and ":" in each.name]
    builder = llvm.JITLibraryBuilder().add_object_img(file.data)
    for name, address in imports.items():
        builder.import_symbol(name, address)
    for name in names:
        builder.export_symbol(name)
    engine = llvm.create_lljit_compiler()
    tracker = builder.link(engine, "code")
    return Code({name: tracker[name] for name in names}, _Loaded(tracker, engine))


class _Loaded:
    def __init__(self, tracker: "ResourceTracker", engine: "LLJIT") -> None:
        self.tracker, self.engine = tracker, engine

    def __del__(self) -> None:
        self.tracker.close()  # before the engine that it belongs to


def _name_for_perf(file: ObjectFile, code: Code) -> None:
    """`perf` looks for the names of generated functions at this fixed path."""
    flags = os.O_WRONLY | os.O_CREAT | os.O_APPEND | os.O_NOFOLLOW
    with open(os.open(f"/tmp/perf-{os.getpid()}.map", flags, 0o600), "w") as names:
        for symbol in file.symbols:
            if symbol.name in code.functions:
                names.write(f"{code.functions[symbol.name]:x} {symbol.size:x} {symbol.name}\n")
