"""Shader modules, and the way from a stage's description to its shader."""

import time
from _blake2 import blake2b
from typing import NamedTuple, Self

from ...kernels.interface.root import (
    EXACT_BOUNDS,
    NO_BOUNDS,
    ROUGH_BOUNDS,
    Binding,
    Mapping,
    Options,
)
from ...kernels.jit import cache
from ...kernels.limits import SUBGROUP_SIZES
from ...kernels.process.memos import cached_property
from ...kernels.settings import settings
from ...shim import vk
from ...shim.structs import (
    Chained,
    VkPipelineRobustnessCreateInfo,
    VkPipelineShaderStageCreateInfo,
    VkPipelineShaderStageRequiredSubgroupSizeCreateInfo,
    VkShaderCreateInfoEXT,
    VkShaderDescriptorSetAndBindingMappingInfoEXT,
    VkShaderModuleCreateInfo,
    VkSpecializationInfo,
)
from ..descriptors.layouts import PipelineLayout
from ..devices.device import Device, DeviceChild
from ..resources.holes import has_residency
from ..runtime.dispatch import destroys, entry
from ..runtime.errors import Misuse, VulkanError
from ..runtime.objects import Object, optional
from ..runtime.structs import extension, items, read_bytes, required_extension, text
from .caches import PipelineCache
from .code import Shader, Source, has_code, known

__all__ = ["PipelineCache", "Request", "Shader"]

_MODELS = {
    vk.SHADER_STAGE_VERTEX_BIT: "Vertex",
    vk.SHADER_STAGE_TESSELLATION_CONTROL_BIT: "TessellationControl",
    vk.SHADER_STAGE_TESSELLATION_EVALUATION_BIT: "TessellationEvaluation",
    vk.SHADER_STAGE_GEOMETRY_BIT: "Geometry",
    vk.SHADER_STAGE_TASK_BIT_EXT: "Task",
    vk.SHADER_STAGE_MESH_BIT_EXT: "Mesh",
    vk.SHADER_STAGE_FRAGMENT_BIT: "Fragment",
    vk.SHADER_STAGE_COMPUTE_BIT: "GLCompute",
    vk.SHADER_STAGE_RAYGEN_BIT_KHR: "RayGeneration",
    vk.SHADER_STAGE_INTERSECTION_BIT_KHR: "Intersection",
    vk.SHADER_STAGE_ANY_HIT_BIT_KHR: "AnyHit",
    vk.SHADER_STAGE_CLOSEST_HIT_BIT_KHR: "ClosestHit",
    vk.SHADER_STAGE_MISS_BIT_KHR: "Miss",
    vk.SHADER_STAGE_CALLABLE_BIT_KHR: "Callable",
}


def _digest(spirv: bytes) -> bytes:
    return blake2b(spirv, digest_size=16).digest()


class ShaderModule(DeviceChild):
    def __init__(self, device: Device, info: VkShaderModuleCreateInfo) -> None:
        super().__init__(device)
        self.code = read_bytes(info.pCode, info.codeSize)

    @cached_property
    def digest(self) -> bytes:
        return _digest(self.code)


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
    values = {each.constantID: data[each.offset : each.offset + each.size] for each in entries}
    return tuple(sorted(values.items()))  # their order and places are no input


def _required_size(stage: Chained) -> int:
    """Of subgroups, or 0."""
    if not (required := extension(stage, VkPipelineShaderStageRequiredSubgroupSizeCreateInfo)):
        return 0
    if (size := required.requiredSubgroupSize) not in SUBGROUP_SIZES:
        raise Misuse("", f"requiredSubgroupSize is {size}; it must be one of {SUBGROUP_SIZES}")
    return size


def _mappings(stage: Chained) -> tuple[Mapping, ...]:
    if not (given := extension(stage, VkShaderDescriptorSetAndBindingMappingInfoEXT)):
        return ()
    from .mappings import read_mappings

    return read_mappings(given)


class Inputs(NamedTuple):
    """All that the application says of a stage's code."""

    spirv: bytes
    entry_point: str
    constants: tuple[tuple[int, bytes], ...]
    subgroup_size: int  # 0 for the default
    bindings: tuple[tuple[tuple[int, int], Binding], ...]
    mappings: tuple[Mapping, ...]

    @classmethod
    def of(
        cls,
        stage: VkPipelineShaderStageCreateInfo | VkShaderCreateInfoEXT,
        spirv: bytes,
        layout: PipelineLayout | None,
    ) -> Self:
        constants = _constants(stage.pSpecializationInfo)
        bindings = layout.bindings if layout else ()
        return cls(
            spirv, text(stage.pName), constants, _required_size(stage), bindings, _mappings(stage)
        )


