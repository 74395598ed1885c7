"""Runs of small commands give what single commands give, and the same messages."""

from itertools import pairwise

import pytest

from pumice.tools.client.api import new_array
from pumice.tools.client.structures import (
    ALLOW_COMPACTION,
    ALLOW_UPDATE,
    BOTTOM_LEVEL,
    CLONE,
    COMPACT,
    Build,
    Instance,
    Instances,
    Structure,
    execute,
    size_in,
    top_level,
)
from support.errors import refused
from support.scenes import soup
from support.tracing import assert_holds, built

COUNT = 20
FLAGS = ALLOW_COMPACTION | ALLOW_UPDATE
COPY, SAVE, LOAD = (
    "vkCmdCopyAccelerationStructureKHR",
    "vkCmdCopyAccelerationStructureToMemoryKHR",
    "vkCmdCopyMemoryToAccelerationStructureKHR",
)


def meshes(seed=0):
    return [soup(1 + 3 * index, seed + index) for index in range(COUNT)]


def record_each(gpu, name, infos):
    with gpu.commands() as commands:
        for info in infos:
            getattr(gpu.api, name)(commands, info)


def build_each(gpu, builds, barriers=False):
    with gpu.commands() as commands:
        for each in builds:
            gpu.api.vkCmdBuildAccelerationStructuresKHR(commands, 1, each.info, each.range_pointer)
            if barriers:
                gpu.barrier(commands)


def blobs_of(structures):
    return [each.serialize(on_host=True) for each in structures]


def twins(structures):
    return [Structure(each.gpu, each.size, each.type) for each in structures]


@pytest.fixture
def sources(bare):
    """Small bottom levels, a large one, and a top level."""
    bottoms = [built(bare, mesh, flags=FLAGS) for mesh in (*meshes(), soup(30_000))]
    return [*bottoms, built(bare, Instances([Instance(each) for each in bottoms]), flags=FLAGS)]


@pytest.mark.parametrize("way", ["one call", "calls", "barriers", "shared scratch"])
def test_builds(bare, way):
    builds = [Build(bare, [mesh], FLAGS) for mesh in meshes()]
    targets = [each.aim() for each in builds]
    for each in builds if way == "shared scratch" else ():
        each.info.scratchData.deviceAddress = builds[-1].info.scratchData.deviceAddress
    if way == "one call":
        infos = new_array("VkAccelerationStructureBuildGeometryInfoKHR", [b.info for b in builds])
        ranges = new_array("VkAccelerationStructureBuildRangeInfoKHR *", [b.ranges for b in builds])
        execute(bare, "BuildAccelerationStructures", False, COUNT, infos, ranges)
    else:
        build_each(bare, builds, way == "barriers")
    assert blobs_of(targets) == blobs_of(built(bare, mesh, flags=FLAGS) for mesh in meshes())
    assert_holds(targets[-1], meshes()[-1])


def test_builds_that_depend_on_each_other_need_no_barrier(bare):
    first, moved, again = (Build(bare, [soup(50, seed)], FLAGS) for seed in range(3))
    bottom = first.aim()
    moved.aim(bottom, bottom)
    copy = again.aim(source=bottom)
    above = Build(bare, [Instances([Instance(copy)])])
    top = above.aim()
    build_each(bare, [first, moved, again, above])
    assert_holds(bottom, soup(50, 1))
    assert_holds(top, soup(50, 2))


def test_a_bad_build_among_many_is_named(bare):
    builds = [Build(bare, [mesh, mesh]) for mesh in meshes()]
    targets = [each.aim() for each in builds]
    builds[7].ranges[1].firstVertex = 1 << 20
    with refused(bare, f"for .*{targets[7].handle:#x}, .* geometry 1's vertices at .* outside"):
        build_each(bare, builds)
    assert not any(targets[7].buffer.bytes)


@pytest.mark.parametrize("mode", [CLONE, COMPACT])
def test_copies(bare, sources, mode):
    targets = twins(sources)
    record_each(bare, COPY, [a.copy_info(b, mode) for a, b in zip(sources, targets, strict=True)])
    assert blobs_of(targets) == blobs_of(each.copy(mode, on_host=True) for each in sources)


def test_a_chain_of_copies_needs_no_barrier(bare):
    chain = [built(bare, soup(2000))]
    chain += twins(chain * COUNT)
    record_each(bare, COPY, [a.copy_info(b, CLONE) for a, b in pairwise(chain)])
    assert chain[-1].serialize() == chain[0].serialize()


def test_serializing_and_deserializing(bare, sources):
    expected = blobs_of(sources)
    blobs, targets = [bare.buffer(len(each)) for each in expected], twins(sources)
    record_each(bare, SAVE, [a.serialize_info(b) for a, b in zip(sources, blobs, strict=True)])
    assert [bytes(each.bytes) for each in blobs] == expected
    record_each(bare, LOAD, [a.deserialize_info(b) for a, b in zip(targets, blobs, strict=True)])
    assert blobs_of(targets) == expected
    assert_holds(top_level(bare, targets[9]), meshes()[9])


def test_each_damaged_blob_among_many_leaves_an_empty_structure(bare, sources):
    expected = blobs_of(sources)
    blobs, targets = [bare.buffer(each) for each in expected], twins(sources)
    for index in (3, 11):
        blobs[index].bytes[200] ^= 1
    with refused(bare, f"{targets[3].handle:#x} is damaged: its checksum", "src-04960"):
        record_each(
            bare, LOAD, [a.deserialize_info(b) for a, b in zip(targets, blobs, strict=True)]
        )
    loaded = blobs_of(targets)
    assert [index for index, blob in enumerate(loaded) if blob != expected[index]] == [3, 11]
    assert size_in(loaded[3]) == size_in(loaded[11]) == 192


@pytest.mark.parametrize("fault", ["too small", "never built", "not bound to memory"])
def test_a_bad_copy_among_many_is_named_and_touches_nothing(bare, fault):
    sources = [built(bare, mesh) for mesh in meshes()]
    targets = twins(sources)
    if fault == "too small":
        targets[9] = Structure(bare, 256, BOTTOM_LEVEL)
    if fault == "never built":
        sources[9].buffer.bytes[:4] = bytes(4)
    with refused(bare, fault), bare.commands() as commands:
        for source, target in zip(sources, targets, strict=True):
            bare.api.vkCmdCopyAccelerationStructureKHR(commands, source.copy_info(target, CLONE))
        if fault == "not bound to memory":
            bare.destroy(sources[9].buffer.memory)
    assert not any(targets[9].buffer.bytes)
