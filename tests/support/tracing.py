"""Traces rays by ray query."""

import struct
from pathlib import Path

import numpy as np

from benchmarks.tracing import MISS
from pumice.tools.client.glsl import compile_file
from pumice.tools.client.programs import Compute
from pumice.tools.client.structures import TOP_LEVEL, build, top_level

from .oracle import assert_hits
from .scenes import mixed_rays

SHADER = Path(__file__).with_name("trace.comp")
CONFIRM, IGNORE, TERMINATE = range(3)  # what the shader does with a candidate
HIT = np.dtype(
    [(name, "f4") for name in "tuv"]
    + [
        (name, "u4")
        for name in ["primitive", "geometry", "instance", "front", "custom", "candidates"]
    ]
)


def trace(scene, rays, flags=0, mask=0xFF, response=CONFIRM):
    """A bottom level is traced under a top level of its own."""
    gpu = scene.gpu
    top = scene if scene.type == TOP_LEVEL else top_level(gpu, scene)
    buffers = gpu.buffer(rays), gpu.buffer(len(rays) * HIT.itemsize)
    program = Compute(gpu, compile_file(SHADER), [top, *buffers])
    program.run(-(-len(rays) // 64), push=struct.pack("=3I", flags, mask, response))
    hits = buffers[1].read(HIT)
    for each in (program, *buffers, *[top] * (top is not scene)):
        each.destroy()
    return hits


def primitives(scene, rays, **options):
    """The primitive that each ray hits, or None."""
    return [
        None if each == MISS else each
        for each in trace(scene, rays, **options)["primitive"].tolist()
    ]


def assert_holds(bottom, *meshes):
    rays = mixed_rays()
    assert_hits(trace(bottom, rays), rays, [(np.eye(3, 4), meshes)])


def built(gpu, *geometries, **options):
    return build(gpu, geometries, **options)
