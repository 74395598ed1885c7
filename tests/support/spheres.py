"""Spheres and swept spheres, and their hits by brute force in float64."""

import numpy as np

from benchmarks.tracing import MISS
from pumice.tools.client.structures import Spheres, SweptSpheres

SPHERES = {"VK_NV_ray_tracing_linear_swept_spheres": "RayTracingLinearSweptSpheresFeaturesNV"}
_FAR = 1e9


def balls(count=60, **options):
    random = np.random.default_rng(1)
    radii = random.uniform(0.02, 0.2, count) * (np.arange(count) % 9 != 0)
    return Spheres(random.uniform(-1, 1, (count, 3)).astype("f4"), radii.astype("f4"), **options)


def strands(count=12, form="successive", **options):
    """Of five segments each. Some ends have no radius, and some hold the other end."""
    random = np.random.default_rng(2)
    steps = random.normal(0, 0.15, (count, 6, 3))
    centers = (random.uniform(-1, 1, (count, 1, 3)) + steps.cumsum(1)).reshape(-1, 3).astype("f4")
    radii = random.choice([0, 0.02, 0.05, 0.08, 0.2], len(centers)).astype("f4")
    starts = np.arange(len(centers), dtype="u4").reshape(-1, 6)[:, :5].ravel()
    pairs = np.stack([starts, starts + 1], 1)
    if form == "unindexed":
        return SweptSpheres(centers[pairs.ravel()], radii[pairs.ravel()], **options)
    return SweptSpheres(centers, radii, pairs.astype("u2") if form == "list" else starts, **options)


def _ends(geometry):
    """The indices of starts and ends, and which of those have caps."""
    listed = np.arange(len(geometry.centers)) if geometry.indices is None else geometry.indices
    if not isinstance(geometry, SweptSpheres):
        return listed, listed, True, True
    caps = geometry.has_caps
    if geometry.indices is None or listed.ndim == 2:
        return *listed.reshape(-1, 2).T, caps, caps
    return listed, listed + 1, caps & np.append(True, np.diff(listed.astype(int)) != 1), caps


def entries(geometry, rays):
    """By ray and primitive: t, or infinity, and u. Searches for the sphere that is met first."""
    first, last, start_caps, end_caps = _ends(geometry)
    spheres = np.column_stack([geometry.centers, geometry.radii]).astype("f8")
    origin, direction = rays[:, None, :3].astype("f8"), rays[:, None, 4:7].astype("f8")
    square = (direction**2).sum(2)

    def meeting(u):
        sphere = spheres[first] + u[..., None] * (spheres[last] - spheres[first])
        middle = ((sphere[..., :3] - origin) * direction).sum(2) / square
        gap = np.linalg.norm(origin + middle[..., None] * direction - sphere[..., :3], axis=2)
        inside = np.sqrt(np.maximum(sphere[..., 3] ** 2 - gap**2, 0) / square)
        return np.where(gap < sphere[..., 3], middle - inside, _FAR * (1 + gap - sphere[..., 3]))

    low, high = np.zeros((len(rays), len(first))), np.ones((len(rays), len(first)))
    for _ in range(32):
        middle, step = (low + high) / 2, (high - low) / 20
        is_low = meeting(middle - step) <= meeting(middle + step)
        low, high = np.where(is_low, low, middle - step), np.where(is_low, middle + step, high)
    t = meeting(u := (low + high) / 2)
    counts = np.where(u < 1e-6, start_caps, np.where(u > 1 - 1e-6, end_caps, True))
    return np.where(counts & (t > rays[:, 3:4]) & (t < _FAR / 2), t, np.inf), u


def assert_sphere_hits(hits, rays, geometry):
    """Neighbours in a list have the same cap, and either may be hit."""
    t, u = entries(geometry, rays)
    nearest, is_hit = t.min(1), hits["primitive"] != MISS
    assert is_hit.tolist() == np.isfinite(nearest).tolist()
    assert 10 < is_hit.sum() < len(rays)
    chosen = np.flatnonzero(is_hit), hits["primitive"][is_hit]
    for found in (hits["t"][is_hit], t[chosen]):
        np.testing.assert_allclose(found, nearest[is_hit], rtol=1e-5, atol=1e-6)
    np.testing.assert_allclose(hits["u"][is_hit], u[chosen], atol=1e-3)
