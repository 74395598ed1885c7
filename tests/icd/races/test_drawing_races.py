"""Draws, attachments and render passes."""

import numpy as np
import pytest

from pumice.shim import vk
from pumice.tools.client.api import NULL, new
from pumice.tools.client.programs import Bound
from support.drawing import SIZE
from support.images import DEPTH, GENERAL, Picture
from support.racing import assert_mended, barrier, fill, masks, races
from support.racing_draws import (
    CLEAR,
    DONT_CARE,
    DRAWN,
    FILLED,
    LOAD,
    OUTPUT,
    Drawing,
    colour,
    rendering,
)


def test_draws_of_one_pass_are_in_order_but_two_passes_are_not(bare):
    picture, draw = colour(bare), Drawing(bare)
    assert races(bare, rendering(picture, draw, draw)) == []
    assert races(bare, rendering(picture, draw, flags=2), rendering(picture, draw, flags=4)) == []
    assert races(bare, *(rendering(picture, draw, area=((x, 0), (10, 10))) for x in (0, 10))) == []
    second = rendering(picture, draw, load=LOAD)
    assert_mended(bare, rendering(picture, draw), DRAWN, f"{OUTPUT}:COLOR_ATTACHMENT_READ", second)


def test_depth_is_stored_late_and_loaded_early(bare):
    clear, access = (
        rendering(Picture(bare, "D32_SFLOAT", SIZE, DEPTH)),
        "DEPTH_STENCIL_ATTACHMENT_WRITE",
    )
    assert_mended(
        bare, clear, f"LATE_FRAGMENT_TESTS:{access}", f"EARLY_FRAGMENT_TESTS:{access}", clear
    )


def test_a_fragment_shader_samples_an_earlier_pass(bare):
    first, declared = colour(bare), "layout(binding = 0) uniform sampler2D image;"
    sample = Drawing(bare, "result = texture(image, vec2(0.5));", declared, [first.sampled()])
    read = "FRAGMENT_SHADER:SHADER_SAMPLED_READ"
    assert_mended(bare, rendering(first), DRAWN, read, rendering(colour(bare), sample))


def test_a_draw_reads_its_arguments_indices_and_vertices(bare):
    draw, indices = Drawing(bare), bare.buffer(np.array([9, 9, 0, 1, 2, 9], "u2"))
    arguments = bare.buffer(np.array([3, 1, 2, 3, 0], "u4"))

    def indirectly(commands):
        draw.bind(commands)
        bare.api.vkCmdBindIndexBuffer(commands, indices.handle, 0, vk.INDEX_TYPE_UINT16)
        bare.api.vkCmdDrawIndexedIndirect(commands, arguments.handle, 0, 1, 20)

    second = rendering(colour(bare), indirectly)
    assert races(bare, fill(draw.vertices, 0, 96), fill(indices, 0, 4), second) == []
    for first, read in (
        (fill(draw.vertices, 188, 4), "VERTEX_ATTRIBUTE_INPUT:VERTEX_ATTRIBUTE_READ"),
        (fill(indices, 8, 4), "INDEX_INPUT:INDEX_READ"),
        (fill(arguments, 16, 4), "DRAW_INDIRECT:INDIRECT_COMMAND_READ"),
    ):
        assert_mended(bare, first, FILLED, read, second)


def test_an_attachment_that_is_not_loaded_holds_poison(bare):
    picture = colour(bare).write(np.zeros((*SIZE, 4), "u1"))
    assert races(bare, rendering(picture, load=DONT_CARE, area=((2, 1), (3, 4)))) == []
    expected = np.zeros(SIZE[::-1], "u4")
    expected[1:5, 2:5] = 0x7FF8_7FF8
    assert (picture.read("u4", 1) == expected).all()


def test_a_barrier_after_the_stores_orders_a_final_layout(bare):
    picture, drawn_to = colour(bare), vk.IMAGE_LAYOUT_COLOR_ATTACHMENT_OPTIMAL
    attachment = {"format": picture.format, "samples": 1, "loadOp": CLEAR, "finalLayout": GENERAL}
    render_pass = bare.create(
        "RenderPass", pAttachments=[attachment], pSubpasses=[{"pColorAttachments": [(0, drawn_to)]}]
    )
    framebuffer = bare.create(
        "Framebuffer",
        renderPass=render_pass,
        pAttachments=[picture.view],
        width=4,
        height=4,
        layers=1,
    )
    begin = new(
        "VkRenderPassBeginInfo",
        renderPass=render_pass,
        framebuffer=framebuffer,
        renderArea=((0, 0), (4, 4)),
        pClearValues=[{}],
    )
    steps = [lambda commands: bare.api.vkCmdBeginRenderPass(commands, begin, 0)]
    steps += [bare.api.vkCmdEndRenderPass]
    declared = "layout(binding = 0) uniform sampler2D image;"
    sample = Drawing(bare, "result = texture(image, vec2(0));", declared, [picture.sampled()])
    between = barrier(bare, DRAWN, "FRAGMENT_SHADER:SHADER_SAMPLED_READ")
    assert races(bare, *steps, between, rendering(colour(bare), sample)) == []
    assert len(races(bare, *steps, rendering(colour(bare), sample))) == 1


