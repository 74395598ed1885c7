"""Pipeline caches."""

import struct

from ...kernels.jit import cache
from ...shim import vk
from ...shim.structs import Bytes, Pointer, VkPipelineCacheCreateInfo
from ..devices.device import Device, DeviceChild
from ..devices.properties import properties
from ..runtime.dispatch import destroys, entry
from ..runtime.structs import address, memory_at, read_bytes
from .code import Shader

_ENTRY = struct.Struct("=16sQ")  # in a pipeline cache's data: a key, and the size of its code


def _cache_header() -> bytes:
    identity = properties()
    version = vk.PIPELINE_CACHE_HEADER_VERSION_ONE
    return struct.pack(
        "<4I16s", 32, version, identity["vendorID"], 0, identity["pipelineCacheUUID"]
    )


class PipelineCache(DeviceChild):
    """Packed shaders by key. Entries that are damaged, or from another build, are dropped."""

    def __init__(self, device: Device, data: bytes) -> None:
        super().__init__(device)
        self.entries: dict[bytes, bytes | Shader] = {}
        self.counted: list[bytes] = []  # the pieces whose size the application was last told
        at = len(_cache_header()) if data.startswith(_cache_header()) else len(data)
        while at + _ENTRY.size <= len(data):
            key, size = _ENTRY.unpack_from(data, at)
            at += _ENTRY.size + size
            if code := cache.unseal(key, data[at - size : at]):
                self.entries[key] = code

    def pieces(self) -> list[bytes]:
        """A shader that has not been needed is saved without its code, so saving never waits."""
        sealed = {
            key: cache.seal(key, each.packed() if isinstance(each, Shader) else each)
            for key, each in dict(self.entries).items()
        }
        return [
            _cache_header(),
            *(_ENTRY.pack(key, len(each)) + each for key, each in sealed.items()),
        ]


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
        source.counted, size[0] = pieces, sum(map(len, pieces))
        return vk.SUCCESS
    if sum(map(len, source.counted)) <= size[0] < sum(map(len, pieces)):
        pieces = source.counted or pieces  # a spare thread has finished a shader since
    room, size[0] = size[0], 0
    for piece in pieces:
        if size[0] + len(piece) > room:
            return vk.INCOMPLETE
        memory_at(address(data) + size[0], len(piece))[:] = piece
        size[0] += len(piece)
    return vk.SUCCESS


destroys("vkDestroyPipelineCache")
