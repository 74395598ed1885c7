"""`pumice run --structures`, and `pumice inspect` on the folder that it fills."""

import json
import shutil

import numpy as np
import pytest
import trimesh
from PIL import Image

from pumice.tools.client.structures import deserialize
from support import watched
from support.processes import PUMICE, ROOT, run
from support.scenes import terrain
from support.tracing import assert_holds
from support.watched import watch


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("structures") / "new"
    watch(watched.scene, "--structures", folder)
    return folder


def names_in(folder):
    return sorted(path.name for path in folder.iterdir())


def test_each_distinct_structure_is_saved_once(folder, gpu):
    names = names_in(folder)
    assert [name.rpartition("-")[0] for name in names] == [
        "crate-bottom",
        "the_ground-bottom",
        "world-top",
    ]
    assert_holds(deserialize(gpu, (folder / names[1]).read_bytes()), terrain(8))
    watch(
        watched.scene,
        PUMICE_STRUCTURES=folder,
        PUMICE_THREADS=3,
        PUMICE_REPORT=folder.parent / "r.json",
    )
    assert names_in(folder) == names


@pytest.mark.parametrize("name", ["scene.glb", "scene.gltf"])
def test_the_export_holds_each_instances_triangles(folder, tmp_path, name):
    said = run(PUMICE, "inspect", folder, "--gltf", tmp_path / name).stdout
    assert f"The scene is {names_in(folder)[2]}" in said
    world = trimesh.load(tmp_path / name, process=False)
    assert (len(world.geometry), sorted(world.graph.nodes_geometry)) == (
        2,
        [f"instance {each}" for each in (0, 2, 3)],
    )

    def placed(node):
        matrix, geometry = world.graph[node]
        return world.geometry[geometry].copy().apply_transform(matrix)

    ground = terrain(8).vertices[terrain(8).indices]
    assert (placed("instance 0").triangles == ground).all()
    assert np.allclose(placed("instance 2").triangles, ground / 2 + (3, 0, 0))
    assert placed("instance 3").bounds.tolist() == [[-3, 0, 0], [-2, 2, 3]]
    assert placed("instance 3").volume == pytest.approx(6)


def test_the_picture_shows_each_instance(folder, tmp_path):
    facts = json.loads(run(PUMICE, "inspect", "--json", folder, "--png", tmp_path / "a.png").stdout)
    assert [each["primitive_count"] for each in facts["structures"]] == [1, 128, 4]
    shape = np.array(Image.open(tmp_path / "a.png"))[:640, :640]
    is_covered = (shape[..., 0] > 40).any(0)
    assert (np.diff(is_covered.astype(int), prepend=0) == 1).sum() == 3


def test_damaged_and_missing_blobs_are_named(folder, tmp_path):
    assert "holds no file that ends in .blob" in run(PUMICE, "inspect", tmp_path, code=2).stderr
    shutil.copytree(folder, tmp_path, dirs_exist_ok=True)
    (crate,) = tmp_path.glob("crate*")
    crate.write_bytes(crate.read_bytes()[:-1])
    said = run(PUMICE, "inspect", tmp_path, code=1).stdout
    assert "it ends after" in said
    assert "lacks 1 of its bottom levels" in said
    said = run(PUMICE, "inspect", tmp_path, "--gltf", tmp_path / "a.glb", code=2).stderr
    assert f"needs a bottom level with the handle {int(crate.stem[-16:], 16):#x}" in said


@pytest.mark.parametrize("release", ["format-1", "format-2"])
def test_released_bottom_levels_export_alike_as_built_and_compacted(release, tmp_path):
    for blob in (ROOT / "tests/released" / release).glob("triangles*.blob"):
        shutil.copy(blob, tmp_path)
    run(PUMICE, "inspect", tmp_path, "--gltf", tmp_path / "a.glb")
    meshes = trimesh.load(tmp_path / "a.glb", process=False).geometry
    assert len(meshes["triangles"].faces) > 0
    assert (meshes["triangles"].triangles == meshes["triangles-compacted"].triangles).all()


def test_a_micromap_is_described_but_not_drawn(tmp_path):
    blob = ROOT / "tests/released/micromaps-2/micromap.blob"
    done = run(PUMICE, "inspect", blob, "--png", tmp_path / "a.png", code=2)
    assert "opacity micromap" in done.stdout
    assert "--png needs a structure" in done.stderr
