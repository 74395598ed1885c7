"""SlangPy: a path tracer in Slang, by ray query, on some boxes."""

from collections.abc import Callable
from itertools import product
from pathlib import Path

import numpy as np
import slangpy as spy
from numpy.typing import ArrayLike, NDArray

from .frames import time_frames

_FACES = ((0, 1, 3, 2), (4, 6, 7, 5), (0, 4, 5, 1), (2, 3, 7, 6), (0, 2, 6, 4), (1, 5, 7, 3))
_structures: list[object] = []  # a top level does not keep its bottom levels alive


def _boxes() -> NDArray[np.float32]:
    order = [face[at] for face in _FACES for at in (0, 1, 2, 0, 2, 3)]
    cube = np.array(list(product((-1, 1), (0, 1), (-1, 1))))[order]
    places = product(range(-2, 3), repeat=2)
    boxes = [
        cube * (0.35, 0.4 + (x * z + x) % 3 / 2, 0.35) + (1.4 * x, 0, 1.4 * z) for x, z in places
    ]
    return np.concatenate([cube * (8, -0.1, 8), *boxes], dtype="f4")


def _build(device: spy.Device, inputs: object) -> spy.AccelerationStructure:
    described = spy.AccelerationStructureBuildDesc({"inputs": [inputs]})
    sizes = device.get_acceleration_structure_sizes(described)
    scratch = device.create_buffer(size=sizes.scratch_size, usage=spy.BufferUsage.unordered_access)
    structure = device.create_acceleration_structure(size=sizes.acceleration_structure_size)
    encoder = device.create_command_encoder()
    encoder.build_acceleration_structure(described, structure, None, scratch)
    device.submit_command_buffer(encoder.finish())
    device.wait()
    _structures.append(structure)
    return structure


def start() -> Callable[[], ArrayLike]:
    device, corners = spy.Device(type=spy.DeviceType.vulkan), _boxes()
    usage = spy.BufferUsage.shader_resource | spy.BufferUsage.acceleration_structure_build_input
    buffer = device.create_buffer(usage=usage, data=corners)
    mesh = {
        "vertex_buffers": [buffer],
        "vertex_format": spy.Format.rgb32_float,
        "vertex_count": len(corners),
        "vertex_stride": 12,
        "flags": spy.AccelerationStructureGeometryFlags.opaque,
    }
    bottom = _build(device, spy.AccelerationStructureBuildInputTriangles(mesh))
    instances = device.create_acceleration_structure_instance_list(1)
    only = {"transform": spy.float3x4.identity(), "instance_mask": 255}
    instances.write(0, only | {"acceleration_structure": bottom.handle})
    scene = _build(device, instances.build_input_instances())
    picture = device.create_texture(
        format=spy.Format.rgba32_float,
        width=320,
        height=240,
        usage=spy.TextureUsage.unordered_access,
    )
    program = device.load_program(str(Path(__file__).with_suffix(".slang")), ["main"])
    kernel, variables = (
        device.create_compute_kernel(program),
        {"scene": scene, "corners": buffer, "picture": picture},
    )

    def frame() -> ArrayLike:
        kernel.dispatch(thread_count=[320, 240, 1], vars=variables)
        return np.asarray(picture.to_numpy())

    return frame


time_frames(start)
