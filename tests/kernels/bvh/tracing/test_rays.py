"""Rays that break other tracers. Each runs alone and in a bundle, as built and as compacted."""

import numpy as np
import pytest
import trimesh

from benchmarks.tracing import MISS, make_rays
from pumice.kernels.bvh.format.layout import MAX_DEPTH
from pumice.tools.client.structures import (
    ALLOW_COMPACTION,
    ALLOW_UPDATE,
    COMPACT,
    FAST_BUILD,
    FAST_TRACE,
    Boxes,
    Instance,
    Instances,
    Triangles,
)
from support.blobs import body_start
from support.scenes import TRIANGLE, downward, shifted, soup, terrain
from support.tracing import HIT, IGNORE, TERMINATE, built, primitives, trace

HUGE = float(np.finfo("f4").max)


@pytest.fixture(params=["built", "compacted"])
def make(gpu, request):
    def make(*geometries, flags=FAST_TRACE):
        structure = built(gpu, *geometries, flags=flags | ALLOW_COMPACTION)
        return structure.copy(COMPACT) if request.param == "compacted" else structure

    return make


def hit_by(scene, rays, **options):
    """Also checks that eight copies of a ray, which go as a bundle, agree with one by itself."""
    idle = make_rays((0, 0, 0), np.zeros((7, 3)))
    alone = trace(
        scene, np.concatenate([part for ray in rays for part in (ray[None], idle)]), **options
    )[::8]
    bundled = trace(scene, np.repeat(rays, 8, 0), **options)[3::8]
    same = [name for name in HIT.names if name != "candidates"]  # those come in any order
    assert alone[same].tolist() == bundled[same].tolist()
    return [None if each == MISS else each for each in alone["primitive"].tolist()]


def test_ray_through_the_diagonal_of_a_square(make):
    corners = np.array([[-5, -5, 0], [5, -5, 0], [5, 5, 0], [-5, 5, 0]], "f4")
    square = make(Triangles(corners, np.array([[0, 1, 2], [0, 2, 3]], "u4")))
    assert hit_by(square, make_rays((0, 0, 10), (0.30458447, 0.30458447, -0.9024725))) in ([0], [1])


def test_the_rim_of_an_opaque_triangle_is_hit(make):
    rim = np.concatenate([TRIANGLE, (TRIANGLE + np.roll(TRIANGLE, 1, 0)) / 2])
    assert hit_by(make(Triangles(TRIANGLE)), downward(*rim[:, :2])) == [0] * 6


def test_equally_near_triangles_give_the_same_hit_after_compaction(gpu):
    flat = terrain(20)
    flat.vertices[:, 2] = 0
    source, rays = built(gpu, flat, flat, flags=ALLOW_COMPACTION), downward(*flat.vertices[:, :2])
    assert None not in hit_by(source, rays)
    assert trace(source, rays).tobytes() == trace(source.copy(COMPACT), rays).tobytes()


@pytest.mark.parametrize("origin", [None, (0.3, -0.2, 7)], ids=["parallel", "slanted"])
def test_edges_and_fan_centres_give_one_candidate(make, origin):
    mesh = terrain(16, opaque=False)
    inner = mesh.vertices[np.abs(mesh.vertices[:, :2]).max(1) < 0.99]
    corners = mesh.vertices[mesh.indices]
    middles = ((corners + np.roll(corners, 1, 1)) / 2).reshape(-1, 3)
    points = np.concatenate([inner, middles[np.abs(middles[:, :2]).max(1) < 0.99]])
    rays = make_rays(origin, points - np.float32(origin)) if origin else downward(*points[:, :2])
    assert set(trace(make(mesh), rays, response=IGNORE)["candidates"]) == {1}


@pytest.mark.parametrize("flags", [FAST_TRACE, FAST_BUILD])
def test_no_ray_leaks_out_of_a_closed_mesh(make, flags):
    sphere = trimesh.creation.icosphere(4)
    vertices = (sphere.vertices * (3, 1, 0.2) + 100).astype("f4")
    targets = np.concatenate([vertices, vertices[sphere.edges_unique].mean(1)])
    closed = make(Triangles(vertices, sphere.faces.astype("u4")), flags=flags)
    assert None not in hit_by(closed, make_rays((100.1, 100, 100), targets - (100.1, 100, 100)))