class Request:
    """A stage to compile, with all that it needs copied out of the application's structs."""

    module: ShaderModule | None = None
    view_is_device = False
    nanoseconds = 0
    from_cache = False
    packed: bytes | None = None  # from a pipeline binary
    shader: Shader  # once it is compiled

    def __init__(
        self,
        device: Device,
        stage: VkPipelineShaderStageCreateInfo,
        layout: PipelineLayout | None,
        pipeline: Chained | None = None,
        view_is_device: bool = False,
    ) -> None:
        self.module, self.view_is_device = optional(ShaderModule, stage.module), view_is_device
        if self.module:
            code = self.module.code
        else:
            inline = required_extension(stage, VkShaderModuleCreateInfo)
            code = read_bytes(inline.pCode, inline.codeSize)
        inputs = Inputs.of(stage, code, layout)
        self._describe(device, stage.stage, inputs, _bounds(device, stage, pipeline))

    @classmethod
    def for_object(cls, device: Device, stage: int, inputs: Inputs) -> Self:
        request = cls.__new__(cls)
        request._describe(device, stage, inputs, _bounds(device))
        return request

    @classmethod
    def for_binary(cls, device: Device, key: bytes, model: str, name: str, packed: bytes) -> Self:
        request = cls.__new__(cls)
        request.device, request.code, request.options = device, b"", Options(model, "", (), ())
        request.key, request.name, request.packed = key, name, packed
        return request

    def _describe(self, device: Device, stage: int, inputs: Inputs, bounds: int) -> None:
        if stage not in _MODELS:
            message = f"shader stage {stage:#x} is not supported"
            raise VulkanError(vk.ERROR_FEATURE_NOT_PRESENT, message)
        self.device, self.code = device, inputs.spirv
        self.options = Options(
            _MODELS[stage],
            inputs.entry_point,
            inputs.constants,
            inputs.bindings,
            bounds,
            settings().check,
            self.view_is_device,
            settings().races,
            inputs.subgroup_size or settings().subgroup_size,
            has_residency(device),
            _MODELS[stage] == "Fragment" and "pipelineFragmentShadingRate" in device.features,
            inputs.mappings,
        )
        digest = self.module.digest if self.module else _digest(inputs.spirv)
        self.key = cache.make_key(digest, repr(self.options).encode())
        label = f'"{self.module.name}"' if self.module and self.module.name else digest[:4].hex()
        self.name = f"{self.options.model} shader {label} ({inputs.entry_point})"

    def compile(self, pipeline_cache: PipelineCache | None, flags: int) -> Shader:
        started = time.monotonic_ns()
        cached = pipeline_cache.entries.get(self.key) if pipeline_cache else None
        self.from_cache = cached is not None
        shader = known.get((self.key, self.name)) or self._make(self.packed or cached, flags)
        self.shader = shader
        if pipeline_cache and not isinstance(cached, Shader):
            pipeline_cache.entries[self.key] = shader
        self.nanoseconds = time.monotonic_ns() - started
        return shader

    def _make(self, cached: bytes | Shader | None, flags: int) -> Shader:
        named: list[Object] = [self.module] if self.module else []
        source = Source(self.code, self.options, self.name, named)
        shader = Shader(self.device.instance, self.key, source)
        packed = cached.packed if isinstance(cached, Shader) else cached
        if not (packed and has_code(packed)):
            packed = cache.read(self.key) or packed
        if packed:
            shader.packed = packed
        elif flags & vk.PIPELINE_CREATE_FAIL_ON_PIPELINE_COMPILE_REQUIRED_BIT:
            raise VulkanError(vk.PIPELINE_COMPILE_REQUIRED)
        else:
            shader.check()
        return known.setdefault((self.key, self.name), shader)


destroys("vkDestroyShaderModule")


@entry
def vkCreateShaderModule(device: Device, info: VkShaderModuleCreateInfo) -> ShaderModule:
    return ShaderModule(device, info)
