"""Reads and seals blobs by docs/format.md alone, without the driver's code."""

import struct

import numpy as np

_MASK = 2**64 - 1


def checksum(body):
    total = len(body)
    for block, start in enumerate(range(0, len(body), 1 << 18)):
        data = body[start : start + (1 << 18)]
        lanes = np.zeros(32, "u4")
        for words in np.frombuffer(data + bytes(-len(data) % 128), "u4").reshape(-1, 32):
            lanes = lanes + words * np.uint32(0x85EBCA77)
            lanes = (lanes << 13 | lanes >> 19) * np.uint32(0x9E3779B1)
        for index, lane in enumerate(lanes.tolist()):
            value = (32 * block + index) << 32 | lane
            value = (value ^ value >> 32) * 0x9E3779B97F4A7C15 & _MASK
            total += value ^ value >> 29
    return total & _MASK


def body_start(blob):
    """All that follows is the structure up to its handles, and the checksum."""
    total, size, count = struct.unpack_from("=3Q", blob, 32)
    if total == size + 80:
        return 72 + 8 * struct.unpack_from("=Q", blob, 64)[0]
    return 56 + 8 * (count if count >> 32 == 0 else 0)


def repeats_in(blob):
    return struct.unpack_from("=I", blob, body_start(blob) + 80)[0]


def _fields(data, start, count, width):
    """A row of bit fields, and where the next row starts."""
    end = start + (count * width + 7) // 8
    bits = int.from_bytes(data[start:end], "little")
    return np.array([bits >> at * width & 2**width - 1 for at in range(count)], "u4"), end


def _coordinates(keys, coding):
    if coding >= 32:
        return (keys.astype("i8") - 32768).astype("f4") / np.float32({32: 32767, 33: 65535}[coding])
    wide = keys.astype("u8") << np.uint64(coding)
    return (wide | wide >> np.uint64(32)).astype("u4").view("f4")


def dense_triangles(blob):
    """The corners of the triangles in a dense structure, by ordinal."""
    body, found = blob[body_start(blob) :], {}
    at, end = struct.unpack_from("=2Q", body, 32)
    while at < end:
        block = at + 16 * ((body[at] >> 4 & 7) + 1)
        *numbers, vertex_count = struct.unpack_from("=4I4B3BB", body, block)
        bases, widths, codings = np.array(numbers[:4], "u4"), numbers[4:8], numbers[8:]
        row, axes, corners = block + 24, [], []
        for axis in range(3):
            fields, row = _fields(body, row, vertex_count, widths[axis])
            axes.append(_coordinates(fields + bases[axis], codings[axis]))
        for leaf in range(block - 16, at - 1, -16):
            count, first = body[leaf] & 15, body[leaf + 1] - 32
            indices = _fields(body, leaf + 4, 3 * count, 4)[0].reshape(count, 3)
            if body[leaf] & 128:
                indices = np.arange(3 * count).reshape(3, count).T
            corners += list(np.stack(axes, 1)[first + indices])
        ordinals, row = _fields(body, row, len(corners), widths[3])
        found.update(zip((ordinals + bases[3]).tolist(), corners, strict=True))
        at = row + -row % 8
    return found


def resealed(blob):
    return bytes(blob[:-8]) + struct.pack("=Q", checksum(bytes(blob[body_start(blob) : -8])))


def patched(blob, offset, layout, *values):
    """Changes the structure at an offset from its header, and makes the checksum fit."""
    changed = bytearray(blob)
    struct.pack_into(layout, changed, body_start(blob) + offset, *values)
    return resealed(changed)
