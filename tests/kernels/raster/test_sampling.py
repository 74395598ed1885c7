"""Coarse fragments, placed samples, free depths, and lists of draws."""

import numpy as np
import pytest

from pumice.shim import vk
from pumice.tools.client.api import NULL, new, new_array
from pumice.tools.client.gpu import Gpu
from support.drawing import (
    ADDING,
    PIXELS,
    SIZE,
    VERTEX,
    WHOLE,
    draw,
    in_pixels,
    make_pipeline,
    vertices,
)
from support.images import DEPTH, Picture

FRAGMENT_INVOCATIONS = vk.QUERY_PIPELINE_STATISTIC_FRAGMENT_SHADER_INVOCATIONS_BIT
EXTENSIONS = {
    "VK_KHR_fragment_shading_rate": "FragmentShadingRateFeaturesKHR",
    "VK_EXT_sample_locations": "",
    "VK_EXT_depth_range_unrestricted": "",
    "VK_EXT_depth_bias_control": "DepthBiasControlFeaturesEXT",
    "VK_EXT_multi_draw": "MultiDrawFeaturesEXT",
    "VK_EXT_primitive_restart_index": "PrimitiveRestartIndexFeaturesEXT",
    "VK_EXT_multisampled_render_to_single_sampled": "MultisampledRenderToSingleSampledFeaturesEXT",
}
WRITES = {"depthTestEnable": True, "depthWriteEnable": True, "depthCompareOp": vk.COMPARE_OP_LESS}


@pytest.fixture
def gpu():
    with Gpu(also=EXTENSIONS) as device:
        yield device
    assert device.messages == []


def at_rate(size):
    def make(gpu, members):
        rate = new(
            "VkPipelineFragmentShadingRateStateCreateInfoKHR",
            pNext=members["pNext"],
            fragmentSize=size,
        )
        return make_pipeline(gpu, members | {"pNext": rate})

    return make


@pytest.mark.parametrize("size", [(2, 2), (2, 1), (1, 2), (1, 1)])
def test_a_coarse_fragment_is_shaded_once_at_its_centre(gpu, size):
    body = "result = vec4(gl_FragCoord.xy, dFdx(gl_FragCoord.x), dFdy(gl_FragCoord.y));"
    picture, (shaded,) = draw(gpu, WHOLE, body, make=at_rate(size), statistics=FRAGMENT_INVOCATIONS)
    pixels = np.stack(np.meshgrid(*map(np.arange, SIZE)), -1)
    np.testing.assert_array_equal(picture[..., :2], (pixels // size + 0.5) * size)
    assert (picture[..., 2:] == size).all()
    assert shaded == PIXELS // np.prod(size)


def test_coarse_fragments_keep_their_edges_fine(gpu):
    triangle = in_pixels([(3, 5), (140, 20), (31, 67)])
    coarse, fine = (draw(gpu, triangle, make=at_rate(size))[0] for size in ((2, 2), (1, 1)))
    assert fine.any()
    np.testing.assert_array_equal(coarse, fine)


def test_a_shader_that_reads_its_samples_is_shaded_by_pixel(gpu):
    body = "result = vec4(gl_SampleMaskIn[0]);"
    assert draw(gpu, WHOLE, body, make=at_rate((2, 2)), statistics=FRAGMENT_INVOCATIONS)[1] == [
        PIXELS
    ]


def test_samples_lie_where_they_are_put(gpu):
    places = [(0, 0.5), (1 / 16, 0.25), (1 / 8, 0.75), (15 / 16, 0.5)]
    info = {
        "sampleLocationsPerPixel": 4,
        "sampleLocationGridSize": (1, 1),
        "pSampleLocations": places,
    }
    placed = new(
        "VkPipelineSampleLocationsStateCreateInfoEXT",
        sampleLocationsEnable=True,
        sampleLocationsInfo=info,
    )
    strip = in_pixels([(-9, -9), (10.03, -9), (-9, 99), (10.03, 99)])
    picture, _ = draw(gpu, strip, topology=4, samples=4, sampling={"pNext": placed})
    assert picture[30, 9:12, 0].tolist() == [1, 0.25, 0]


def test_float_depths_leave_the_unit_range(gpu):
    depth = Picture(gpu, "D32_SFLOAT_S8_UINT", SIZE, DEPTH)
    rows = np.concatenate(
        [vertices([(-1, -1, z), (3, -1, z), (-1, 3, z)]) for z in (0.5, 0.25, 0.375)]
    )
    draw(gpu, rows, depth=depth, tests=WRITES, viewports=[(0, 0, *SIZE, -8, 0)])
    assert (depth.read("f4", 1) == -6).all()


def test_a_bias_can_count_in_floats(gpu):
    depth = Picture(gpu, "D32_SFLOAT_S8_UINT", SIZE, DEPTH)
    kind = new(
        "VkDepthBiasRepresentationInfoEXT",
        depthBiasRepresentation=vk.DEPTH_BIAS_REPRESENTATION_FLOAT_EXT,
    )
    raster = {"pNext": kind, "depthBiasEnable": True, "depthBiasConstantFactor": 0.125}
    draw(gpu, WHOLE, depth=depth, tests=WRITES, raster=raster)
    assert (depth.read("f4", 1) == 0.625).all()


def test_each_draw_of_a_list_has_its_number(gpu):
    def record(commands):
        gpu.api.vkCmdDrawMultiEXT(
            commands, 3, new_array("VkMultiDrawInfoEXT", [(0, 3), (9, 0)] * 3), 1, 0, 16
        )
        gpu.api.vkCmdDraw(commands, 3, 1, 0, 0)

    vertex = VERTEX.replace("colour = tint", "colour = vec4(1 << 2 * gl_DrawID)")
    picture, _ = draw(gpu, WHOLE, shaders={"vert": vertex}, blend=ADDING, record=record)
    assert (picture[..., 0] == 1 + 4 + 16 + 1).all()


def test_any_index_can_restart_a_strip(gpu):
    def record(commands):
        gpu.api.vkCmdSetPrimitiveRestartIndexEXT(commands, 3)
        gpu.api.vkCmdDrawIndexed(commands, 7, 1, 0, 0, 0)

    indices = np.array([0, 1, 2, 3, 0, 1, 2], "u2")
    rows = np.concatenate([WHOLE, vertices([(0, 0)])])
    assert draw(gpu, rows, topology=4, indices=indices, record=record)[1] == 2 * PIXELS


def test_an_attachment_of_one_sample_is_drawn_with_several(gpu, monkeypatch):
    triangle = in_pixels([(3, 5), (140, 20), (31, 67)])
    resolved, _ = draw(gpu, triangle, samples=4)
    asked = new(
        "VkMultisampledRenderToSingleSampledInfoEXT",
        pNext=NULL,
        multisampledRenderToSingleSampledEnable=True,
        rasterizationSamples=4,
    )
    begin = gpu.api.vkCmdBeginRendering

    def begin_with_samples(commands, info):
        info.pNext = asked
        begin(commands, info)

    monkeypatch.setattr(gpu.api, "vkCmdBeginRendering", begin_with_samples)
    picture, _ = draw(gpu, triangle, sampling={"rasterizationSamples": 4})
    assert {0.25, 0.5, 0.75} < set(np.unique(picture))
    np.testing.assert_array_equal(picture, resolved)
