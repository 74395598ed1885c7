"""Trees of split triangles, of the fast build and of turned instances: right, and cheap to walk."""

import numpy as np
import pytest
import trimesh

from benchmarks.tracing import MISS, make_rays
from pumice.kernels.bvh.format.layout import Header
from pumice.kernels.bvh.tracing.survey import count_steps
from pumice.tools.client.structures import (
    ALLOW_COMPACTION,
    ALLOW_UPDATE,
    COMPACT,
    FAST_BUILD,
    FAST_TRACE,
    SIZE,
    Build,
    Instance,
    Instances,
    Structure,
    Triangles,
    deserialize,
)
from support.blobs import repeats_in
from support.oracle import assert_hits
from support.scenes import LOW_MEMORY, Unrepeated, mixed_rays, soup, sticks, terrain
from support.tracing import IGNORE, assert_holds, built, trace

TURN = trimesh.transformations.euler_matrix(0.5, 0.7, 0.6)[:3]
both_builds = pytest.mark.parametrize("flags", [FAST_TRACE, FAST_BUILD])


def mean_steps(bottom):
    """The nodes and leaves that a ray through the scene tests."""
    random, steps = np.random.default_rng(0), np.zeros(2000, "u4")
    rays = make_rays(random.uniform(-1, 1, (len(steps), 3)), random.normal(size=(len(steps), 3)))
    count_steps(bottom.address, rays.ctypes.data, steps.ctypes.data, len(steps))
    return steps.mean()


@both_builds
def test_split_triangles_are_hit_as_built_compacted_and_loaded(gpu, flags, on_host):
    meshes = soup(3000, size=0.01), sticks(150)
    meshes[0].vertices[30:90, 0] = np.nan
    bottom = built(gpu, *meshes, flags=flags | ALLOW_COMPACTION, on_host=on_host)
    assert repeats_in(bottom.serialize()) > 150
    assert_holds(bottom, *meshes)
    assert_holds(deserialize(gpu, bottom.copy(COMPACT).serialize()), *meshes)


@both_builds
def test_splitting_saves_steps_within_the_promised_memory(bare, flags):
    meshes = soup(20_000, size=0.005), sticks(400)
    inputs, guard = Build(bare, meshes, flags), b"\xa5" * 256
    size, scratch_size = inputs.sizes.accelerationStructureSize, inputs.sizes.buildScratchSize
    storage, scratch = (bare.buffer(bytes(each) + guard) for each in (size, scratch_size))
    inputs.info.scratchData.deviceAddress = scratch.address
    split = inputs.run(Structure(bare, size, inputs.type, storage))
    assert split.query(SIZE) <= size
    assert bytes(storage.bytes[size:]) == bytes(scratch.bytes[scratch_size:]) == guard
    assert mean_steps(split) < 0.75 * mean_steps(built(bare, *meshes, flags=flags | ALLOW_UPDATE))


@both_builds
@pytest.mark.parametrize("place", [0, 1000])
def test_no_ray_leaks_between_the_pieces_of_a_closed_mesh(bare, flags, place):
    tube, center = trimesh.creation.cylinder(0.3, 4, sections=40), np.float32(place)
    vertices = (tube.vertices @ TURN[:, :3].T + center).astype("f4")
    dust = Triangles(soup(4000, size=0.005).vertices + center + 4)
    closed = built(bare, Triangles(vertices, tube.faces.astype("u4")), dust, flags=flags)
    assert repeats_in(closed.serialize()) > 200
    # At the edges: anywhere along them, and just where the planes of the cuts cross them.
    starts, ends = vertices[tube.edges_unique].astype("f8").swapaxes(0, 1)[:, :, None]
    with np.errstate(all="ignore"):
        planes = (center + np.arange(-2, 2, 1 / 8)[:, None] - starts) / (ends - starts)
    shares = np.hstack(
        [planes.reshape(len(planes), -1), np.tile(np.linspace(0, 1, 50), (len(planes), 1))]
    )
    targets = (starts + shares[..., None] * (ends - starts))[(shares >= 0) & (shares <= 1)]
    for offset in (0, 0.1):
        hits = trace(closed, make_rays([center + offset] * 3, targets - (center + offset)))
        assert MISS not in hits["primitive"]


def test_geometry_that_forbids_duplicates_gives_each_candidate_once(bare):
    dust, long = soup(3000, size=0.01), sticks(150, opaque=False)
    once = Unrepeated(long.vertices, opaque=False)
    bottom, rays = built(bare, dust, once, sticks(150, 1)), mixed_rays(2048)
    assert repeats_in(bottom.serialize())
    cull_opaque = 64
    expected = trace(built(bare, long), rays, response=IGNORE)["candidates"]
    found = trace(bottom, rays, flags=cull_opaque, response=IGNORE)["candidates"]
    assert found.tolist() == expected.tolist()
    assert expected.sum() > 100


def test_nothing_is_split_for_updates(bare):
    bottom = built(bare, soup(3000, size=0.01), sticks(150), flags=FAST_TRACE | ALLOW_UPDATE)
    assert not repeats_in(bottom.serialize())


@both_builds
def test_low_memory_splits_a_little_and_its_dense_leaves_load(bare, flags):
    meshes = soup(3000, size=0.01), sticks(50)
    bottom = built(bare, *meshes, flags=flags | LOW_MEMORY | ALLOW_COMPACTION)
    blob = bottom.copy(COMPACT).serialize()
    assert 0 < repeats_in(blob) <= 3050 // 8
    assert_holds(deserialize(bare, blob), *meshes)


