"""Memory that others watch or change while a shader runs."""

import time

import pytest

from pumice.tools.client.api import new
from pumice.tools.client.programs import Compute
from support.shaders import compute_shader

MODEL = "#extension GL_KHR_memory_scope_semantics : require\n#pragma use_vulkan_memory_model\n"
BLOCKS = {
    "block": "layout(binding = 0) coherent buffer B { uint asked, told[8]; } it;",
    "members": "layout(binding = 0) buffer B { volatile uint asked, told[8]; } it;",
    "reference": "layout(buffer_reference) coherent buffer B { uint asked, told[8]; }; layout(push_constant) uniform P { B it; };",
}


@pytest.mark.parametrize("model", ["", MODEL], ids=["GLSL450", "Vulkan"])
@pytest.mark.parametrize("block", BLOCKS)
@pytest.mark.parametrize("index", ["0", "i * 3 % 8"])
def test_a_shader_polls_a_word_that_the_host_sets(bare, model, block, index):
    body = f"it.asked = 1; while (it.told[{index}] == 0) {{}} it.asked = 2;"
    buffer, commands, fence = bare.buffer(36), bare.begin(), bare.create("Fence")
    program = Compute(bare, compute_shader(body, model + BLOCKS[block], size=8), [buffer])
    program.record(commands, 1, push=buffer.address.to_bytes(8, "little"))
    bare.api.vkEndCommandBuffer(commands)
    bare.api.vkQueueSubmit(bare.queue, 1, new("VkSubmitInfo", pCommandBuffers=[commands]), fence)
    while not buffer.bytes[0]:
        time.sleep(0.001)
    time.sleep(0.01)
    buffer.bytes[4:] = b"\1" * 32
    bare.api.vkWaitForFences(bare.device, 1, [fence], True, 2**63)
    assert buffer.bytes[0] == 2
