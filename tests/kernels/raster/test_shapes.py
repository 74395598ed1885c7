"""How primitives are assembled and turned into fragments."""

import numpy as np
import pytest

from pumice.shim import vk
from pumice.tools.client.api import new
from support.drawing import (
    ADDING,
    PIXELS,
    SIZE,
    VERTEX,
    WHOLE,
    assert_like_lavapipe,
    draw,
    in_pixels,
    scattered,
    vertices,
)

CORNERS = [(10.5, 10.5), (50.5, 10.5), (10.5, 40.5)]


def chained(kind, **members):
    return {"pNext": new(f"VkPipelineRasterization{kind}", **members)}


def lit(picture):
    return {(x, y) for y, x in np.argwhere(picture[..., 3]).tolist()}


def test_a_wide_line_is_a_rectangle(gpu):
    picture, _ = draw(gpu, in_pixels([(20, 30), (60, 30)]), topology=1, raster={"lineWidth": 6})
    assert lit(picture) == {(x, y) for x in range(20, 60) for y in range(27, 33)}


def test_a_wide_line_ends_with_its_viewport(gpu):
    line, viewports = vertices([(-1, 0), (1, 0)]), [(10, 20, 30, 4, 0, 1)]
    assert draw(gpu, line, topology=1, raster={"lineWidth": 9}, viewports=viewports)[1] == 30 * 4


def test_polygons_as_points_and_as_lines(gpu):
    dots, lines = (
        draw(gpu, in_pixels(CORNERS), raster={"polygonMode": mode})[0] for mode in (2, 1)
    )
    assert lit(dots) == {(10, 10), (50, 10), (10, 40)}
    assert lit(lines) >= {(30, 10), (10, 25), (30, 25)}
    assert not lines[12:24, 12:28].any()
    assert not draw(gpu, in_pixels(CORNERS), raster={"polygonMode": 1, "cullMode": 2})[1]


def test_a_bresenham_line_has_one_pixel_in_each_column_but_its_last(extended):
    raster = chained(
        "LineStateCreateInfo", lineRasterizationMode=vk.LINE_RASTERIZATION_MODE_BRESENHAM
    )
    picture, _ = draw(
        extended, in_pixels([(10.5, 10.5), (51.5, 27.5)]), topology=1, raster=raster, samples=4
    )
    assert lit(picture) == {(10 + step, 10 + round(step * 17 / 41)) for step in range(41)}
    assert set(picture[..., 3].flat) == {0, 1}


def test_conservative_rasterization_reaches_every_touched_pixel(extended):
    raster = chained("ConservativeStateCreateInfoEXT", conservativeRasterizationMode=1)
    sliver = in_pixels([(10.1, 20.1), (14.2, 20.1), (10.1, 20.2)])
    assert not draw(extended, sliver)[1]
    assert lit(draw(extended, sliver, raster=raster)[0]) == {(x, 20) for x in range(10, 15)}


def test_depth_is_clipped_apart_from_clamping(extended):
    rows = WHOLE.copy()
    rows[:, 2] = 2
    for clips in (False, True):
        raster = chained("DepthClipStateCreateInfoEXT", depthClipEnable=clips) | {
            "depthClampEnable": clips
        }
        assert draw(extended, rows, raster=raster)[1] == PIXELS * (not clips)


