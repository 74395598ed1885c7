"""Ray tracing pipelines. Each shader is compiled alone, so linking only fills a table."""

from _blake2 import blake2b
from collections import defaultdict
from typing import NamedTuple

from ...kernels.bvh.tracing.query import SKIP_BOXES, SKIP_TRIANGLES
from ...kernels.limits import FIBER_STACK_SIZE, GROUP_HANDLE_SIZE, MAX_RECURSION
from ...kernels.ray_tracing import frames
from ...kernels.threads.team import parallel
from ...shim import vk
from ...shim.structs import (
    Bytes,
    Pointer,
    VkRayTracingPipelineCreateInfoKHR,
    VkRayTracingShaderGroupCreateInfoKHR,
)
from ..devices.device import Device
from ..execution.deferred import DeferredOperation, run_or_defer
from ..pipelines.pipeline import Pipeline, create_each, pipeline_flags, requests_of
from ..pipelines.shaders import PipelineCache, Shader
from ..runtime.dispatch import also, entry, needs_nothing
from ..runtime.errors import Misuse
from ..runtime.objects import required
from ..runtime.structs import address, items, memory_at, read_bytes

_TABLES = {"RayGeneration": frames.RAY_GENERATION, "Miss": frames.MISS, "Callable": frames.CALLABLE}
_RAY_FLAGS = {
    vk.PIPELINE_CREATE_RAY_TRACING_SKIP_TRIANGLES_BIT_KHR: SKIP_TRIANGLES,
    vk.PIPELINE_CREATE_RAY_TRACING_SKIP_AABBS_BIT_KHR: SKIP_BOXES,
}


class Stage(NamedTuple):
    model: str
    key: bytes
    shader: Shader


class ShaderGroup(NamedTuple):
    handle: bytes  # follows from its shaders, so it is the same in every pipeline and process
    table: int
    shaders: list[Shader | None]


def _group(
    number: int,
    info: VkRayTracingShaderGroupCreateInfoKHR,
    stages: list[Stage],
) -> ShaderGroup:
    def stage(member: str, index: int, *models: str) -> int | None:
        if index == vk.SHADER_UNUSED_KHR and member != "generalShader":
            return None
        if index >= len(stages) or stages[index].model not in models:
            raise Misuse("", f"the {member} of group {number} is {index}, which is no such stage")
        return index

    if info.type == vk.RAY_TRACING_SHADER_GROUP_TYPE_GENERAL_KHR:
        indices = [stage("generalShader", info.generalShader, *_TABLES), None, None]
        table = _TABLES[stages[info.generalShader].model]
    else:
        indices = [
            stage("closestHitShader", info.closestHitShader, "ClosestHit"),
            stage("anyHitShader", info.anyHitShader, "AnyHit"),
            stage("intersectionShader", info.intersectionShader, "Intersection"),
        ]
        table = frames.HIT
    keys = b"/".join(b"" if index is None else stages[index].key for index in indices)
    handle = blake2b(keys, digest_size=GROUP_HANDLE_SIZE).digest()
    if info.pShaderGroupCaptureReplayHandle:
        handle = read_bytes(info.pShaderGroupCaptureReplayHandle, GROUP_HANDLE_SIZE)
    return ShaderGroup(
        handle, table, [None if index is None else stages[index].shader for index in indices]
    )