def test_axis_rays_with_signed_zeros_on_the_side_of_a_flat_box(make):
    origins = [(x, y, -1) for x, y in ((0, 0), (-1, -1), (1, 0.5), (0.5, 1))]
    rays = np.concatenate([make_rays(origins, (x, y, 1)) for x in (0.0, -0.0) for y in (0.0, -0.0)])
    flat = make(Boxes(np.array([[-1, -1, 0, 1, 1, 0]])))
    assert set(trace(flat, rays, response=IGNORE)["candidates"]) == {1}
    mesh = terrain(8)
    mesh.vertices[:, 2] = 0
    lines = [(x, y, -1) for x in np.arange(-0.75, 1, 0.25) for y in (0, 0.1)]
    rays = np.concatenate([make_rays(lines, (x, y, 1)) for x in (0.0, -0.0) for y in (0.0, -0.0)])
    assert None not in hit_by(make(mesh), rays)


def test_collinear_triangles_and_grazed_slivers_are_not_hit(make):
    random = np.random.default_rng(0)
    starts, steps = random.integers(-64, 64, (2, 200, 1, 3)) / 64
    lines = (starts + steps * np.array([0, 1, 3])[:, None]).astype("f4")
    rays = make_rays((5, 6, 7), lines[:, :2].mean(1) - (5, 6, 7))
    assert set(hit_by(make(Triangles(lines.reshape(-1, 3))), rays)) == {None}
    sliver = make(Triangles(np.array([[0, 0, 0], [100, 0, 0], [50, 1e-4, 0]], "f4")))
    beside = make_rays([(-10, y, 1e-3) for y in np.linspace(2e-4, 1e-2, 50)], (1, 0, -1e-3 / 60))
    assert set(hit_by(sliver, beside)) == {None}


def test_inactive_primitives_and_instances_keep_the_others_indices(make):
    vertices = np.concatenate([TRIANGLE + np.float32((3 * at, 0, 0)) for at in range(3)])
    vertices[4, 0] = np.nan
    bottom, rays = make(Triangles(vertices)), downward((0, 0), (3, 0), (6, 0))
    assert hit_by(bottom, rays) == [0, None, 2]
    top = make(Instances([Instance(bottom), Instance(None), Instance(bottom, shifted(3))]))
    assert trace(top, rays)["instance"].tolist() == [0, 2, 0]


@pytest.mark.parametrize("flags", [FAST_TRACE, FAST_BUILD])
@pytest.mark.parametrize("case", ["wide", "limits", "infinite", "denormal"])
def test_normal_geometry_beside_extreme_geometry(make, case, flags):
    others = {
        "wide": TRIANGLE * 1e19 - (0, 0, 50),
        "limits": TRIANGLE * HUGE - (0, 0, HUGE),
        "infinite": np.array([[np.inf, 0, -9], [0, -np.inf, -9], [1, np.nan, -9]]),
        "denormal": np.concatenate([TRIANGLE * 1e-44 + at * 1e-45 for at in range(100)]),
    }[case]
    mesh, rays = terrain(35), downward(*np.random.default_rng(0).uniform(-0.9, 0.9, (50, 2)))
    mixed = trace(make(mesh, Triangles(others.astype("f4")), flags=flags), rays)
    assert mixed.tobytes() == trace(make(mesh), rays).tobytes()
    assert MISS not in mixed["primitive"]


def test_normal_boxes_beside_a_box_of_all_floats(make):
    boxes = [[at, 0, 0, at + 0.5, 1, 1] for at in range(20)] + [[-HUGE] * 3 + [HUGE] * 3]
    hits = trace(make(Boxes(np.array(boxes))), downward((3.2, 0.5), (3.7, 0.5)), response=IGNORE)
    assert hits["candidates"].tolist() == [2, 1]


@pytest.mark.parametrize("flags", [FAST_TRACE, FAST_BUILD])
@pytest.mark.parametrize("as_instances", [False, True])
@pytest.mark.parametrize("spread", ["identical", "powers"])
def test_depth_stays_within_the_stack(bare, spread, as_instances, flags):
    xs = np.zeros(100_000) if spread == "identical" else np.repeat(2.0 ** np.arange(-120, 121), 10)
    facing_x = TRIANGLE[:, ::-1]
    if as_instances:
        bottom = built(bare, Triangles(facing_x, opaque=False))
        geometry = Instances([Instance(bottom, shifted(x)) for x in xs])
    else:
        geometry = Triangles(
            (facing_x + xs[:, None, None] * (1, 0, 0)).reshape(-1, 3).astype("f4"), opaque=False
        )
    structure = built(bare, geometry, flags=flags)
    blob = structure.serialize()
    assert blob[body_start(blob) + 6] <= MAX_DEPTH
    assert trace(structure, make_rays((-1, 0, 0), (1, 0, 0), 0, HUGE), response=IGNORE)[
        "candidates"
    ] == len(xs)


