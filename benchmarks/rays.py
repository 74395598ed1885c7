"""Tracing, beside Embree."""

import os
import subprocess
import sys
from collections.abc import Iterator
from functools import partial
from typing import Any

from pumice.tools.client.gpu import Gpu
from pumice.tools.client.structures import (
    ALLOW_COMPACTION,
    COMPACT,
    FAST_TRACE,
    Instance,
    Instances,
    Structure,
    Triangles,
    build,
)

from . import embree
from .scenes import SCENES, Scene, camera_rays, random_rays, shadow_rays
from .timing import Row, best_times
from .tracing import Tracer

_DISAGREEMENT = 1e-3  # the share of rays, at edges and at tmin, on which two tracers may differ


def _tops(gpu: Gpu, scene: Scene) -> list[Structure]:
    """Over the bottom level as built, and as compacted."""
    bottom = build(gpu, [Triangles(scene.vertices, scene.triangles)], FAST_TRACE | ALLOW_COMPACTION)
    return [
        build(gpu, [Instances([Instance(each, transform) for transform in scene.transforms])])
        for each in (bottom, bottom.copy(COMPACT))
    ]


def _check(ours: Any, peers: Any) -> None:
    if (differing := (ours["primitive"] != peers["primitive"]).mean()) > _DISAGREEMENT:
        raise AssertionError(f"{differing:.2%} of the rays disagree with Embree")


def _scene_rows(gpu: Gpu, name: str, scene: Scene) -> Iterator[Row]:
    bottom = embree.Scene().add_mesh(scene.vertices, scene.triangles).commit()
    peer, (top, compacted) = (
        embree.Scene().add_instances(bottom, scene.transforms).commit(),
        _tops(gpu, scene),
    )
    camera = camera_rays(scene.sparseness)
    kinds = {
        "camera": camera,
        "shadow": shadow_rays(camera, peer.trace(camera)),
        "random": random_rays(scene.sparseness),
    }
    for kind, rays in kinds.items():
        shadows = kind == "shadow"
        tracers = [
            Tracer(gpu, each, rays, shadows, pipeline)
            for each, pipeline in ((top, False), (top, True), (compacted, False))
        ]
        mode = embree.OCCLUDED if shadows else embree.NEAREST
        hits = peer.trace(rays, mode)
        for tracer in tracers:
            _check(tracer.hits(), hits)
        peers = [
            partial(peer.trace, rays, each, hits)
            for each in [mode, embree.PACKETS][: 1 + (kind == "camera")]
        ]
        query, pipeline, packed, single, *packets = best_times(
            *(each.run for each in tracers), *peers, rounds=5
        )
        detail = f"{len(rays) / query / 1e6:.1f} Mrays/s, Embree {len(rays) / single / 1e6:.1f}"
        yield Row(f"Ray query, {kind} rays, to Embree", name, single / query, detail)
        yield Row(f"Pipeline, {kind} rays, to Embree", name, single / pipeline)
        yield Row(f"Pipeline, {kind} rays, to our ray query", name, query / pipeline)
        yield Row(f"Compacted, {kind} rays, to our uncompacted", name, query / packed)
        if packets:
            yield Row("Ray query, camera rays, to Embree's packets of 8", name, packets[0] / query)
        for tracer in tracers:
            tracer.destroy()
    peer.release()
    bottom.release()


def measure_rays() -> Iterator[Row]:
    for name, make in SCENES.items():
        with Gpu() as gpu:
            yield from _scene_rows(gpu, name, make())


def _camera_seconds(name: str) -> float:
    scene = SCENES[name]()
    with Gpu() as gpu:
        return best_times(Tracer(gpu, _tops(gpu, scene)[0], camera_rays(scene.sparseness)).run)[0]


def measure_threads() -> Iterator[Row]:
    """The number of threads is fixed in a process, so each takes one of its own."""
    for name in SCENES:
        command = [sys.executable, "-m", __name__, name]
        runs = [os.environ | {"PUMICE_THREADS": each} for each in "12" * 4]
        times = [float(subprocess.check_output(command, env=each)) for each in runs]
        yield Row("Two threads, to one, camera rays", name, min(times[::2]) / min(times[1::2]))


if __name__ == "__main__":
    print(_camera_seconds(sys.argv[1]))
