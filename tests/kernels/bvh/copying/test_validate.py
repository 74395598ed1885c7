"""A large structure is checked while it is copied. That must find what a check afterwards does."""

import numpy as np
import pytest

from pumice.kernels.bvh.copying.checksum import copy_and_sum
from pumice.kernels.bvh.copying.faults import BAD_INDEX
from pumice.kernels.bvh.copying.validate import FAULTS, find_fault, read_structure
from pumice.kernels.bvh.format.layout import (
    ORDINAL_MASK,
    SHARED,
    WIDTH_SHIFT,
    Header,
    TriangleLeaf,
    triangle_leaf_size,
)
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


@pytest.mark.parametrize("count", [200, 70_000])  # whose ordinals take one, two and four bytes
def test_each_index_of_a_compacted_leaf_is_checked(bare, count):
    mesh = terrain(int((count / 2) ** 0.5) + 2)
    mesh.indices = np.random.default_rng(0).permutation(mesh.indices.reshape(-1, 3))
    blob = built(bare, mesh, flags=ALLOW_COMPACTION).copy(COMPACT).serialize()
    body = np.frombuffer(blob[body_start(blob) : -8], "u1").copy()
    header = Header.view(body.ctypes.data)
    start = header.leaves

    def fault_with(offset, value, size):
        sound = body[offset : offset + size].copy()
        body[offset : offset + size] = list(int(value).to_bytes(size, "little"))
        fault = find_fault(0, body.ctypes.data, len(body))
        body[offset : offset + size] = sound
        return fault

    for _ in range(20):
        leaf = TriangleLeaf.view(body.ctypes.data + start)
        corners, size = start + 8 + 12 * leaf.row, 1 << (leaf.base >> WIDTH_SHIFT)
        past_the_end = header.primitive_count - (leaf.base & ORDINAL_MASK)
        for lane in range(leaf.count):
            for shift in (0, 4, 8) if leaf.base & SHARED and leaf.row < 16 else ():
                assert fault_with(corners + 2 * lane, leaf.row << shift, 2) == BAD_INDEX
                assert not fault_with(corners + 2 * lane, leaf.row - 1 << shift, 2)
            if past_the_end < 256**size:
                ordinal = corners + 2 * leaf.count + size * lane
                assert fault_with(ordinal, past_the_end, size) == BAD_INDEX
                assert not fault_with(ordinal, past_the_end - 1, size)
        start += triangle_leaf_size(leaf.count, leaf.row, size)
