"""Ray tracing pipelines, with their binding tables."""

from collections.abc import Mapping, Sequence
from typing import Any

from ...shim import vk
from ...shim._bridge import ffi
from .api import NULL, new
from .gpu import Buffer, Gpu
from .programs import Program

RECORD_SIZE = 128
_HANDLE_SIZE = 32
_STAGES = {
    "rgen": (vk.SHADER_STAGE_RAYGEN_BIT_KHR, "generalShader"),
    "rmiss": (vk.SHADER_STAGE_MISS_BIT_KHR, "generalShader"),
    "rcall": (vk.SHADER_STAGE_CALLABLE_BIT_KHR, "generalShader"),
    "rchit": (vk.SHADER_STAGE_CLOSEST_HIT_BIT_KHR, "closestHitShader"),
    "rahit": (vk.SHADER_STAGE_ANY_HIT_BIT_KHR, "anyHitShader"),
    "rint": (vk.SHADER_STAGE_INTERSECTION_BIT_KHR, "intersectionShader"),
}
Group = Mapping[str, bytes]  # code by its stage's file ending; "data" is for its record


class RayPipeline(Program):
    """Each group gets one record, in the order given."""

    bind_point = vk.PIPELINE_BIND_POINT_RAY_TRACING_KHR

    def __init__(
        self,
        gpu: Gpu,
        resources: Sequence[Any],
        generation: bytes,
        misses: Sequence[bytes] = (),
        hits: Sequence[Group] = (),
        callables: Sequence[bytes] = (),
        depth: int = 1,
        constants: Mapping[int, int] | None = None,
    ) -> None:
        super().__init__(gpu, resources)
        self.constants, self.depth = constants, depth
        tables = [
            [{"rgen": generation}],
            [{"rmiss": each} for each in misses],
            hits,
            [{"rcall": each} for each in callables],
        ]
        self.groups = [group for table in tables for group in table]
        self.pipeline = self.create(self.groups)
        self.records = self.fill_records()
        self.regions, start = [], self.records.address
        for table in tables:
            size = RECORD_SIZE * len(table)
            self.regions.append(
                new(
                    "VkStridedDeviceAddressRegionKHR",
                    deviceAddress=size and start,
                    stride=RECORD_SIZE,
                    size=size,
                )
            )
            start += size

    def describe(self, groups: Sequence[Group], **members: Any) -> Any:
        stages, described = list[Any](), []
        for group in groups:
            indices = {member: vk.SHADER_UNUSED_KHR for _, member in _STAGES.values()}
            for ending in _STAGES.keys() & group.keys():
                stage, member = _STAGES[ending]
                indices[member] = len(stages)
                stages.append(self.stage(stage, group[ending], self.constants))
            is_hit = indices["generalShader"] == vk.SHADER_UNUSED_KHR
            described.append({"type": is_hit + ("rint" in group), **indices})
        return new(
            "VkRayTracingPipelineCreateInfoKHR",
            pStages=stages,
            pGroups=described,
            maxPipelineRayRecursionDepth=self.depth,
            layout=self.layout,
            **members,
        )

    def create(self, groups: Sequence[Group], **members: Any) -> int:
        gpu, info = self.gpu, self.describe(groups, **members)
        return gpu.adopt(
            "Pipeline",
            gpu.api.get(
                "vkCreateRayTracingPipelinesKHR", "uint64_t", gpu.device, 0, 0, 1, info, NULL
            ),
        )

    def fill_records(self) -> Buffer:
        gpu, records = self.gpu, b""
        for index, group in enumerate(self.groups):
            handle = ffi.new("char[]", _HANDLE_SIZE)
            gpu.api.vkGetRayTracingShaderGroupHandlesKHR(
                gpu.device, self.pipeline, index, 1, _HANDLE_SIZE, handle
            )
            records += (bytes(ffi.buffer(handle)) + group.get("data", b"")).ljust(
                RECORD_SIZE, b"\0"
            )
        return gpu.buffer(records)

    def launch(self, commands: int, size: Sequence[int]) -> None:
        self.gpu.api.vkCmdTraceRaysKHR(commands, *self.regions, *size)

    def destroy(self) -> None:
        self.records.destroy()
        super().destroy()
