"""Builds, copies and traces."""

import numpy as np
import pytest

from pumice.tools.client.api import NULL, new_array
from pumice.tools.client.gpu import Gpu
from pumice.tools.client.micromaps import MicromapBuild, Opacity, States
from pumice.tools.client.programs import Compute
from pumice.tools.client.structures import (
    ALLOW_COMPACTION,
    ALLOW_UPDATE,
    CLONE,
    COMPACT,
    Build,
    Instance,
    Instances,
    Structure,
    Triangles,
)
from support.racing import assert_mended, barrier, copy, fill, launch, races
from support.scenes import TRIANGLE, terrain
from support.shaders import array_blocks, compute_shader
from support.spheres import SPHERES, strands
from support.watched import named, square_launch

BUILD = "ACCELERATION_STRUCTURE_BUILD"
BUILT, USED = f"{BUILD}:ACCELERATION_STRUCTURE_WRITE", f"{BUILD}:ACCELERATION_STRUCTURE_READ"
FILLED = "CLEAR:TRANSFER_WRITE"


def building(*builds):
    infos = new_array("VkAccelerationStructureBuildGeometryInfoKHR", [each.info for each in builds])
    ranges = new_array(
        "VkAccelerationStructureBuildRangeInfoKHR *", [each.ranges for each in builds]
    )
    return lambda commands: builds[0].gpu.api.vkCmdBuildAccelerationStructuresKHR(
        commands, len(builds), infos, ranges
    )


def command(gpu, name, info):
    return lambda commands: getattr(gpu.api, f"vkCmd{name}KHR")(commands, info)


class Scene:
    """Built once, and ready to be built again."""

    def __init__(self, gpu):
        self.below = Build(gpu, [terrain(4)], ALLOW_COMPACTION | ALLOW_UPDATE)
        self.bottom = named("ground", self.below.run())
        self.above = Build(gpu, [Instances([Instance(self.bottom)])])
        self.top = self.above.run()


@pytest.fixture
def scene(bare):
    return Scene(bare)


def test_a_top_level_reads_the_bottom_levels_of_its_instances(bare, scene):
    message = assert_mended(bare, building(scene.below), BUILT, USED, building(scene.above))
    assert 'VkAccelerationStructure "ground" at offset 0 as a bottom level' in message


def test_builds_of_one_call_race_on_their_scratch_memory(bare, scene):
    other = Build(bare, [terrain(4)])
    other.aim()
    assert races(bare, building(scene.below, other)) == []
    other.info.scratchData = scene.below.info.scratchData
    assert "as scratch memory" in races(bare, building(scene.below, other))[0]
    assert races(bare, building(scene.below), barrier(bare, BUILT, USED), building(other)) == []


def test_scratch_memory_is_left_poisoned(scene):
    words = np.frombuffer(scene.below.buffers[-1].bytes, "u4", 64)
    assert (words == 0x7FF8_7FF8).all()


@pytest.mark.parametrize("which", ["vertices", "indices", "instances"])
def test_inputs_are_read_as_by_a_shader(bare, which):
    if which == "instances":
        inputs = Build(bare, [Instances([Instance(None)])])
    else:
        inputs = Build(bare, [Triangles(TRIANGLE, np.array([[0, 1, 2]], "u2"))])
    inputs.aim()
    (buffer,) = [each for each in inputs.buffers[:-1] if (each.size == 6) == (which == "indices")]
    first = fill(buffer, 0, 4)
    assert f"as {which}" in assert_mended(
        bare, first, FILLED, f"{BUILD}:SHADER_READ", building(inputs)
    )


def test_vertices_that_no_index_names_are_not_read(bare):
    inputs = Build(bare, [Triangles(np.eye(4, 3, dtype="f4"), np.array([[0, 1, 3]], "u2"))])
    inputs.aim()
    (vertices,) = [each for each in inputs.buffers if each.size == 48]
    assert races(bare, fill(vertices, 24, 12), building(inputs)) == []


