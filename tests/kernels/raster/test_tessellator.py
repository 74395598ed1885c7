"""The tessellator's meshes, apart from any draw."""

import numpy as np
import pytest

from pumice.kernels.language import address_of
from pumice.kernels.raster.primitives.tessellator import WHOLE, Mesh, tessellate
from pumice.kernels.raster.state import (
    EQUAL_SPACING,
    EVEN_SPACING,
    ODD_SPACING,
    QUAD_DOMAIN,
    TRIANGLE_DOMAIN,
)


def triangles(domain, spacing, outer, inner):
    mesh, levels = Mesh.new(), np.array([outer] * 4 + [inner] * 2, "f4")
    tessellate(address_of(mesh), domain, spacing, levels.ctypes.data, levels[4:].ctypes.data)
    points = [(mesh.u[each], mesh.v[each]) for each in mesh.corners[: mesh.corner_count]]
    return np.array(points).reshape(-1, 3, 2) / WHOLE


def interior(domain, found):
    far = found.max(2) if domain == QUAD_DOMAIN else found.sum(2)
    return sorted(found[((found.min(2) > 0) & (far < 1)).all(1)].tolist())


@pytest.mark.parametrize("domain", [TRIANGLE_DOMAIN, QUAD_DOMAIN])
@pytest.mark.parametrize("spacing", [EQUAL_SPACING, EVEN_SPACING, ODD_SPACING])
@pytest.mark.parametrize("inner", [1, 1.5, 4.2])
def test_the_domain_is_covered_and_its_interior_ignores_the_outer_levels(domain, spacing, inner):
    plain, divided = (triangles(domain, spacing, outer, inner) for outer in (1, 5.5))
    assert interior(domain, plain) == interior(domain, divided)
    for found in (plain, divided):
        areas = np.linalg.det(found[:, 1:] - found[:, :1]) / 2
        assert areas.min() > -1e-12
        assert areas.sum() == pytest.approx(1 if domain == QUAD_DOMAIN else 0.5)
