"""Building and copying acceleration structures, on the device or on the host."""

import struct
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Protocol, Self

import numpy as np

from ...shim import vk
from ...shim._bridge import ffi
from .api import NULL, new, new_array
from .gpu import Buffer, Gpu

ALLOW_UPDATE = vk.BUILD_ACCELERATION_STRUCTURE_ALLOW_UPDATE_BIT_KHR
ALLOW_COMPACTION = vk.BUILD_ACCELERATION_STRUCTURE_ALLOW_COMPACTION_BIT_KHR
FAST_TRACE = vk.BUILD_ACCELERATION_STRUCTURE_PREFER_FAST_TRACE_BIT_KHR
FAST_BUILD = vk.BUILD_ACCELERATION_STRUCTURE_PREFER_FAST_BUILD_BIT_KHR
TOP_LEVEL, BOTTOM_LEVEL, GENERIC = range(3)
CLONE, COMPACT, SERIALIZE, DESERIALIZE = range(4)
SIZE = vk.QUERY_TYPE_ACCELERATION_STRUCTURE_SIZE_KHR
COMPACTED_SIZE = vk.QUERY_TYPE_ACCELERATION_STRUCTURE_COMPACTED_SIZE_KHR
SERIALIZATION_SIZE = vk.QUERY_TYPE_ACCELERATION_STRUCTURE_SERIALIZATION_SIZE_KHR
POINTER_COUNT = vk.QUERY_TYPE_ACCELERATION_STRUCTURE_SERIALIZATION_BOTTOM_LEVEL_POINTERS_KHR

INDEX_TYPES = {1: vk.INDEX_TYPE_UINT8, 2: vk.INDEX_TYPE_UINT16, 4: vk.INDEX_TYPE_UINT32}
_HANDLES = 56  # where they start in a blob
_IN_BLOCKS, _BLOCK_SIZE = 0xFFFF_FFFF << 32, 16
INSTANCE = np.dtype([("transform", "f4", (3, 4)), ("words", "u4", 2), ("reference", "u8")])


class Link(Protocol):
    def describe(self, build: "Build") -> Any:
        """A struct for the pNext of a mesh."""


@dataclass
class Triangles:
    vertices: Any  # one row for each vertex
    indices: Any = None  # one row for each triangle
    opaque: bool = True
    transform: Any = None
    format: int = vk.FORMAT_R32G32B32_SFLOAT
    opacity: Link | None = None  # from a micromap

    def describe(self, build: "Build") -> tuple[int, dict[str, Any]]:
        mesh = {
            "vertexFormat": self.format,
            "vertexData": build.upload(self.vertices),
            "vertexStride": self.vertices.itemsize * self.vertices.shape[1],
            "maxVertex": max(len(self.vertices) - 1, 0),
            "indexType": vk.INDEX_TYPE_NONE_KHR,
        }
        if self.indices is not None:
            mesh |= {
                "indexType": INDEX_TYPES[self.indices.itemsize],
                "indexData": build.upload(self.indices),
            }
        if self.transform is not None:
            mesh["transformData"] = build.upload(np.asarray(self.transform, "f4"))
        if self.opacity:
            mesh["pNext"] = self.opacity.describe(build)
        count = len(self.vertices) // 3 if self.indices is None else len(self.indices)
        return count, {"geometry": {"triangles": mesh}, "flags": int(self.opaque)}


@dataclass
class Boxes:
    corners: Any  # rows of six: the low corner, then the high one
    opaque: bool = True

    def describe(self, build: "Build") -> tuple[int, dict[str, Any]]:
        boxes = {"data": build.upload(np.asarray(self.corners, "f4")), "stride": 24}
        kind = vk.GEOMETRY_TYPE_AABBS_KHR
        return len(self.corners), {
            "geometryType": kind,
            "geometry": {"aabbs": boxes},
            "flags": int(self.opaque),
        }


