"""Stippled and smooth lines."""

import numpy as np
import pytest

from pumice.tools.client.api import new
from support.drawing import ADDING, draw, in_pixels

RECTANGULAR, BRESENHAM, SMOOTH = 1, 2, 3
PATTERN = 0b0001_0110_1110_1111


def lines(mode, width=1, **stipple):
    state = new("VkPipelineRasterizationLineStateCreateInfo", lineRasterizationMode=mode, **stipple)
    return {"pNext": state, "lineWidth": width}


def stippled(mode, factor):
    return lines(mode, stippledLineEnable=1, lineStippleFactor=factor, lineStipplePattern=PATTERN)


@pytest.mark.parametrize("mode", [RECTANGULAR, BRESENHAM])
@pytest.mark.parametrize(("topology", "restart"), [(1, 37), (2, 0)], ids=["list", "strip"])
def test_the_pattern_goes_on_along_a_strip_but_not_a_list(extended, mode, topology, restart):
    points = [(140, 9.5), (103, 9.5), *[(103, 9.5)] * (topology == 1), (20, 9.5)]
    picture, _ = draw(extended, in_pixels(points), topology=topology, raster=stippled(mode, 3))
    counter = np.arange(120)
    counter[37:] -= restart
    assert (picture[9, 139:19:-1, 0] == PATTERN >> counter // 3 % 16 & 1).all()
    assert not picture[[8, 10]].any()


def test_the_pattern_goes_on_from_one_chunk_of_a_long_strip_to_the_next(extended):
    points = [(x / 8, 9.5) for x in range(1121)]
    picture, _ = draw(extended, in_pixels(points), topology=2, raster=stippled(RECTANGULAR, 1))
    assert (picture[9, :140, 0] == PATTERN >> np.arange(140) % 16 & 1).all()


@pytest.mark.parametrize("width", [1, 4])
def test_a_smooth_line_leaves_its_area_in_alpha(extended, width):
    blend = ADDING | {"srcAlphaBlendFactor": 1, "dstAlphaBlendFactor": 1}
    rows = in_pixels([(20.3, 10.1), (100.3, 60.1)])
    alpha = draw(extended, rows, topology=1, raster=lines(SMOOTH, width), blend=blend)[0][..., 3]
    assert alpha.sum() == pytest.approx(width * np.hypot(80, 50), rel=0.01)
    assert ((alpha > 0.1) & (alpha < 0.9)).sum() > 100 and alpha.max() <= 1
