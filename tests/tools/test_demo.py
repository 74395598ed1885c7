"""`pumice demo`, the meshes that it reads, and `pumice inspect` on its blobs."""

import codecs
import json

import numpy as np
import pytest
import trimesh
from PIL import Image

from pumice.tools.demo import meshes
from support.processes import PUMICE, complaints, run

BOX = trimesh.creation.box()


@pytest.fixture(scope="module")
def output(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    said = run(PUMICE, "demo", "--output", folder).stdout
    assert "69,666 triangles" in said
    assert "Both processes saw the same hits" in said
    return folder


def test_the_picture_has_a_model_a_floor_and_a_shadow(output):
    picture = np.array(Image.open(output / "picture.png")).astype(int)
    orange, floor = picture[..., 0] > picture[..., 2] + 50, picture[300:]
    assert 0.1 < orange.mean() < 0.3
    shadow = floor[..., 2] > floor[..., 0] + 5
    assert 0.01 < shadow.mean() < 0.3


def test_inspect_describes_a_sound_blob(output):
    facts = json.loads(
        run(PUMICE, "inspect", "--json", output / "mesh.blob", "--png", output / "heat.png").stdout
    )
    assert (facts["verdict"], facts["primitives_by_geometry"], facts["compacted"]) == (
        "sound",
        [69666],
        True,
    )
    assert facts["bytes_per_triangle"] < 28
    assert 2 < facts["tree_cost"] < 30
    heat = np.array(Image.open(output / "heat.png"))
    assert heat[350, 320].sum() > heat[5, 5].sum()
    assert "handle count            2" in run(PUMICE, "inspect", output / "scene.blob").stdout


@pytest.mark.parametrize(
    ("change", "code", "reason"),
    [
        (lambda blob: blob[:999] + bytes([blob[999] ^ 1]) + blob[1000:], 1, "checksum"),
        (lambda blob: blob[:-1], 1, "it ends after"),
        (lambda blob: b"", 1, "it has 0 bytes"),
        (lambda blob: b"\xab" * 32 + blob[32:], 3, "another driver, whose UUID is abab"),
    ],
)
def test_inspect_tells_damaged_and_foreign_blobs(output, tmp_path, change, code, reason):
    (tmp_path / "blob").write_bytes(change((output / "mesh.blob").read_bytes()))
    assert reason in run(PUMICE, "inspect", tmp_path / "blob", code=code).stdout


@pytest.mark.parametrize("name", ["box.obj", "box.ply", "BOX.STL", "box.glb", "box.gltf"])
def test_each_kind_of_mesh_file(tmp_path, name):
    BOX.export(tmp_path / name)
    mesh = meshes.load_mesh(tmp_path / name)
    assert (mesh.vertices[mesh.triangles] == BOX.triangles).all()


@pytest.mark.parametrize(
    "change",
    [
        lambda text: codecs.BOM_UTF8 + text.encode(),
        lambda text: text.encode("utf-16"),
        lambda text: text.replace("\n", "\r").replace(" ", "\t").encode(),
    ],
)
def test_text_as_editors_save_it(tmp_path, change):
    (tmp_path / "box.obj").write_bytes(change(BOX.export(file_type="obj", header=None)))
    mesh = meshes.load_mesh(tmp_path / "box.obj")
    assert (mesh.vertices[mesh.triangles] == BOX.triangles).all()


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("gone.obj", None),
        ("empty.obj", ""),
        ("junk.ply", "junk"),
        ("notes.txt", "v"),
        ("holes.obj", "v 0 0 0\nf 1 2 3\n"),
    ],
)
def test_an_unreadable_mesh_gets_one_line(tmp_path, name, content):
    if content is not None:
        (tmp_path / name).write_text(content)
    said = run(PUMICE, "demo", name, cwd=tmp_path, code=2).stderr
    assert (said.count("\n"), name in said) == (1, True)
    assert not (tmp_path / "pumice-demo").exists()


def test_without_the_bunny_a_closed_mesh_is_made(monkeypatch, tmp_path):
    monkeypatch.setattr(meshes, "BUNNY", tmp_path / "none")
    made = trimesh.Trimesh(*meshes.default_mesh()[1:])
    assert made.is_watertight
    assert made.volume > 0


def test_the_demo_is_captured_by_gfxreconstruct(tmp_path):
    (tmp_path / "one.obj").write_text("v 0 0 0\nv 1 0 0\nv 0 1 0\nf 1 2 3\n")
    layer = {
        "VK_INSTANCE_LAYERS": "VK_LAYER_LUNARG_gfxreconstruct",
        "GFXRECON_CAPTURE_FILE": tmp_path / "demo.gfxr",
    }
    done = run(PUMICE, "demo", "one.obj", cwd=tmp_path, **layer)
    assert "Both processes saw the same hits" in done.stdout
    assert not complaints(done)
    assert max(path.stat().st_size for path in tmp_path.glob("*.gfxr")) > 10_000
