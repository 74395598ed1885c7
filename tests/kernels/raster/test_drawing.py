"""Pictures agree with lavapipe's, and with what the specification fixes exactly."""

import numpy as np
import pytest

from pumice.shim import vk
from pumice.tools.client.api import NULL, new
from pumice.tools.client.programs import Bound
from pumice.tools.client.structures import Triangles, top_level
from support.drawing import (
    ADDING,
    LESS,
    PIXELS,
    SIZE,
    WHOLE,
    assert_like_lavapipe,
    draw,
    scattered,
    vertices,
)
from support.images import DEPTH, GENERAL, SAMPLED, Picture
from support.scenes import TRIANGLE, terrain
from support.tracing import built

STENCIL = {
    "passOp": vk.STENCIL_OP_INCREMENT_AND_WRAP,
    "compareOp": vk.COMPARE_OP_GREATER,
    "compareMask": 255,
    "writeMask": 255,
    "reference": 2,
}
CASES = {
    "order": {},
    "depth": {"tests": LESS},
    "culling": {"raster": {"cullMode": vk.CULL_MODE_BACK_BIT}},
    "depth clamp": {"raster": {"depthClampEnable": True}},
    "stencil": {
        "tests": {"stencilTestEnable": True, "front": STENCIL, "back": STENCIL | {"reference": 1}}
    },
    "blending": {
        "blend": {
            "blendEnable": True,
            "srcColorBlendFactor": 6,
            "dstColorBlendFactor": 7,
            "alphaBlendOp": 4,
        }
    },
    "second source": {
        "declarations": "layout(location = 0, index = 1) out vec4 second;",
        "body": "second = colour.abgr;",
        "blend": ADDING | {"srcColorBlendFactor": 15, "dstColorBlendFactor": 18},
    },
    "logic": {"logic": vk.LOGIC_OP_XOR, "texel": "u1", "body": "result = round(colour);"},
    "alpha to one": {"sampling": {"alphaToOneEnable": True}, "samples": 4},
    "write mask": {"blend": {"colorWriteMask": 5}},
    "multisampling": {"samples": 4, "tests": LESS},
    "strip with restarts": {
        "topology": 4,
        "indices": np.array([0, 1, 2, 3, 4, 0xFFFF, 7, 9, 11, 13], "u2"),
        "raster": {"cullMode": 1},
    },
    "fan": {"topology": 5, "indices": np.arange(8, dtype="u4")},
    "dynamic depth and culling": {
        "dynamic": {
            "DEPTH_TEST_ENABLE": [1],
            "DEPTH_WRITE_ENABLE": [1],
            "DEPTH_COMPARE_OP": [1],
            "CULL_MODE": [1],
            "FRONT_FACE": [1],
            "PRIMITIVE_TOPOLOGY": [4],
        }
    },
    "dynamic stencil": {
        "dynamic": {
            "STENCIL_TEST_ENABLE": [1],
            "STENCIL_OP": [3, 0, 6, 0, 4],
            "STENCIL_COMPARE_MASK": [3, 255],
            "STENCIL_WRITE_MASK": [3, 255],
            "STENCIL_REFERENCE": [3, 2],
        }
    },
    "dynamic constants": {
        "blend": ADDING | {"srcColorBlendFactor": 10},
        "dynamic": {"BLEND_CONSTANTS": [[0.1, 0.2, 0.3, 1]]},
    },
    "discard": {"body": "if (colour.r < 0.5) discard;", "tests": LESS},
    "depth output": {"body": "gl_FragDepth = colour.g;", "tests": LESS},
    "built-ins": {
        "body": "result = vec4(gl_FragCoord.xy / 200.0, gl_FragCoord.w * gl_FragCoord.z, gl_FrontFacing);"
    },
}


@pytest.mark.parametrize("options", CASES.values(), ids=CASES)
def test_picture_agrees_with_lavapipe(gpu, lavapipe, options):
    assert_like_lavapipe(gpu, lavapipe, scattered(), **options)


