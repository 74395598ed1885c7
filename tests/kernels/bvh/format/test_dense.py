"""Compaction under LOW_MEMORY: small, exact, and hit as the structure was before."""

import numpy as np
import pytest
import trimesh

from pumice.kernels.bvh.format.layout import Header, TriangleLeaf
from pumice.kernels.bvh.format.nodes import children_of, follow, leaf_slots, node_at
from pumice.kernels.bvh.format.triangles import ordinal_at, vertex_at
from pumice.kernels.language import Ptr, exported, f32, set_bits, u32, unrolled
from pumice.shim import vk
from pumice.tools.client.structures import (
    ALLOW_COMPACTION,
    ALLOW_UPDATE,
    COMPACT,
    FAST_BUILD,
    FAST_TRACE,
    SIZE,
    Triangles,
    deserialize,
)
from support.blobs import dense_triangles
from support.scenes import LOW_MEMORY, TRIANGLE, downward, mixed_rays, soup, terrain
from support.tracing import IGNORE, assert_holds, built, trace

DENSE = LOW_MEMORY | ALLOW_COMPACTION


@exported
def fetch_positions(header: Header, corners: Ptr[f32]) -> None:
    """Of each live triangle, as a shader's position fetch does."""
    for index in range(header.node_count):
        node = node_at(header, index)
        for slot in set_bits(leaf_slots(node)):
            leaf = TriangleLeaf.at(follow(header, children_of(node)[slot]))
            for lane in set_bits(u32(leaf.live)):
                for corner in range(3):
                    vertex = vertex_at(leaf, lane, corner)
                    for axis in unrolled(3):
                        corners[9 * ordinal_at(leaf, lane) + 3 * corner + axis] = vertex[axis]


def lumpy_ball(divisions=5):
    ball = trimesh.creation.icosphere(divisions)
    vertices = 0.8 * ball.vertices + 0.05 * np.sin(9 * ball.vertices[:, ::-1] + 1)
    return Triangles(vertices.astype("f4"), ball.faces.astype("u4"))


def stored_as(name, mesh):
    """The mesh in a vertex format, and the float32 vertices that this stands for."""
    if name == "R32G32B32_SFLOAT":
        return mesh, mesh.vertices
    wide = np.pad(mesh.vertices, ((0, 0), (0, 1)))
    stored, one = {
        "R16G16B16A16_SFLOAT": (wide.astype("f2"), 1),
        "R16G16B16A16_SNORM": ((wide * 32767).astype("i2"), 32767),
        "R16G16B16A16_UNORM": (((wide + 1) * 32767).astype("u2"), 65535),
    }[name]
    exact = stored[:, :3].astype("f4") / np.float32(one)
    return Triangles(stored, mesh.indices, format=getattr(vk, f"FORMAT_{name}")), exact


def assert_exact(dense, corners):
    found = dense_triangles(dense.serialize())
    assert sorted(found) == list(range(len(corners)))
    assert np.array([found[at] for at in range(len(corners))]).tobytes() == corners.tobytes()


@pytest.mark.parametrize(
    ("name", "limit"),
    [
        ("R32G32B32_SFLOAT", 16),
        ("R16G16B16A16_SFLOAT", 12),
        ("R16G16B16A16_SNORM", 12.5),
        ("R16G16B16A16_UNORM", 12.5),
    ],
)
def test_a_mesh_is_small_and_every_vertex_exact(bare, name, limit):
    mesh, exact = stored_as(name, lumpy_ball())
    source, corners = built(bare, mesh, flags=FAST_TRACE | DENSE), exact[mesh.indices]
    dense, fetched, rays = source.copy(COMPACT), np.zeros_like(corners), mixed_rays(1024)
    assert dense.query(SIZE) <= limit * len(corners)
    assert_exact(dense, corners)
    fetch_positions(dense.address, fetched.ctypes.data)
    assert fetched.tobytes() == corners.tobytes()
    assert trace(dense, rays).tobytes() == trace(source, rays).tobytes()


def test_any_bits_survive(bare):
    odd = np.array([0, -0.0, 1e-45, -1e-45, 3e38, -3e38, np.inf, -np.inf, 1, -1, 1 / 32767], "f4")
    random = np.random.default_rng(0)
    vertices = np.concatenate([random.choice(odd, (60, 3)), soup(20).vertices])
    vertices[:5, 1] = np.nan
    indices = (random.integers(0, 110, (900, 1)) + random.integers(0, 10, (900, 3))).astype("u4")
    assert_exact(
        built(bare, Triangles(vertices, indices), flags=DENSE).copy(COMPACT), vertices[indices]
    )


@pytest.mark.parametrize("flags", [FAST_TRACE, FAST_BUILD])
def test_meshes_and_loose_triangles_are_hit_after_each_kind_of_copy(bare, flags, on_host):
    meshes = terrain(35), soup(300), Triangles(TRIANGLE * 0), terrain(5, 1, opaque=False)
    source = built(bare, *meshes, flags=flags | DENSE, on_host=on_host)
    dense = deserialize(bare, source.serialize()).copy(COMPACT, on_host)
    assert dense.serialize() == source.copy(COMPACT).copy(COMPACT).serialize()
    assert_holds(deserialize(bare, dense.serialize(), on_host=on_host), *meshes)


@pytest.mark.parametrize("count", [0, 1, 9])
def test_tiny_structures_do_not_grow(bare, count):
    source = built(bare, soup(count), flags=DENSE)
    dense = deserialize(bare, source.copy(COMPACT).serialize())
    assert dense.query(SIZE) <= source.query(SIZE)
    assert trace(dense, mixed_rays()).tobytes() == trace(source, mixed_rays()).tobytes()


def test_edges_give_one_candidate(bare):
    mesh = terrain(16, opaque=False)
    corners = mesh.vertices[mesh.indices]
    points = np.concatenate([corners, (corners + np.roll(corners, 1, 1)) / 2]).reshape(-1, 3)
    rays = downward(*points[np.abs(points[:, :2]).max(1) < 0.99, :2])
    dense = built(bare, mesh, flags=DENSE).copy(COMPACT)
    assert set(trace(dense, rays, response=IGNORE)["candidates"]) == {1}


def test_a_structure_that_allows_updates_follows_any_move(gpu):
    mesh, flags = terrain(20), DENSE | ALLOW_UPDATE
    mesh.vertices[:, 2] = 0
    compacted = built(gpu, mesh, flags=flags).copy(COMPACT)
    assert_holds(
        built(gpu, terrain(20), flags=flags, target=compacted, source=compacted), terrain(20)
    )