def test_a_ray_query_reads_the_bottom_levels_too(bare, scene):
    body = "rayQueryEXT q; rayQueryInitializeEXT(q, top, 0, 255, vec3(0), 0, vec3(1), 1); a[i] = uint(rayQueryProceedEXT(q));"
    declared = array_blocks("uint") + "layout(binding = 1) uniform accelerationStructureEXT top;"
    query = launch(Compute(bare, compute_shader(body, declared), [bare.buffer(256), scene.top]))
    scene.below.aim(scene.bottom, scene.bottom)
    read = "COMPUTE_SHADER:ACCELERATION_STRUCTURE_READ"
    assert "as a bottom level" in assert_mended(bare, building(scene.below), BUILT, read, query)
    assert "as a top level" in assert_mended(
        bare, query, "COMPUTE_SHADER", BUILD, building(scene.above)
    )


def test_a_launch_reads_its_top_level_and_its_tables(bare, scene):
    pipeline, stage = square_launch(bare, ""), "RAY_TRACING_SHADER"
    pipeline.update([scene.top])
    trace = launch(pipeline, 4, 4)
    assert '"camera"' in assert_mended(
        bare, building(scene.above), BUILT, f"{stage}:ACCELERATION_STRUCTURE_READ", trace
    )
    upload = copy(bare.buffer(bytes(pipeline.records.bytes)), pipeline.records, 32)
    assert_mended(bare, upload, "COPY:TRANSFER_WRITE", f"{stage}:SHADER_BINDING_TABLE_READ", trace)


@pytest.mark.parametrize("mode", [CLONE, COMPACT])
def test_copies_count_as_either_stage(bare, scene, mode):
    target = Structure(bare, scene.bottom.size, scene.bottom.type)
    copying = command(bare, "CopyAccelerationStructure", scene.bottom.copy_info(target, mode))
    between = barrier(bare, BUILT, "ACCELERATION_STRUCTURE_COPY:ACCELERATION_STRUCTURE_READ")
    assert races(bare, building(scene.below), between, copying) == []
    assert_mended(bare, building(scene.below), BUILT, USED, copying)


def test_a_blob_is_written_and_read_as_by_a_transfer(bare, scene):
    blob, target = (
        bare.buffer(scene.bottom.size + 256),
        Structure(bare, scene.bottom.size, scene.bottom.type),
    )
    save = command(bare, "CopyAccelerationStructureToMemory", scene.bottom.serialize_info(blob))
    load = command(bare, "CopyMemoryToAccelerationStructure", target.deserialize_info(blob))
    assert_mended(bare, save, f"{BUILD}:TRANSFER_WRITE", f"{BUILD}:TRANSFER_READ", load)


def test_a_size_query_reads_its_structure(bare, scene):
    kind = scene.bottom.size_queries[COMPACT]
    pool = bare.create("QueryPool", queryType=kind, queryCount=1)

    def ask(commands):
        bare.api.vkCmdWriteAccelerationStructuresPropertiesKHR(
            commands, 1, [scene.bottom.handle], kind, pool, 0
        )

    assert_mended(bare, building(scene.below), BUILT, USED, ask)


@pytest.mark.parametrize("form", ["EXT", "KHR"])
def test_a_bottom_level_reads_its_micromaps(form):
    also = {f"VK_{form}_opacity_micromap": f"OpacityMicromapFeatures{form}"}
    with Gpu(
        also=also | {"VK_KHR_device_address_commands": "DeviceAddressCommandsFeaturesKHR"}
    ) as gpu:
        states = MicromapBuild(gpu, [States(np.ones(4, "u1"))])
        inputs = Build(gpu, [Triangles(TRIANGLE, opacity=Opacity(states.run()))])
        inputs.aim()
        if form == "KHR":
            states.ranges = NULL
            first, source = building(states), BUILT
        else:
            source = "MICROMAP_BUILD:MICROMAP_WRITE"

            def first(commands):
                gpu.api.vkCmdBuildMicromapsEXT(commands, 1, states.info)

        assert "as a micromap" in assert_mended(gpu, first, source, USED, building(inputs))


@pytest.mark.parametrize(("buffer", "role"), enumerate(["vertices", "radii", "indices"]))
def test_swept_spheres_are_read_as_by_a_shader(buffer, role):
    with Gpu(also=SPHERES) as gpu:
        inputs = Build(gpu, [strands()])
        inputs.aim()
        last = fill(inputs.buffers[buffer], len(inputs.buffers[buffer].bytes) - 4, 4)
        assert f"as {role}" in races(gpu, last, building(inputs))[0]
