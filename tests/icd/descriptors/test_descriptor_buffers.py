"""Descriptors in the application's own memory."""

from pathlib import Path

import numpy as np
import pytest

from pumice.shim import vk
from pumice.shim._bridge import ffi
from pumice.tools.client.api import new
from pumice.tools.client.programs import STORAGE, STRUCTURE, Bound, Compute
from pumice.tools.client.structures import Triangles, build, top_level
from support.images import Picture
from support.processes import run_python
from support.scenes import TRIANGLE
from support.shaders import array_blocks, compute_shader

TEXELS = vk.DESCRIPTOR_TYPE_UNIFORM_TEXEL_BUFFER
DECLARATIONS = """
layout(binding = 1) uniform samplerBuffer texels;
layout(binding = 2) uniform sampler2D picture;
layout(binding = 3) uniform accelerationStructureEXT scene;
"""
BODY = """
rayQueryEXT query;
rayQueryInitializeEXT(query, scene, 0, 255, vec3(0, 0, 5), 0, vec3(0, 0, -1), 9);
rayQueryProceedEXT(query);
a[0] = vec3(
    texelFetch(texels, 1).x, textureLod(picture, vec2(0), 0).x,
    rayQueryGetIntersectionTEXT(query, true));
"""


def test_each_offset_selects_a_set_of_every_kind_of_descriptor(whole):
    api, device = whole.api, whole.device
    picture = Picture(whole, "R32_SFLOAT", (1, 1)).write(np.array([7], "f4")).sampled()
    scene = top_level(whole, build(whole, [Triangles(TRIANGLE)]))
    numbers, results = whole.buffer(np.arange(8, dtype="f4")), [whole.buffer(12), whole.buffer(12)]
    types = STORAGE, TEXELS, picture.type, STRUCTURE
    code = compute_shader(BODY, array_blocks("vec3") + DECLARATIONS, size=1)
    program = Compute(whole, code, [Bound(each, {}) for each in types])
    size = api.get("vkGetDescriptorSetLayoutSizeEXT", "uint64_t", device, program.set_layout)
    sets = whole.buffer(2 * size)
    for index, result in enumerate(results):
        texels = {"address": numbers.address + 16 * index, "range": 16}
        sources = (
            {"pStorageBuffer": {"address": result.address, "range": 12}},
            {"pUniformTexelBuffer": texels | {"format": vk.FORMAT_R32_SFLOAT}},
            {"pCombinedImageSampler": picture.members["pImageInfo"]},
            {"accelerationStructure": scene.address},
        )
        for binding, (type_, data) in enumerate(zip(types, sources, strict=True)):
            command = "vkGetDescriptorSetLayoutBindingOffsetEXT"
            offset = api.get(command, "uint64_t", device, program.set_layout, binding)
            target = ffi.cast("void *", sets.host_address + index * size + offset)
            info = new("VkDescriptorGetInfoEXT", type=type_, data=data)
            api.vkGetDescriptorEXT(device, info, 16, target)
    with whole.commands() as commands:
        api.vkCmdBindPipeline(commands, program.bind_point, program.pipeline)
        bound = new("VkDescriptorBufferBindingInfoEXT", address=sets.address)
        api.vkCmdBindDescriptorBuffersEXT(commands, 1, bound)
        for offset in (0, size):
            api.vkCmdSetDescriptorBufferOffsetsEXT(
                commands, program.bind_point, program.layout, 0, 1, [0], [offset]
            )
            program.launch(commands, (1, 1, 1))
    assert [each.read("f4").tolist() for each in results] == [[1, 7, 5], [5, 7, 5]]


def descriptor(gpu, type_, size=16, **data):
    target = ffi.new("uint64_t[2]")
    info = new("VkDescriptorGetInfoEXT", type=type_, data=data)
    gpu.api.vkGetDescriptorEXT(gpu.device, info, size, target)
    return [*target]


@pytest.mark.parametrize("type_", [0, 1, 2, 5, 7, STRUCTURE])
def test_the_kernel_and_python_write_the_same_descriptor(type_):
    """Python serves the first call of a process."""
    script = """
        import sys
        sys.path.insert(0, sys.argv[1])
        from pumice.tools.client.gpu import Gpu
        from support.images import Picture
        from test_descriptor_buffers import descriptor

        gpu, type_ = Gpu(also={"VK_EXT_descriptor_buffer": ""}), int(sys.argv[2])
        data = {"pStorageBuffer": {"address": 1 << 40, "range": 3 << 20, "format": 81}}
        if type_ > 10:
            data = {"accelerationStructure": 512}
        if type_ < 4:
            data = {"pSampledImage": Picture(gpu, "R8_UNORM", (1, 1)).sampled().members["pImageInfo"]}
        print(descriptor(gpu, type_, **data) == descriptor(gpu, type_, **data) != [0, 0])
    """
    assert run_python(script, Path(__file__).parent, type_).stdout == "True\n"


def test_null_descriptors_of_all_types_point_at_the_same_zeros(whole):
    (start,) = {descriptor(whole, type_)[0] for type_ in (*range(1, 8), 10, STRUCTURE)}
    assert not any(ffi.buffer(ffi.cast("char *", start), 256)[:])


def test_the_kernel_leaves_mistakes_to_be_explained(whole):
    sampler, image = whole.create("Sampler"), Picture(whole, "R8_UNORM", (1, 1))
    assert all(descriptor(whole, vk.DESCRIPTOR_TYPE_SAMPLER, pSampler=[sampler]))
    whole.destroy(sampler)
    for type_, size, data, words in (
        (vk.DESCRIPTOR_TYPE_SAMPLER, 16, {"pSampler": [sampler]}, "not a live VkSampler"),
        (vk.DESCRIPTOR_TYPE_SAMPLER, 16, {"pSampler": [image.view]}, "not a live VkSampler"),
        (TEXELS, 16, {"pStorageBuffer": {"address": 64, "format": 999}}, "999 is not supported"),
        (STORAGE, 8, {}, "16 bytes, not 8"),
        (vk.DESCRIPTOR_TYPE_STORAGE_BUFFER_DYNAMIC, 16, {}, "cannot lie in a buffer"),
    ):
        assert descriptor(whole, type_, size, **data) == [0, 0]
        assert words in whole.messages.pop().text


def test_texel_buffers_share_all_that_their_descriptors_point_at(whole):
    places = ({"address": 4096 + 4 * at, "range": 4 + 4 * at, "format": 98} for at in range(999))
    words = [descriptor(whole, TEXELS, pUniformTexelBuffer=each) for each in places]
    assert [len(set(each)) for each in zip(*words, strict=True)] == [1, 999]
