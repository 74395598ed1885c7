"""A path tracer on a ray tracing pipeline: four materials, procedural spheres, an alpha test.

    pumice run -- python examples/path_tracer/render.py picture.png

It needs glslangValidator, from Debian's glslang-tools.
"""

import argparse
import struct
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from pumice.tools.client.glsl import compile_file
from pumice.tools.client.gpu import Gpu
from pumice.tools.client.ray_pipelines import RayPipeline
from pumice.tools.client.structures import Boxes, Instance, Instances, Triangles, build

MATTE, METAL, GLASS, LAMP = range(4)
SQUARE = np.array([[-1, -1, 0], [1, -1, 0], [1, 1, 0], [-1, -1, 0], [1, 1, 0], [-1, 1, 0]], "f4")


def ball(x: float, z: float, radius: float) -> Any:
    return np.column_stack([np.eye(3) * radius, [x, radius, z]])


# Each object's shape, transform, colour and material.
OBJECTS = [
    ("square", [[50, 0, 0, 0], [0, 0, 1, 0], [0, -50, 0, 0]], (0.6, 0.6, 0.58), MATTE),
    ("lattice", [[3.5, 0, 0, 0], [0, 1.5, 0, 1.5], [0, 0, 1, -1.8]], (0.15, 0.4, 0.35), MATTE),
    ("sphere", ball(-2.1, 0, 0.9), (0.75, 0.15, 0.1), MATTE),
    ("sphere", ball(0, 0.6, 0.9), (0.97, 0.99, 0.99), GLASS),
    ("sphere", ball(2.1, 0, 0.9), (0.95, 0.75, 0.35), METAL),
    ("sphere", ball(1.1, 1.9, 0.25), (5, 2.6, 0.9), LAMP),
]


def shader(name: str) -> bytes:
    return compile_file(Path(__file__).with_name(name))


def render(gpu: Gpu, width: int, height: int, samples: int) -> Image.Image:
    shapes = {
        "square": (build(gpu, [Triangles(SQUARE)]), {}),
        "lattice": (
            build(gpu, [Triangles(SQUARE, opaque=False)]),
            {"rahit": shader("lattice.rahit")},
        ),
        "sphere": (
            build(gpu, [Boxes(np.array([[-1, -1, -1, 1, 1, 1]]))]),
            {"rint": shader("sphere.rint")},
        ),
    }
    instances, groups = [], []
    for index, (shape, transform, colour, material) in enumerate(OBJECTS):
        bottom, stages = shapes[shape]
        instances.append(Instance(bottom, transform, record_offset=index))
        groups.append(
            {
                **stages,
                "rchit": shader("surface.rchit"),
                "data": struct.pack("=3fI", *colour, material),
            }
        )
    scene, pixels = build(gpu, [Instances(instances)]), gpu.buffer(4 * width * height)
    pipeline = RayPipeline(
        gpu, [scene, pixels], shader("camera.rgen"), [shader("sky.rmiss")], groups
    )
    pipeline.run(width, height, push=struct.pack("=I", samples))
    return Image.frombytes("RGBA", (width, height), bytes(pixels.bytes)).convert("RGB")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Path-traces a small scene.")
    parser.add_argument("picture", type=Path)
    parser.add_argument("--samples", type=int, default=256, help="in each pixel")
    options = parser.parse_args()
    with Gpu(name="") as first_device:
        render(first_device, 720, 405, options.samples).save(options.picture)
