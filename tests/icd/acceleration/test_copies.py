"""Cloning, compacting, serializing and deserializing keep every hit."""

import struct
import threading

import numpy as np
import pytest

from benchmarks.scenes import small
from pumice.shim import vk
from pumice.tools.client.api import NULL, new, new_array
from pumice.tools.client.gpu import EXTENSIONS, SLOW_FEATURES, Gpu
from pumice.tools.client.structures import (
    ALLOW_COMPACTION,
    ALLOW_UPDATE,
    BOTTOM_LEVEL,
    CLONE,
    COMPACT,
    COMPACTED_SIZE,
    FAST_TRACE,
    GENERIC,
    POINTER_COUNT,
    SERIALIZATION_SIZE,
    SIZE,
    TOP_LEVEL,
    Boxes,
    Build,
    Instance,
    Instances,
    Structure,
    Triangles,
    deserialize,
    execute,
    handles_in,
    relocated,
    size_in,
    top_level,
)
from support.oracle import assert_hits
from support.processes import run_python
from support.scenes import downward, mixed_rays, shifted, soup, terrain
from support.tracing import assert_holds, built, primitives, trace

EVERYTHING = ALLOW_UPDATE | ALLOW_COMPACTION


def compatible(gpu, blob):
    info = new("VkAccelerationStructureVersionInfoKHR", pVersionData=bytes(blob[:32]))
    return not gpu.api.get(
        "vkGetDeviceAccelerationStructureCompatibilityKHR", "uint32_t", gpu.device, info
    )


def test_blob_fits_the_queried_size_and_has_the_standard_header(gpu, on_host):
    bottom = built(gpu, soup(100), on_host=on_host)
    identity = new("VkPhysicalDeviceIDProperties")
    gpu.api.vkGetPhysicalDeviceProperties2(
        gpu.physical, new("VkPhysicalDeviceProperties2", pNext=identity)
    )
    blob = bottom.serialize(on_host)
    assert blob[:16] == bytes(identity.driverUUID)
    assert struct.unpack_from("=3Q", blob, 32) == (
        bottom.query(SERIALIZATION_SIZE),
        bottom.query(SIZE),
        0,
    )


def test_any_changed_identity_byte_is_incompatible(gpu):
    blob = built(gpu, soup(3)).serialize()
    assert compatible(gpu, blob)
    for at in range(32):
        assert not compatible(gpu, blob[:at] + bytes([blob[at] ^ 4]) + blob[at + 1 :])


def test_top_level_moves_to_a_new_process_and_loads_first(gpu, tmp_path):
    meshes, rays = [soup(60), terrain(6)], mixed_rays()
    bottoms = [built(gpu, mesh) for mesh in meshes]
    places = [(0, shifted(-0.5)), None, (1, shifted(z=0.2)), (0, shifted(0.5, scale=0.7))]
    top = built(
        gpu, Instances([Instance(bottoms[at[0]], at[1]) if at else Instance(None) for at in places])
    )
    assert handles_in(top.serialize()) == [bottoms[at[0]].address for at in places if at]
    for name, each in zip(("first", "second", "top"), (*bottoms, top), strict=True):
        (tmp_path / name).write_bytes(each.serialize())
    script = """
        import sys
        from pathlib import Path
        from pumice.tools.client.gpu import Gpu
        from pumice.tools.client.structures import *
        from support.scenes import mixed_rays
        from support.tracing import trace

        with Gpu() as gpu:
            *blobs, top = (Path(name).read_bytes() for name in ("first", "second", "top"))
            bottoms = [Structure(gpu, size_in(blob), BOTTOM_LEVEL) for blob in blobs]
            moves = {int(old): bottom.address for old, bottom in zip(sys.argv[1:], bottoms)}
            scene = deserialize(gpu, relocated(top, moves), TOP_LEVEL)
            for bottom, blob in zip(bottoms, blobs):
                bottom.load(blob)
            Path("hits").write_bytes(trace(scene, mixed_rays()).tobytes())
    """
    run_python(script, *(bottom.address for bottom in bottoms), cwd=tmp_path)
    hits = trace(top, rays)
    assert_hits(hits, rays, [at and (at[1], [meshes[at[0]]]) for at in places], 50)
    assert (tmp_path / "hits").read_bytes() == hits.tobytes()


@pytest.mark.parametrize("deserialized", [False, True])
@pytest.mark.parametrize("in_place", [False, True])
def test_update_after_compaction_follows_a_moved_vertex(bare, deserialized, in_place, on_host):
    mesh = terrain(8)
    source = built(bare, mesh, flags=EVERYTHING, on_host=on_host).copy(COMPACT, on_host)
    source = deserialize(bare, source.serialize()) if deserialized else source
    target = source if in_place else Structure(bare, source.size, BOTTOM_LEVEL)
    mesh.vertices[40] = (0, 0, 2)
    built(bare, mesh, flags=EVERYTHING, on_host=on_host, target=target, source=source)
    assert_holds(target, mesh)
    assert trace(target, downward((0, 0)))["t"][0] == pytest.approx(3)


