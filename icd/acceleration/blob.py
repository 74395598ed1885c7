"""Writing and reading the serialized form of a structure or micromap."""

import ctypes
import struct
import sys
from typing import NamedTuple

from ...kernels.bvh.copying.checksum import copy_and_sum
from ...kernels.bvh.copying.validate import FAULTS, read_structure
from ...kernels.bvh.format.blobs import CHECKSUM_SIZE, FRAME_SIZE, IN_BLOCKS, BlobHeader, Block
from ...kernels.bvh.format.layout import (
    ALLOW_COMPACTION,
    EMPTY,
    HANDLE_SIZE,
    INSTANCES,
    MAGIC,
    READABLE_VERSIONS,
    VERSION_WITHOUT_SPHERES,
    Header,
    geometry_table_size,
    handle_count,
    is_bottom_kind,
    is_round,
)
from ...kernels.bvh.format.micromaps import MICROMAP
from ...kernels.language import address_of
from ...kernels.limits import FORMAT_VERSION
from ..devices.properties import DRIVER_UUID

_FORMAT = b"pumice bvh " + sys.byteorder[:1].encode()
COMPATIBLE = [_FORMAT + version.to_bytes(4, sys.byteorder) for version in READABLE_VERSIONS]
PREFIX_SIZE = BlobHeader.SIZE
EMPTY_SIZE = Header.SIZE + geometry_table_size(0)


class BadBlob(ValueError):
    """Says what is wrong with a blob, as the end of a sentence that starts "the blob"."""


class Prefix(NamedTuple):
    """A copy of the header that the specification defines."""

    driver: bytes
    compatibility: bytes
    total_size: int
    structure_size: int
    listed: int  # the count of handles, or IN_BLOCKS and the count of blocks

    @classmethod
    def read(cls, blob: int) -> "Prefix":
        header = BlobHeader.view(blob)
        compatibility = bytes(header.format) + header.version.to_bytes(4, sys.byteorder)
        sizes = header.total_size, header.structure_size, header.handle_count
        return cls(bytes(header.driver), compatibility, *sizes)

    @property
    def has_block(self) -> bool:
        """Whether addresses of micromaps follow, of which only the KHR extension is told."""
        return bool(self.total_size == self.structure_size + FRAME_SIZE + Block.SIZE)

    @property
    def handle_count(self) -> int:
        """Of bottom levels."""
        return 0 if self.listed == IN_BLOCKS + self.has_block else self.listed

    def check_identity(self) -> None:
        if self.driver != DRIVER_UUID:
            raise BadBlob(f"is from another driver, whose UUID is {self.driver.hex()}")
        if self.compatibility not in COMPATIBLE:
            raise BadBlob(
                f"has an incompatible format, {self.compatibility.hex()}; "
                f"this driver reads {', '.join(each.hex() for each in COMPATIBLE)}"
            )

    def check_sizes(self) -> None:
        expected = self.structure_size + FRAME_SIZE
        if self.total_size != expected and (self.handle_count or not self.has_block):
            raise BadBlob(
                f"is damaged: its total size {self.total_size} does not go with "
                f"its structure size {self.structure_size}"
            )
        self._check_room_for(self.handle_count)

    def _check_room_for(self, handles: int) -> None:
        if handles * HANDLE_SIZE + Header.SIZE > self.structure_size:
            raise BadBlob(f"is damaged: it is too short for {handles} handles")

    def handles(self, blob: int) -> range:
        """Where the addresses of its bottom levels or micromaps lie. All of it must be readable."""
        start, count = blob + PREFIX_SIZE, self.handle_count
        if self.has_block:
            block = Block.view(start)
            start, count = start + Block.SIZE, block.count
            if block.type or block.reserved:
                raise BadBlob("is damaged: its block is not one of opacity micromaps")
            self._check_room_for(count)
        return range(start, start + count * HANDLE_SIZE, HANDLE_SIZE)


def serialized_size(header: Header) -> int:
    return int(header.size + FRAME_SIZE + (Block.SIZE if header.micromaps else 0))


def write_header(blob: int, listed: int) -> BlobHeader:
    """All of it but the version and the sizes."""
    ctypes.memmove(blob, DRIVER_UUID + _FORMAT, BlobHeader.offset_of("version"))
    header = BlobHeader.view(blob)
    header.handle_count = listed
    return header


def write_blob(team: int, blob: int, source: int, handles: bytes, in_blocks: bool) -> None:
    header, listed = Header.view(source), 0
    if header.kind == INSTANCES:
        listed = handle_count(header)
    elif in_blocks and header.kind != MICROMAP:
        listed = IN_BLOCKS + bool(header.micromaps)
    prefix, start = write_header(blob, listed), blob + PREFIX_SIZE
    prefix.version = FORMAT_VERSION if is_round(header.kind) else VERSION_WITHOUT_SPHERES
    prefix.total_size, prefix.structure_size = serialized_size(header), header.size
    if header.micromaps:
        block = Block.new(count=handle_count(header))
        ctypes.memmove(start, address_of(block), Block.SIZE)
        start += Block.SIZE
    ctypes.memmove(start, handles, len(handles))
    body = start + len(handles)
    checksum = copy_and_sum(team, body, source, header.handles)
    ctypes.memmove(body + header.handles, struct.pack("=Q", checksum), CHECKSUM_SIZE)


def read_body(team: int, blob: int, prefix: Prefix, target: int) -> Header:
    """Copies all but the handles to `target`, and checks the copy, which nobody else can change.

    The prefix must have passed its checks, and the target must have room.
    """
    handles = prefix.handles(blob)
    body, size = handles.stop, prefix.structure_size - len(handles) * HANDLE_SIZE
    (checksum,) = struct.unpack("=Q", ctypes.string_at(body + size, CHECKSUM_SIZE))
    if Header.view(body).kind == MICROMAP:
        from ...kernels.bvh.micromaps import copying

        fault = copying.FAULTS[copying.read_micromap(team, target, body, size, checksum)]
    else:
        fault = FAULTS[read_structure(team, target, body, size, prefix.structure_size, checksum)]
    if fault:
        raise BadBlob(f"is damaged: {fault}")
    header = Header.view(target)
    if (
        header.size != prefix.structure_size
        or prefix.has_block != bool(header.micromaps)
        or (not is_bottom_kind(header.kind) and prefix.listed != prefix.handle_count)
    ):
        raise BadBlob("is damaged: its handle count is not that of its structure")
    if is_round(header.kind) != (BlobHeader.view(blob).version > VERSION_WITHOUT_SPHERES):
        raise BadBlob("is damaged: its version does not go with its kind of structure")
    return header


def write_empty(target: int, kind: int) -> None:
    """The smallest valid structure, which every ray misses, or a micromap of no triangles."""
    size = Header.SIZE if kind == MICROMAP else EMPTY_SIZE
    ctypes.memset(target, 0, size)
    header = Header.view(target)
    header.kind, header.root, header.flags = kind, EMPTY, ALLOW_COMPACTION
    header.leaves = header.geometries = Header.SIZE
    header.handles = header.size = header.compact_size = size
    header.magic = MAGIC
