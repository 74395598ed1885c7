"""Every kind of input to a build."""

import numpy as np
import pytest

from pumice.shim import vk
from pumice.tools.client.api import new, new_array
from pumice.tools.client.gpu import Gpu
from pumice.tools.client.structures import (
    ALLOW_COMPACTION,
    ALLOW_UPDATE,
    COMPACT,
    FAST_BUILD,
    FAST_TRACE,
    Boxes,
    Build,
    Instance,
    Instances,
    Triangles,
    execute,
)
from support.oracle import assert_hits
from support.scenes import TRIANGLE, downward, mixed_rays, shifted, soup, terrain
from support.tracing import IGNORE, assert_holds, built, primitives, trace

# A format, its components' type and count, and the value that stands for 1.
FORMATS = [
    ("R32G32_SFLOAT", "f4", 2, 1),
    ("R32G32B32A32_SFLOAT", "f4", 4, 1),
    ("R64G64B64_SFLOAT", "f8", 3, 1),
    ("R16G16_SFLOAT", "f2", 2, 1),
    ("R16G16B16A16_SFLOAT", "f2", 4, 1),
    ("R16G16_SNORM", "i2", 2, 32767),
    ("R16G16B16A16_SNORM", "i2", 4, 32767),
    ("R16G16B16A16_UNORM", "u2", 4, 65535),
    ("R8G8B8A8_SNORM", "i1", 4, 127),
    ("R8G8_UNORM", "u1", 2, 255),
]


@pytest.mark.parametrize(("name", "dtype", "count", "one"), FORMATS)
def test_vertex_formats(gpu, name, dtype, count, one):
    stored = (np.random.default_rng(1).uniform(-(dtype[0] != "u"), 1, (30, count)) * one).astype(
        dtype
    )
    exact = np.pad(stored / one, ((0, 0), (0, 1)))[:, :3]
    bottom, rays = built(gpu, Triangles(stored, format=getattr(vk, f"FORMAT_{name}"))), mixed_rays()
    assert_hits(trace(bottom, rays), rays, [(np.eye(3, 4), [Triangles(exact)])])


def test_packed_vertex_format(gpu):
    fields = np.random.default_rng(1).integers(0, 1024, (30, 3))
    stored = (fields << (0, 10, 20)).sum(1, keepdims=True).astype("u4")
    bottom = built(gpu, Triangles(stored, format=vk.FORMAT_A2B10G10R10_UNORM_PACK32))
    assert_holds(bottom, Triangles(fields / 1023))


@pytest.mark.parametrize(
    "flags", [0, FAST_TRACE, FAST_BUILD, 16, FAST_BUILD | ALLOW_UPDATE | ALLOW_COMPACTION]
)
def test_many_geometries_with_each_index_type_and_transforms(gpu, flags, on_host):
    short, moved = terrain(33, 1), soup(300, 2)
    short.indices, moved.transform = short.indices.astype("u2"), shifted(0.1, 0.2, 0.3, 0.8)
    meshes = [
        terrain(20),
        short,
        Triangles(TRIANGLE * 0),
        moved,
        *(soup(3, seed) for seed in range(20)),
    ]
    assert_holds(built(gpu, *meshes, flags=flags, on_host=on_host), *meshes)


@pytest.mark.parametrize("indirect", [False, True])
def test_range_offsets(bare, indirect):
    mesh = terrain(6)
    padded = Triangles(
        np.concatenate([np.ones((5, 3), "f4"), mesh.vertices]),
        mesh.indices,
        transform=[shifted(9), shifted(z=0.1)],
    )
    inputs = Build(bare, [padded])
    target, numbers = inputs.aim(), (50, 12 * 10, 5, 48)
    if indirect:
        place = bare.buffer(np.array(numbers, "u4"))
        arguments = (
            new_array("uint64_t", [place.address]),
            new_array("uint32_t", [16]),
            new_array("uint32_t *", [[72]]),
        )
        execute(bare, "BuildAccelerationStructuresIndirect", False, 1, inputs.info, *arguments)
    else:
        inputs.ranges[0] = numbers
        inputs.run(target)
    assert_holds(target, Triangles(mesh.vertices, mesh.indices[10:60], transform=shifted(z=0.1)))


