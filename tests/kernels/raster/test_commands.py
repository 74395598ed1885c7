"""Lists of draws, dynamic state and shader objects."""

import numpy as np
import pytest

from pumice.shim import vk
from pumice.tools.client.api import NULL, new, new_array
from pumice.tools.client.glsl import compile_source
from pumice.tools.client.programs import Compute
from support.drawing import PIXELS, SIZE, STAGES, WHOLE, draw, make_pipeline, scattered

STATE = {
    "PrimitiveTopology": [3],
    "ViewportWithCount": [1, [(0, 0, *SIZE, 0, 1)]],
    "ScissorWithCount": [1, [((0, 0), SIZE)]],
    "RasterizationSamplesEXT": [1],
    "SampleMaskEXT": [1, [1]],
    "CullMode": [1],
    "ColorBlendEnableEXT": [0, 1, [1]],
    "ColorBlendEquationEXT": [0, 1, [(6, 7, 0, 1, 1, 4)]],
    "ColorWriteMaskEXT": [0, 1, [13]],
}
BLEND = {
    "blendEnable": True,
    "srcColorBlendFactor": 6,
    "dstColorBlendFactor": 7,
    "alphaBlendOp": 4,
    "colorWriteMask": 13,
}


def shader_object(gpu, stage, code, set_layouts=(), kind=vk.SHADER_CODE_TYPE_SPIRV_EXT):
    """Gives the result and the handle."""
    info = new(
        "VkShaderCreateInfoEXT",
        stage=stage,
        codeType=kind,
        codeSize=len(code),
        pCode=code,
        pName="main",
        pSetLayouts=list(set_layouts),
    )
    handles = new_array("uint64_t", [0])
    result = gpu.api.vkCreateShadersEXT(gpu.device, 1, info, NULL, handles)
    return result, handles[0]


def binary_of(gpu, shader):
    size = new_array("size_t", [0])
    gpu.api.vkGetShaderBinaryDataEXT(gpu.device, shader, size, NULL)
    data = new_array("uint8_t", [0] * size[0])
    gpu.api.vkGetShaderBinaryDataEXT(gpu.device, shader, size, data)
    return bytes(data)


def test_shader_objects_draw_as_a_pipeline_does(extended):
    api = extended.api

    def bind(commands, _, code):
        shaders = [
            shader_object(extended, stage, code[stage])[1] if stage in code else 0
            for stage in STAGES.values()
        ]
        api.vkCmdBindShadersEXT(commands, 5, list(STAGES.values()), shaders)
        for name, arguments in STATE.items():
            getattr(api, f"vkCmdSet{name}")(commands, *arguments)
        binding = new("VkVertexInputBindingDescription2EXT", stride=32, divisor=1)
        described = [
            {"location": at, "format": vk.FORMAT_R32G32B32A32_SFLOAT, "offset": 16 * at}
            for at in (0, 1)
        ]
        api.vkCmdSetVertexInputEXT(
            commands, 1, binding, 2, new_array("VkVertexInputAttributeDescription2EXT", described)
        )

    expected, _ = draw(extended, scattered(), blend=BLEND, raster={"cullMode": 1})
    assert expected.any()
    assert (draw(extended, scattered(), bind=bind)[0] == expected).all()


def test_a_compute_shader_object_comes_back_from_its_binary(extended):
    source = "#version 460\nlayout(binding = 0) buffer Out { uint total; };\nvoid main() { atomicAdd(total, 7); }"
    total, stage, kind = (
        extended.buffer(4),
        vk.SHADER_STAGE_COMPUTE_BIT,
        vk.SHADER_CODE_TYPE_BINARY_EXT,
    )
    api, program = extended.api, Compute(extended, compile_source(source, "comp"), [total])
    program.run(1)  # so that the shader is compiled by the time its binary is asked for
    layouts = [program.set_layout]
    binary = binary_of(
        extended, shader_object(extended, stage, compile_source(source, "comp"), layouts)[1]
    )
    damaged = binary[:-1] + bytes([binary[-1] ^ 1])
    assert shader_object(extended, stage, damaged, layouts, kind) == (
        vk.INCOMPATIBLE_SHADER_BINARY_EXT,
        0,
    )
    with extended.commands() as commands:
        api.vkCmdBindShadersEXT(
            commands, 1, [stage], [shader_object(extended, stage, binary, layouts, kind)[1]]
        )
        api.vkCmdBindDescriptorSets(
            commands, program.bind_point, program.layout, 0, 1, [program.set], 0, NULL
        )
        api.vkCmdDispatch(commands, 3, 1, 1)
    assert total.read("u4")[0] == 28


def test_many_draws_keep_their_order_and_their_own_state(bare):
    def record(commands):
        for index in range(1200):  # more than a batch holds
            bare.api.vkCmdSetScissor(commands, 0, 1, [((index % SIZE[0], 0), (1, 2))])
            bare.api.vkCmdDraw(commands, 3, 1, 3 * index, 0)

    rows = np.tile(WHOLE, (1200, 1))
    rows[:, 4] = np.arange(3600) // 3
    picture, passed = draw(bare, rows, dynamic={"SCISSOR": [0, 1, [((0, 0), SIZE)]]}, record=record)
    assert picture[1, :, 0].tolist() == list(range(1050, 1200))
    assert passed == 2400


def test_an_indirect_count_is_read_when_the_draw_runs(bare):
    numbers, count = (
        bare.buffer(np.array([(3, 1, 0, 0), (3, 2, 0, 0), (3, 4, 0, 0)], "u4")),
        bare.buffer(4),
    )

    def record(commands):
        bare.api.vkCmdDrawIndirectCount(commands, numbers.handle, 0, count.handle, 0, 99, 16)
        count.bytes[:4] = np.uint32(2).tobytes()

    assert draw(bare, WHOLE, record=record)[1] == 3 * PIXELS


def test_colour_writes_can_be_switched_off(extended):
    picture, passed = draw(extended, WHOLE, dynamic={"COLOR_WRITE_ENABLE_EXT": [1, [0]]})
    assert passed == PIXELS
    assert not picture.any()


def test_an_attachment_takes_the_location_that_it_is_given(extended):
    def record(commands):
        info = new("VkRenderingAttachmentLocationInfo", pColorAttachmentLocations=[2])
        extended.api.vkCmdSetRenderingAttachmentLocationsKHR(commands, info)
        extended.api.vkCmdDraw(commands, 3, 1, 0, 0)

    picture, _ = draw(
        extended,
        WHOLE,
        "other = vec4(5);",
        declarations="layout(location = 2) out vec4 other;",
        record=record,
    )
    assert (picture == 5).all()


@pytest.mark.parametrize("from_device", [False, True])
def test_each_view_has_its_index_unless_the_devices_is_asked_for(gpu, from_device):
    def make(gpu, members):
        flags = from_device * vk.PIPELINE_CREATE_VIEW_INDEX_FROM_DEVICE_INDEX_BIT
        return make_pipeline(gpu, members | {"flags": flags})

    picture, _ = draw(gpu, WHOLE, "result += gl_ViewIndex;", layers=3, views=0b110, make=make)
    assert [np.unique(layer).tolist() for layer in picture[1:]] == (
        [[1], [1]] if from_device else [[2], [3]]
    )