@dataclass
class Spheres:
    """Needs VK_NV_ray_tracing_linear_swept_spheres."""

    centers: Any  # rows of three, in float32
    radii: Any  # in float32 or float16
    indices: Any = None
    opaque: bool = True

    def members(self, build: "Build") -> dict[str, Any]:
        is_half = self.radii.itemsize == 2
        members = {
            "vertexFormat": vk.FORMAT_R32G32B32_SFLOAT,
            "vertexData": build.upload(self.centers),
            "vertexStride": 12,
            "radiusFormat": vk.FORMAT_R16_SFLOAT if is_half else vk.FORMAT_R32_SFLOAT,
            "radiusData": build.upload(self.radii),
            "radiusStride": self.radii.itemsize,
            "indexType": vk.INDEX_TYPE_NONE_KHR,
        }
        if self.indices is not None:
            members |= {
                "indexType": INDEX_TYPES[self.indices.itemsize],
                "indexData": build.upload(self.indices),
                "indexStride": self.indices.itemsize,
            }
        return members

    def describe(self, build: "Build") -> tuple[int, dict[str, Any]]:
        data = new("VkAccelerationStructureGeometrySpheresDataNV", **self.members(build))
        count = len(self.centers if self.indices is None else self.indices)
        kind = vk.GEOMETRY_TYPE_SPHERES_NV
        return count, {"geometryType": kind, "pNext": data, "flags": int(self.opaque)}


@dataclass
class SweptSpheres(Spheres):
    """Indices in rows of two are a list, and single ones are successive."""

    has_caps: bool = True

    def describe(self, build: "Build") -> tuple[int, dict[str, Any]]:
        data = new(
            "VkAccelerationStructureGeometryLinearSweptSpheresDataNV",
            indexingMode=int(self.indices is not None and self.indices.ndim == 1),
            endCapsMode=int(self.has_caps),
            **self.members(build),
        )
        count = len(self.centers) // 2 if self.indices is None else len(self.indices)
        kind = vk.GEOMETRY_TYPE_LINEAR_SWEPT_SPHERES_NV
        return count, {"geometryType": kind, "pNext": data, "flags": int(self.opaque)}


@dataclass
class Instance:
    bottom: "Structure | None"
    transform: Any = field(default_factory=lambda: np.eye(3, 4))
    custom_index: int = 0
    mask: int = 0xFF
    record_offset: int = 0
    flags: int = 0


@dataclass
class Instances:
    items: Sequence[Instance]
    by_pointer: bool = False

    def describe(self, build: "Build") -> tuple[int, dict[str, Any]]:
        rows = [
            (
                each.transform,
                (each.custom_index | each.mask << 24, each.record_offset | each.flags << 24),
                (each.bottom.handle if build.on_host else each.bottom.address)
                if each.bottom
                else 0,
            )
            for each in self.items
        ]
        data = build.upload(np.array(rows, INSTANCE))
        if self.by_pointer:
            data = build.upload(
                data["deviceAddress"] + INSTANCE.itemsize * np.arange(len(rows), dtype="u8")
            )
        instances = {"data": data, "arrayOfPointers": self.by_pointer}
        return len(rows), {
            "geometryType": vk.GEOMETRY_TYPE_INSTANCES_KHR,
            "geometry": {"instances": instances},
        }


Geometry = Triangles | Boxes | Spheres | Instances


def execute(gpu: Gpu, name: str, on_host: bool, *arguments: Any) -> None:
    """Runs a host command, or its vkCmd twin, to its end. The name leaves out a KHR."""
    name += "" if name.endswith("EXT") else "KHR"
    if on_host:
        getattr(gpu.api, f"vk{name}")(gpu.device, 0, *arguments)
    else:
        with gpu.commands() as commands:
            getattr(gpu.api, f"vkCmd{name}")(commands, *arguments)


def pointer_to(buffer: Buffer, on_host: bool) -> dict[str, int]:
    return {"deviceAddress": buffer.host_address if on_host else buffer.address}


