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
    return 56 + 8 * struct.unpack_from("=Q", blob, 48)[0]


def resealed(blob):
    return bytes(blob[:-8]) + struct.pack("=Q", checksum(bytes(blob[body_start(blob) : -8])))


def patched(blob, offset, layout, *values):
    """Changes the structure at an offset from its header, and makes the checksum fit."""
    changed = bytearray(blob)
    struct.pack_into(layout, changed, body_start(blob) + offset, *values)
    return resealed(changed)
