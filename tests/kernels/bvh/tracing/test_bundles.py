"""A ray has the same candidates, each once, whatever its neighbours do."""

import struct

import numpy as np
import pytest

from benchmarks.tracing import MISS, make_rays
from pumice.tools.client.glsl import compile_source
from pumice.tools.client.programs import Compute
from pumice.tools.client.structures import (
    ALLOW_COMPACTION,
    ALLOW_UPDATE,
    COMPACT,
    Boxes,
    Instance,
    Instances,
    Triangles,
)
from support.oracle import assert_hits
from support.scenes import TRIANGLE, mixed_rays, shifted, soup, terrain
from support.tracing import built, trace

# ALLOW_UPDATE keeps triangles whole, and so candidates single.
FLAGS = ALLOW_UPDATE | ALLOW_COMPACTION
TOGETHER, IN_TURNS, RESTARTING, SOME = range(4)
SHADER = """#version 460
#extension GL_EXT_ray_query : require
layout(local_size_x = 8) in;
struct Ray { vec3 origin; float t_min; vec3 direction; float t_max; };
layout(binding = 0) uniform accelerationStructureEXT scene;
layout(binding = 1) readonly buffer Rays { Ray rays[]; };
layout(binding = 2) writeonly buffer Seen { uvec2 all_seen[]; };
layout(push_constant) uniform Options { uint manner; };
#define START rayQueryInitializeEXT(query, scene, 0, 255, ray.origin, ray.t_min, ray.direction, ray.t_max), seen = uvec2(0)
#define STEP (rayQueryProceedEXT(query) && (seen += uvec2(1, rayQueryGetIntersectionPrimitiveIndexEXT(query, false) + 1000 * rayQueryGetIntersectionInstanceIdEXT(query, false))).x != 0)

void main() {
    uint index = gl_GlobalInvocationID.x;
    Ray ray = rays[index];
    rayQueryEXT query;
    uvec2 seen;
    if (manner == 3 && index % 8 == 5) {
        START;
        while (STEP) {}
        all_seen[index] = seen;
        return;
    }
    START;
    bool more = STEP;
    if (manner == 1 && index % 3 == 0 && more)
        more = STEP;
    if (manner == 2 && index % 8 < 4) {
        START;
        more = STEP;
    }
    while (more)
        more = STEP;
    all_seen[index] = seen;
}"""