@pytest.mark.parametrize(
    ("last", "expected"), [(0, [(0, 1, 2, 0), (1, 3, 2, 1)]), (1, [(0, 1, 2, 2), (2, 1, 3, 3)])]
)
def test_the_order_of_a_strips_corners(extended, last, expected):
    vertex = VERTEX.replace(
        "void main() {", "layout(location = 1) out float again;\nvoid main() { again = tint.x;"
    )
    fragment = """#version 460
    #extension GL_EXT_fragment_shader_barycentric : enable
    layout(location = 0) pervertexEXT in vec4 corners[];
    layout(location = 1) flat in float provoking;
    layout(location = 0) out vec4 result;
    void main() { result = vec4(corners[0].x, corners[1].x, corners[2].x, provoking); }"""
    rows = vertices([(-1, -1), (1, -1), (-1, 1), (1, 1)], np.arange(4)[:, None])
    raster = chained("ProvokingVertexStateCreateInfoEXT", provokingVertexMode=last)
    picture, _ = draw(
        extended, rows, shaders={"vert": vertex, "frag": fragment}, topology=4, raster=raster
    )
    assert [tuple(picture[at, at]) for at in (0, -1)] == expected


def test_barycentrics_outlive_clipping(extended):
    rows, declarations = scattered(), "#extension GL_EXT_fragment_shader_barycentric : enable"
    rows[:, 4:] = np.tile(np.eye(3, 4), (20, 1))
    picture, passed = draw(
        extended, rows, "result.xyz -= gl_BaryCoordEXT;", declarations=declarations
    )
    assert passed > PIXELS
    assert np.abs(picture).max() < 1e-3


def test_triangles_far_beyond_the_guard_band_share_their_edges(gpu):
    angles = np.linspace(0, 2 * np.pi, 12)[:-1]
    rim = np.stack([np.cos(angles), np.sin(angles)], -1) * np.resize([3, 1e6, 100], 11)[:, None]
    indices = np.array([0, *range(1, 12), 1], "u4")
    picture, _ = draw(gpu, vertices([(0.1, 0.2), *rim]), indices=indices, topology=5, blend=ADDING)
    assert (picture[..., 0] == 1).all()


def test_small_triangles_that_share_lanes_keep_their_own_gradients(gpu, lavapipe):
    random = np.random.default_rng(2)
    corners = np.repeat(random.uniform(0, SIZE, (2000, 2)), 3, 0).round() + np.tile(
        [(0, 0), (3.25, 0), (0, 3.25)], (2000, 1)
    )
    body = "if (colour.a < 0.3) discard; result = vec4(dFdx(colour.rg), dFdy(colour.b), sin(colour.a) * gl_FragCoord.x / 99);"
    assert_like_lavapipe(gpu, lavapipe, in_pixels(corners, random.random((6000, 4))), body=body)


def test_byte_indices_restart_a_strip_that_spans_chunks(extended):
    indices = np.array([0, 1, 2, 255, 0, 255] * 700, "u1")
    _, counts = draw(extended, in_pixels(CORNERS), indices=indices, topology=4, statistics=1 | 2)
    assert counts == [4 * 700, 700]


def test_instances_advance_by_their_divisor(extended):
    def record(commands):
        extended.api.vkCmdDraw(commands, 1, 7, 0, 1)

    divisor = new("VkPipelineVertexInputDivisorStateCreateInfo", pVertexBindingDivisors=[(0, 3)])
    inputs = {"pNext": divisor, "pVertexBindingDescriptions": [(0, 32, 1)]}
    rows = in_pixels([(10.5 + 10 * at, 10.5) for at in range(5)])
    picture, _ = draw(extended, rows, topology=0, inputs=inputs, blend=ADDING, record=record)
    assert picture[10, 10:60:10, 0].tolist() == [0, 3, 3, 1, 0]


def test_a_fragments_lane_follows_its_place_in_its_square(gpu):
    declarations = "#extension GL_KHR_shader_subgroup_ballot : enable"
    body = """uint place = (uint(gl_FragCoord.x) & 1) + 2 * (uint(gl_FragCoord.y) & 1);
        uint square = subgroupBallot(true).x >> (gl_SubgroupInvocationID - place) & 15;
        result = vec4(gl_SubgroupInvocationID % 4 != place, square != 15, 0, 1);"""
    picture, passed = draw(gpu, scattered(), body, declarations=declarations)
    assert passed > PIXELS
    assert not picture[..., :2].any()
