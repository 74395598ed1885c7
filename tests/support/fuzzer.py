"""Mutates blobs, makes their checksums fit, and uses each that the driver accepts.

    PYTHONPATH=tests python -m support.fuzzer 100000

Each structure ends at a page that cannot be read, so any stray access ends the process.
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
from pumice.tools.client.api import VulkanFailure
from pumice.tools.client.glsl import compile_file
from pumice.tools.client.gpu import Gpu
from pumice.tools.client.micromaps import EXT_MICROMAPS, Opacity, build_micromap
from pumice.tools.client.programs import Compute
from pumice.tools.client.structures import (
    ALLOW_COMPACTION,
    ALLOW_UPDATE,
    BOTTOM_LEVEL,
    COMPACT,
    COMPACTED_SIZE,
    Boxes,
    Build,
    Instance,
    Instances,
    Structure,
    execute,
    size_in,
)

from .blobs import body_start, resealed
from .micromaps import assorted
from .scenes import LOW_MEMORY, each_dense_coding, mixed_rays, shifted, soup, sticks, terrain
from .spheres import SPHERES, balls, strands
from .tracing import HIT, SHADER, built

_ROOM = 1 << 18
_WORDS = (0, 1, 2, 32, 33, 88, 255, 1 << 29, 1 << 30, 0x7F800000, 0x7FC00000, 0xFF800000, 2**32 - 1)
_libc = ctypes.CDLL(None)


class _Fenced(Structure):
    """A structure that lies as near to an unreadable page as its alignment allows."""

    def __init__(self, gpu, size, type_):
        self.gpu, self.type, self.buffer = gpu, type_, gpu.buffer(_ROOM + mmap.PAGESIZE)
        offset = (_ROOM - size) // 256 * 256
        self.size, self.address = _ROOM - offset, self.buffer.address + offset
        self.handle = gpu.create(
            "AccelerationStructureKHR",
            buffer=self.buffer.handle,
            offset=offset,
            size=self.size,
            type=type_,
        )
        assert not _libc.mprotect(ctypes.c_void_p(self.buffer.address + _ROOM), mmap.PAGESIZE, 0)


def _mutated(random, blob):
    data, start = bytearray(blob), body_start(blob)
    nodes_end = start + struct.unpack_from("=Q", blob, start + 32)[0]
    for _ in range(random.choice([1, 1, 1, 2, 4, 16])):
        end = random.choice([start + 128, nodes_end, len(data) - 8, len(data) - 8])
        at, other = random.integers(start // 4, end // 4, 2) * 4
        match random.integers(5):
            case 0:
                data[at + random.integers(4)] ^= 1 << random.integers(8)
            case 1:
                data[at + random.integers(4)] = random.integers(256)
            case 2:
                struct.pack_into("=I", data, at, random.choice(_WORDS))
            case 3:
                data[at : at + 4], data[other : other + 4] = (
                    data[other : other + 4],
                    data[at : at + 4],
                )
            case 4:
                struct.pack_into(
                    "=I",
                    data,
                    at,
                    (struct.unpack_from("=I", data, at)[0] + int(random.integers(-8, 9))) % 2**32,
                )
    return resealed(data)


class _Subject:
    """One sound blob, and all that is needed to use its mutants."""

    def __init__(self, source, geometries):
        gpu = self.gpu = source.gpu
        self.blob, rays = source.serialize(), mixed_rays(64)
        self.stored = gpu.buffer(self.blob)
        self.target = _Fenced(gpu, size_in(self.blob), source.type)
        self.copy = _Fenced(gpu, source.query(COMPACTED_SIZE), source.type)
        self.update = Build(gpu, geometries, ALLOW_UPDATE | ALLOW_COMPACTION, on_host=True)
        self.update.aim(self.target, self.target)
        self.load(self.blob)
        self.above = source.type == BOTTOM_LEVEL and Build(
            gpu, [Instances([Instance(self.target)])], on_host=True
        )
        top = self.above.run() if self.above else self.target
        program, commands = (
            Compute(
                gpu, compile_file(SHADER), [top, gpu.buffer(rays), gpu.buffer(64 * HIT.itemsize)]
            ),
            gpu.begin(),
        )
        for response in (0, 1):
            program.record(commands, 1, push=struct.pack("=3I", 2 * response, 0xFF, response))
        self.trace = gpu.submission(commands)

    def load(self, blob):
        self.stored.bytes[:] = blob
        execute(
            self.gpu,
            "CopyMemoryToAccelerationStructure",
            True,
            self.target.deserialize_info(self.stored, True),
        )

    def use(self):
        """An update or a compaction may be refused, since the flags and counts may have changed."""
        self.trace()
        steps = [("CopyAccelerationStructure", self.target.copy_info(self.copy, COMPACT))]
        for inputs in filter(None, (self.above, self.update)):
            steps.append(("BuildAccelerationStructures", 1, inputs.info, inputs.range_pointer))
        for name, *arguments in steps:
            with suppress(VulkanFailure):
                execute(self.gpu, name, True, *arguments)
        self.trace()


def _subjects(gpu):
    bottom = built(gpu, soup(9))
    instances = Instances(
        [Instance(bottom if at % 7 else None, shifted(at / 20 - 1)) for at in range(40)]
    )
    boxes = Boxes(np.sort(soup(30).vertices.reshape(-1, 2, 3), 1).reshape(-1, 6))
    mapped, indices = terrain(6, opaque=False), np.arange(72) % (len(assorted()) + 4) - 4
    mapped.opacity = Opacity(build_micromap(gpu, assorted()), indices.astype("u4"))
    for flags, geometries in (
        *((ALLOW_UPDATE, [each]) for each in (terrain(9), soup(70), boxes, instances)),
        *((ALLOW_UPDATE, [each]) for each in (balls(), strands())),
        (ALLOW_UPDATE, [mapped, soup(5)]),
        (LOW_MEMORY, [terrain(5)]),
        (LOW_MEMORY, each_dense_coding()),
        *((flags, [terrain(33), sticks(40)]) for flags in (0, LOW_MEMORY)),
    ):
        source = built(gpu, *geometries, flags=flags | ALLOW_COMPACTION)
        yield from (_Subject(each, geometries) for each in (source, source.copy(COMPACT)))


def fuzz(count, seed):
    random, counts = np.random.default_rng(seed), Counter()
    with Gpu(also=EXT_MICROMAPS | SPHERES) as gpu:
        subjects = list(_subjects(gpu))
        shares = np.array([len(each.blob) ** -0.5 for each in subjects])  # large ones are slow
        for _ in range(count):
            subject = subjects[random.choice(len(subjects), p=shares / shares.sum())]
            faulthandler.dump_traceback_later(60, exit=True, file=sys.__stderr__)
            gpu.messages.clear()
            try:
                subject.load(_mutated(random, subject.blob))
                counts["accepted"] += 1
            except VulkanFailure:
                counts["refused"] += 1
            subject.use()
            assert not any("bug in the driver" in message.text for message in gpu.messages)
        faulthandler.cancel_dump_traceback_later()
    return counts


if __name__ == "__main__":
    os.environ["PUMICE_LOG"] = "quiet"
    os.environ.update(driver_environment())
    print(dict(fuzz(int(sys.argv[1]), seed=1)))
