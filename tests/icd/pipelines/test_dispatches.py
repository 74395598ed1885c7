"""A run of dispatches keeps their order, and the state that each was recorded with."""

import struct

import numpy as np

from pumice.shim import vk
from pumice.tools.client.glsl import compile_source
from pumice.tools.client.gpu import Gpu
from pumice.tools.client.programs import Compute
from support.errors import refused

SHADER = """#version 460
layout(constant_id = 0) const uint FACTOR = 1;
layout(binding = 0) buffer Words { uint words[]; };
layout(push_constant) uniform Step { uint amount; };
void main() { words[gl_WorkGroupID.x] = words[gl_WorkGroupID.x] * FACTOR + amount; }
"""


def program(gpu, buffer, factor=1):
    return Compute(gpu, compile_source(SHADER, "comp"), [buffer], {0: factor})


def test_pipelines_sets_and_constants_change_within_a_run(bare):
    buffers = [bare.buffer(bytes(16)) for _ in range(2)]
    choices = [(which, factor) for which in (0, 1) for factor in (3, 5)]
    programs = [program(bare, buffers[which], factor) for which, factor in choices]
    expected, random = np.zeros((2, 4), "u4"), np.random.default_rng(0)
    commands = bare.begin()
    steps = random.integers((4, 5, 100), size=(300, 3)).tolist()
    for choice, groups, amount in steps:
        programs[choice].record(commands, groups, push=struct.pack("=I", amount))
    submit = bare.submission(commands)
    for _ in range(2):
        submit()
        for choice, groups, amount in steps:
            which, factor = choices[choice]
            expected[which, :groups] = expected[which, :groups] * factor + amount
        np.testing.assert_array_equal([each.read("u4") for each in buffers], expected)


def test_an_indirect_dispatch_reads_what_the_one_before_it_wrote(bare):
    counts = bare.buffer(np.ones(8, "u4"))
    with bare.commands() as commands:
        program(bare, counts).bind(commands, struct.pack("=I", 1))
        for _ in range(2):
            bare.api.vkCmdDispatchIndirect(commands, counts.handle, 0)
    assert counts.read("u4").tolist() == [3, 2, 1, 1, 1, 1, 1, 1]


def test_a_dispatch_needs_a_pipeline(bare):
    with refused(bare, "vkCmdDispatch: no pipeline is bound"), bare.commands() as commands:
        bare.api.vkCmdDispatch(commands, 1, 1, 1)


def test_push_constants_past_the_limit(bare):
    layout = program(bare, bare.buffer(4)).layout
    with refused(bare, "8 bytes at 252 pass the limit of 256"), bare.commands() as commands:
        bare.api.vkCmdPushConstants(commands, layout, vk.SHADER_STAGE_ALL, 252, 8, bytes(8))


def test_a_pipeline_may_forgo_protected_access():
    with Gpu(also={"VK_EXT_pipeline_protected_access": "PipelineProtectedAccessFeatures"}) as gpu:
        words, flags = gpu.buffer(bytes(4)), vk.PIPELINE_CREATE_NO_PROTECTED_ACCESS_BIT
        unprotected = Compute(gpu, compile_source(SHADER, "comp"), [words], flags=flags)
        unprotected.run(1, push=struct.pack("=I", 7))
        assert (words.read("u4")[0], gpu.messages) == (7, [])
