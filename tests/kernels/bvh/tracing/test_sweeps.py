"""Spheres and swept spheres."""

import struct
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.tracing import make_rays
from pumice.kernels.bvh.tracing.query import CULL_FRONT, CULL_OPAQUE, SKIP_BOXES, SKIP_TRIANGLES
from pumice.tools.client.api import VulkanFailure
from pumice.tools.client.gpu import Gpu
from pumice.tools.client.structures import (
    ALLOW_COMPACTION,
    ALLOW_UPDATE,
    CLONE,
    COMPACT,
    FAST_BUILD,
    Build,
    Spheres,
    SweptSpheres,
    deserialize,
)
from support.scenes import mixed_rays, soup
from support.spheres import SPHERES, assert_sphere_hits, balls, entries, strands
from support.tracing import IGNORE, built, primitives, trace

SHAPES = {
    "spheres": balls(),
    "indexed spheres": balls(indices=np.arange(59, 0, -2, dtype="u2")),
    "half radii": replace(balls(), radii=balls().radii.astype("f2")),
    **{form: strands(form=form) for form in ("successive", "list", "unindexed")},
    "no caps": strands(has_caps=False),
}


@pytest.fixture
def gpu():
    with Gpu(also=SPHERES) as device:
        yield device


@pytest.mark.parametrize("shape", SHAPES)
def test_hits_agree_with_brute_force_through_every_copy(gpu, shape):
    geometry, rays = SHAPES[shape], mixed_rays()
    rays[:60, :3] = geometry.centers[:60] + 0.001  # from inside
    source = built(gpu, geometry, flags=ALLOW_COMPACTION)
    hits = trace(source, rays)
    assert_sphere_hits(hits, rays, geometry)
    for on_host in (False, True):
        for copy in (source.copy(CLONE, on_host), source.copy(COMPACT, on_host)):
            loaded = deserialize(gpu, copy.serialize(on_host), on_host=on_host)
            assert trace(loaded, rays).tobytes() == hits.tobytes()


@pytest.mark.parametrize("shape", ["spheres", "successive", "no caps"])
def test_each_hit_is_a_candidate_once(gpu, shape):
    geometry, rays = replace(SHAPES[shape], opaque=False), mixed_rays()
    bottom, expected = built(gpu, geometry), np.isfinite(entries(geometry, rays)[0]).sum(1)
    assert trace(bottom, rays, response=IGNORE)["candidates"].tolist() == expected.tolist()
    assert_sphere_hits(trace(bottom, rays), rays, geometry)


@pytest.mark.parametrize("kind", [Spheres, SweptSpheres])
def test_a_grazing_ray_from_afar_tells_one_float_from_the_next(gpu, kind):
    bottom = built(gpu, kind(np.array([(0, 0, 0), (0, 9, 0)], "f4"), np.full(2, 0.01, "f4")))
    y = 4 * (kind is SweptSpheres)
    origins = [(np.nextafter(np.float32(0.01), np.float32(to)), y, 1e4) for to in (0, 1)]
    assert primitives(bottom, make_rays(origins, (0, 0, -1))) == [0, None]


@pytest.mark.parametrize("shape", ["spheres", "successive", "unindexed"])
def test_a_compacted_structure_is_updated(gpu, shape):
    flags, geometry, rays = ALLOW_UPDATE | ALLOW_COMPACTION, SHAPES[shape], mixed_rays()
    bottom = built(gpu, geometry, flags=flags).copy(COMPACT)
    shifts = np.random.default_rng(0).normal(0, 0.1, geometry.centers.shape).astype("f4")
    moved = replace(geometry, centers=geometry.centers + shifts)
    built(gpu, moved, flags=flags, target=bottom, source=bottom)
    assert_sphere_hits(trace(bottom, rays), rays, moved)


def test_large_builds_agree_and_compact_to_under_40_bytes_a_segment(gpu):
    hair, rays = strands(4000), mixed_rays()
    bottoms = [built(gpu, hair, flags=ALLOW_COMPACTION | each) for each in (0, FAST_BUILD)]
    copies = [deserialize(gpu, each.copy(COMPACT).serialize()) for each in bottoms]
    assert len({trace(each, rays).tobytes() for each in bottoms + copies}) == 1
    assert copies[0].size < 40 * len(hair.indices)


def test_ray_flags_and_inactive_primitives(gpu):
    centers = np.array([(0, 0, 2), (0, np.nan, 1), (0, 0, 0)], "f4")
    bottom = built(gpu, Spheres(centers, np.array([np.nan, 0.1, 0.1], "f4")))
    assert struct.unpack_from("=I", bottom.serialize(), 56 + 24) == (1,)
    ray, flags = (
        make_rays((0, 0, 5), (0, 0, -1)),
        (CULL_FRONT, SKIP_BOXES, SKIP_TRIANGLES, CULL_OPAQUE),
    )
    assert [primitives(bottom, ray, flags=each)[0] for each in flags] == [2, 2, None, None]


@pytest.mark.parametrize("indices", [None, np.arange(3, dtype="u4")])
def test_a_range_skips_vertices_and_radii(gpu, indices):
    centers = np.array([(0, 0, 2), (0, 0, 1), (0, 0, 0)], "f4")
    inputs = Build(gpu, [Spheres(centers, np.array([0.1, 0.25, 0.5], "f4"), indices)])
    inputs.ranges[0].primitiveCount, inputs.ranges[0].firstVertex = 1, 1
    inputs.ranges[0].primitiveOffset = 0 if indices is None else 4
    t = trace(inputs.run(), make_rays((0, 0, 5), (0, 0, -1)))["t"]
    assert t.tolist() == [3.75 if indices is None else 4.5]


def test_only_blobs_with_spheres_are_of_version_3(gpu, on_host):
    blobs = [built(gpu, each).serialize(on_host) for each in (soup(9), balls(), strands())]
    assert [struct.unpack_from("=I", blob, 28)[0] for blob in blobs] == [2, 3, 3]


def test_an_index_outside_all_memory_names_its_geometry(gpu):
    with pytest.raises(VulkanFailure):
        built(gpu, balls(), balls(indices=np.array([1, 2**31], "u4")))
    assert "geometry 1's vertices" in gpu.messages[0].text
