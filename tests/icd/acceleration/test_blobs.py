"""Blobs are the same everywhere, and a bad one is refused."""

import platform
import struct

import numpy as np
import pytest

from pumice.shim import vk
from pumice.tools.client.api import VulkanFailure
from pumice.tools.client.gpu import Gpu
from pumice.tools.client.structures import (
    ALLOW_COMPACTION,
    ALLOW_UPDATE,
    BOTTOM_LEVEL,
    COMPACT,
    Boxes,
    Build,
    Instance,
    Instances,
    Structure,
    Triangles,
    deserialize,
    execute,
    size_in,
)
from support import released
from support.blobs import patched, resealed
from support.errors import refused
from support.fuzzer import fuzz
from support.processes import run_python
from support.scenes import LOW_MEMORY, mixed_rays, soup, sticks, terrain
from support.tracing import assert_holds, built, primitives

DIGESTS = """
    import hashlib
    from pumice.tools.client.gpu import Gpu
    from pumice.tools.client.structures import *
    from support.blobs import repeats_in
    from support.scenes import *
    from support.tracing import *

    with Gpu() as gpu:
        meshes = terrain(120), soup(5000, size=0.02), sticks(500), Triangles(TRIANGLE + 1e5)
        for flags in (FAST_TRACE, FAST_BUILD, LOW_MEMORY):
            bottom = built(gpu, *meshes, flags=flags | ALLOW_COMPACTION)
            assert repeats_in(bottom.serialize())
            for each in (bottom, bottom.copy(COMPACT)):
                hits = trace(each, mixed_rays(4096)).tobytes()
                print(hashlib.sha256(each.serialize() + hits).hexdigest())
"""


def test_bytes_and_hits_do_not_depend_on_the_thread_count():
    assert len({run_python(DIGESTS, PUMICE_THREADS=count).stdout for count in (1, 2, 7)}) == 1


@pytest.mark.parametrize("kind", ["triangles", "split", "dense", "boxes", "instances"])
def test_no_stale_memory_gets_into_a_blob(bare, kind):
    geometry = {
        "triangles": terrain(40),
        "split": Triangles(np.concatenate([soup(3000, size=0.01).vertices, sticks(99).vertices])),
        "dense": terrain(40),
        "boxes": Boxes(np.sort(soup(100).vertices.reshape(-1, 2, 3), 1).reshape(-1, 6)),
        "instances": Instances([Instance(built(bare, soup(5))), Instance(None)] * 9),
    }[kind]

    def blobs(filler):
        inputs = Build(bare, [geometry], ALLOW_COMPACTION | LOW_MEMORY * (kind == "dense"))
        source, target = inputs.aim(), inputs.aim()
        for buffer in (source.buffer, target.buffer, inputs.buffers[-1]):
            buffer.bytes[:] = filler * buffer.size
        execute(
            bare, "CopyAccelerationStructure", False, inputs.run(source).copy_info(target, COMPACT)
        )
        return source.serialize(), target.serialize()

    assert blobs(b"\0") == blobs(b"\xd7")


def test_checksum_is_the_documented_one(gpu):
    blob = built(gpu, terrain(70)).serialize()
    assert len(blob) > 1 << 18
    assert resealed(blob) == blob


