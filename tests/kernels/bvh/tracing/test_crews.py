"""Subgroups that share a thread while their rays walk must not notice one another."""

import numpy as np
import pytest

from benchmarks.tracing import MISS
from pumice.tools.client.glsl import compile_source
from pumice.tools.client.programs import Compute
from pumice.tools.client.ray_pipelines import RayPipeline
from pumice.tools.client.structures import Instance, Instances, top_level
from support.scenes import mixed_rays, shifted, soup, sticks
from support.tracing import built, trace

COUNT = 1 << 16  # so that each task has many subgroups
BINDINGS = """
struct Ray { vec3 origin; float t_min; vec3 direction; float t_max; };
layout(binding = 0) uniform accelerationStructureEXT scene;
layout(binding = 1) readonly buffer Rays { Ray rays[]; };
layout(binding = 2) buffer Results { uint lock; uint total; uint results[]; };
uint nearest(uint index) {
    Ray ray = rays[index % rays.length()];
    rayQueryEXT query;
    rayQueryInitializeEXT(query, scene, 0, 255, ray.origin, ray.t_min, ray.direction, ray.t_max);
    while (rayQueryProceedEXT(query))
        rayQueryConfirmIntersectionEXT(query);
    bool missed = rayQueryGetIntersectionTypeEXT(query, true) == 0;
    return missed ? ~0u : rayQueryGetIntersectionPrimitiveIndexEXT(query, true);
}
"""
HEAD = "#version 460\n#extension GL_EXT_ray_query : require\n"
CHAINS = """
uint kept[SIZE];
for (uint turn = 0; turn < SIZE; turn += SIZE / 4)
    kept[turn] = index + turn;
uint sum = 0;
for (uint turn = 0; turn < index % 5; turn++)
    sum += nearest(kept[turn % 4 * (SIZE / 4)] - turn % 4 * (SIZE / 4) + turn);
results[index] = sum;
"""
LOCKED = """
if (index % 8 != 0)
    return;
while (atomicCompSwap(lock, 0, 1) != 0) {}
atomicExchange(total, atomicAdd(total, 0) + uint(nearest(index / 8) != ~0u));
atomicExchange(lock, 0);
"""


@pytest.fixture
def scene(bare):
    near, cut_out = built(bare, soup(2000)), built(bare, sticks(200, opaque=False))
    return built(bare, Instances([Instance(near), Instance(cut_out, shifted(0.1, 0, 0))]))


def run(scene, rays, body, is_pipeline):
    gpu = scene.gpu
    resources = [scene, gpu.buffer(rays), gpu.buffer(bytes(8 + 4 * COUNT))]
    if is_pipeline:
        head = HEAD + "#extension GL_EXT_ray_tracing : require\n"
        main = f"void main() {{ uint index = gl_LaunchIDEXT.x; {body} }}"
        RayPipeline(gpu, resources, compile_source(head + BINDINGS + main, "rgen")).run(COUNT)
    else:
        head = HEAD + "layout(local_size_x = 32) in;\n"
        main = f"void main() {{ uint index = gl_GlobalInvocationID.x; {body} }}"
        Compute(gpu, compile_source(head + BINDINGS + main, "comp"), resources).run(COUNT // 32)
    return resources[2].read("u4")


@pytest.mark.parametrize("is_pipeline", [False, True])
@pytest.mark.parametrize("size", [4, 100_000], ids=["small", "too large for a fiber"])
def test_paths_of_different_lengths_keep_their_own_variables(scene, is_pipeline, size):
    rays, indices = mixed_rays(), np.arange(COUNT)
    found = trace(scene, rays)["primitive"]
    expected = np.zeros(COUNT, "u4")
    for turn in range(4):
        expected += found[(indices + turn) % len(rays)] * (turn < indices % 5)
    results = run(scene, rays, CHAINS.replace("SIZE", str(size)), is_pipeline)
    assert results[2:].tolist() == expected.tolist()


@pytest.mark.parametrize("is_pipeline", [False, True])
def test_a_lock_may_be_held_while_a_ray_is_traced(bare, is_pipeline):
    top, rays = top_level(bare, built(bare, soup(2000))), mixed_rays()
    hit = np.resize(trace(top, rays)["primitive"] != MISS, COUNT // 8)
    assert run(top, rays, LOCKED, is_pipeline)[1] == hit.sum() > 0
