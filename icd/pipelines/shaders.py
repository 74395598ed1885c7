"""Shader modules and pipeline caches, and the way from a stage's description to native code."""

import ctypes
import struct
import time
import weakref
from _blake2 import blake2b

from ...kernels.interface.root import ENTRY, EXACT_BOUNDS, NO_BOUNDS, ROUGH_BOUNDS, TRAITS, Options
from ...kernels.jit import cache
from ...kernels.jit.linker import Code, LinkError
from ...kernels.language import library
from ...kernels.settings import SettingError, settings
from ...kernels.spirv.errors import ShaderError
from ...shim import vk
from ...shim.structs import (
    Bytes,
    Chained,
    Pointer,
    VkPipelineCacheCreateInfo,
    VkPipelineShaderStageCreateInfo,
    VkShaderModuleCreateInfo,
)
from ..descriptors.layouts import PipelineLayout
from ..devices.device import Device
from ..devices.properties import properties
from ..runtime.dispatch import destroys, entry
from ..runtime.errors import VulkanError, log
from ..runtime.objects import DeviceChild, optional
from ..runtime.structs import address, items, memory_at, read_bytes, required_extension, text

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
_ENTRY = struct.Struct("=16sQ")  # in a pipeline cache's data: a key, and the size of its code


class ShaderModule(DeviceChild):
    def __init__(self, device: Device, info: VkShaderModuleCreateInfo) -> None:
        super().__init__(device)
        self.code = read_bytes(info.pCode, info.codeSize)


def _cache_header() -> bytes:
    identity = properties()
    version = vk.PIPELINE_CACHE_HEADER_VERSION_ONE
    return struct.pack(
        "<4I16s", 32, version, identity["vendorID"], 0, identity["pipelineCacheUUID"]
    )


class PipelineCache(DeviceChild):
    """Object files by key. Entries that are damaged, or from another build, are dropped."""

    def __init__(self, device: Device, data: bytes) -> None:
        super().__init__(device)
        self.entries: dict[bytes, bytes] = {}
        at = len(_cache_header()) if data.startswith(_cache_header()) else len(data)
        while at + _ENTRY.size <= len(data):
            key, size = _ENTRY.unpack_from(data, at)
            at += _ENTRY.size + size
            if code := cache.unseal(key, data[at - size : at]):
                self.entries[key] = code

    def pieces(self) -> list[bytes]:
        sealed = {key: cache.seal(key, code) for key, code in dict(self.entries).items()}
        return [
            _cache_header(),
            *(_ENTRY.pack(key, len(each)) + each for key, each in sealed.items()),
        ]


class Shader:
    """Loaded code, which pipelines with the same stage share."""

    def __init__(self, object_code: bytes) -> None:
        self.object_code = object_code
        self.code: Code = library.load(object_code)
        self.entry = self.code.functions[ENTRY]
        self.traits: int = ctypes.CFUNCTYPE(ctypes.c_uint64)(self.code.functions[TRAITS])()

    def want(self) -> None:
        """Says that `entry` will soon be read."""


_loaded: "weakref.WeakValueDictionary[bytes, Shader]" = weakref.WeakValueDictionary()


class Request:
    """A stage to compile, with all that it needs copied out of the application's structs."""

    def __init__(
        self,
        device: Device,
        stage: VkPipelineShaderStageCreateInfo,
        layout: PipelineLayout,
        pipeline: Chained | None = None,
    ) -> None:
        self.module = optional(ShaderModule, stage.module)
        if self.module:
            self.code = self.module.code
        else:
            inline = required_extension(stage, VkShaderModuleCreateInfo)
            self.code = read_bytes(inline.pCode, inline.codeSize)
        if stage.stage not in _MODELS:
            raise VulkanError(
                vk.ERROR_FEATURE_NOT_PRESENT, f"shader stage {stage.stage:#x} is not supported"
            )
        model, entry_point, constants = _MODELS[stage.stage], text(stage.pName), []
        if given := stage.pSpecializationInfo:
            data = read_bytes(given.pData, given.dataSize)
            for each in items(given.pMapEntries, given.mapEntryCount):
                constants.append((each.constantID, data[each.offset : each.offset + each.size]))
        bounds = NO_BOUNDS
        if device.features & {"robustBufferAccess", "nullDescriptor"}:
            bounds = EXACT_BOUNDS if "robustBufferAccess2" in device.features else ROUGH_BOUNDS
        self.digest = blake2b(self.code, digest_size=16).digest()
        label = (
            f'"{self.module.name}"' if self.module and self.module.name else self.digest[:4].hex()
        )
        name = f"{model} shader {label} ({entry_point})"
        self.options = Options(
            model, entry_point, tuple(constants), layout.bindings, bounds, settings().check, name
        )
        self.key = cache.make_key(self.digest, repr(self.options).encode())
        self.device, self.nanoseconds, self.from_cache = device, 0, False

    def compile(self, pipeline_cache: PipelineCache | None, flags: int) -> Shader:
        started, key = time.monotonic_ns(), self.key
        shader, code = _loaded.get(key), pipeline_cache.entries.get(key) if pipeline_cache else None
        self.from_cache = code is not None
        try:
            if shader is None:
                shader = _loaded[key] = Shader(code or cache.read(key) or self._build(key, flags))
        except (ShaderError, LinkError, SettingError) as error:
            message = f"the {self.options.name} cannot be compiled: {error}"
            raise VulkanError(vk.ERROR_UNKNOWN, message, *filter(None, [self.module])) from None
        if pipeline_cache:
            pipeline_cache.entries[key] = shader.object_code
        self.nanoseconds = time.monotonic_ns() - started
        return shader

    def _build(self, key: bytes, flags: int) -> bytes:
        if flags & vk.PIPELINE_CREATE_FAIL_ON_PIPELINE_COMPILE_REQUIRED_BIT:
            raise VulkanError(vk.PIPELINE_COMPILE_REQUIRED)
        from ...kernels.spirv.compiler import compile_shader

        started = time.monotonic()
        code = compile_shader(self.code, self.options, f"{self.options.model}-{key[:4].hex()}")
        cache.write(key, code)
        elapsed = 1000 * (time.monotonic() - started)
        log(self.device.instance, "info", f"compiled the {self.options.name} in {elapsed:.0f} ms")
        return code


destroys("vkDestroyShaderModule", "vkDestroyPipelineCache")


@entry
def vkCreateShaderModule(device: Device, info: VkShaderModuleCreateInfo) -> ShaderModule:
    return ShaderModule(device, info)


@entry
def vkCreatePipelineCache(device: Device, info: VkPipelineCacheCreateInfo) -> PipelineCache:
    return PipelineCache(device, read_bytes(info.pInitialData, info.initialDataSize))


@entry
def vkMergePipelineCaches(_: Device, target: PipelineCache, sources: list[PipelineCache]) -> None:
    for source in sources:
        target.entries.update(source.entries)


@entry
def vkGetPipelineCacheData(
    _: Device, source: PipelineCache, size: Pointer[int], data: Bytes
) -> int:
    pieces = source.pieces()
    if not data:
        size[0] = sum(map(len, pieces))
        return vk.SUCCESS
    room, size[0] = size[0], 0
    for piece in pieces:
        if size[0] + len(piece) > room:
            return vk.INCOMPLETE
        memory_at(address(data) + size[0], len(piece))[:] = piece
        size[0] += len(piece)
    return vk.SUCCESS
