"""Geometry and rays."""

import numpy as np

from benchmarks.tracing import make_rays
from pumice.shim import vk
from pumice.tools.client.structures import Triangles

LOW_MEMORY = vk.BUILD_ACCELERATION_STRUCTURE_LOW_MEMORY_BIT_KHR
TRIANGLE = np.array([[-1, -1, 0], [1, -1, 0], [0, 1, 0]], "f4")


def soup(count, seed=0, size=0.15):
    random = np.random.default_rng(seed)
    corners = random.uniform(-1, 1, (count, 1, 3)) + random.normal(0, size, (count, 3, 3))
    return Triangles(corners.reshape(-1, 3).astype("f4"))


def terrain(side, seed=0, opaque=True):
    """An indexed, bumpy square from -1 to 1, facing z."""
    x, y = np.meshgrid(*[np.linspace(-1, 1, side + 1)] * 2)
    z = np.random.default_rng(seed).uniform(-1, 1, x.shape) / side
    at = np.arange(x.size).reshape(x.shape)
    a, b, c, d = at[:-1, :-1], at[:-1, 1:], at[1:, :-1], at[1:, 1:]
    indices = np.stack([a, b, d, a, d, c], -1).reshape(-1, 3).astype("u4")
    return Triangles(np.stack([x, y, z], -1).reshape(-1, 3).astype("f4"), indices, opaque)


def each_dense_coding():
    """Meshes of float32, of half floats and of both kinds of 16-bit fraction, and loose triangles."""
    meshes = [terrain(6, seed) for seed in range(4)]
    for mesh, place in zip(meshes, [(-1, -1, 0), (-1, 1, 0), (1, -1, 0), (1, 1, 1)], strict=True):
        mesh.vertices = 0.3 * mesh.vertices + 0.6 * np.float32(place)
    meshes[1].vertices = meshes[1].vertices.astype("f2").astype("f4")
    for mesh, one in zip(meshes[2:], np.float32([32767, 65535]), strict=True):
        mesh.vertices = np.round(mesh.vertices * one).astype("i4").astype("f4") / one
    return [*meshes, Triangles(soup(25).vertices * np.float32(0.3))]


def sticks(count, seed=0, opaque=True):
    """Slivers that cross the whole scene, which the builder cuts into pieces."""
    random = np.random.default_rng(seed)
    starts, ends = random.uniform(-1, 1, (2, count, 3))
    corners = np.stack([starts, ends, starts + random.normal(0, 0.03, (count, 3))], 1)
    return Triangles(corners.reshape(-1, 3).astype("f4"), opaque=opaque)


class Unrepeated(Triangles):
    """With NO_DUPLICATE_ANY_HIT_INVOCATION."""

    def describe(self, build):
        count, geometry = super().describe(build)
        return count, geometry | {"flags": geometry["flags"] | 2}


def shifted(x=0, y=0, z=0, scale=1):
    return np.column_stack([np.eye(3) * scale, [x, y, z]])


def downward(*points):
    return make_rays([(x, y, 5) for x, y in points], (0, 0, -1))


def mixed_rays(count=256, seed=0):
    """Half of them scattered, and half in tight fans of eight, which the driver bundles."""
    random = np.random.default_rng(seed)
    origins = random.normal(0, 1.5, (count, 3))
    targets = random.uniform(-1, 1, (count, 3)) * (1, 1, 0.3)
    for each in (origins, targets):
        each[count // 2 :] = np.repeat(each[count // 2 :: 8], 8, 0)
    return make_rays(origins, targets + random.normal(0, 0.01, (count, 3)) - origins)
