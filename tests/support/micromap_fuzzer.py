"""Mutates blobs of micromaps, makes their checksums fit, and uses each that the driver accepts.

    PYTHONPATH=.:tests python -m support.micromap_fuzzer 100000

Each micromap ends right at a page that cannot be read, so any stray access ends the process.
"""

import ctypes
import faulthandler
import mmap
import os
import struct
import sys
from collections import Counter
from contextlib import suppress

import numpy as np

from pumice.manifest.files import driver_environment
from pumice.tools.client.api import NULL, VulkanFailure, new
from pumice.tools.client.glsl import compile_file
from pumice.tools.client.micromaps import ExtMicromap, Opacity, build_micromap
from pumice.tools.client.programs import Compute
from pumice.tools.client.structures import COMPACT, execute, size_in, top_level

from .blobs import resealed
from .micromaps import MAY_DISABLE, assorted, open_gpu, probes, row
from .tracing import HIT, IGNORE, SHADER, built

_ROOM = 1 << 17
_BODY = 56
_WORDS = (0, 1, 2, 3, 4, 62, 128, 255, 256, 1 << 29, 2**32 - 1)


class _Fenced(ExtMicromap):
    def create(self):
        gpu, offset = self.gpu, _ROOM - self.size
        self.buffer = gpu.buffer(_ROOM + mmap.PAGESIZE)
        fence = ctypes.c_void_p(self.buffer.address + _ROOM)
        assert not ctypes.CDLL(None).mprotect(fence, mmap.PAGESIZE, 0)
        info = new(
            "VkMicromapCreateInfoEXT", buffer=self.buffer.handle, offset=offset, size=self.size
        )
        handle = gpu.api.get("vkCreateMicromapEXT", "uint64_t", gpu.device, info, NULL)
        return handle, self.buffer.address + offset


def _mutated(random, blob):
    data = bytearray(blob)
    entries_end = _BODY + struct.unpack_from("=Q", blob, _BODY + 40)[0]
    for _ in range(random.choice([1, 1, 1, 2, 4])):
        end = random.choice([_BODY + 128, entries_end, entries_end, len(data) - 8])
        at, other = random.integers(_BODY // 8, end // 8, 2) * 8
        match random.integers(4):
            case 0:
                data[at + random.integers(8)] ^= 1 << random.integers(8)
            case 1:
                data[at] = random.integers(256)
            case 2:
                struct.pack_into("=I", data, at + 4 * random.integers(2), random.choice(_WORDS))
            case 3:
                data[at : at + 8], data[other : other + 8] = (
                    data[other : other + 8],
                    data[at : at + 8],
                )
    return resealed(data)


class _Subject:
    def __init__(self, source):
        gpu, count = source.gpu, len(assorted())
        self.blob, self.stored = source.serialize(), gpu.buffer(source.serialize())
        self.target = _Fenced(gpu, size_in(self.blob)).load(self.blob)
        self.copy = _Fenced(gpu, source.room_for(COMPACT, False)).load(
            source.copy(COMPACT).serialize()
        )
        halves = row(count, Opacity(self.target)), row(count, Opacity(self.copy), count)
        rays = np.concatenate([probes(2 * count)[255::256], probes(2 * count)[::61]])
        buffers = gpu.buffer(rays), gpu.buffer(len(rays) * HIT.itemsize)
        program = Compute(
            gpu,
            compile_file(SHADER),
            [top_level(gpu, built(gpu, *halves, flags=MAY_DISABLE)), *buffers],
        )
        commands = gpu.begin()
        program.record(commands, -(-len(rays) // 64), push=struct.pack("=3I", 0, 0xFF, IGNORE))
        self.trace = gpu.submission(commands)

    def accepts(self, blob):
        gpu, accepted = self.target.gpu, False
        self.stored.bytes[:] = blob
        with suppress(VulkanFailure):
            execute(
                gpu,
                "CopyMemoryToMicromapEXT",
                True,
                self.target.deserialize_info(self.stored, True),
            )
            accepted = True
            execute(gpu, "CopyMicromapEXT", True, self.target.copy_info(self.copy, COMPACT))
        self.trace()
        return accepted


def fuzz(count, seed):
    random, counts = np.random.default_rng(seed), Counter()
    with open_gpu("EXT") as gpu:
        source = build_micromap(gpu, assorted())
        subjects = _Subject(source), _Subject(source.copy(COMPACT))
        for step in range(count):
            faulthandler.dump_traceback_later(60, exit=True, file=sys.__stderr__)
            gpu.messages.clear()
            subject = subjects[step % 2]
            counts[
                "accepted" if subject.accepts(_mutated(random, subject.blob)) else "refused"
            ] += 1
            assert not any("bug in the driver" in message.text for message in gpu.messages)
        faulthandler.cancel_dump_traceback_later()
    return counts


if __name__ == "__main__":
    os.environ["PUMICE_LOG"] = "quiet"
    os.environ.update(driver_environment())
    print(dict(fuzz(int(sys.argv[1]), seed=1)))
