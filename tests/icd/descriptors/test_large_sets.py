"""Binding a set copies none of it."""

import resource

import numpy as np

from pumice.shim import vk
from pumice.tools.client.api import NULL, new
from pumice.tools.client.programs import STORAGE, Bound, Compute
from support.shaders import compute_shader

DYNAMIC = vk.DESCRIPTOR_TYPE_STORAGE_BUFFER_DYNAMIC
BLOCKS = """layout(binding = 0) buffer Call { uint asked, told; } calls[2];
    layout(binding = 1) buffer Many { uint value; } many[];"""


def test_dynamic_buffers_beside_a_large_array_that_is_written_late(bare):
    api, calls = bare.api, bare.buffer(np.arange(4000, dtype="u4"))
    code = compute_shader(
        "calls[nonuniformEXT(i)].told = many[7].value + calls[nonuniformEXT(i)].asked;",
        BLOCKS,
        size=2,
    )
    windows = Bound(DYNAMIC, {"pBufferInfo": [(calls.handle, 0, 8)] * 2}, 2)
    program, commands = Compute(bare, code, [windows, Bound(STORAGE, {}, 100_000)]), bare.begin()
    api.vkCmdBindPipeline(commands, program.bind_point, program.pipeline)
    before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    for at in range(1000):
        api.vkCmdBindDescriptorSets(
            commands,
            program.bind_point,
            program.layout,
            0,
            1,
            [program.set],
            2,
            [16 * at, 16 * at + 8],
        )
        api.vkCmdDispatch(commands, 1, 1, 1)
    assert resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before < 50 << 10
    submit = bare.submission(commands)
    for value in (11, 22):
        late = [(bare.buffer(np.full(1, value, "u4")).handle, 0, 4)]
        write = new(
            "VkWriteDescriptorSet",
            dstSet=program.set,
            dstBinding=1,
            dstArrayElement=7,
            descriptorCount=1,
            descriptorType=STORAGE,
            pBufferInfo=late,
        )
        api.vkUpdateDescriptorSets(bare.device, 1, write, 0, NULL)
        submit()
        assert (calls.read("u4")[1::2] == np.arange(0, 4000, 2) + value).all()