@pytest.mark.parametrize("samples", [1, 4])
def test_a_mesh_covers_each_sample_once(gpu, samples):
    mesh = terrain(90)  # more triangles than one batch holds
    rows = vertices(1.2 * (mesh.vertices[:, :2] + 0.3 * mesh.vertices[:, 2:]))
    picture, passed = draw(gpu, rows, indices=mesh.indices.ravel(), blend=ADDING, samples=samples)
    assert (picture[..., 0] == 1).all()
    assert passed == PIXELS * samples


def test_naming_the_sample_id_is_enough_to_shade_each_sample(gpu):
    runs, declarations = gpu.buffer(4), "layout(binding = 0) buffer Counter { uint runs; };"
    draw(
        gpu,
        WHOLE,
        "gl_SampleID; atomicAdd(runs, 1);",
        declarations=declarations,
        resources=[runs],
        samples=4,
    )
    assert runs.read("u4")[0] == 4 * PIXELS


def test_depth_bounds_and_a_clamped_depth_bias(gpu):
    tests = {"depthBoundsTestEnable": True, "minDepthBounds": 0.5}
    assert [draw(gpu, WHOLE, tests=tests | {"maxDepthBounds": each})[1] for each in (1, 0.9)] == [
        PIXELS,
        0,
    ]
    depth = Picture(gpu, "D32_SFLOAT_S8_UINT", SIZE, DEPTH)
    draw(
        gpu,
        WHOLE,
        tests=LESS,
        depth=depth,
        dynamic={"DEPTH_BIAS_ENABLE": [1], "DEPTH_BIAS": [1e9, 0.25, 0]},
    )
    assert (depth.read("f4", 1) == 0.75).all()


def test_an_imageless_render_pass_clears_and_resolves_depth(bare):
    source, target = (Picture(bare, "D32_SFLOAT", SIZE, DEPTH, samples=each) for each in (4, 1))
    resolve = new(
        "VkSubpassDescriptionDepthStencilResolve",
        depthResolveMode=1,
        pDepthStencilResolveAttachment={"attachment": 1},
    )
    described = [
        {"format": source.format, "samples": samples, "loadOp": load}
        for samples, load in ((4, 1), (1, 2))
    ]
    info = new(
        "VkRenderPassCreateInfo2",
        pAttachments=described,
        pSubpasses=[{"pNext": resolve, "pDepthStencilAttachment": {}}],
    )
    render_pass = bare.adopt(
        "RenderPass", bare.api.get("vkCreateRenderPass2", "uint64_t", bare.device, info, NULL)
    )
    framebuffer = bare.create(
        "Framebuffer",
        flags=1,
        renderPass=render_pass,
        attachmentCount=2,
        width=SIZE[0],
        height=SIZE[1],
        layers=1,
    )
    views = new("VkRenderPassAttachmentBeginInfo", pAttachments=[source.view, target.view])
    begin = new(
        "VkRenderPassBeginInfo",
        pNext=views,
        renderPass=render_pass,
        framebuffer=framebuffer,
        renderArea=((5, 0), (20, 10)),
        pClearValues=[{"depthStencil": (0.25, 0)}],
    )
    with bare.commands() as commands:
        bare.api.vkCmdBeginRenderPass(commands, begin, 0)
        bare.api.vkCmdEndRenderPass(commands)
    depths = target.read("f4", 1)
    assert (depths[:10, 5:25] == 0.25).all()
    assert np.count_nonzero(depths) == 200


def test_the_centroid_lies_inside_the_primitive(gpu):
    rows = vertices([(-0.9, -0.8), (0.8, -0.3), (0.1, 0.9)], np.eye(3, 4))
    body = "result.xy = vec2(any(lessThan(colour, vec4(-1e-5))), any(lessThan(interpolateAtCentroid(colour), vec4(-1e-5))));"
    picture, _ = draw(gpu, rows, body, samples=4)
    assert picture[..., 0].any(), "some pixel centres lie outside"
    assert not picture[..., 1].any()


