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
_GROUP = 64


def make_rays(origins: Any, directions: Any, t_min: Any = 0, t_max: Any = 1e30) -> Any:
    origins, directions = np.broadcast_arrays(np.atleast_2d(origins), directions)
    rays = np.zeros((len(origins), 8), "f4")
    rays[:, :3], rays[:, 3], rays[:, 4:7], rays[:, 7] = origins, t_min, directions, t_max
    return rays


class Tracer:
    """With `shadows`, a ray only tells whether it hits anything."""

    def __init__(
        self, gpu: Gpu, scene: Structure, rays: Any, shadows: bool = False, pipeline: bool = False
    ) -> None:
        self.buffers = [gpu.buffer(rays), gpu.buffer(len(rays) * HIT.itemsize)]
        resources, constants, size = [scene, *self.buffers], {0: int(shadows)}, len(rays)
        self.program: Program
        if pipeline:
            code = {
                name: compile_file(SHADERS / f"trace.{name}") for name in ("rgen", "rchit", "rmiss")
            }
            hit = [{"rchit": code["rchit"]}]
            self.program = RayPipeline(
                gpu, resources, code["rgen"], [code["rmiss"]], hit, constants=constants
            )
        else:
            self.program = Compute(gpu, compile_file(SHADERS / "trace.comp"), resources, constants)
            size = -(-size // _GROUP)
        commands = gpu.begin()
        self.program.record(commands, size, push=struct.pack("=I", len(rays)))
        self.run: Callable[[], None] = gpu.submission(commands)

    def hits(self) -> Any:
        self.run()
        return self.buffers[1].read(HIT)

    def destroy(self) -> None:
        self.program.destroy()
        for buffer in self.buffers:
            buffer.destroy()
