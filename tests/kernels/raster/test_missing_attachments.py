"""State that still counts when the attachment that it seems to serve is not there."""

import numpy as np
import pytest

from pumice.shim import vk
from pumice.tools.client.api import NULL
from support import drawing
from support.drawing import LESS, PIXELS, SIZE, WHOLE, draw, make_pipeline, vertices

SLOPED = vertices([(-1, -1, 0.25), (3, -1, 0.75), (-1, 3, 0.25)])
STEP = 0.25 / SIZE[0]  # of its depth, from one pixel to the next
NEVER = {"compareOp": vk.COMPARE_OP_NEVER}


@pytest.fixture
def draw_without(bare, monkeypatch):
    """Like `draw`, less the attachments that its first argument names."""
    whole_rendering = drawing._rendering

    def draw_without(missing, *arguments, **options):
        def rendering(*given):
            info = whole_rendering(*given)
            info.colorAttachmentCount = "Color" not in missing
            for name in {"Depth", "Stencil"}.intersection(missing):
                setattr(info, f"p{name}Attachment", NULL)
            return info

        def make(gpu, members):
            members["pNext"].colorAttachmentCount = "Color" not in missing
            for name in {"Depth", "Stencil"}.intersection(missing):
                setattr(members["pNext"], f"{name.lower()}AttachmentFormat", 0)
            return make_pipeline(gpu, members)

        monkeypatch.setattr(drawing, "_rendering", rendering)
        return draw(bare, *arguments, make=make, **options)

    return draw_without


@pytest.mark.parametrize("missing", [["Depth"], ["Depth", "Stencil"]])
@pytest.mark.parametrize("polygon_mode", [vk.POLYGON_MODE_FILL, vk.POLYGON_MODE_LINE])
@pytest.mark.parametrize(("limit", "bias"), [(0, 100 * STEP), (0.125, 0.125)])
def test_the_slope_biases_depth(draw_without, missing, polygon_mode, limit, bias):
    rows = SLOPED * [0.2, 0.2, 1, 1, 1, 1, 1, 1]
    biased = {"depthBiasEnable": True, "depthBiasSlopeFactor": 20, "depthBiasClamp": limit}
    body, shape = "result = vec4(gl_FragCoord.z);", {"polygonMode": polygon_mode}
    plain, moved = (
        draw_without(missing, rows.astype("f4"), body, raster=shape | more)[0]
        for more in ({}, biased)
    )
    assert plain.any()
    np.testing.assert_allclose(moved, np.where(plain, plain + bias, 0), atol=1e-3)


@pytest.mark.parametrize("missing", [["Color"], ["Color", "Depth", "Stencil"]])
@pytest.mark.parametrize(
    ("body", "sampling", "samples"),
    [
        ("", {}, 4),
        ("result.a = 0.5;", {"alphaToCoverageEnable": True}, 2),
        ("", {"pSampleMask": [7]}, 3),
        ("gl_SampleMask[0] = 1;", {}, 1),
        ("discard;", {}, 0),
    ],
)
def test_coverage_is_counted_with_no_colours(draw_without, missing, body, sampling, samples):
    assert draw_without(missing, WHOLE, body, samples=4, sampling=sampling)[1] == samples * PIXELS


@pytest.mark.parametrize(
    ("missing", "tests", "passes"),
    [
        ("Depth", {"stencilTestEnable": True, "front": NEVER, "back": NEVER}, False),
        ("Stencil", {"stencilTestEnable": True, "front": NEVER, "back": NEVER}, True),
        ("Stencil", LESS | {"depthCompareOp": vk.COMPARE_OP_GREATER}, False),
        ("Depth", LESS | {"depthCompareOp": vk.COMPARE_OP_GREATER}, True),
        ("Stencil", {"depthBoundsTestEnable": True, "maxDepthBounds": 0.5}, False),
        ("Depth", {"depthBoundsTestEnable": True, "maxDepthBounds": 0.5}, True),
    ],
)
def test_each_test_needs_only_its_own_attachment(draw_without, missing, tests, passes):
    assert draw_without([missing], WHOLE, tests=tests)[1] == passes * PIXELS


@pytest.mark.parametrize("clamps", [False, True])
def test_depth_is_clipped_unless_it_is_clamped(draw_without, clamps):
    beyond, raster = vertices([(-1, -1, 2), (3, -1, 2), (-1, 3, 2)]), {"depthClampEnable": clamps}
    assert draw_without(["Depth", "Stencil"], beyond, raster=raster)[1] == clamps * PIXELS