def candidates(scene, rays, manner):
    """How many each ray has, and a sum of their names."""
    gpu = scene.gpu
    buffers = gpu.buffer(rays), gpu.buffer(8 * len(rays))
    program = Compute(gpu, compile_source(SHADER, "comp"), [scene, *buffers])
    program.run(len(rays) // 8, push=struct.pack("=I", manner))
    return buffers[1].read("u4").reshape(-1, 2).tolist()


def fans():
    """Eight rays down in each, from so close as to stay together to so wide as to part at once."""
    random = np.random.default_rng(0)
    spreads = np.repeat(np.geomspace(1e-3, 0.3, 32), 8)[:, None]
    points = np.repeat(random.uniform(-1, 2, (32, 2)), 8, 0) + spreads * random.normal(
        size=(256, 2)
    )
    return make_rays(np.column_stack([points, np.full(256, 9)]), (0, 0, -1))


@pytest.mark.parametrize("manner", [TOGETHER, IN_TURNS, RESTARTING, SOME])
@pytest.mark.parametrize("kind", ["triangles", "boxes"])
@pytest.mark.parametrize("compacted", [False, True])
def test_each_candidate_comes_once(bare, manner, kind, compacted):
    """Some rays meet more than a bundle can keep, while a neighbour meets none."""
    random, rays, shifts = np.random.default_rng(1), fans(), [(0, 0), (0.5, 0.25), (1, 1)]
    centres = np.concatenate([random.uniform(-1, 1, (400, 3)), random.normal(0, 0.02, (200, 3))])
    sizes = random.uniform(0.05, 0.4, (600, 1))
    offsets = rays[:, None, None, :2] - np.array(shifts)[:, None] - centres[:, :2]
    x, y = np.moveaxis(offsets / sizes, -1, 0)
    if kind == "boxes":
        geometry = Boxes(np.concatenate([centres - sizes, centres + sizes], 1))
        inside = np.maximum(abs(x), abs(y)) < 1
    else:
        corners = centres[:, None] + sizes[:, None] * TRIANGLE
        geometry = Triangles(corners.reshape(-1, 3).astype("f4"), opaque=False)
        inside = (y > -1) & (2 * abs(x) + y < 1)
    bottom = built(bare, geometry, flags=FLAGS)
    bottom = bottom.copy(COMPACT) if compacted else bottom
    top = built(bare, Instances([Instance(bottom, shifted(*each)) for each in shifts]))
    names = np.arange(600) + 1000 * np.arange(3)[:, None]
    expected = np.column_stack([inside.sum((1, 2)), (inside * names).sum((1, 2))])
    assert expected[:, 0].min() == 0
    assert expected[:, 0].max() > 100
    assert candidates(top, rays, manner) == expected.tolist()


def test_confirmed_and_opaque_hits_mix(bare):
    clear, fine = soup(300, 1), terrain(40)
    clear.opaque = False
    meshes = [[soup(100), clear], [fine]]
    bottoms = [built(bare, *each) for each in meshes]
    turned = np.column_stack([np.linalg.qr(np.eye(3) + 0.4 * np.eye(3)[[1, 2, 0]])[0], (0, 0.2, 0)])
    placed = [(shifted(), 0), (turned, 0), (shifted(z=-0.2, scale=0.5), 1)]
    top = built(bare, Instances([Instance(bottoms[which], each) for each, which in placed]))
    rays = mixed_rays(512)
    hits = trace(top, rays)
    assert_hits(hits, rays, [(each, meshes[which]) for each, which in placed], at_least=200)
    assert ((trace(top, rays, flags=4)["primitive"] == MISS) == (hits["primitive"] == MISS)).all()


def test_rays_that_end_before_they_start_harm_no_neighbour(bare):
    mesh, rays = terrain(40), fans()
    rays[1::8, 3], rays[1::8, 7], rays[2::8, 7] = -2, -1, -0.0
    hits, others = trace(built(bare, mesh), rays), rays[:, 7] > 0
    assert set(hits["primitive"][~others]) == {MISS}
    assert_hits(hits[others], rays[others], [(shifted(), [mesh])], at_least=50)


def test_a_crowded_stack_loses_no_candidate(bare):
    """Every box is entered, in instances that all overlap, so both levels stack all they can."""
    random = np.random.default_rng(2)
    heights = random.uniform(-1, 1, (900, 1))
    boxes = Boxes(np.array([-1, -1, 0, 1, 1, 0.1]) + heights * (0, 0, 1, 0, 0, 1))
    bottom = built(bare, boxes, flags=FLAGS)
    top = built(bare, Instances([Instance(bottom, shifted(z=z)) for z in heights[:600, 0]]))
    total = (np.arange(900) + 1000 * np.arange(600)[:, None]).sum() % 2**32
    rays = make_rays((0, 0, 9), [(x, 0, -1) for x in np.linspace(-0.01, 0.01, 8)])
    assert candidates(top, rays, TOGETHER) == [[900 * 600, total]] * 8


@pytest.mark.parametrize("place", [0, 3000])
def test_rays_from_different_depths_hit_together_what_they_hit_alone(bare, place):
    """They aim at vertices, where a beam that is too narrow would lose a triangle."""
    random, vertices = np.random.default_rng(7), soup(300, size=0.2).vertices + np.float32(place)
    bottom, aims = built(bare, Triangles(vertices)), np.repeat(vertices, 8, 0)
    directions = np.repeat(random.normal(size=vertices.shape), 8, 0)
    directions += random.normal(size=aims.shape) * 1e-4
    rays = make_rays(aims - directions * random.uniform(0.01, 0.05, (len(aims), 1)), directions)
    order = random.permutation(len(rays))
    together, alone = trace(bottom, rays)[order], trace(bottom, rays[order])
    assert together.tolist() == alone.tolist()
    assert (alone["primitive"] != MISS).mean() > 0.5
