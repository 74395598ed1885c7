"""Pipeline caches."""

import struct
from collections.abc import Iterator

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
        self.counted: dict[bytes, bytes] = {}  # those whose size the application was last told
        at = len(_cache_header()) if data.startswith(_cache_header()) else len(data)
        while at + _ENTRY.size <= len(data):
            key, size = _ENTRY.unpack_from(data, at)
            at += _ENTRY.size + size
            if code := cache.unseal(key, data[at - size : at]):
                self.entries[key] = code

    def packed(self) -> dict[bytes, bytes]:
        """A shader that has not been needed is saved without its code, so saving never waits."""
        entries = list(self.entries.items())
        return {key: each.packed if isinstance(each, Shader) else each for key, each in entries}


def _size_of(packed: dict[bytes, bytes]) -> int:
    """Some engines ask for this after each pipeline, so it seals nothing."""
    headings = len(packed) * (_ENTRY.size + cache.SEAL_SIZE)
    return len(_cache_header()) + headings + sum(map(len, packed.values()))


def _pieces(packed: dict[bytes, bytes]) -> Iterator[bytes]:
    yield _cache_header()
    for key, each in packed.items():
        sealed = cache.seal(key, each)
        yield _ENTRY.pack(key, len(sealed)) + sealed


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
    packed = source.packed()
    if not data:
        source.counted, size[0] = packed, _size_of(packed)
        return vk.SUCCESS
    if source.counted and _size_of(source.counted) <= size[0] < _size_of(packed):
        packed = source.counted  # a spare thread has finished a shader since
    room, size[0] = size[0], 0
    for piece in _pieces(packed):
        if size[0] + len(piece) > room:
            return vk.INCOMPLETE
        memory_at(address(data) + size[0], len(piece))[:] = piece
        size[0] += len(piece)
    return vk.SUCCESS


destroys("vkDestroyPipelineCache")
