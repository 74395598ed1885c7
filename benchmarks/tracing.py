"""Traces a buffer of rays through Vulkan, by ray query or by pipeline."""

import struct
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from pumice.tools.client.glsl import compile_file
from pumice.tools.client.gpu import Gpu
from pumice.tools.client.programs import Compute, Program
from pumice.tools.client.ray_pipelines import RayPipeline
from pumice.tools.client.structures import Structure

SHADERS = Path(__file__).with_name("shaders")
HIT = np.dtype([("t", "f4"), ("primitive", "u4"), ("geometry", "u4"), ("instance", "u4")])
MISS = 0xFFFFFFFF  # as the primitive
NEAREST, OCCLUDED, CUT_OUT, SPHERES, PATHS = range(5)  # the kinds of work in work.glsl
Point = tuple[float, float, float]
LIGHT = (-3.0, 4.0, 3.0)
_GROUP = 64
_CANDIDATE_SHADERS = {CUT_OUT: ["rahit"], SPHERES: ["rint"]}


def make_rays(origins: Any, directions: Any, t_min: Any = 0, t_max: Any = 1e30) -> Any:
    origins, directions = np.broadcast_arrays(np.atleast_2d(origins), directions)
    rays = np.zeros((len(origins), 8), "f4")
    rays[:, :3], rays[:, 3], rays[:, 4:7], rays[:, 7] = origins, t_min, directions, t_max
    return rays


def push_constants(ray_count: int, light: Point = LIGHT) -> bytes:
    """Those of rays.glsl."""
    return struct.pack("=3fI", *light, ray_count)


class Tracer:
    """`primitives` is the table of work.glsl. A pipeline's launch is folded into `rows`."""

    def __init__(
        self,
        gpu: Gpu,
        scene: Structure,
        rays: Any,
        work: int = NEAREST,
        pipeline: bool = False,
        primitives: Any = None,
        rows: int = 1,
        light: Point = LIGHT,
    ) -> None:
        table = gpu.buffer(16 if primitives is None else primitives)
        self.buffers = [gpu.buffer(rays), gpu.buffer(len(rays) * HIT.itemsize), table]
        resources, constants = [scene, *self.buffers], {0: work}
        self.program: Program
        if pipeline:
            generation, miss = (
                compile_file(SHADERS / f"trace.{name}") for name in ("rgen", "rmiss")
            )
            names = ("rchit", *_CANDIDATE_SHADERS.get(work, ()))
            hit = {name: compile_file(SHADERS / f"trace.{name}") for name in names}
            self.program = RayPipeline(
                gpu, resources, generation, [miss], [hit], constants=constants
            )
            size = len(rays) // rows, rows
        else:
            self.program = Compute(gpu, compile_file(SHADERS / "trace.comp"), resources, constants)
            size = -(-len(rays) // _GROUP), 1
        commands = gpu.begin()
        self.program.record(commands, *size, push=push_constants(len(rays), light))
        self.run: Callable[[], None] = gpu.submission(commands)

    def hits(self) -> Any:
        self.run()
        return self.buffers[1].read(HIT)

    def destroy(self) -> None:
        self.program.destroy()
        for buffer in self.buffers:
            buffer.destroy()