def test_clone_fits_the_size_query_from_oversized_and_compacted_sources(gpu, on_host):
    mesh = soup(200)
    oversized = built(
        gpu, mesh, flags=ALLOW_COMPACTION, target=Structure(gpu, 1 << 20, BOTTOM_LEVEL)
    )
    for source in (oversized, oversized.copy(COMPACT)):
        clone = source.copy(CLONE, on_host)
        assert clone.size < 1 << 16
        assert_holds(clone, mesh)


def test_two_handles_over_one_range(bare):
    mesh, first = soup(50), Structure(bare, 1 << 16, BOTTOM_LEVEL)
    second = Structure(bare, 1 << 16, BOTTOM_LEVEL, first.buffer)
    built(bare, mesh, flags=ALLOW_COMPACTION, target=first)
    assert second.query(COMPACTED_SIZE) == first.query(COMPACTED_SIZE)
    assert_holds(second, mesh)
    assert_holds(second.copy(COMPACT), mesh)


def test_generic_structure_changes_its_level(gpu, on_host):
    generic, bottom = Structure(gpu, 1 << 16, GENERIC), built(gpu, soup(5))
    for geometry, pointers in ((soup(50), 0), (Instances([Instance(bottom)] * 3), 3)):
        built(gpu, geometry, flags=ALLOW_COMPACTION, target=generic)
        blob = generic.serialize()
        assert generic.query(POINTER_COUNT, on_host) == len(handles_in(blob)) == pointers
        assert generic.query(SERIALIZATION_SIZE, on_host) == len(blob)
        assert generic.query(SIZE, on_host) == size_in(blob)
        assert (
            generic.query(COMPACTED_SIZE, on_host)
            == generic.copy(COMPACT).query(SIZE)
            < size_in(blob)
        )


def test_compacted_size_reaches_a_buffer_in_one_command_buffer(gpu):
    inputs, result = Build(gpu, [soup(99)], ALLOW_COMPACTION), gpu.buffer(8)
    target, pool = inputs.aim(), gpu.create("QueryPool", queryType=COMPACTED_SIZE, queryCount=1)
    with gpu.commands() as commands:
        gpu.api.vkCmdResetQueryPool(commands, pool, 0, 1)
        gpu.api.vkCmdBuildAccelerationStructuresKHR(commands, 1, inputs.info, inputs.range_pointer)
        gpu.barrier(commands)
        handles = new_array("uint64_t", [target.handle])
        gpu.api.vkCmdWriteAccelerationStructuresPropertiesKHR(
            commands, 1, handles, COMPACTED_SIZE, pool, 0
        )
        flags = vk.QUERY_RESULT_64_BIT | vk.QUERY_RESULT_WAIT_BIT
        gpu.api.vkCmdCopyQueryPoolResults(commands, pool, 0, 1, result.handle, 0, 8, flags)
    assert result.read("u8")[0] == target.copy(COMPACT).query(SIZE)


EMPTY = {
    "no geometries": [],
    "no primitives": [Triangles(np.zeros((0, 3), "f4"))],
    "no instances": [Instances([])],
    "inactive instances": [Instances([Instance(None)] * 3)],
    "inactive triangles": [Triangles(np.full((6, 3), np.nan, "f4"))],
    "inactive boxes": [Boxes(np.full((2, 6), np.nan))],
}


@pytest.mark.parametrize("geometries", EMPTY.values(), ids=EMPTY)
def test_empty_structures(bare, geometries, on_host):
    empty = built(bare, *geometries, flags=EVERYTHING, on_host=on_host)
    assert min(empty.query(kind) for kind in (SIZE, COMPACTED_SIZE, SERIALIZATION_SIZE)) > 0
    built(bare, *geometries, flags=EVERYTHING, on_host=on_host, target=empty, source=empty)
    loaded = deserialize(bare, empty.serialize(on_host), empty.type, on_host)
    for each in (empty, empty.copy(CLONE, on_host), empty.copy(COMPACT, on_host), loaded):
        assert set(primitives(each, mixed_rays())) == {None}


