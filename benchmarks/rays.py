"""Tracing, beside Embree."""

import os
import subprocess
import sys
from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from pumice.tools.client.gpu import Gpu
from pumice.tools.client.structures import (
    ALLOW_COMPACTION,
    COMPACT,
    FAST_TRACE,
    Boxes,
    Instance,
    Instances,
    Structure,
    Triangles,
    build,
)

from . import embree
from .scenes import Scene, camera_rays, chosen_scenes, normals, particles, random_rays, shadow_rays
from .timing import Row, best_times
from .tracing import CUT_OUT, MISS, NEAREST, OCCLUDED, PATHS, SPHERES, Point, Tracer

# The share of rays, at edges and at tmin, on which two tracers may differ. Cut-outs have more
# edges, and a path adds them up.
_DISAGREEMENT = {NEAREST: 1e-3, OCCLUDED: 1e-3, SPHERES: 1e-3, CUT_OUT: 1e-2, PATHS: 0.1}
_FOLDED_WIDTH = 512
_ROUNDS = 3


class Subject(NamedTuple):
    """A scene as both tracers hold it."""

    top: Structure
    compacted: Structure
    peers: list[embree.Scene]  # at Embree's default quality, and at its highest
    primitives: Any  # the table of work.glsl
    light: Point


def _peer(scene: Scene, work: int, spheres: Any, quality: int) -> embree.Scene:
    bottom = embree.Scene(quality)
    if work == SPHERES:
        bottom.add_spheres(spheres).commit()
    else:
        bottom.add_mesh(scene.vertices, scene.triangles, work == CUT_OUT).commit()
    if len(scene.transforms) == 1:
        return bottom
    top = embree.Scene(quality).add_instances(bottom, scene.transforms).commit()
    bottom.release()
    return top


def _tops(gpu: Gpu, scene: Scene, geometry: Triangles | Boxes) -> list[Structure]:
    """Over the bottom level as built, and as compacted."""
    bottom = build(gpu, [geometry], FAST_TRACE | ALLOW_COMPACTION)
    return [
        build(gpu, [Instances([Instance(each, transform) for transform in scene.transforms])])
        for each in (bottom, bottom.copy(COMPACT))
    ]


def prepare(gpu: Gpu, scene: Scene, work: int) -> Subject:
    geometry: Triangles | Boxes
    if work == SPHERES:
        table = particles(scene)
        centres, radii = table[:, :3], table[:, 3:]
        geometry = Boxes(np.concatenate([centres - radii, centres + radii], 1))
    else:
        table = normals(scene)
        geometry = Triangles(scene.vertices, scene.triangles, opaque=work != CUT_OUT)
    top, compacted = _tops(gpu, scene, geometry)
    peers = [_peer(scene, work, table, quality) for quality in (embree.MEDIUM, embree.HIGH)]
    return Subject(top, compacted, peers, table, scene.light)


def check(ours: Any, peers: Any, work: int) -> None:
    """Real models have triangles that lie on one another, of which either may be hit."""
    tied = (ours["primitive"] != MISS) & np.isclose(ours["t"], peers["t"], 1e-5) & (work != PATHS)
    differing = ((ours["primitive"] != peers["primitive"]) & ~tied).mean()
    if differing > _DISAGREEMENT[work]:
        raise AssertionError(f"{differing:.2%} of the rays disagree with Embree")


def _work_rows(name: str, subject: Subject, kind: str, rays: Any, work: int) -> Iterator[Row]:
    gpu, table, is_camera = subject.top.gpu, subject.primitives, kind == "camera rays"
    if is_camera:
        rays = rays[: len(rays) - len(rays) % _FOLDED_WIDTH]
    tracers = [
        Tracer(gpu, top, rays, work, is_pipeline, table, light=subject.light)
        for top, is_pipeline in (
            (subject.top, False),
            (subject.top, True),
            (subject.compacted, False),
        )
    ]
    if is_camera:
        tracers.append(Tracer(gpu, subject.top, rays, work, True, rows=len(rays) // _FOLDED_WIDTH))
    hits = subject.peers[0].trace(rays, work, normals=table, light=subject.light)
    for tracer in tracers:
        check(tracer.hits(), hits, work)
    peers = [
        partial(peer.trace, rays, work, hits, table, lanes, subject.light)
        for lanes in [1, *(embree.packet_sizes() if is_camera else ())]
        for peer in subject.peers
    ]
    times = best_times(*(each.run for each in tracers), *peers, rounds=_ROUNDS)
    (query, pipeline, packed, *folded), theirs = times[: len(tracers)], times[len(tracers) :]
    single, packets = min(theirs[:2]), theirs[2:]
    detail = (
        f"{len(rays) / query / 1e6:.1f} million a second, Embree {len(rays) / single / 1e6:.1f}"
    )
    yield Row(f"Ray query, {kind}, to Embree", name, single / query, detail)
    if packets:
        yield Row(f"Ray query, {kind}, to Embree's packets", name, min(packets) / query)
    yield Row(f"Pipeline, {kind}, to Embree", name, single / pipeline)
    yield Row(f"Pipeline, {kind}, to our ray query", name, query / pipeline)
    if folded:
        yield Row(f"Pipeline, {kind} folded in rows, to our ray query", name, query / folded[0])
    yield Row(f"Compacted, {kind}, to our uncompacted", name, query / packed)
    for tracer in tracers:
        tracer.destroy()


def _scene_rows(gpu: Gpu, name: str, scene: Scene) -> Iterator[Row]:
    camera, fewer = (camera_rays(step * scene.sparseness, eye=scene.eye) for step in (1, 5))
    for geometry in (NEAREST, CUT_OUT, SPHERES):
        subject = prepare(gpu, scene, geometry)
        if geometry == NEAREST:
            seen = subject.peers[0].trace(camera)
            works = {
                "camera rays": (camera, NEAREST),
                "shadow rays": (shadow_rays(camera, seen, scene.light), OCCLUDED),
                "random rays": (random_rays(2 * scene.sparseness), NEAREST),
                "paths": (fewer, PATHS),
            }
        else:
            both = np.concatenate([fewer, random_rays(5 * scene.sparseness)])
            works = {"cut-outs" if geometry == CUT_OUT else "spheres": (both, geometry)}
        for kind, (rays, work) in works.items():
            yield from _work_rows(name, subject, kind, rays, work)
        for peer in subject.peers:
            peer.release()


def measure_rays() -> Iterator[Row]:
    for name, make in chosen_scenes().items():
        with Gpu() as gpu:
            yield from _scene_rows(gpu, name, make())


def _camera_seconds(name: str) -> float:
    scene = chosen_scenes()[name]()
    with Gpu() as gpu:
        top = _tops(gpu, scene, Triangles(scene.vertices, scene.triangles))[0]
        return best_times(Tracer(gpu, top, camera_rays(scene.sparseness, eye=scene.eye)).run)[0]


def measure_threads() -> Iterator[Row]:
    """The number of threads is fixed in a process, so each takes one of its own."""
    for name in chosen_scenes():
        command = [sys.executable, "-m", __name__, name]
        runs = [os.environ | {"PUMICE_THREADS": each} for each in "12" * 4]
        times = [float(subprocess.check_output(command, env=each)) for each in runs]
        yield Row("Two threads, to one, camera rays", name, min(times[::2]) / min(times[1::2]))


if __name__ == "__main__":
    print(_camera_seconds(sys.argv[1]))
