"""Saves presented pictures as PNG files, if PUMICE_FRAMES names a folder."""

import itertools
import os
import struct
import zlib

from ...kernels.settings import settings
from ..devices.instance import Instance
from ..runtime.errors import log

_numbers = itertools.count()


def _chunk(kind: bytes, data: bytes) -> bytes:
    return struct.pack(">I", len(data)) + kind + data + struct.pack(">I", zlib.crc32(kind + data))


def encode_png(pixels: bytes, width: int, height: int) -> bytes:
    """From blue, green, red and a spare byte. The driver imports no picture library."""
    colours, pitch = bytearray(3 * width * height), 3 * width
    for channel in range(3):
        colours[channel::3] = pixels[2 - channel :: 4]
    rows = b"".join(
        b"\0" + colours[start : start + pitch] for start in range(0, len(colours), pitch)
    )
    header = struct.pack(">IIBBBBB", width, height, 8, 2, 0, 0, 0)
    chunks = (b"IHDR", header), (b"IDAT", zlib.compress(rows, 1)), (b"IEND", b"")
    return b"\x89PNG\r\n\x1a\n" + b"".join(_chunk(*each) for each in chunks)


def save_frame(instance: Instance, pixels: bytes, width: int, height: int) -> None:
    path = os.path.join(settings().frames, f"frame-{next(_numbers):05}.png")
    try:
        os.makedirs(settings().frames, exist_ok=True)
        with open(path + ".part", "wb") as file:
            file.write(encode_png(pixels, width, height))
        os.replace(path + ".part", path)
    except OSError as error:
        log(instance, "warning", f"cannot save {path}: {error.strerror}")
