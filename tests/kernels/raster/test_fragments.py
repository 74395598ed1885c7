"""Sample counts, signed depth, exported stencil, interlocks, feedback loops and advanced blending."""

import numpy as np
import pytest

from pumice.kernels.raster.pixels.advanced import NAMES
from pumice.shim import vk
from pumice.tools.client.api import new
from support.drawing import LESS, PIXELS, SIZE, WHOLE, draw, in_pixels, make_pipeline, vertices
from support.images import DEPTH, SAMPLED, Picture

ALONG_X = {2: (12, 4), 4: (6, 14, 2, 10), 8: (9, 7, 13, 5, 3, 1, 11, 15)}  # in sixteenths


@pytest.mark.parametrize("samples", ALONG_X)
def test_samples_lie_at_the_standard_places(gpu, samples):
    """An edge crosses each row of the first column a sixteenth further on."""
    ends = [(x + 1 / 32, y) for y, x in enumerate(np.arange(16) / 16)]
    rows = in_pixels([at for x, y in ends for at in ((x, y), (x, y + 1), (-999, y + 0.5))])
    masks = gpu.buffer(np.zeros(16, "u4"))
    declared = "layout(binding = 0) buffer Masks { uint masks[]; };"
    body = "masks[int(gl_FragCoord.y)] = gl_SampleMaskIn[0];"
    picture, _ = draw(gpu, rows, body, declarations=declared, resources=[masks], samples=samples)
    covered = np.array(ALONG_X[samples]) <= np.arange(16)[:, None]
    assert masks.read("u4").tolist() == (covered << np.arange(samples)).sum(1).tolist()
    assert (picture[:16, 0, 0] == covered.mean(1)).all()


def test_depth_may_run_from_minus_one_to_one(extended):
    def make(gpu, members):
        signed = new("VkPipelineViewportDepthClipControlCreateInfoEXT", negativeOneToOne=1)
        members["pViewportState"]["pNext"] = signed
        return make_pipeline(gpu, members)

    rows = vertices([(-1, -1, -2), (3, -1, 6), (-1, 3, -2)])
    picture, _ = draw(extended, rows, "result.x = gl_FragCoord.z;", make=make)
    z = (np.arange(SIZE[0]) + 0.5) / SIZE[0] * 4 - 2
    inside = np.abs(z) < 0.99
    assert np.allclose(picture[3, inside, 0], z[inside] / 2 + 0.5, atol=1e-3)
    assert not picture[3, np.abs(z) > 1.01].any()


def test_a_shader_sets_the_stencil_reference(extended):
    face = {"compareOp": vk.COMPARE_OP_EQUAL, "compareMask": 255, "reference": 1}
    options = {
        "declarations": "#extension GL_ARB_shader_stencil_export : require",
        "tests": {"stencilTestEnable": 1, "front": face, "back": face},
    }
    picture, _ = draw(
        extended, WHOLE, "gl_FragStencilRefARB = int(gl_FragCoord.x) * 64;", **options
    )
    assert (picture[5, :, 0] == (np.arange(SIZE[0]) % 4 == 0)).all()


def test_an_interlock_keeps_overlapping_fragments_in_order(extended):
    declared = """#extension GL_ARB_fragment_shader_interlock : require
        layout(pixel_interlock_ordered) in;
        layout(binding = 0) coherent buffer Words { uint word; };"""
    body = """uint mixed = gl_PrimitiveID;
        for (int step = 0; step < 4; step++) mixed = mixed * 5 + 1;
        beginInvocationInterlockARB(); word = word * 31 + mixed; endInvocationInterlockARB();"""
    word, expected = extended.buffer(np.zeros(1, "u4")), 0
    rows = np.tile(in_pixels([(3, 3), (4.2, 3), (3, 4.2)]), (500, 1))
    draw(extended, rows, body, declarations=declared, resources=[word])
    for primitive in range(500):
        expected = (expected * 31 + primitive * 625 + 156) % 2**32
    assert word.read("u4") == expected


def test_a_shader_samples_the_depth_that_its_fragment_is_about_to_replace(extended):
    depth = Picture(extended, "D32_SFLOAT", SIZE, DEPTH | SAMPLED)
    flags = vk.PIPELINE_CREATE_DEPTH_STENCIL_ATTACHMENT_FEEDBACK_LOOP_BIT_EXT
    picture, passed = draw(
        extended,
        WHOLE,
        "result.x = texelFetch(depths, ivec2(gl_FragCoord), 0).x;",
        declarations="layout(binding = 0) uniform sampler2D depths;",
        resources=[depth.sampled()],
        depth=depth,
        tests=LESS,
        make=lambda gpu, members: make_pipeline(gpu, members | {"flags": flags}),
    )
    assert passed == PIXELS and (picture[..., 0] == 1).all() and (depth.read("f4", 1) == 0.5).all()


def test_the_advanced_operations_have_the_numbers_of_the_registry():
    numbers = [getattr(vk, f"BLEND_OP_{name}_EXT") for name in NAMES]
    assert numbers == [*range(vk.BLEND_OP_ZERO_EXT, vk.BLEND_OP_BLUE_EXT + 1)]


SOURCE, TARGET = np.array([0.2, 0.5, 0.9]), np.array([0.7, 0.4, 0.1])


@pytest.mark.parametrize(
    ("name", "both"),
    [
        ("MULTIPLY", SOURCE * TARGET),
        ("COLORDODGE", np.minimum(TARGET / (1 - SOURCE), 1)),
        ("OVERLAY", [1 - 2 * 0.8 * 0.3, 2 * 0.5 * 0.4, 2 * 0.9 * 0.1]),
        ("HSL_LUMINOSITY", TARGET + (SOURCE - TARGET) @ (0.3, 0.59, 0.11)),
    ],
)
def test_advanced_blending_weighs_its_formula_by_both_alphas(extended, name, both):
    colours = np.repeat([[*TARGET * 0.5, 0.5], [*SOURCE * 0.75, 0.75]], 3, 0)
    operation = getattr(vk, f"BLEND_OP_{name}_EXT")
    blend = {"blendEnable": 1, "colorBlendOp": operation, "alphaBlendOp": operation}
    picture, _ = draw(extended, vertices(np.tile(WHOLE[:, :2], (2, 1)), colours), blend=blend)
    expected = 0.375 * np.array(both) + 0.375 * SOURCE + 0.125 * TARGET
    assert np.allclose(picture[9, 9], [*expected, 0.875], atol=2e-3)