class Structure:
    """A structure in a buffer of its own, or at the start of a given one."""

    noun, ending = "AccelerationStructure", "KHR"  # in the names of its commands
    modes: ClassVar[Mapping[int, int]] = {}  # where its commands number them differently
    size_queries: ClassVar[Mapping[int, int]] = {
        CLONE: SIZE,
        COMPACT: COMPACTED_SIZE,
        SERIALIZE: SERIALIZATION_SIZE,
    }

    def __init__(self, gpu: Gpu, size: int, type_: int, buffer: Buffer | None = None) -> None:
        self.gpu, self.size, self.type = gpu, size, type_
        self.buffer = buffer or gpu.buffer(size)
        self.handle, self.address = self.create()

    def create(self) -> tuple[int, int]:
        gpu, members = (
            self.gpu,
            {"buffer": self.buffer.handle, "size": self.size, "type": self.type},
        )
        handle = gpu.create("AccelerationStructureKHR", **members)
        info = new("VkAccelerationStructureDeviceAddressInfoKHR", accelerationStructure=handle)
        return handle, gpu.api.vkGetAccelerationStructureDeviceAddressKHR(gpu.device, info)

    def destroy(self) -> None:
        self.gpu.destroy(self.handle)
        self.buffer.destroy()

    def query(self, kind: int, on_host: bool = False) -> int:
        gpu, handles, result = self.gpu, new_array("uint64_t", [self.handle]), ffi.new("uint64_t *")
        name = f"Write{self.noun}sProperties{self.ending}"
        if on_host:
            getattr(gpu.api, f"vk{name}")(gpu.device, 1, handles, kind, 8, result, 8)
            return int(result[0])
        pool = gpu.create("QueryPool", queryType=kind, queryCount=1)
        with gpu.commands() as commands:
            gpu.api.vkCmdResetQueryPool(commands, pool, 0, 1)
            getattr(gpu.api, f"vkCmd{name}")(commands, 1, handles, kind, pool, 0)
        gpu.api.vkGetQueryPoolResults(gpu.device, pool, 0, 1, 8, result, 8, vk.QUERY_RESULT_64_BIT)
        gpu.destroy(pool)
        return int(result[0])

    def room_for(self, mode: int, on_host: bool) -> int:
        """What the target of a copy needs."""
        kind = self.size_queries.get(mode)
        return self.query(kind, on_host) if kind else self.size

    def _execute(self, name: str, on_host: bool, info: Any) -> None:
        execute(self.gpu, name + self.ending.removesuffix("KHR"), on_host, info)

    def copy_info(self, target: "Structure", mode: int) -> Any:
        name = f"VkCopy{self.noun}Info{self.ending}"
        return new(name, src=self.handle, dst=target.handle, mode=self.modes.get(mode, mode))

    def copy(self, mode: int, on_host: bool = False) -> Self:
        target = type(self)(self.gpu, self.room_for(mode, on_host), self.type)
        self._execute(f"Copy{self.noun}", on_host, self.copy_info(target, mode))
        return target

    def serialize_info(self, blob: Buffer, on_host: bool = False) -> Any:
        name = f"VkCopy{self.noun}ToMemoryInfo{self.ending}"
        return new(
            name,
            src=self.handle,
            dst=pointer_to(blob, on_host),
            mode=self.modes.get(SERIALIZE, SERIALIZE),
        )

    def serialize(self, on_host: bool = False) -> bytes:
        blob = self.gpu.buffer(self.room_for(SERIALIZE, on_host))
        self._execute(f"Copy{self.noun}ToMemory", on_host, self.serialize_info(blob, on_host))
        data = bytes(blob.bytes)
        blob.destroy()
        return data

    def deserialize_info(self, blob: Buffer, on_host: bool = False) -> Any:
        name = f"VkCopyMemoryTo{self.noun}Info{self.ending}"
        return new(
            name,
            src=pointer_to(blob, on_host),
            dst=self.handle,
            mode=self.modes.get(DESERIALIZE, DESERIALIZE),
        )

    def load(self, data: bytes, on_host: bool = False) -> Self:
        blob = self.gpu.buffer(data)
        try:
            self._execute(f"CopyMemoryTo{self.noun}", on_host, self.deserialize_info(blob, on_host))
        finally:
            blob.destroy()
        return self


def size_in(blob: bytes) -> int:
    """The size to create the blob's target with."""
    return int(struct.unpack_from("=Q", blob, 40)[0])


def _handle_list(blob: bytes) -> tuple[int, int]:
    """Where it starts, and its length."""
    total, size, count = struct.unpack_from("=3Q", blob, _HANDLES - 24)
    # Without VK_KHR_opacity_micromap, only Pumice's sizes tell of a block.
    if count == _IN_BLOCKS + 1 or (count, total - size) == (0, 64 + _BLOCK_SIZE):
        return _HANDLES + _BLOCK_SIZE, struct.unpack_from("=Q", blob, _HANDLES + 8)[0]
    return _HANDLES, 0 if count == _IN_BLOCKS else count


