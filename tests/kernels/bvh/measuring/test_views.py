"""A view of a structure takes bounded work."""

import numpy as np

from pumice.kernels.bvh.format.layout import Header
from pumice.kernels.bvh.measuring.views import view_of
from pumice.tools.client.structures import Triangles, build
from support.scenes import TRIANGLE, terrain


def test_a_heap_of_equal_triangles_gets_fewer_pixels(gpu):
    heap = build(gpu, [Triangles(np.tile(TRIANGLE, (40_000, 1)))])
    steps = view_of(Header.view(heap.address), 256).steps
    assert max(steps) > 5000
    assert sum(steps) < 200 * 256**2
    assert len(view_of(Header.view(build(gpu, [terrain(30)]).address), 256).steps) == 256**2
