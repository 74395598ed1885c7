"""Thousands of small commands in one command buffer, recorded from C and run, beside lavapipe."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from pumice.shim import vk
from pumice.shim._bridge import ffi
from pumice.tools.client.api import new, new_array
from pumice.tools.client.glsl import compile_file
from pumice.tools.client.gpu import Gpu
from pumice.tools.client.programs import Compute
from pumice.tools.client.structures import (
    ALLOW_COMPACTION,
    BOTTOM_LEVEL,
    COMPACT,
    DESERIALIZE,
    SERIALIZATION_SIZE,
    SERIALIZE,
    Build,
    Triangles,
)

from .c_loops import call_loop
from .timing import Row, best_times

COUNT = 5000
_TRIANGLES = 12
_ALIGNMENT = 256

Action = Callable[[], None]


def _recorded_and_run(gpu: Gpu, record: Callable[[int], None]) -> Action:
    def action() -> None:
        with gpu.commands() as commands:
            record(commands)

    return action


class _Scene:
    """Small structures, with room for their compacted copies and blobs."""

    def __init__(self, gpu: Gpu) -> None:
        random = np.random.default_rng(1)
        indices = np.array([random.choice(8, 3, replace=False) for _ in range(_TRIANGLES)], "u4")
        self.gpu, self.mesh = gpu, Triangles(random.random((8, 3), "f4"), indices)
        self.inputs = Build(gpu, [self.mesh], ALLOW_COMPACTION)
        self.built, self.compacted, self.loaded = (self._structures() for _ in range(3))
        self.blobs = self._addresses(self.inputs.run().query(SERIALIZATION_SIZE))

    def _addresses(self, size: int) -> range:
        stride = size + -size % _ALIGNMENT
        start = self.gpu.buffer(COUNT * stride + _ALIGNMENT).address
        start += -start % _ALIGNMENT
        return range(start, start + COUNT * stride, stride)

    def _structures(self) -> list[int]:
        size = self.inputs.sizes.accelerationStructureSize
        stride = size + -size % _ALIGNMENT
        members = {"buffer": self.gpu.buffer(COUNT * stride).handle, "type": BOTTOM_LEVEL}
        return [
            self.gpu.create("AccelerationStructureKHR", offset=stride * at, size=size, **members)
            for at in range(COUNT)
        ]

    def builds(self) -> Action:
        infos = new_array("VkAccelerationStructureBuildGeometryInfoKHR", [self.inputs.info] * COUNT)
        scratch = self._addresses(self.inputs.sizes.buildScratchSize)
        for info, target, start in zip(infos, self.built, scratch, strict=True):
            info.dstAccelerationStructure, info.scratchData.deviceAddress = target, start
        ranges = new_array(
            "VkAccelerationStructureBuildRangeInfoKHR *", [self.inputs.ranges] * COUNT
        )
        command = self.gpu.api.vkCmdBuildAccelerationStructuresKHR
        return _recorded_and_run(self.gpu, lambda commands: command(commands, COUNT, infos, ranges))

    def geometries(self) -> Action:
        """One structure, of as many geometries."""
        one = self.inputs.info.pGeometries
        info = new(
            "VkAccelerationStructureBuildGeometryInfoKHR",
            type=BOTTOM_LEVEL,
            pGeometries=[one] * COUNT,
        )
        sizes = self.gpu.api.get(
            "vkGetAccelerationStructureBuildSizesKHR",
            "VkAccelerationStructureBuildSizesInfoKHR",
            *(self.gpu.device, 1, info, new_array("uint32_t", [1] * COUNT)),
        )
        size = sizes.accelerationStructureSize
        info.scratchData.deviceAddress = self.gpu.buffer(sizes.buildScratchSize).address
        info.dstAccelerationStructure = self.gpu.create(
            "AccelerationStructureKHR", buffer=self.gpu.buffer(size).handle, size=size, type=1
        )
        parts = [{"primitiveCount": 1, "primitiveOffset": at % 12 * 12} for at in range(COUNT)]
        ranges = new_array("VkAccelerationStructureBuildRangeInfoKHR *", [parts])
        command = self.gpu.api.vkCmdBuildAccelerationStructuresKHR
        return _recorded_and_run(self.gpu, lambda commands: command(commands, 1, info, ranges))

    def copies(self, name: str, mode: int, sources: list[Any], targets: list[Any]) -> Action:
        pairs = zip(sources, targets, strict=True)
        infos = new_array(
            f"Vk{name}InfoKHR", [{"src": a, "dst": b, "mode": mode} for a, b in pairs]
        )
        command, stride = self.gpu.api.unchecked(f"vkCmd{name}KHR"), ffi.sizeof(infos[0])
        return _recorded_and_run(
            self.gpu,
            lambda commands: call_loop(
                __file__, "record_copies", command, commands, infos, stride, COUNT
            ),
        )


def _dispatches(gpu: Gpu) -> Action:
    totals = gpu.buffer(np.zeros(64, "u4"))
    program = Compute(gpu, compile_file(Path(__file__).parent / "shaders/tally.comp"), [totals])
    names = ("BindPipeline", "PushConstants", "Dispatch", "PipelineBarrier")
    functions = [gpu.api.unchecked(f"vkCmd{name}") for name in names]

    def record(commands: int) -> None:
        program.bind(commands)
        state = program.pipeline, program.layout, vk.SHADER_STAGE_ALL
        call_loop(__file__, "record_dispatches", *functions, commands, *state, COUNT)

    action = _recorded_and_run(gpu, record)
    action()
    np.testing.assert_array_equal(totals.read("u4"), sum(range(COUNT)))
    return action


def actions(gpu: Gpu) -> dict[str, Action]:
    """Each works on what the one before it left."""
    scene = _Scene(gpu)
    blobs = [{"deviceAddress": start} for start in scene.blobs]
    return {
        "Build 5,000 small structures": scene.builds(),
        "Compact 5,000 small structures": scene.copies(
            "CopyAccelerationStructure", COMPACT, scene.built, scene.compacted
        ),
        "Serialize 5,000 small structures": scene.copies(
            "CopyAccelerationStructureToMemory", SERIALIZE, scene.compacted, blobs
        ),
        "Deserialize 5,000 small structures": scene.copies(
            "CopyMemoryToAccelerationStructure", DESERIALIZE, blobs, scene.loaded
        ),
        "Build a structure of 5,000 geometries": scene.geometries(),
        "Bind, push, dispatch and barrier 5,000 times": _dispatches(gpu),
    }


def measure_small_commands() -> Iterator[Row]:
    with Gpu() as ours, Gpu("llvmpipe") as peer:
        theirs = actions(peer)
        for work, action in actions(ours).items():
            own, other = (1e6 * each / COUNT for each in best_times(action, theirs[work]))
            detail = f"{own:.2f} µs each, lavapipe {other:.2f} µs"
            yield Row(f"{work}, time over lavapipe's", "", own / other, detail)