def test_structures_keep_nothing_of_their_inputs_or_sources(gpu):
    mesh, rays = terrain(10), mixed_rays()
    inputs = Build(gpu, [mesh], ALLOW_COMPACTION)
    source = inputs.run()
    bottoms = [source.copy(CLONE), source.copy(COMPACT)]
    top_inputs = Build(
        gpu, [Instances([Instance(bottoms[0]), Instance(bottoms[1], shifted(z=0.5))])]
    )
    top = top_inputs.run()
    for buffer in (*inputs.buffers, *top_inputs.buffers, source.buffer):
        buffer.bytes[:] = b"\xee" * buffer.size
    assert_hits(trace(top, rays), rays, [(shifted(), [mesh]), (shifted(z=0.5), [mesh])], 50)


def test_host_and_device_blobs_interchange(gpu, on_host):
    mesh = soup(80)
    blob = built(gpu, mesh, on_host=on_host).serialize(on_host)
    assert blob == built(gpu, mesh, on_host=not on_host).serialize(not on_host)
    assert_holds(deserialize(gpu, blob, on_host=not on_host), mesh)


def test_host_blob_needs_only_16_byte_alignment(gpu):
    mesh = soup(30)
    source = built(gpu, mesh)
    room = gpu.buffer(source.query(SERIALIZATION_SIZE) + 16)
    room.host_address += 16
    target = Structure(gpu, source.query(SIZE), BOTTOM_LEVEL)
    execute(gpu, "CopyAccelerationStructureToMemory", True, source.serialize_info(room, True))
    execute(gpu, "CopyMemoryToAccelerationStructure", True, target.deserialize_info(room, True))
    assert_holds(target, mesh)


@pytest.mark.parametrize("threads", [1, 2, 8])
def test_deferred_build_runs_once_and_is_complete_at_success(bare, threads):
    api, mesh = bare.api, terrain(150)
    expected = built(bare, mesh).serialize()
    operation = bare.adopt(
        "DeferredOperationKHR",
        api.get("vkCreateDeferredOperationKHR", "uint64_t", bare.device, NULL),
    )
    inputs = Build(bare, [mesh], on_host=True)
    target, seen = inputs.aim(), []
    result = api.vkBuildAccelerationStructuresKHR(
        bare.device, operation, 1, inputs.info, inputs.range_pointer
    )
    assert result == vk.OPERATION_DEFERRED_KHR
    assert api.vkGetDeferredOperationResultKHR(bare.device, operation) == vk.NOT_READY

    def join():
        if api.vkDeferredOperationJoinKHR(bare.device, operation) == vk.SUCCESS:
            seen.append(bytes(target.buffer.bytes[: size_in(expected)]))

    joiners = [threading.Thread(target=join) for _ in range(threads)]
    for action in ("start", "join"):
        for joiner in joiners:
            getattr(joiner, action)()
    assert set(seen) == {expected[56:-8]}
    target.buffer.bytes[:4] = b"once"
    assert api.vkDeferredOperationJoinKHR(bare.device, operation) == vk.SUCCESS
    assert api.vkGetDeferredOperationResultKHR(bare.device, operation) == vk.SUCCESS
    assert target.buffer.bytes[:4] == b"once"


def test_the_structure_extension_alone_is_enough(gpu):
    needed = ("VK_KHR_acceleration_structure", "VK_KHR_deferred_host_operations")
    mesh = soup(40)
    with Gpu(without={*EXTENSIONS, *SLOW_FEATURES} - set(needed)) as plain:
        source = built(plain, mesh, flags=ALLOW_COMPACTION).copy(CLONE).copy(COMPACT)
        blob = deserialize(plain, source.serialize()).serialize()
    assert (plain.extensions, plain.messages) == (list(needed), [])
    assert_holds(deserialize(gpu, blob), mesh)


def test_odd_allocations_are_aligned(gpu):
    assert {gpu.buffer(size).address % 256 for size in range(1, 3000, 37)} == {0}


def test_compaction_of_a_real_mesh_takes_at_most_28_bytes_a_triangle(gpu):
    scene, rays = small(), mixed_rays(4096)
    source = built(gpu, Triangles(*scene[:2]), flags=FAST_TRACE | ALLOW_COMPACTION)
    compacted = source.copy(COMPACT)
    assert compacted.size <= 28 * len(scene.triangles)
    assert compacted.query(SIZE) == compacted.query(COMPACTED_SIZE) == compacted.size
    assert trace(compacted, rays).tobytes() == trace(source, rays).tobytes()


def test_a_blob_that_names_handles_loads_by_either_command(bare, on_host):
    bottom = built(bare, soup(30))
    named = relocated(top_level(bare, bottom).serialize(), {bottom.address: bottom.handle})
    again = deserialize(bare, named, TOP_LEVEL, on_host=True).serialize(on_host=True)
    assert handles_in(again) == [bottom.handle]
    loaded = deserialize(bare, again, TOP_LEVEL, on_host)
    assert primitives(loaded, mixed_rays()) == primitives(bottom, mixed_rays())
