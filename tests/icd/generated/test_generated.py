"""Commands that the device generates."""

import numpy as np
import pytest

from pumice.tools.client.api import VulkanFailure, new
from pumice.tools.client.programs import Compute
from support.drawing import PIXELS, WHOLE, draw, vertices
from support.generated import executing, open_gpu, token
from support.shaders import array_blocks, compute_shader

PUSHED = "layout(push_constant) uniform Pushed { uint number, value, kept; };"
TOKENS = [
    token("EXECUTION_SET", 0, pExecutionSet={}),
    token("PUSH_CONSTANT", 4, pPushConstant={"updateRange": (32, 4, 4)}),
    token("SEQUENCE_INDEX", 0, pPushConstant={"updateRange": (32, 0, 4)}),
    token("DISPATCH", 8),
]


@pytest.fixture
def gpu():
    with open_gpu() as device:
        yield device


def dispatch(gpu, sequences, count):
    """Each is a pipeline's number, a value and three counts of workgroups."""
    results = gpu.buffer(np.zeros(len(sequences), "u4"))
    adding, scaling = (
        Compute(
            gpu,
            compute_shader(
                f"atomicAdd(a[number], value {sign} kept);", array_blocks("uint") + PUSHED, 1
            ),
            [results],
        )
        for sign in "+*"
    )
    initial = {"pPipelineInfo": {"initialPipeline": adding.pipeline, "maxPipelineCount": 9}}
    choices = gpu.create("IndirectExecutionSetEXT", info=initial)
    write = new("VkWriteIndirectExecutionSetPipelineEXT", index=5, pipeline=scaling.pipeline)
    gpu.api.vkUpdateIndirectExecutionSetPipelineEXT(gpu.device, choices, 1, write)
    stream, counter = (gpu.buffer(np.array(each, "u4")) for each in (sequences, [count]))
    step = executing(
        gpu, TOKENS, 20, stream, indirectExecutionSet=choices, sequenceCountAddress=counter.address
    )
    with gpu.commands() as commands:
        adding.record(commands, 0, push=np.array([0, 0, 10], "u4").tobytes())
        step(commands)
    return results.read("u4").tolist()


def test_sequences_pick_pipelines_push_constants_and_dispatch(gpu):
    sequences = [(at % 2 * 5, at, at % 3, 2, 1) for at in range(3000)]
    expected = [(at * 10 if at % 2 else at + 10) * (at % 3) * 2 * (at < 2500) for at in range(3000)]
    assert dispatch(gpu, sequences, 2500) == expected


def test_an_empty_entry_of_the_set_is_named(gpu):
    with pytest.raises(VulkanFailure):
        dispatch(gpu, [(3, 0, 1, 1, 1)], 1)
    assert "picks entry 3 of VkIndirectExecutionSetEXT" in gpu.messages[0].text


def test_sequences_bind_their_buffers_and_draw_up_to_the_most(gpu):
    red, indices = (
        gpu.buffer(vertices(WHOLE[:, :2], (1, 0, 0, 1))),
        gpu.buffer(np.array([2, 1, 0], "u2")),
    )
    draws = gpu.buffer(np.tile(np.array([3, 1, 0, 0, 0], "u4"), 5))
    ranges = [(red.address, red.size, 32), (indices.address, 6, 57), (draws.address, 20, 5)]
    tokens = [
        token("VERTEX_BUFFER", 0, pVertexBuffer={}),
        token("INDEX_BUFFER", 16, pIndexBuffer={"mode": 2}),
        token("DRAW_INDEXED_COUNT", 32),
    ]
    stream = gpu.buffer(np.array(ranges * 2, "u8, u4, u4").view("u1"))
    picture, passed = draw(gpu, WHOLE, record=executing(gpu, tokens, 48, stream, maxDrawCount=3))
    assert passed == 6 * PIXELS and (picture == (1, 0, 0, 1)).all()