def test_an_even_mesh_is_not_split(bare):
    assert not repeats_in(built(bare, terrain(60)).serialize())


def room(turn=None, size=4):
    box = trimesh.creation.box(
        [size] * 3, None if turn is None else np.vstack([turn, [0, 0, 0, 1]])
    )
    return Triangles(box.vertices.astype("f4"), box.faces.astype("u4"))


@both_builds
@pytest.mark.parametrize("turn", [None, TURN], ids=["on the axes", "off the axes"])
def test_walls_are_not_split_and_do_not_keep_sticks_whole(bare, flags, turn):
    dust, walls = soup(5000, size=0.005), room(turn, 40)
    assert not repeats_in(built(bare, dust, walls, flags=flags).serialize())
    alone, walled = (built(bare, dust, sticks(50), *more, flags=flags) for more in ([], [walls]))
    assert repeats_in(walled.serialize()) == pytest.approx(repeats_in(alone.serialize()), 0.1)
    assert repeats_in(alone.serialize()) > 100
    assert_holds(walled, dust, sticks(50), walls)


@pytest.mark.parametrize("flags", [0, ALLOW_UPDATE])
def test_a_ray_in_a_room_tests_only_the_wall_that_it_hits(bare, flags):
    bottom = built(bare, room(), flags=FAST_TRACE | ALLOW_COMPACTION | flags)
    assert mean_steps(bottom) == pytest.approx(2, 0.01)
    assert_holds(deserialize(bare, bottom.copy(COMPACT).serialize()), room())


def test_walls_with_one_center_are_told_apart(bare):
    corners = np.array([[-1, -1, 0], [1, -1, 0], [0, 1, 0]], "f4")
    walls = Triangles(np.concatenate([np.roll(corners, axis, 1) for axis in range(3)]))
    assert_holds(built(bare, walls), walls)


def test_walls_through_small_things_do_not_swell_their_nodes(bare):
    dust, random = soup(20_000, size=0.005), np.random.default_rng(1)
    corners = 1.2 * np.array([[-1, -1, 0], [1, -1, 0], [0, 1, 0]])
    walls = [corners @ np.linalg.qr(random.normal(size=(3, 3)))[0] for _ in range(16)]
    walls = Triangles((walls + random.uniform(-0.5, 0.5, (16, 1, 3))).reshape(-1, 3).astype("f4"))
    both = built(bare, dust, walls)
    assert mean_steps(both) < mean_steps(built(bare, dust)) + 3
    assert_holds(both, dust, walls)


@pytest.mark.parametrize("updatable", [0, ALLOW_UPDATE])
@pytest.mark.parametrize("case", ["far ground", "nested outliers", "islands", "long sticks"])
def test_fast_build_survives_outliers(bare, case, updatable):
    bush, speck = soup(30_000, size=0.005), soup(1, size=0.01).vertices
    others = {
        "far ground": [np.array([[0, -2, 0], [1e5, -2, 0], [0, -2, 1e5]])],
        "nested outliers": [speck + 1e3**power for power in range(1, 5)],
        "islands": [
            bush.vertices[:900] + 1e4 * np.array([at % 7, at // 7, 0]) for at in range(1, 50)
        ],
        "long sticks": [sticks(300).vertices],
    }[case]
    meshes = bush, Triangles(np.concatenate(others).astype("f4"))
    good, quick = (
        built(bare, *meshes, flags=each | updatable) for each in (FAST_TRACE, FAST_BUILD)
    )
    assert mean_steps(quick) < 2.5 * mean_steps(good)
    assert trace(quick, mixed_rays())["t"].tolist() == trace(good, mixed_rays())["t"].tolist()


@pytest.mark.parametrize("compacted", [False, True])
def test_a_turned_instance_is_bounded_closely(bare, compacted):
    ball = trimesh.creation.icosphere(4)
    mesh = Triangles(ball.vertices.astype("f4"), ball.faces.astype("u4"))
    bottom = built(bare, mesh, flags=ALLOW_COMPACTION)
    top = built(bare, Instances([Instance(bottom.copy(COMPACT) if compacted else bottom, TURN)]))
    reach = np.array(Header.view(top.address).bounds).reshape(2, 4)[:, :3]
    turned = mesh.vertices @ TURN[:, :3].T
    assert (reach >= [-turned.min(0), turned.max(0)]).all()
    assert reach.max() < 1.2  # its eight corners reach 1.7
    assert_hits(trace(top, mixed_rays()), mixed_rays(), [(TURN, [mesh])])


def test_a_tree_of_nearly_empty_leaves_is_split_less_so_that_it_fits(bare):
    """Each speck of a cluster lies so far from the others that it gets a leaf of its own."""
    distances = np.concatenate([np.zeros(8), 3e-7 * 5.0 ** np.arange(1, 8)])
    centers = soup(400, size=0).vertices[::3, None, None] * 0.5
    specks = centers + distances[:, None, None] + 2e-7 * np.eye(3)
    meshes = Triangles(specks.reshape(-1, 3).astype("f4")), sticks(30)
    bottom = built(bare, *meshes)
    assert 0 < repeats_in(bottom.serialize()) < 6030 * 5 / 16
    assert bottom.query(SIZE) <= bottom.size
    assert_holds(bottom, *meshes)
