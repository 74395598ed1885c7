"""A row of triangles with micromaps, and the states that rays find on them."""

from functools import cache

import numpy as np

from benchmarks.tracing import MISS, make_rays
from pumice.shim import vk
from pumice.tools.client.gpu import Gpu
from pumice.tools.client.micromaps import (
    EXT_MICROMAPS,
    KHR_MICROMAPS,
    OPAQUE,
    TRANSPARENT,
    UNKNOWN_OPAQUE,
    States,
    microtriangles,
)
from pumice.tools.client.structures import Triangles

from .tracing import IGNORE, trace

FORMS = {"KHR": KHR_MICROMAPS, "EXT": EXT_MICROMAPS}
# A bottom level with this flag keeps what is transparent.
MAY_DISABLE = vk.BUILD_ACCELERATION_STRUCTURE_ALLOW_DISABLE_OPACITY_MICROMAPS_BIT_KHR
LEVEL = 4  # of the rays
UNKNOWN = UNKNOWN_OPAQUE  # rays cannot tell the two unknown states apart


def open_gpu(form):
    return Gpu(also=FORMS[form])


@cache
def assorted(seed=0):
    """Each level in each format, and then some that compaction shrinks."""
    random = np.random.default_rng(seed)
    shapes = [(4**level, bits) for level in range(LEVEL + 1) for bits in (1, 2)]
    return [
        *(States(random.integers(2 * bits, size=count), bits) for count, bits in shapes),
        *(States(np.full(64, state)) for state in range(4)),
        States(np.ones(16, int), 1),
        States(np.array([0, 1, 1, 0])),
        States(random.integers(2, size=256)),
    ]


def row(count, opacity, first=0, opaque=False):
    """Triangle i has the corners (2i, 0), (2i + 1, 0) and (2i, 1), so x - 2i is u and y is v."""
    starts = np.arange(first, first + count)[:, None, None] * [2, 0, 0]
    corners = starts + np.array([[0, 0, 0], [1, 0, 0], [0, 1, 0]])
    return Triangles(corners.reshape(-1, 3).astype("f4"), opaque=opaque, opacity=opacity)


def probes(count, level=LEVEL):
    """A ray for each microtriangle of each triangle."""
    points = microtriangles(level).mean(1) + np.arange(count)[:, None, None] * [2, 0]
    return make_rays(np.pad(points.reshape(-1, 2), ((0, 0), (0, 1)), constant_values=1), [0, 0, -1])


def states_seen(scene, count, flags=0, level=LEVEL):
    hits = trace(scene, probes(count, level), flags=flags, response=IGNORE)
    is_hit, is_offered = hits["primitive"] != MISS, hits["candidates"] > 0
    assert not (is_hit & is_offered).any() and hits["candidates"].max() <= 1
    return np.select([is_hit, is_offered], [OPAQUE, UNKNOWN], TRANSPARENT).reshape(count, -1)


def expanded(triangles, level=LEVEL):
    """The state of each microtriangle of the rays' level. A number stands for a whole triangle."""
    rows = [each.values if isinstance(each, States) else [each] for each in triangles]
    return np.array([np.repeat(each, 4**level // len(each)) for each in rows])


def assert_states(scene, triangles, flags=0):
    expected = expanded(triangles)
    seen = states_seen(scene, len(triangles), flags)
    np.testing.assert_array_equal(seen, np.where(expected > OPAQUE, UNKNOWN, expected))