def test_rays_that_are_no_rays_miss(make):
    origins = [(np.nan, 0, 5), (0, np.inf, 5), (0, 0, -np.inf)]
    directions = [(0, np.nan, -1), (0, 0, 0), (np.inf, 0, -1)]
    rays = [make_rays(origins, (0, 0, -1)), make_rays((0, 0, 5), directions)]
    rays += [
        make_rays((0, 0, 5), (0, 0, -1), *interval)
        for interval in ((9, 1), (np.nan, 9), (0, np.nan))
    ]
    assert set(hit_by(make(terrain(9)), np.concatenate(rays))) == {None}


@pytest.mark.parametrize("scale", [(0, 0, 0), (1, 0, 1)])
def test_flattened_instance_harms_nothing_and_comes_back(bare, scale):
    bottom, rays = built(bare, Triangles(TRIANGLE)), downward((-3, 0), (0, 0), (3, 0))
    items = [Instance(bottom, shifted(x)) for x in (-3, 0, 3)]
    items[1].transform = shifted(scale=np.array(scale))
    top = built(bare, Instances(items), flags=ALLOW_UPDATE)
    assert hit_by(top, rays) == [0, None, 0]
    items[1].transform = shifted()
    built(bare, Instances(items), flags=ALLOW_UPDATE, target=top, source=top)
    assert trace(top, rays)[["instance", "t"]].tolist() == [(0, 5), (1, 5), (2, 5)]


def test_getters_after_a_miss(make):
    assert hit_by(make(soup(9)), downward((50, 50))) == [None]


# Ray flags, instance flags, and the layer that a ray down hits. From the top, the layers are:
# 3 clear and back, 2 opaque and back, 1 clear and front, 0 opaque and front.
@pytest.mark.parametrize(
    ("flags", "instance_flags", "layer"),
    [
        *[
            (0, 0, 3),
            (16, 0, 1),
            (32, 0, 3),
            (64, 0, 3),
            (128, 0, 2),
            (16 | 128, 0, 0),
            (256, 0, None),
        ],
        *[
            (16, 1, 3),
            (16, 2, 3),
            (32, 2, 1),
            (64, 4, None),
            (128, 4, 3),
            (128, 8, None),
            (512, 0, 3),
        ],
    ],
)
def test_culling(bare, flags, instance_flags, layer):
    layers = [
        Triangles(TRIANGLE[:: 1 if at < 2 else -1] + np.float32((0, 0, at)), opaque=at % 2 == 0)
        for at in range(4)
    ]
    top = built(bare, Instances([Instance(built(bare, *layers), flags=instance_flags)]))
    assert hit_by(top, downward((0, 0)), flags=flags) == [None if layer is None else 0]
    if layer is not None:
        hit = trace(top, downward((0, 0)), flags=flags)[0]
        assert (hit["geometry"], hit["front"]) == (layer, (layer < 2) != (instance_flags == 2))


def test_candidates_under_forced_opacity_first_hit_and_termination(make):
    layers, ray = (
        make(*(Triangles(TRIANGLE + np.float32((0, 0, at)), opaque=False) for at in range(4))),
        downward((0, 0)),
    )

    def outcome(**options):
        return trace(layers, ray, **options)[["candidates", "primitive"]][0].item()

    assert outcome(response=IGNORE) == (4, MISS)
    assert outcome(response=TERMINATE) == (1, MISS)
    assert outcome(flags=1, response=IGNORE) == (0, 0)
    assert outcome(flags=4) == (1, 0)


def test_generated_hits_keep_the_nearest(make):
    boxes = make(Boxes(np.array([[-1, -1, -9, 1, 1, 9]] * 20)))
    assert trace(boxes, downward((0, 0)))[["t", "primitive"]][0].item() == (1, 0)
    assert primitives(boxes, downward((0, 0)), flags=512) == [None]