@pytest.mark.parametrize("by_pointer", [False, True])
def test_instances_with_masks_and_custom_indices(bare, by_pointer, on_host):
    bottom = built(bare, Triangles(TRIANGLE))
    items = [
        Instance(bottom, shifted(z=at), custom_index=0xABC000 + at, mask=1 << at) for at in range(4)
    ]
    top = built(bare, Instances(items, by_pointer), on_host=on_host)
    for mask, instance in ((0xFF, 3), (0b0110, 2), (1, 0)):
        hit = trace(top, downward((0, 0)), mask=mask)[0]
        assert (hit["instance"], hit["custom"], hit["t"]) == (
            instance,
            0xABC000 + instance,
            5 - instance,
        )
    assert primitives(top, downward((0, 0)), mask=0xF0) == [None]


@pytest.mark.parametrize("compacted", [False, True])
def test_boxes_are_candidates_exactly_where_rays_cross_them(gpu, compacted):
    random, rays = np.random.default_rng(2), mixed_rays()
    low = random.uniform(-1, 1, (300, 3)).astype("f4")
    high = low + random.uniform(0.05, 0.3, (300, 3)).astype("f4")
    bottom = built(gpu, Boxes(np.hstack([low, high])), flags=ALLOW_COMPACTION)
    ends = [
        (corner - rays[:, None, :3].astype("f8")) / rays[:, None, 4:7] for corner in (low, high)
    ]
    crossed = np.maximum(np.minimum(*ends).max(-1), 0) <= np.maximum(*ends).min(-1)
    hits = trace(bottom.copy(COMPACT) if compacted else bottom, rays, response=IGNORE)
    assert hits["candidates"].tolist() == crossed.sum(1).tolist()


def test_addresses_are_captured_and_replayed():
    def create(gpu, memory_address=0, structure_address=0):
        replay = new(
            "VkMemoryOpaqueCaptureAddressAllocateInfo", opaqueCaptureAddress=memory_address
        )
        memory = gpu.allocate(4096, vk.MEMORY_ALLOCATE_DEVICE_ADDRESS_CAPTURE_REPLAY_BIT, replay)
        usage = (
            vk.BUFFER_USAGE_ACCELERATION_STRUCTURE_STORAGE_BIT_KHR
            | vk.BUFFER_USAGE_SHADER_DEVICE_ADDRESS_BIT
        )
        buffer = gpu.create(
            "Buffer",
            size=4096,
            usage=usage,
            flags=vk.BUFFER_CREATE_DEVICE_ADDRESS_CAPTURE_REPLAY_BIT,
        )
        gpu.api.vkBindBufferMemory(gpu.device, buffer, memory, 0)
        handle = gpu.create(
            "AccelerationStructureKHR",
            createFlags=1,
            buffer=buffer,
            offset=256,
            size=1024,
            deviceAddress=structure_address,
        )
        return (
            gpu.api.vkGetDeviceMemoryOpaqueCaptureAddress(
                gpu.device, new("VkDeviceMemoryOpaqueCaptureAddressInfo", memory=memory)
            ),
            gpu.api.vkGetAccelerationStructureDeviceAddressKHR(
                gpu.device,
                new("VkAccelerationStructureDeviceAddressInfoKHR", accelerationStructure=handle),
            ),
        )

    with Gpu() as first:
        captured = create(first)
    with Gpu() as second:
        assert create(second) != captured
        assert create(second, *captured) == captured
        # A program that replays only the structure gets a true address, though a new one.
        assert create(second, 0, captured[1])[1] != captured[1]