def test_every_flipped_bit_is_caught(bare, capfd):
    blob = built(bare, soup(12)).serialize()
    target = Structure(bare, 1 << 16, BOTTOM_LEVEL)
    for bit in range(8 * len(blob)):
        damaged = bytearray(blob)
        damaged[bit // 8] ^= 1 << bit % 8
        with pytest.raises(VulkanFailure):
            target.load(bytes(damaged), on_host=True)
    assert capfd.readouterr().err.count("pumice: error:") == 8 * len(blob)


def first_leaf(blob):
    return struct.unpack_from("=Q", blob, 56 + 32)[0]


FORGERIES = {
    "is from another driver": lambda blob: b"x" + blob[1:],
    "has an incompatible format": lambda blob: blob[:28] + b"\x09" + blob[29:],
    "its total size": lambda blob: blob[:32] + b"\x01" + blob[33:],
    "its checksum does not match": lambda blob: blob[:-20] + b"\x55" + blob[-19:],
    "unknown kind": lambda blob: patched(blob, 4, "B", 9),
    "not as deep as it says": lambda blob: patched(blob, 6, "B", 40),
    "parts do not add up": lambda blob: patched(blob, 40, "Q", 1 << 40),
    "has a parent already": lambda blob: patched(blob, 128, "I", 128 // 4),
    "a leaf has an impossible shape": lambda blob: patched(blob, first_leaf(blob), "B", 9),
    "index that is out of range": lambda blob: patched(
        blob, first_leaf(blob) + 4, "I", 2 << 30 | 9999
    ),
}


@pytest.mark.parametrize("cause", FORGERIES)
def test_bad_blob_names_its_cause_and_leaves_an_empty_structure(bare, cause, on_host):
    target = built(bare, soup(500))
    blob = FORGERIES[cause](target.serialize())
    with refused(
        bare, cause, result=vk.ERROR_VALIDATION_FAILED if on_host else vk.ERROR_DEVICE_LOST
    ):
        target.load(blob, on_host)
    left = target.serialize(on_host=True)
    with Gpu() as other:
        assert set(primitives(deserialize(other, left), mixed_rays())) == {None}


def test_fuzzed_blobs_neither_crash_nor_hang():
    counts = fuzz(3000, seed=0)
    assert min(counts["accepted"], counts["refused"]) > 300


RELEASED = [(version, name) for version, names in released.NAMES.items() for name in names]


def assert_stored_hits(structure, version, name):
    rays, expected = released.stored(version, name)
    hits = released.trace_stored(structure, name, rays)
    for field in ("primitive", "geometry", "instance", "front", "custom", "candidates"):
        assert hits[field].tolist() == expected[field].tolist()
    np.testing.assert_allclose(hits["t"], expected["t"], rtol=1e-4)
    assert 10 < np.count_nonzero(hits["t"] + hits["candidates"]) < len(rays)


@pytest.mark.parametrize(("version", "name"), RELEASED)
def test_released_blobs_load_and_compact(bare, version, name, on_host):
    loaded = released.load(bare, version, name, on_host)
    assert_stored_hits(loaded, version, name)
    compacted = loaded.copy(COMPACT, on_host)
    twin = released.load(bare, version, name.removesuffix("-compacted") + "-compacted", on_host)
    assert compacted.size == twin.size
    assert_stored_hits(compacted, version, name)


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("name", ["triangles", "triangles-compacted"])
def test_released_blobs_update_within_their_size(bare, version, name):
    loaded, meshes = released.load(bare, version, name, False), released.bottom_geometries(name)
    for mesh in meshes:
        mesh.vertices = np.sin(1.5 * mesh.vertices)
    built(bare, *meshes, flags=ALLOW_UPDATE | ALLOW_COMPACTION, target=loaded, source=loaded)
    assert_holds(loaded, *meshes)


def test_low_memory_in_version_1_compacts_to_the_size_that_it_states(bare):
    blob = patched(released.blob_of(1, "triangles"), 8, "I", ALLOW_COMPACTION | LOW_MEMORY)
    compacted = deserialize(bare, blob).copy(COMPACT)
    assert compacted.size == size_in(released.blob_of(1, "triangles-compacted"))
    assert_stored_hits(compacted, 1, "triangles")


@pytest.mark.skipif(platform.machine() != "x86_64", reason="the targets are kinds of x86-64")
@pytest.mark.parametrize(("writer", "reader"), [("host", "x86-64"), ("x86-64", "host")])
def test_blobs_cross_between_cpu_targets(writer, reader, tmp_path):
    start = """
        from pathlib import Path
        from pumice.tools.client.gpu import Gpu
        from pumice.tools.client.structures import *
        from support.scenes import *
        from support.tracing import *

        with Gpu() as gpu:
    """
    write = """
            bottom = built(gpu, terrain(40), flags=ALLOW_COMPACTION)
            Path("built").write_bytes(bottom.serialize())
            dense = built(gpu, terrain(40), flags=ALLOW_COMPACTION | LOW_MEMORY)
            Path("to be dense").write_bytes(dense.serialize())
            Path("dense").write_bytes(dense.copy(COMPACT).serialize())
            Path("compacted").write_bytes(bottom.copy(COMPACT).serialize())
    """
    read = """
            for name in ("built", "compacted", "to be dense", "dense"):
                bottom = deserialize(gpu, Path(name).read_bytes())
                assert_holds(bottom, terrain(40))
                assert_holds(bottom.copy(COMPACT), terrain(40))
            print("sound")
    """
    run_python(start + write, cwd=tmp_path, PUMICE_CPU=writer)
    assert run_python(start + read, cwd=tmp_path, PUMICE_CPU=reader).stdout == "sound\n"
