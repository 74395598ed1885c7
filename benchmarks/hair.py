"""Swept spheres, beside Embree's round linear curves."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from pumice.tools.client.gpu import Gpu
from pumice.tools.client.structures import (
    ALLOW_COMPACTION,
    COMPACT,
    FAST_TRACE,
    Build,
    SweptSpheres,
    top_level,
)

from . import embree
from .timing import Row, best_times
from .tracing import MISS, NEAREST, Tracer, make_rays

_EXTENSION = {"VK_NV_ray_tracing_linear_swept_spheres": "RayTracingLinearSweptSpheresFeaturesNV"}
_STRANDS, _POINTS, _SIDE = 20_000, 17, 512


def _head() -> SweptSpheres:
    """Tapering strands that grow out of a ball, and droop."""
    random = np.random.default_rng(0)
    roots = random.normal(size=(_STRANDS, 1, 3))
    roots /= np.linalg.norm(roots, axis=2, keepdims=True)
    along = np.linspace(0, 1, _POINTS)[:, None]
    curls = random.normal(0, 0.004, (_STRANDS, _POINTS, 3)).cumsum(1)
    points = roots * (0.5 + 0.4 * along) - along**2 * (0, 0.25, 0) + curls
    radii = np.tile(np.linspace(0.002, 0.0005, _POINTS, dtype="f4"), _STRANDS)
    starts = np.arange(len(radii), dtype="u4").reshape(-1, _POINTS)[:, :-1].ravel()
    return SweptSpheres(points.reshape(-1, 3).astype("f4"), radii, starts)


def measure_hair() -> Iterator[Row]:
    hair, random = _head(), np.random.default_rng(1)
    x, y = np.meshgrid(*[np.linspace(-0.3, 0.3, _SIDE)] * 2)
    origins = random.normal(size=(_SIDE**2, 3))
    origins *= 1.3 / np.linalg.norm(origins, axis=1, keepdims=True)
    kinds = {
        "camera rays": make_rays((0, 0, 3), np.stack([x, y, x * 0 - 1], 2).reshape(-1, 3)),
        "random rays": make_rays(origins, random.uniform(-0.6, 0.6, origins.shape) - origins),
    }
    points = np.column_stack([hair.centers, hair.radii])
    peers = [
        embree.Scene(quality).add_curves(points, hair.indices).commit()
        for quality in (embree.MEDIUM, embree.HIGH)
    ]
    with Gpu(also=_EXTENSION) as gpu:
        inputs = Build(gpu, [hair], FAST_TRACE | ALLOW_COMPACTION)
        bottom = inputs.run()
        ours, theirs = best_times(partial(inputs.run, bottom), peers[0].rebuild, rounds=3)
        size = bottom.copy(COMPACT).size / len(hair.indices)
        yield Row("Build, to Embree", "hair", theirs / ours, f"{size:.1f} bytes a segment")
        for kind, rays in kinds.items():
            tracer, hits = Tracer(gpu, top_level(gpu, bottom), rays), peers[0].trace(rays)
            if ((tracer.hits()["primitive"] == MISS) != (hits["primitive"] == MISS)).mean() > 1e-3:
                raise AssertionError("too many rays disagree with Embree")
            runs = [partial(peer.trace, rays, NEAREST, hits) for peer in peers]
            ours, *others = best_times(tracer.run, *runs, rounds=3)
            detail = f"{len(rays) / ours / 1e6:.1f} million a second"
            yield Row(f"Ray query, {kind}, to Embree", "hair", min(others) / ours, detail)
