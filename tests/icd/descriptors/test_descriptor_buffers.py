"""Descriptors in the application's own memory."""

import numpy as np

from pumice.shim import vk
from pumice.shim._bridge import ffi
from pumice.tools.client.api import new
from pumice.tools.client.programs import STORAGE, STRUCTURE, Bound, Compute
from pumice.tools.client.structures import Triangles, build, top_level
from support.images import Picture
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
