"""Compute shaders and small submissions, beside lavapipe."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from pumice.tools.client.glsl import compile_file
from pumice.tools.client.gpu import Gpu
from pumice.tools.client.programs import Compute

from .timing import Row, best_times, speed_row
from .tracing import SHADERS

MISSING = (
    "lavapipe with ray tracing is missing: install mesa-vulkan-drivers from bookworm-backports"
)
# By shader: the floats in its buffers, and its workgroups.
_SHADERS = {
    "arithmetic": (1 << 20, [1 << 12]),
    "memory": (255 << 16, [255 << 8]),
    "shared": (1 << 18, [32, 32]),
}
_REPEATS = 1000


def manifest() -> str:
    return next(map(str, Path("/usr/share/vulkan/icd.d").glob("lvp_icd*.json")), "")


def _program(gpu: Gpu, name: str, floats: int) -> tuple[Compute, Any]:
    source, target = (
        gpu.buffer(np.random.default_rng(5).random(floats, "f4")),
        gpu.buffer(4 * floats),
    )
    return Compute(gpu, compile_file(SHADERS / f"{name}.comp"), [source, target]), target


def _dispatch(program: Compute, *groups: int) -> Callable[[], None]:
    commands = program.gpu.begin()
    program.record(commands, *groups)
    return program.gpu.submission(commands)


def _repeated(action: Callable[[], Any]) -> Callable[[], Any]:
    return lambda: [action() for _ in range(_REPEATS)]


def _recording(program: Compute) -> Callable[[], None]:
    commands = program.gpu.begin()
    program.bind(commands)
    return partial(program.gpu.api.vkCmdDispatch, commands, 1, 1, 1)


def measure_compute() -> Iterator[Row]:
    with Gpu() as ours, Gpu("llvmpipe") as peer:
        for name, (floats, groups) in _SHADERS.items():
            programs, targets = zip(
                *(_program(gpu, name, floats) for gpu in (ours, peer)), strict=True
            )
            times = best_times(*(_dispatch(program, *groups) for program in programs))
            np.testing.assert_allclose(
                targets[0].read("f4"), targets[1].read("f4"), rtol=1e-3, atol=1e-3
            )
            yield speed_row(f"Compute, {name}, to lavapipe", "", *times)
        programs = tuple(_program(gpu, "memory", 256)[0] for gpu in (ours, peer))
        small = {
            "Submit and wait for a tiny dispatch": [_dispatch(each, 1) for each in programs],
            "Record a dispatch": [_recording(each) for each in programs],
        }
        for work, actions in small.items():
            own, other = (1e6 * each / _REPEATS for each in best_times(*map(_repeated, actions)))
            yield Row(
                f"{work}, time over lavapipe's",
                "",
                own / other,
                f"{own:.1f} µs, lavapipe {other:.1f} µs",
            )
