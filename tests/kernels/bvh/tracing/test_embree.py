"""Hits agree with Embree ray by ray, before and after each copy."""

import numpy as np
import pytest

from benchmarks import scenes
from benchmarks.tracing import MISS
from pumice.tools.client.structures import (
    ALLOW_COMPACTION,
    CLONE,
    COMPACT,
    FAST_BUILD,
    FAST_TRACE,
    Instance,
    Instances,
    Triangles,
    deserialize,
)
from support.tracing import built, trace

pytest.importorskip("embreex", reason="Embree's wheel is for x86-64 only")
from benchmarks import embree


@pytest.mark.parametrize("name", ["small", "instanced", "thin", "turned"])
@pytest.mark.parametrize("flags", [FAST_TRACE, FAST_BUILD])
def test_hits_agree_with_embree(gpu, name, flags):
    scene = scenes.SCENES[name]()
    transforms = scene.transforms[::13]
    rays = np.concatenate([scenes.camera_rays(61), scenes.random_rays(32)])
    expected = (
        embree.Scene(robust=True)
        .add_instances(embree.Scene(robust=True).add_mesh(*scene[:2]).commit(), transforms)
        .commit()
        .trace(rays)
    )
    bottom = built(gpu, Triangles(*scene[:2]), flags=flags | ALLOW_COMPACTION)
    steps = (
        lambda each: each,
        lambda each: each.copy(CLONE),
        lambda each: each.copy(COMPACT),
        lambda each: deserialize(gpu, each.serialize(), each.type),
    )
    for step in steps:
        bottom = step(bottom)
        top = step(
            built(
                gpu,
                Instances([Instance(bottom, each) for each in transforms]),
                flags=flags | ALLOW_COMPACTION,
            )
        )
        hits = trace(top, rays)
        same = hits["primitive"] == expected["primitive"]
        # Rounding may decide otherwise for a ray that all but touches an edge.
        at_edge = np.minimum.reduce([hits["u"], hits["v"], 1 - hits["u"] - hits["v"]]) < 0.01
        assert (~same).sum() < len(rays) / 2000
        assert (~same & ~at_edge).sum() <= 2
        found = same & (hits["primitive"] != MISS)
        assert found.sum() > 1000
        assert (hits["instance"][found] == expected["instance"][found]).all()
        np.testing.assert_allclose(hits["t"][found], expected["t"][found], rtol=1e-3, atol=1e-4)
