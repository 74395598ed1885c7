"""Random scenes through random chains of copies and updates, against brute force."""

import numpy as np
import pytest

from pumice.tools.client.structures import (
    ALLOW_COMPACTION,
    ALLOW_UPDATE,
    FAST_BUILD,
    FAST_TRACE,
    SIZE,
    Instance,
    Instances,
    Structure,
    deserialize,
)
from support.oracle import assert_hits
from support.scenes import mixed_rays, soup, terrain
from support.tracing import built, trace


def random_mesh(random):
    seed, size = random.integers(1000), int(random.choice([1, 2, 3, 9, 20, 35]))
    mesh = (
        terrain(size, seed) if random.random() < 0.5 else soup(size * size, seed, 0.5 / size**0.5)
    )
    mesh.opaque = bool(random.random() < 0.7)
    return mesh


def random_transform(random):
    return np.column_stack([np.eye(3) + random.normal(0, 0.3, (3, 3)), random.normal(0, 0.5, 3)])


def random_step(random, structure, flags, move):
    gpu, (on_host, other_side) = structure.gpu, map(bool, random.integers(2, size=2))
    match random.integers(5):
        case 0 | 1 as mode:
            return structure.copy(int(mode), on_host)
        case 2:
            return deserialize(gpu, structure.serialize(on_host), structure.type, other_side)
    target = structure if other_side else Structure(gpu, structure.query(SIZE), structure.type)
    return built(gpu, *move(), flags=flags, on_host=on_host, target=target, source=structure)


def random_chain(random, gpu, move):
    flags = ALLOW_UPDATE | ALLOW_COMPACTION | int(random.choice([0, FAST_TRACE, FAST_BUILD]))
    structure = built(gpu, *move(), flags=flags, on_host=bool(random.integers(2)))
    for _ in range(random.integers(6)):
        structure = random_step(random, structure, flags, move)
    return structure


@pytest.mark.parametrize("seed", range(40))
def test_random_chain(bare, seed):
    random = np.random.default_rng(seed)
    models = [[random_mesh(random) for _ in range(random.integers(1, 3))] for _ in range(2)]

    def moving(meshes):
        def move():
            for mesh in meshes:
                mesh.vertices += random.normal(0, 0.02, mesh.vertices.shape).astype("f4")
            return meshes

        return move

    bottoms = [random_chain(random, bare, moving(meshes)) for meshes in models]
    chosen = [0, *random.integers(3, size=random.integers(4))]  # 2 is an inactive instance
    items = [Instance(bottoms[each] if each < 2 else None) for each in chosen]

    def place():
        for item in items:
            item.transform = random_transform(random).astype("f4")
        return [Instances(items)]

    top, rays = random_chain(random, bare, place), mixed_rays(128, seed)
    placed = [
        item.bottom and (item.transform, models[each])
        for item, each in zip(items, chosen, strict=True)
    ]
    assert_hits(trace(top, rays), rays, placed, 0)
