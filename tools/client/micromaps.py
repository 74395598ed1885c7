"""Opacity micromaps, in the KHR form and in the EXT form."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...shim import vk
from .api import NULL, new, new_array
from .gpu import Gpu
from .structures import (
    ALLOW_COMPACTION,
    COMPACT,
    DESERIALIZE,
    INDEX_TYPES,
    SERIALIZE,
    Build,
    Structure,
    execute,
    pointer_to,
)

# For a Gpu's `also`.
KHR_MICROMAPS = {
    "VK_KHR_device_address_commands": "DeviceAddressCommandsFeaturesKHR",
    "VK_KHR_opacity_micromap": "OpacityMicromapFeaturesKHR",
}
EXT_MICROMAPS = {"VK_EXT_opacity_micromap": "OpacityMicromapFeaturesEXT"}

TRANSPARENT, OPAQUE, UNKNOWN_TRANSPARENT, UNKNOWN_OPAQUE = range(4)
OPACITY_MICROMAP = vk.ACCELERATION_STRUCTURE_TYPE_OPACITY_MICROMAP_KHR
_TRIANGLE = np.dtype([("offset", "u4"), ("level", "u2"), ("format", "u2")])


def microtriangles_at(level: int, indices: NDArray[np.int64]) -> NDArray[np.float64]:
    """The (u, v) of their three corners. States are given in the order of these indices."""
    corners = np.tile([[0.0, 0.0], [1.0, 0.0], [0.0, 1.0]], (len(indices), 1, 1))
    for digit in reversed(range(level)):
        a, b, c = corners.transpose(1, 0, 2)
        ab, bc, ca = (a + b) / 2, (b + c) / 2, (c + a) / 2
        children = np.array([[a, ab, ca], [ca, bc, ab], [ab, b, bc], [bc, ca, c]])
        corners = children[indices >> 2 * digit & 3, :, np.arange(len(indices))]
    return corners


@cache
def microtriangles(level: int) -> NDArray[np.float64]:
    return microtriangles_at(level, np.arange(4**level))


class States(NamedTuple):
    """Of one triangle."""

    values: Any  # one for each microtriangle
    bits: int = 2  # of each; 1 has no unknown states

    @property
    def level(self) -> int:
        return len(self.values).bit_length() // 2

    def packed(self) -> bytes:
        bits = np.asarray(self.values, "u1")[:, None] >> np.arange(self.bits) & 1
        return np.packbits(bits, bitorder="little").tobytes()


class KhrMicromap(Structure):
    def __init__(self, gpu: Gpu, size: int, type_: int = OPACITY_MICROMAP) -> None:
        super().__init__(gpu, size, type_)

    def create(self) -> tuple[int, int]:
        gpu, place = self.gpu, {"address": self.buffer.address, "size": self.size}
        info = new("VkAccelerationStructureCreateInfo2KHR", addressRange=place, type=self.type)
        handle = gpu.api.get(
            "vkCreateAccelerationStructure2KHR", "uint64_t", gpu.device, info, NULL
        )
        return gpu.adopt("AccelerationStructureKHR", handle), self.buffer.address


class ExtMicromap(Structure):
    noun, ending = "Micromap", "EXT"
    modes = {
        COMPACT: vk.COPY_MICROMAP_MODE_COMPACT_EXT,
        SERIALIZE: vk.COPY_MICROMAP_MODE_SERIALIZE_EXT,
        DESERIALIZE: vk.COPY_MICROMAP_MODE_DESERIALIZE_EXT,
    }
    size_queries = {
        COMPACT: vk.QUERY_TYPE_MICROMAP_COMPACTED_SIZE_EXT,
        SERIALIZE: vk.QUERY_TYPE_MICROMAP_SERIALIZATION_SIZE_EXT,
    }

    def __init__(self, gpu: Gpu, size: int, type_: int = OPACITY_MICROMAP) -> None:
        super().__init__(gpu, size, type_)

    def create(self) -> tuple[int, int]:
        gpu, info = (
            self.gpu,
            new("VkMicromapCreateInfoEXT", buffer=self.buffer.handle, size=self.size),
        )
        handle = gpu.api.get("vkCreateMicromapEXT", "uint64_t", gpu.device, info, NULL)
        return gpu.adopt("MicromapEXT", handle), self.buffer.address


def micromap_type(gpu: Gpu) -> type[KhrMicromap | ExtMicromap]:
    """The form that the device has enabled."""
    return KhrMicromap if "VK_KHR_opacity_micromap" in gpu.extensions else ExtMicromap


class MicromapBuild:
    """Uploaded states, ready to build a micromap that allows compaction."""

    def __init__(self, gpu: Gpu, triangles: Sequence[States], on_host: bool = False) -> None:
        self.gpu, self.on_host, self.is_khr = gpu, on_host, micromap_type(gpu) is KhrMicromap
        parts = [each.packed() for each in triangles]
        offsets = np.cumsum([0, *map(len, parts)])
        rows = [(at, each.level, each.bits) for at, each in zip(offsets, triangles, strict=False)]
        self.data, self.rows = gpu.buffer(b"".join(parts)), gpu.buffer(np.array(rows, _TRIANGLE))
        counts = Counter((each.level, each.bits) for each in triangles)
        usage = {
            "pUsageCounts": [(count, *shape) for shape, count in counts.items()] or NULL,
            "triangleArrayStride": _TRIANGLE.itemsize,
        }
        self.size, scratch = self._describe_khr(usage) if self.is_khr else self._describe_ext(usage)
        self.scratch = gpu.buffer(scratch)
        self.info.scratchData.deviceAddress = pointer_to(self.scratch, on_host)["deviceAddress"]

    def _describe_khr(self, usage: dict[str, Any]) -> tuple[int, int]:
        self.usage = new(
            "VkAccelerationStructureGeometryMicromapDataKHR",
            data=self.data.address,
            triangleArray=self.rows.address,
            **usage,
        )
        self.info = new(
            "VkAccelerationStructureBuildGeometryInfoKHR",
            type=OPACITY_MICROMAP,
            flags=ALLOW_COMPACTION,
            pGeometries=[{"pNext": self.usage, "geometryType": vk.GEOMETRY_TYPE_MICROMAP_KHR}],
        )
        sizes = self.gpu.api.get(
            "vkGetAccelerationStructureBuildSizesKHR",
            "VkAccelerationStructureBuildSizesInfoKHR",
            *(self.gpu.device, 1, self.info, NULL),
        )
        return sizes.accelerationStructureSize, sizes.buildScratchSize

    def _describe_ext(self, usage: dict[str, Any]) -> tuple[int, int]:
        self.info = self.usage = new(
            "VkMicromapBuildInfoEXT",
            flags=vk.BUILD_MICROMAP_ALLOW_COMPACTION_BIT_EXT,
            data=pointer_to(self.data, self.on_host),
            triangleArray=pointer_to(self.rows, self.on_host),
            **usage,
        )
        sizes = self.gpu.api.get(
            "vkGetMicromapBuildSizesEXT",
            "VkMicromapBuildSizesInfoEXT",
            *(self.gpu.device, int(not self.on_host), self.info),
        )
        return sizes.micromapSize, sizes.buildScratchSize

    def run(self, target: Structure | None = None) -> Structure:
        target = target or micromap_type(self.gpu)(self.gpu, self.size)
        if self.is_khr:
            self.info.dstAccelerationStructure = target.handle
            ranges = new_array("VkAccelerationStructureBuildRangeInfoKHR *", [NULL])
            execute(self.gpu, "BuildAccelerationStructures", self.on_host, 1, self.info, ranges)
        else:
            self.info.dstMicromap = target.handle
            execute(self.gpu, "BuildMicromapsEXT", self.on_host, 1, self.info)
        return target

    def destroy(self) -> None:
        for buffer in (self.data, self.rows, self.scratch):
            buffer.destroy()


def build_micromap(gpu: Gpu, triangles: Sequence[States], on_host: bool = False) -> Structure:
    """Builds, and then frees the inputs."""
    inputs = MicromapBuild(gpu, triangles, on_host)
    try:
        return inputs.run()
    finally:
        inputs.destroy()


@dataclass
class Opacity:
    """For `Triangles.opacity`. An index of ~state gives a whole triangle that state."""

    micromap: Structure | None
    indices: Any = None  # one for each triangle; without them, the triangles' own
    base: int = 0

    def describe(self, build: Build) -> Any:
        members: dict[str, Any] = {"indexType": vk.INDEX_TYPE_NONE_KHR}
        is_khr = micromap_type(build.gpu) is KhrMicromap
        if self.indices is not None:
            start = build.upload(self.indices)
            members = {
                "indexType": INDEX_TYPES[self.indices.itemsize],
                "indexStride": self.indices.itemsize,
                "indexBuffer": start["deviceAddress"] if is_khr else start,
            }
        return new(
            f"VkAccelerationStructureTrianglesOpacityMicromap{'KHR' if is_khr else 'EXT'}",
            baseTriangle=self.base,
            micromap=self.micromap.handle if self.micromap else 0,
            **members,
        )