class RayTracingPipeline(Pipeline):
    bind_point = vk.PIPELINE_BIND_POINT_RAY_TRACING_KHR

    def __init__(
        self, device: Device, cache: PipelineCache | None, info: VkRayTracingPipelineCreateInfoKHR
    ) -> None:
        self.max_depth = info.maxPipelineRayRecursionDepth
        if self.max_depth > MAX_RECURSION:
            vuid = "VkRayTracingPipelineCreateInfoKHR-maxPipelineRayRecursionDepth-03589"
            device.warn(vuid, f"a recursion depth of {self.max_depth} is over {MAX_RECURSION}")
        flags = pipeline_flags(info)
        requests = requests_of(device, info, items(info.pStages, info.stageCount))
        given = info.pLibraryInfo
        handles = items(given.pLibraries, given.libraryCount) if given else []
        libraries = [required(RayTracingPipeline, handle) for handle in handles]
        # Groups count on from the pipeline's own stages into those of its libraries.
        self.stages: list[Stage] = [
            Stage(each.options.model, each.key, each.compile(cache, flags)) for each in requests
        ]
        self.stages += [stage for library in libraries for stage in library.stages]
        described = enumerate(items(info.pGroups, info.groupCount))
        self.groups: list[ShaderGroup] = [
            _group(number, group, self.stages) for number, group in described
        ]
        self.groups += [group for library in libraries for group in library.groups]
        used = (shader for group in self.groups for shader in group.shaders if shader)
        self.shaders = list(dict.fromkeys(used))
        self.table = frames.Group.new_array(2 << len(self.groups).bit_length())
        self.fits_crew = False
        self.task = 0  # until the table is filled
        self.ray_flags = sum(flag for bit, flag in _RAY_FLAGS.items() if flags & bit)
        super().__init__(device, info, requests)

    def prepare(self) -> None:
        """Waits for the shaders. Several threads may fill the table at once, all alike."""
        if self.task:
            return
        from ...kernels.ray_tracing.launches import run_tiles

        for shader in self.shaders:
            shader.want()
        parallel.load()
        task, slots = run_tiles.address(), dict[int, frames.Group]()
        for group in {group.handle: group for group in self.groups}.values():
            slot = tag = memoryview(group.handle).cast("Q")[0]
            while slot % len(self.table) in slots:
                slot += 1
            entries = tuple(shader.entry if shader else 0 for shader in group.shaders)
            slots[slot % len(self.table)] = frames.Group.new(
                tag=tag, table=group.table, shaders=entries
            )
        for slot, filled in slots.items():
            self.table[slot] = filled
        self.fits_crew = self._fiber_bytes() <= FIBER_STACK_SIZE
        self.task = task

    def _fiber_bytes(self) -> int:
        """The stack of the deepest chain of calls."""
        largest, used = defaultdict[str, int](int), set(self.shaders)
        for model, _, shader in self.stages:
            if shader in used:
                size = frames.ShaderTraits.unpacked(shader.traits).fiber_bytes
                largest[model] = max(largest[model], size)
        again = max(self.max_depth - 1, 0) * max(largest["ClosestHit"], largest["Miss"])
        return sum(largest.values()) + again


@entry
def vkCreateRayTracingPipelinesKHR(
    device: Device,
    operation: DeferredOperation | None,
    cache: PipelineCache | None,
    infos: list[VkRayTracingPipelineCreateInfoKHR],
    handles: Pointer[int],
) -> int | None:
    command = "vkCreateRayTracingPipelinesKHR"

    def create(_: int) -> int:
        made: list[RayTracingPipeline] = []

        def make(info: VkRayTracingPipelineCreateInfoKHR) -> RayTracingPipeline:
            made.append(RayTracingPipeline(device, cache, info))
            return made[-1]

        result = create_each(command, device, infos, handles, make)
        if operation:  # the application lends its threads to have the code ready
            for shader in (shader for pipeline in made for shader in pipeline.shaders):
                shader.want()
            for pipeline in made:
                pipeline.prepare()
        return result

    return run_or_defer(operation, command, create, compiles=True)


@entry
def vkGetRayTracingShaderGroupHandlesKHR(
    _: Device, pipeline: RayTracingPipeline, first: int, count: int, size: int, data: Bytes
) -> None:
    rule = "vkGetRayTracingShaderGroupHandlesKHR-"
    if first + count > len(pipeline.groups):
        message = f"{pipeline} has {len(pipeline.groups)} groups, not {first} + {count}"
        raise Misuse(rule + "firstGroup-02419", message, pipeline)
    handles = b"".join(group.handle for group in pipeline.groups[first : first + count])
    if size < len(handles):
        raise Misuse(rule + "dataSize-02420", f"{size} bytes cannot hold {count} handles", pipeline)
    memory_at(address(data), len(handles))[:] = handles


also(vkGetRayTracingShaderGroupHandlesKHR, "vkGetRayTracingCaptureReplayShaderGroupHandlesKHR")


@entry
def vkGetRayTracingShaderGroupStackSizeKHR(
    _: Device, pipeline: RayTracingPipeline, group: int, stage: int
) -> int:
    shader = pipeline.groups[group].shaders[max(stage - vk.SHADER_GROUP_SHADER_CLOSEST_HIT_KHR, 0)]
    return frames.ShaderTraits.unpacked(shader.traits).stack_bytes if shader else 0


# Every thread's stack holds the deepest recursion of the largest shaders.
needs_nothing("vkCmdSetRayTracingPipelineStackSizeKHR")
