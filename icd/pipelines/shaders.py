"""Shader modules, and the way from a stage's description to its shader."""

import time
from _blake2 import blake2b
from typing import Self, cast

from ...kernels.interface.root import EXACT_BOUNDS, NO_BOUNDS, ROUGH_BOUNDS, Options
from ...kernels.jit import cache
from ...kernels.settings import settings
from ...shim import vk
from ...shim.structs import (
    Chained,
    VkPipelineLayoutCreateInfo,
    VkPipelineRobustnessCreateInfo,
    VkPipelineShaderStageCreateInfo,
    VkShaderCreateInfoEXT,
    VkShaderModuleCreateInfo,
    VkSpecializationInfo,
)
from ..descriptors.layouts import PipelineLayout
from ..devices.device import Device, DeviceChild
from ..runtime.dispatch import destroys, entry
from ..runtime.errors import VulkanError
from ..runtime.objects import Object, optional
from ..runtime.structs import extension, items, read_bytes, required_extension, text
from .caches import PipelineCache
from .code import Shader, by_key

__all__ = ["PipelineCache", "Request", "Shader"]

_MODELS = {
    vk.SHADER_STAGE_VERTEX_BIT: "Vertex",
    vk.SHADER_STAGE_TESSELLATION_CONTROL_BIT: "TessellationControl",
    vk.SHADER_STAGE_TESSELLATION_EVALUATION_BIT: "TessellationEvaluation",
    vk.SHADER_STAGE_GEOMETRY_BIT: "Geometry",
    vk.SHADER_STAGE_FRAGMENT_BIT: "Fragment",
    vk.SHADER_STAGE_COMPUTE_BIT: "GLCompute",
    vk.SHADER_STAGE_RAYGEN_BIT_KHR: "RayGeneration",
    vk.SHADER_STAGE_INTERSECTION_BIT_KHR: "Intersection",
    vk.SHADER_STAGE_ANY_HIT_BIT_KHR: "AnyHit",
    vk.SHADER_STAGE_CLOSEST_HIT_BIT_KHR: "ClosestHit",
    vk.SHADER_STAGE_MISS_BIT_KHR: "Miss",
    vk.SHADER_STAGE_CALLABLE_BIT_KHR: "Callable",
}


class ShaderModule(DeviceChild):
    def __init__(self, device: Device, info: VkShaderModuleCreateInfo) -> None:
        super().__init__(device)
        self.code = read_bytes(info.pCode, info.codeSize)


def _bounds(device: Device, *chains: Chained | None) -> int:
    """How buffer accesses are checked. The first chain that says counts."""
    usual = ROUGH_BOUNDS if "robustBufferAccess" in device.features else NO_BOUNDS
    usual = EXACT_BOUNDS if "robustBufferAccess2" in device.features else usual
    found = (extension(each, VkPipelineRobustnessCreateInfo) for each in filter(None, chains))
    if own := next(filter(None, found), None):
        choices = usual, NO_BOUNDS, ROUGH_BOUNDS, EXACT_BOUNDS
        usual = max(choices[own.storageBuffers], choices[own.uniformBuffers])
    return max(usual, ROUGH_BOUNDS if "nullDescriptor" in device.features else NO_BOUNDS)


def _constants(given: VkSpecializationInfo) -> tuple[tuple[int, bytes], ...]:
    if not given:
        return ()
    data, entries = (
        read_bytes(given.pData, given.dataSize),
        items(given.pMapEntries, given.mapEntryCount),
    )
    return tuple((each.constantID, data[each.offset : each.offset + each.size]) for each in entries)


class Request:
    """A stage to compile, with all that it needs copied out of the application's structs."""

    module: ShaderModule | None = None
    view_is_device = False
    nanoseconds = 0
    from_cache = False

    def __init__(
        self,
        device: Device,
        stage: VkPipelineShaderStageCreateInfo,
        layout: PipelineLayout,
        pipeline: Chained | None = None,
        view_is_device: bool = False,
    ) -> None:
        self.module, self.view_is_device = optional(ShaderModule, stage.module), view_is_device
        if self.module:
            code = self.module.code
        else:
            inline = required_extension(stage, VkShaderModuleCreateInfo)
            code = read_bytes(inline.pCode, inline.codeSize)
        self._describe(device, stage, code, layout, _bounds(device, stage, pipeline))

    @classmethod
    def for_object(cls, device: Device, info: VkShaderCreateInfoEXT, code: bytes = b"") -> Self:
        """`code` is SPIR-V, in place of that in `info`."""
        layout = PipelineLayout(device, cast(VkPipelineLayoutCreateInfo, info))
        layout.destroy()
        request, code = cls.__new__(cls), code or read_bytes(info.pCode, info.codeSize)
        request._describe(device, info, code, layout, _bounds(device))
        return request

    def _describe(
        self,
        device: Device,
        stage: VkPipelineShaderStageCreateInfo | VkShaderCreateInfoEXT,
        code: bytes,
        layout: PipelineLayout,
        bounds: int,
    ) -> None:
        if stage.stage not in _MODELS:
            message = f"shader stage {stage.stage:#x} is not supported"
            raise VulkanError(vk.ERROR_FEATURE_NOT_PRESENT, message)
        model, entry_point = _MODELS[stage.stage], text(stage.pName)
        self.device, self.code, self.digest = device, code, blake2b(code, digest_size=16).digest()
        named = self.module and self.module.name
        name = (
            f"""{model} shader {f'"{named}"' if named else self.digest[:4].hex()} ({entry_point})"""
        )
        constants, chosen = _constants(stage.pSpecializationInfo), settings()
        self.options = Options(
            model,
            entry_point,
            constants,
            layout.bindings,
            bounds,
            chosen.check,
            name,
            chosen.watched,
            self.view_is_device,
        )
        self.key = cache.make_key(self.digest, repr(self.options).encode())

    def compile(self, pipeline_cache: PipelineCache | None, flags: int) -> Shader:
        started = time.monotonic_ns()
        cached = pipeline_cache.entries.get(self.key) if pipeline_cache else None
        self.from_cache = cached is not None
        shader = by_key.get(self.key) or self._make(cached, flags)
        if pipeline_cache:
            pipeline_cache.entries[self.key] = shader
        self.nanoseconds = time.monotonic_ns() - started
        return shader

    def _make(self, cached: bytes | Shader | None, flags: int) -> Shader:
        named: list[Object] = [self.module] if self.module else []
        shader = Shader(self.device.instance, self.key, self.code, self.options, named)
        packed = cached if isinstance(cached, bytes) else cache.read(self.key)
        if packed:
            shader.unpack(packed)
        if not shader.done and flags & vk.PIPELINE_CREATE_FAIL_ON_PIPELINE_COMPILE_REQUIRED_BIT:
            raise VulkanError(vk.PIPELINE_COMPILE_REQUIRED)
        if not packed:
            shader.unit = shader.translate()
            shader.offer()
        by_key[self.key] = shader
        return shader


destroys("vkDestroyShaderModule")


@entry
def vkCreateShaderModule(device: Device, info: VkShaderModuleCreateInfo) -> ShaderModule:
    return ShaderModule(device, info)
