"""A large structure is checked while it is copied. That must find what a check afterwards does."""

import numpy as np
import pytest

from pumice.kernels.bvh.copying.checksum import copy_and_sum
from pumice.kernels.bvh.copying.validate import FAULTS, find_fault, read_structure
from pumice.kernels.threads.pool import workers
from pumice.tools.client.structures import ALLOW_COMPACTION, COMPACT, Boxes
from support.blobs import body_start, checksum
from support.scenes import LOW_MEMORY, soup, terrain
from support.tracing import built


@pytest.mark.parametrize("form", ["built", "compacted", "dense", "boxes"])
def test_one_pass_and_two_agree_on_damage_anywhere(bare, form):
    boxes = Boxes(np.sort(soup(12_000).vertices.reshape(-1, 2, 3), 1).reshape(-1, 6))
    flags = ALLOW_COMPACTION | LOW_MEMORY * (form == "dense")
    source = built(bare, boxes if form == "boxes" else terrain(220), flags=flags)
    blob = (source if form == "built" else source.copy(COMPACT)).serialize()
    sound, random = np.frombuffer(blob[body_start(blob) : -8], "u1"), np.random.default_rng(0)
    size, target, faults = len(sound), np.zeros_like(sound), []

    def read(body, expected):
        return read_structure(workers(), target.ctypes.data, body.ctypes.data, size, size, expected)

    assert not read(sound, checksum(sound.tobytes()))
    assert (target == sound).all()
    for _ in range(150):
        body, start = sound.copy(), random.integers(size - 64)
        body[start : start + 64] = random.integers(256, size=64) * random.integers(2)
        expected = copy_and_sum(0, target.ctypes.data, body.ctypes.data, size)
        faults.append(find_fault(0, target.ctypes.data, size))
        target[:] = sound  # so that nothing passes for having been checked before it was copied
        assert read(body, expected) == faults[-1]
        assert (target == body).all()
        assert "checksum" in FAULTS[read(body, expected ^ 1)]
    assert len(set(faults)) >= 3
