"""Memory that is imported from the host, or shared through a file descriptor."""

import os

import numpy as np
import pytest

from pumice.shim import vk
from pumice.tools.client.api import NULL, new
from pumice.tools.client.gpu import Gpu
from pumice.tools.client.programs import Bound, Compute
from pumice.tools.client.structures import Boxes, Triangles, build, deserialize
from support.errors import refused
from support.images import Picture
from support.memory import HOST_POINTER, FencedBuffer, allocate
from support.scenes import TRIANGLE, downward, terrain
from support.shaders import array_blocks, compute_shader
from support.tracing import assert_holds, primitives

OPAQUE_FD = vk.EXTERNAL_MEMORY_HANDLE_TYPE_OPAQUE_FD_BIT


@pytest.fixture
def fenced():
    """A device whose inputs all end at the end of imported memory."""
    with Gpu(also={"VK_EXT_external_memory_host": ""}) as gpu:
        ordinary = gpu.buffer
        gpu.buffer = lambda content: (
            ordinary(content) if isinstance(content, int) else FencedBuffer(gpu, content)
        )
        yield gpu


def test_a_shader_reads_and_writes_host_memory_up_to_its_last_byte(fenced):
    values = np.arange(3072, dtype="f4").reshape(-1, 3)
    source, target = fenced.buffer(values), fenced.buffer(values * 0)
    body = "b[i] = a[i] + a[i * 7 % 1024] + a[min(i * 3, 1023)].z + a[1023];"
    Compute(fenced, compute_shader(body, array_blocks("vec3", "vec3")), [source, target]).run(16)
    at = np.arange(1024)
    right = values + values[at * 7 % 1024] + values[np.minimum(at * 3, 1023), 2:] + values[-1]
    np.testing.assert_array_equal(target.read("f4").reshape(-1, 3), right)


@pytest.mark.parametrize("index_type", ["u2", "u4"])
def test_builds_and_loads_read_nothing_past_their_input(fenced, index_type):
    mesh = terrain(5)
    mesh.indices = mesh.indices.astype(index_type)
    blob = build(fenced, [mesh]).serialize()
    half = Triangles(TRIANGLE[:, :2].astype("f2"), format=vk.FORMAT_R16G16_SFLOAT)
    others = [build(fenced, [each]) for each in (half, Boxes([[-1, -1, -1, 1, 1, 1]]))]
    loaded = deserialize(fenced, blob)
    del fenced.buffer
    assert_holds(loaded, mesh)
    assert [primitives(each, downward((0, 0), (5, 5))) for each in others] == [[0, None]] * 2


def test_a_pointer_to_nothing_is_refused(bare):
    imported = new("VkImportMemoryHostPointerInfoEXT", handleType=HOST_POINTER, pHostPointer=4096)
    with refused(bare, "no memory of 4096 bytes", result=vk.ERROR_INVALID_EXTERNAL_HANDLE):
        bare.allocate(4096, after=imported)


def test_exported_memory_is_shared_and_outlives_its_exporter(whole):
    files = len(os.listdir("/proc/self/fd"))
    first = allocate(whole, 1000, after=new("VkExportMemoryAllocateInfo", handleTypes=OPAQUE_FD))
    info = new("VkMemoryGetFdInfoKHR", memory=first.handle, handleType=OPAQUE_FD)
    with Gpu(also={"VK_KHR_external_memory_fd": ""}) as other:
        file = whole.api.get("vkGetMemoryFdKHR", "int", whole.device, info)
        imported = new("VkImportMemoryFdInfoKHR", handleType=OPAQUE_FD, fd=file)
        with refused(other, "not exported memory", result=vk.ERROR_INVALID_EXTERNAL_HANDLE):
            allocate(other, 1 << 20, after=imported)
        second = allocate(other, 1000, after=imported)
        first.words[-1] = 42
        whole.destroy(first.handle)
        assert second.words[-1] == 42
    assert len(os.listdir("/proc/self/fd")) == files


@pytest.mark.parametrize(("name", "dtype"), [("R8_UINT", "u1"), ("R16_UINT", "u2")])
def test_the_last_texel_of_host_memory_is_fetched_and_copied(fenced, name, dtype):
    values = (np.arange(4096) % 251).astype(dtype)
    format_, source = getattr(vk, f"FORMAT_{name}"), fenced.buffer(values)
    view = fenced.create("BufferView", buffer=source.handle, format=format_, range=vk.WHOLE_SIZE)
    texels = Bound(vk.DESCRIPTOR_TYPE_UNIFORM_TEXEL_BUFFER, {"pTexelBufferView": [view]})
    declarations = array_blocks("uint") + "layout(binding = 1) uniform usamplerBuffer texels;"
    code = compute_shader("a[i] = texelFetch(texels, int(i)).x;", declarations)
    result = fenced.buffer(4 * len(values))
    Compute(fenced, code, [result, texels]).run(len(values) // 64)
    np.testing.assert_array_equal(result.read("u4"), values)
    copied = Picture(fenced, name, (64, 64)).write(values).read(dtype, 1)
    np.testing.assert_array_equal(copied.ravel(), values)


def test_a_buffer_goes_to_a_foreign_queue_and_comes_back():
    also = dict.fromkeys(("VK_EXT_external_memory_host", "VK_EXT_queue_family_foreign"), "")
    with Gpu(also=also) as gpu:
        shared = FencedBuffer(gpu, np.arange(1024, dtype="u4"))
        doubling = Compute(gpu, compute_shader("a[i] *= 2;", array_blocks("uint")), [shared])

        def hand_over(commands, source, target):
            families = {"srcQueueFamilyIndex": source, "dstQueueFamilyIndex": target}
            barrier = new("VkBufferMemoryBarrier", buffer=shared.handle, size=4096, **families)
            every = vk.PIPELINE_STAGE_ALL_COMMANDS_BIT
            gpu.api.vkCmdPipelineBarrier(commands, every, every, 0, 0, NULL, 1, barrier, 0, NULL)

        for _ in range(2):
            shared.bytes[:] = (shared.read("u4") + 1).tobytes()
            with gpu.commands() as commands:
                hand_over(commands, vk.QUEUE_FAMILY_FOREIGN_EXT, 0)
                doubling.record(commands, 16)
                hand_over(commands, 0, vk.QUEUE_FAMILY_FOREIGN_EXT)
        np.testing.assert_array_equal(shared.read("u4"), 4 * np.arange(1024) + 6)
