"""Pipeline binaries. Each is the native code of one shader, which depends on no state."""

import marshal

from ...kernels.jit import cache
from ...kernels.settings import settings
from ...shim import vk
from ...shim.structs import (
    Bytes,
    Pointer,
    VkComputePipelineCreateInfo,
    VkGraphicsPipelineCreateInfo,
    VkPipelineBinaryCreateInfoKHR,
    VkPipelineBinaryDataInfoKHR,
    VkPipelineBinaryHandlesInfoKHR,
    VkPipelineBinaryInfoKHR,
    VkPipelineBinaryKeyKHR,
    VkPipelineCreateInfoKHR,
    VkRayTracingPipelineCreateInfoKHR,
)
from ..devices.device import Device, DeviceChild
from ..runtime.dispatch import destroys, entry, needs_nothing
from ..runtime.errors import Misuse, VulkanError
from ..runtime.objects import required
from ..runtime.structs import address, extension, items, memory_at, read_bytes
from .code import Shader
from .pipeline import Pipeline, requests_of
from .shaders import Request

_STEADY_MARSHAL = 2  # later versions write the same value in different ways


def _global_key() -> bytes:
    """It covers the sources and the CPU, and the settings that change code."""
    return cache.make_key(
        repr((settings().check, settings().races, settings().subgroup_size)).encode()
    )


class PipelineBinaryKHR(DeviceChild):
    def __init__(self, device: Device, key: bytes, content: bytes) -> None:
        super().__init__(device)
        self.key, self.content = key, content


def _of_shader(shader: Shader) -> tuple[bytes, bytes]:
    shader.finish()
    return shader.key, marshal.dumps(
        (shader.options.model, shader.name, shader.packed), _STEADY_MARSHAL
    )


def _contents(info: VkPipelineBinaryCreateInfoKHR) -> list[tuple[bytes, bytes]]:
    if info.pipeline:
        return list(map(_of_shader, required(Pipeline, info.pipeline).own_shaders))
    if not (given := info.pKeysAndDataInfo):
        raise Misuse(
            "VkPipelineBinaryCreateInfoKHR-pipelineBinaryInternalCache-09609",
            "the driver keeps no binaries of its own",
        )
    contents = []
    for index in range(given.binaryCount):
        named, data = given.pPipelineBinaryKeys[index], given.pPipelineBinaryData[index]
        key = bytes(list(named.key)[: named.keySize])
        if not (
            content := cache.unseal(_global_key() + key, read_bytes(data.pData, data.dataSize))
        ):
            message = f"binary {index} is damaged, or is from a driver with another global key"
            raise VulkanError(vk.ERROR_INITIALIZATION_FAILED, message)
        contents.append((key, content))
    return contents


def requests_from(device: Device, given: VkPipelineBinaryInfoKHR) -> list[Request]:
    handles = items(given.pPipelineBinaries, given.binaryCount)
    binaries = [required(PipelineBinaryKHR, handle) for handle in handles]
    return [Request.for_binary(device, each.key, *marshal.loads(each.content)) for each in binaries]


def _give_key(target: VkPipelineBinaryKeyKHR, key: bytes) -> None:
    target.keySize, target.key = (
        len(key),
        list(key.ljust(vk.MAX_PIPELINE_BINARY_KEY_SIZE_KHR, b"\0")),
    )


def _requests(device: Device, info: VkPipelineCreateInfoKHR) -> list[Request]:
    if compute := extension(info, VkComputePipelineCreateInfo):
        return requests_of(device, compute, [compute.stage])
    if drawing := extension(info, VkGraphicsPipelineCreateInfo):
        return requests_of(device, drawing, items(drawing.pStages, drawing.stageCount))
    if rays := extension(info, VkRayTracingPipelineCreateInfoKHR):
        return requests_of(device, rays, items(rays.pStages, rays.stageCount))
    raise Misuse("VkPipelineCreateInfoKHR-pNext-09604", "no pipeline is described")


destroys("vkDestroyPipelineBinaryKHR")
needs_nothing("vkReleaseCapturedPipelineDataKHR")


@entry
def vkGetPipelineKeyKHR(
    device: Device, info: VkPipelineCreateInfoKHR, target: VkPipelineBinaryKeyKHR
) -> None:
    keys = [each.key for each in _requests(device, info)] if info else []
    _give_key(target, cache.make_key(_global_key(), *keys) if info else _global_key())


@entry
def vkCreatePipelineBinariesKHR(
    device: Device, info: VkPipelineBinaryCreateInfoKHR, target: VkPipelineBinaryHandlesInfoKHR
) -> int:
    handles, room = target.pPipelineBinaries, target.pipelineBinaryCount
    if handles:
        handles[0:room] = [0] * room
    contents = _contents(info)
    target.pipelineBinaryCount = min(room, len(contents)) if handles else len(contents)
    for index, each in enumerate(contents[:room] if handles else ()):
        handles[index] = PipelineBinaryKHR(device, *each).handle
    return vk.INCOMPLETE if target.pipelineBinaryCount < len(contents) else vk.SUCCESS


@entry
def vkGetPipelineBinaryDataKHR(
    _: Device,
    info: VkPipelineBinaryDataInfoKHR,
    key: VkPipelineBinaryKeyKHR,
    size: Pointer[int],
    data: Bytes,
) -> int:
    binary = required(PipelineBinaryKHR, info.pipelineBinary)
    sealed = cache.seal(_global_key() + binary.key, binary.content)
    room, size[0] = size[0], len(sealed)
    if data and room < len(sealed):
        return vk.ERROR_NOT_ENOUGH_SPACE_KHR
    _give_key(key, binary.key)
    if data:
        memory_at(address(data), len(sealed))[:] = sealed
    return vk.SUCCESS