def handles_in(blob: bytes) -> list[int]:
    """A top level's addresses of bottom levels, or a bottom level's of micromaps."""
    start, count = _handle_list(blob)
    return list(struct.unpack_from(f"={count}Q", blob, start))


def relocated(blob: bytes, moves: Mapping[int, int]) -> bytes:
    """The blob with each old address replaced by its new one."""
    handles = np.array([each and moves[each] for each in handles_in(blob)], "u8").tobytes()
    start = _handle_list(blob)[0]
    return blob[:start] + handles + blob[start + len(handles) :]


def deserialize(
    gpu: Gpu, blob: bytes, type_: int = BOTTOM_LEVEL, on_host: bool = False
) -> Structure:
    return Structure(gpu, size_in(blob), type_).load(blob, on_host)


class Build:
    """Uploaded geometry and scratch memory, ready to build or update a structure."""

    def __init__(
        self,
        gpu: Gpu,
        geometries: Sequence[Geometry],
        flags: int = FAST_TRACE,
        on_host: bool = False,
    ) -> None:
        self.gpu, self.on_host, self.buffers = gpu, on_host, list[Buffer]()
        described = [geometry.describe(self) for geometry in geometries]
        counts = [count for count, _ in described]
        self.type = (
            TOP_LEVEL if any(isinstance(each, Instances) for each in geometries) else BOTTOM_LEVEL
        )
        self.info = new(
            "VkAccelerationStructureBuildGeometryInfoKHR",
            type=self.type,
            flags=flags,
            pGeometries=[geometry for _, geometry in described] or NULL,
        )
        self.ranges = new_array(
            "VkAccelerationStructureBuildRangeInfoKHR", [{"primitiveCount": n} for n in counts]
        )
        self.range_pointer = new_array("VkAccelerationStructureBuildRangeInfoKHR *", [self.ranges])
        self.sizes = gpu.api.get(
            "vkGetAccelerationStructureBuildSizesKHR",
            "VkAccelerationStructureBuildSizesInfoKHR",
            *(gpu.device, int(not on_host), self.info, new_array("uint32_t", counts)),
        )
        self.buffers.append(
            gpu.buffer(max(self.sizes.buildScratchSize, self.sizes.updateScratchSize))
        )
        self.info.scratchData.deviceAddress = pointer_to(self.buffers[-1], on_host)["deviceAddress"]

    def upload(self, array: Any) -> dict[str, int]:
        if not array.size:
            return {"deviceAddress": 0}
        self.buffers.append(self.gpu.buffer(array))
        return pointer_to(self.buffers[-1], self.on_host)

    def aim(self, target: Structure | None = None, source: Structure | None = None) -> Structure:
        """Sets the target, a new one by default. With a `source`, the build is an update."""
        target = target or Structure(self.gpu, self.sizes.accelerationStructureSize, self.type)
        self.info.dstAccelerationStructure = target.handle
        self.info.mode, self.info.srcAccelerationStructure = (
            (1, source.handle) if source else (0, 0)
        )
        return target

    def run(self, target: Structure | None = None, source: Structure | None = None) -> Structure:
        target = self.aim(target, source)
        execute(
            self.gpu, "BuildAccelerationStructures", self.on_host, 1, self.info, self.range_pointer
        )
        return target

    def destroy(self) -> None:
        for buffer in self.buffers:
            buffer.destroy()


def build(
    gpu: Gpu,
    geometries: Sequence[Geometry],
    flags: int = FAST_TRACE,
    on_host: bool = False,
    target: Structure | None = None,
    source: Structure | None = None,
) -> Structure:
    """Builds or updates, and then frees the inputs."""
    inputs = Build(gpu, geometries, flags, on_host)
    try:
        return inputs.run(target, source)
    finally:
        inputs.destroy()


def top_level(gpu: Gpu, *bottoms: Structure) -> Structure:
    return build(gpu, [Instances([Instance(bottom) for bottom in bottoms])])
