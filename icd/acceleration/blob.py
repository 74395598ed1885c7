"""The serialized form of a structure. docs/format.md gives it byte by byte.

the specification's header | handles | the structure without its handles | checksum
"""

import ctypes
import struct
import sys
from typing import NamedTuple

from ...kernels.bvh.copying.checksum import copy_and_sum
from ...kernels.bvh.copying.validate import FAULTS, find_fault
from ...kernels.bvh.format.layout import (
    ALLOW_COMPACTION,
    EMPTY,
    HANDLE_SIZE,
    MAGIC,
    Header,
    geometry_table_size,
    handle_count,
)
from ...kernels.limits import FORMAT_VERSION
from ..devices.properties import DRIVER_UUID

COMPATIBILITY = struct.pack("=11scI", b"pumice bvh ", sys.byteorder[:1].encode(), FORMAT_VERSION)
_PREFIX = struct.Struct("=16s16sQQQ")
_CHECKSUM_SIZE = 8
PREFIX_SIZE = _PREFIX.size
EMPTY_SIZE = Header.SIZE + geometry_table_size(0)


class BadBlob(ValueError):
    """Says what is wrong with a blob, as the end of a sentence that starts "the blob"."""


class Prefix(NamedTuple):
    """The header that the specification defines."""

    driver: bytes
    compatibility: bytes
    total_size: int
    structure_size: int
    handle_count: int

    @classmethod
    def read(cls, blob: int) -> "Prefix":
        return cls(*_PREFIX.unpack(ctypes.string_at(blob, PREFIX_SIZE)))

    def check_identity(self) -> None:
        if self.driver != DRIVER_UUID:
            raise BadBlob(f"is from another driver, whose UUID is {self.driver.hex()}")
        if self.compatibility != COMPATIBILITY:
            raise BadBlob(
                f"has an incompatible format, {self.compatibility.hex()}; "
                f"this driver reads {COMPATIBILITY.hex()}"
            )

    def check_sizes(self) -> None:
        handles = self.handle_count * HANDLE_SIZE
        if self.total_size != serialized_size(self.structure_size):
            raise BadBlob(
                f"is damaged: its total size {self.total_size} does not go with "
                f"its structure size {self.structure_size}"
            )
        if handles + Header.SIZE > self.structure_size:
            raise BadBlob(f"is damaged: it is too short for {self.handle_count} handles")


def serialized_size(structure_size: int) -> int:
    return int(PREFIX_SIZE + structure_size + _CHECKSUM_SIZE)


def load_kernels() -> None:
    copy_and_sum.load()
    find_fault.load()


def write_blob(team: int, blob: int, source: int, handles: bytes) -> None:
    header = Header.view(source)
    sizes = serialized_size(header.size), header.size, handle_count(header)
    start = _PREFIX.pack(DRIVER_UUID, COMPATIBILITY, *sizes) + handles
    ctypes.memmove(blob, start, len(start))
    body = blob + len(start)
    checksum = copy_and_sum(team, body, source, header.handles)
    ctypes.memmove(body + header.handles, struct.pack("=Q", checksum), _CHECKSUM_SIZE)


def read_body(team: int, blob: int, prefix: Prefix, target: int) -> Header:
    """Copies all but the handles to `target`, and checks the copy, which nobody else can change.

    The prefix must have passed its checks, and the target must have room.
    """
    body = blob + PREFIX_SIZE + prefix.handle_count * HANDLE_SIZE
    size = prefix.structure_size - prefix.handle_count * HANDLE_SIZE
    (expected,) = struct.unpack("=Q", ctypes.string_at(body + size, _CHECKSUM_SIZE))
    if copy_and_sum(team, target, body, size) != expected:
        raise BadBlob("is damaged: its checksum does not match its content")
    header = Header.view(target)
    if header.handles != size:
        raise BadBlob("is damaged: its handle count is not that of its structure")
    if fault := find_fault(team, target, prefix.structure_size):
        raise BadBlob(f"is damaged: {FAULTS[fault]}")
    return header


def write_empty(target: int, kind: int) -> None:
    """The smallest valid structure, which every ray misses."""
    ctypes.memset(target, 0, Header.SIZE)
    header = Header.view(target)
    header.kind, header.root, header.flags = kind, EMPTY, ALLOW_COMPACTION
    header.leaves = header.geometries = Header.SIZE
    header.handles = header.size = header.compact_size = EMPTY_SIZE
    ctypes.memset(target + Header.SIZE, 0, EMPTY_SIZE - Header.SIZE)
    header.magic = MAGIC
