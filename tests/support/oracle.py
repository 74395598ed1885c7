"""Brute force in float64: every ray against every triangle."""

import numpy as np

from benchmarks.tracing import MISS

_DOUBT = 1e-4


def corners_of(mesh):
    vertices = mesh.vertices[:, :3].astype("f8")
    if mesh.transform is not None:
        vertices = vertices @ np.asarray(mesh.transform)[:, :3].T + np.asarray(mesh.transform)[:, 3]
    return vertices.reshape(-1, 3, 3) if mesh.indices is None else vertices[mesh.indices]


def _distances(corners, rays):
    """Where each ray meets each triangle's plane, and its barycentrics there."""
    origin, direction = rays[:, None, :3].astype("f8"), rays[:, None, 4:7].astype("f8")
    first, second = corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]
    normal, offset = np.cross(first, second), origin - corners[:, 0]
    moment = np.cross(offset, direction)
    with np.errstate(all="ignore"):
        scale = -1 / (direction * normal).sum(-1)
        return [
            (a * b).sum(-1) * scale
            for a, b in ((offset, normal), (second, moment), (-first, moment))
        ]


def assert_hits(hits, rays, placed, at_least=1):
    """`placed` has a transform and a list of meshes for each instance; None if it is inactive."""
    corners, names = [np.zeros((1, 3, 3))], [(0, 0, 0)]
    for instance, each in enumerate(placed):
        for geometry, mesh in enumerate(each[1] if each else ()):
            corners.append(corners_of(mesh) @ each[0][:, :3].T + each[0][:, 3])
            names += [(index, geometry, instance) for index in range(len(corners[-1]))]
    t, u, v = _distances(np.concatenate(corners), rays)
    with np.errstate(all="ignore"):
        margin = np.minimum.reduce([u, v, 1 - u - v, t - rays[:, 3:4], rays[:, 7:8] - t])
    surely = np.where(margin > _DOUBT, t, np.inf).min(1)
    found = hits["primitive"] != MISS
    assert not np.isfinite(surely[~found]).any(), "a ray missed a triangle that it passes through"
    numbers = {name: number for number, name in enumerate(names)}
    chosen = [numbers[name] for name in hits[found][["primitive", "geometry", "instance"]].tolist()]
    at = np.flatnonzero(found), np.array(chosen, int)
    assert (margin[at] > -_DOUBT).all(), "a ray hit a triangle that it passes by"
    assert (t[at] <= surely[found] + _DOUBT).all(), "a ray passed through a nearer triangle"
    np.testing.assert_allclose(hits["t"][found], t[at], rtol=1e-3, atol=1e-4)
    np.testing.assert_allclose([hits["u"][found], hits["v"][found]], [u[at], v[at]], atol=1e-2)
    assert found.sum() >= at_least