def test_clearing_attachments_writes_them(bare):
    picture = colour(bare)
    cleared, box = (
        new("VkClearAttachment", aspectMask=1),
        new("VkClearRect", rect=((0, 0), (2, 2)), layerCount=1),
    )

    def clear(commands):
        bare.api.vkCmdClearAttachments(commands, 1, cleared, 1, box)

    untouched = rendering(picture, clear, load=vk.ATTACHMENT_LOAD_OP_NONE)
    assert "vkCmdClearAttachments writes" in races(bare, rendering(picture), untouched)[0]


@pytest.mark.parametrize("missing", [None, 0, 1, 2])
def test_each_dependency_of_a_render_pass_counts(bare, missing):
    pictures, outside = [colour(bare), colour(bare)], vk.SUBPASS_EXTERNAL
    needed = [
        {"srcSubpass": outside, "dstSubpass": 0} | masks("TRANSFER", DRAWN),
        {"srcSubpass": 0, "dstSubpass": 1} | masks(DRAWN, "FRAGMENT_SHADER:INPUT_ATTACHMENT_READ"),
        {"srcSubpass": 1, "dstSubpass": outside} | masks(DRAWN, "TRANSFER:TRANSFER_READ"),
    ]
    attachment = {
        "format": pictures[0].format,
        "samples": 1,
        "loadOp": CLEAR,
        "finalLayout": GENERAL,
    }
    drawn_to = vk.IMAGE_LAYOUT_COLOR_ATTACHMENT_OPTIMAL
    render_pass = bare.create(
        "RenderPass",
        pAttachments=[attachment] * 2,
        pSubpasses=[
            {"pColorAttachments": [(0, GENERAL)]},
            {"pInputAttachments": [(0, GENERAL)], "pColorAttachments": [(1, drawn_to)]},
        ],
        pDependencies=[each for at, each in enumerate(needed) if at != missing],
    )
    views = [each.view for each in pictures]
    framebuffer = bare.create(
        "Framebuffer",
        renderPass=render_pass,
        pAttachments=views,
        width=SIZE[0],
        height=SIZE[1],
        layers=1,
    )
    declared = "layout(binding = 0, input_attachment_index = 0) uniform subpassInput earlier;"
    bound = [Bound(vk.DESCRIPTOR_TYPE_INPUT_ATTACHMENT, {"pImageInfo": [(0, views[0], GENERAL)]})]
    first = Drawing(bare, pNext=NULL, renderPass=render_pass)
    second = Drawing(
        bare,
        "result = subpassLoad(earlier);",
        declared,
        bound,
        pNext=NULL,
        renderPass=render_pass,
        subpass=1,
    )
    begin = new(
        "VkRenderPassBeginInfo",
        renderPass=render_pass,
        framebuffer=framebuffer,
        renderArea=((0, 0), SIZE),
        pClearValues=[{}, {}],
    )
    api, texel = (
        bare.api,
        new("VkBufferImageCopy", imageSubresource=(1, 0, 0, 1), imageExtent=(1, 1, 1)),
    )

    def download(picture):
        target = bare.buffer(4)
        return lambda commands: api.vkCmdCopyImageToBuffer(
            commands, picture.handle, GENERAL, target.handle, 1, texel
        )

    found = races(
        bare,
        download(pictures[0]),
        lambda commands: api.vkCmdBeginRenderPass(commands, begin, 0),
        first,
        lambda commands: api.vkCmdNextSubpass(commands, 0),
        second,
        api.vkCmdEndRenderPass,
        download(pictures[1]),
    )
    culprits = {
        0: "vkCmdBeginRenderPass changes",
        1: "vkCmdDraw (Fragment",
        2: "vkCmdCopyImageToBuffer reads",
    }
    assert [each.startswith(f"race: {culprits[missing]}") for each in found] == [True] * (
        missing is not None
    )