def test_points_and_lines(gpu):
    centre = (np.array([[20.5, 30.5], [60.5, 30.5]]) / SIZE) * 2 - 1
    picture, passed = draw(gpu, vertices(centre[:1]), "result.xy = gl_PointCoord;", topology=0)
    assert passed == 25
    np.testing.assert_allclose(
        picture[28:33, 18:23, :2],
        np.stack(np.meshgrid(*[np.arange(0.1, 1, 0.2)] * 2), -1),
        atol=0.01,
    )
    picture, passed = draw(gpu, vertices(centre, [(0, 0, 0, 1), (1, 0, 0, 1)]), topology=1)
    assert passed == 40
    np.testing.assert_allclose(picture[30, 20:60, 0], np.arange(40) / 40, atol=0.01)


def test_derivatives_outlive_demotion(gpu):
    body = "if (int(gl_FragCoord.x) % 2 == 0) demote; result.xy = vec2(dFdx(3.0 * gl_FragCoord.x), dFdy(gl_FragCoord.y));"
    picture, _ = draw(gpu, WHOLE, body)
    assert (picture[:, 1::2, :2] == (3, 1)).all()
    assert not picture[:, ::2].any()


@pytest.mark.parametrize(
    ("lookup", "place"),
    [
        ("interpolateAtOffset(colour, vec2(0.25, -0.125))", (0.75, 0.375)),
        ("interpolateAtSample(colour, 2)", (0.125, 0.625)),
    ],
)
def test_interpolating_elsewhere_in_the_pixel(gpu, lookup, place):
    rows = WHOLE.copy()
    rows[:, 4:6] = (rows[:, :2] + 1) / 2 * SIZE  # so the colour is the position in pixels
    picture, _ = draw(gpu, rows, f"result.xy = {lookup}.xy - floor(gl_FragCoord.xy);", samples=4)
    assert np.abs(picture[..., :2] - place).max() < 0.01


@pytest.mark.parametrize(
    ("lookup", "level"), [("texture(image, at)", 2), ("textureClampARB(image, at, 3.0)", 3)]
)
def test_implicit_level_of_detail(gpu, lookup, level):
    texture = Picture(gpu, "R8_UNORM", (8, 8), SAMPLED, levels=4)
    for each in range(4):
        texture.write(np.full(64, 51 * each, "u1"), each)
    declarations = "layout(binding = 0) uniform sampler2D image;"
    picture, _ = draw(
        gpu,
        WHOLE,
        f"vec2 at = gl_FragCoord.xy / 2.0; result = {lookup};",
        declarations=declarations,
        resources=[texture.sampled()],
    )
    np.testing.assert_allclose(picture[..., 0], 0.2 * level, atol=1e-3)


def test_ray_query_in_a_fragment_shader(gpu):
    scene = top_level(gpu, built(gpu, Triangles(TRIANGLE)))
    body = """rayQueryEXT query;
        rayQueryInitializeEXT(query, scene, 0, 255, vec3(gl_FragCoord.xy / vec2(75, 35) - 1.0, 1), 0.0, vec3(0, 0, -1), 9.0);
        while (rayQueryProceedEXT(query)) {}
        if (rayQueryGetIntersectionTypeEXT(query, true) == 0) discard;"""
    traced, _ = draw(
        gpu,
        WHOLE,
        body,
        declarations="layout(binding = 0) uniform accelerationStructureEXT scene;",
        resources=[scene],
    )
    assert (traced != draw(gpu, vertices(TRIANGLE))[0]).mean() < 0.002


def test_a_shader_reads_depth_before_its_own_test_writes_it(bare):
    depth = Picture(bare, "D32_SFLOAT", SIZE, DEPTH)
    bound = Bound(vk.DESCRIPTOR_TYPE_INPUT_ATTACHMENT, {"pImageInfo": [(0, depth.view, GENERAL)]})
    declarations = "layout(binding = 0, input_attachment_index = 0) uniform subpassInput old;"
    picture, _ = draw(
        bare,
        WHOLE,
        "result = subpassLoad(old);",
        declarations=declarations,
        resources=[bound],
        tests=LESS,
        depth=depth,
    )
    assert (picture[..., 0] == 1).all()
    assert (depth.read("f4", 1) == 0.5).all()


@pytest.mark.parametrize("first", [2**26, 2**27 - 1])
def test_vertices_gibibytes_into_their_buffer(bare, first):
    assert (draw(bare, WHOLE, first=first)[0] == 1).all()
