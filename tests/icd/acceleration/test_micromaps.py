"""Rays find the states that a micromap was given, in both of its forms."""

import re

import numpy as np
import pytest

from benchmarks.tracing import MISS, make_rays
from pumice.kernels.bvh.format.layout import Header
from pumice.kernels.limits import MAX_MICROMAP_LEVEL
from pumice.shim import vk
from pumice.tools.client.api import NULL, new_array
from pumice.tools.client.micromaps import (
    OPAQUE,
    TRANSPARENT,
    ExtMicromap,
    KhrMicromap,
    MicromapBuild,
    Opacity,
    States,
    build_micromap,
    micromap_type,
    microtriangles,
    microtriangles_at,
)
from pumice.tools.client.structures import (
    ALLOW_COMPACTION,
    ALLOW_UPDATE,
    BOTTOM_LEVEL,
    CLONE,
    COMPACT,
    FAST_BUILD,
    GENERIC,
    POINTER_COUNT,
    Build,
    Instance,
    Instances,
    Triangles,
    execute,
)
from support.errors import refused
from support.micromaps import (
    MAY_DISABLE,
    UNKNOWN,
    assert_states,
    assorted,
    expanded,
    row,
    states_seen,
)
from support.processes import run_python
from support.tracing import CONFIRM, built, trace

COUNT = len(assorted())
MAY_CHANGE = ALLOW_UPDATE | vk.BUILD_ACCELERATION_STRUCTURE_ALLOW_OPACITY_MICROMAP_UPDATE_BIT_KHR
LOW_MEMORY = vk.BUILD_ACCELERATION_STRUCTURE_LOW_MEMORY_BIT_KHR
RAY_OPAQUE, RAY_NOT_OPAQUE, CULL_OPAQUE, CULL_NOT_OPAQUE, RAY_TWO_STATES = 1, 2, 64, 128, 1024


def mapped(micromap, **options):
    return built(micromap.gpu, row(COUNT, Opacity(micromap)), **options)


@pytest.mark.parametrize("opaque", [False, True])
def test_each_level_and_format_overrules_the_geometrys_flag(mapping, opaque):
    micromap = build_micromap(mapping, assorted())
    assert_states(built(mapping, row(COUNT, Opacity(micromap), opaque=opaque)), assorted())


def test_a_fine_level(khr):
    states = States(np.random.default_rng(1).integers(2, size=4**8), 1)
    bottom = built(khr, row(1, Opacity(build_micromap(khr, [states]))))
    np.testing.assert_array_equal(states_seen(bottom, 1, level=8)[0], states.values)


def test_the_finest_level(khr):
    random = np.random.default_rng(1)
    states = States(random.integers(2, size=4**MAX_MICROMAP_LEVEL, dtype="u1"), 1)
    micromap = build_micromap(khr, [states])
    loaded = KhrMicromap(khr, micromap.size).load(micromap.serialize())
    chosen = np.append(random.integers(len(states.values), size=4094), [0, len(states.values) - 1])
    centres = microtriangles_at(states.level, chosen).mean(1)
    rays = make_rays(np.pad(centres, ((0, 0), (0, 1)), constant_values=1), [0, 0, -1])
    hits = trace(built(khr, row(1, Opacity(loaded))), rays)
    np.testing.assert_array_equal(hits["primitive"] != MISS, states.values[chosen])


def spots(random, level, bits):
    """Transparent, but for a disc."""
    centres = microtriangles(level).mean(1)
    near = np.linalg.norm(centres - random.choice(centres), axis=1) < random.uniform(0.01, 0.4)
    return States(near * random.integers(1, 2 * bits, len(near)), bits)


@pytest.mark.parametrize(
    ("count", "flags"), [(300, 0), (3000, FAST_BUILD), (3000, ALLOW_COMPACTION | LOW_MEMORY)]
)
def test_trimmed_boxes_lose_no_hit(khr, count, flags):
    random = np.random.default_rng(count)
    shapes = [spots(random, level, bits) for level in range(9) for bits in (1, 2)]
    micromap = build_micromap(khr, [*shapes, States(np.zeros(16, int))]).copy(COMPACT)
    indices = random.integers(-2, len(shapes) + 1, count).astype("i4")
    sizes = np.where(np.arange(count) % 50, 0.05, 0.9)[:, None, None]  # the large ones are split
    corners = random.uniform(-1, 1, (count, 1, 3)) + sizes * random.normal(size=(count, 3, 3))
    mesh = Triangles(corners.reshape(-1, 3).astype("f4"), opacity=Opacity(micromap, indices))
    rays = make_rays(random.uniform(-1, 1, (20_000, 3)), random.normal(size=(20_000, 3)))
    trimmed, whole = (built(khr, mesh, flags=each) for each in (flags, MAY_DISABLE))
    if flags & ALLOW_COMPACTION:
        trimmed = trimmed.copy(COMPACT)
    hits, expected = (trace(each, rays, response=CONFIRM) for each in (trimmed, whole))
    assert (expected["primitive"] != MISS).sum() > 2000
    np.testing.assert_array_equal(hits["primitive"], expected["primitive"])


def test_a_box_ends_near_what_is_visible(khr):
    corner = States((microtriangles(5).sum(2).max(1) <= 0.25).astype(int), 1)
    opacity = Opacity(build_micromap(khr, [corner]), np.array([0, -1], "i4"))
    bounds = Header.view(built(khr, row(2, opacity)).address).bounds
    assert list(bounds)[4:6] == pytest.approx([0.25, 0.25], abs=0.01)


@pytest.mark.parametrize("dtype", ["i1", "i2", "i4"])
def test_indices_a_base_and_special_indices(mapping, dtype):
    indices = np.array([7, -1, 0, -2, 7, -3, 3, -4], dtype)
    opacity = Opacity(build_micromap(mapping, assorted()), indices, base=2)
    expected = [~index if index < 0 else assorted()[index + 2] for index in indices]
    assert_states(built(mapping, row(len(indices), opacity)), expected)


def test_geometries_with_two_micromaps_with_special_indices_alone_and_with_none(mapping):
    first, second = (build_micromap(mapping, assorted(seed)) for seed in (0, 1))
    bottom = built(
        mapping,
        row(1, None, opaque=True),
        row(3, Opacity(first, base=7), 1),
        row(2, Opacity(None, np.array([-1, -2], "i2")), 4),
        row(1, None, 6),
        row(2, Opacity(second, base=8), 7),
    )
    assert_states(bottom, [OPAQUE, *assorted()[7:10], 0, 1, UNKNOWN, *assorted(1)[8:10]])
    assert bottom.query(POINTER_COUNT) == 0


@pytest.mark.parametrize(
    ("instance_flags", "ray_flags", "seen"),
    [
        (0, RAY_TWO_STATES, [0, 1, 0, 1]),
        (vk.GEOMETRY_INSTANCE_FORCE_OPACITY_MICROMAP_2_STATE_BIT_KHR, 0, [0, 1, 0, 1]),
        (vk.GEOMETRY_INSTANCE_DISABLE_OPACITY_MICROMAPS_BIT_KHR, 0, [3, 3, 3, 3]),
        (vk.GEOMETRY_INSTANCE_FORCE_OPAQUE_BIT_KHR, 0, [0, 1, 1, 1]),
        (vk.GEOMETRY_INSTANCE_FORCE_NO_OPAQUE_BIT_KHR, 0, [0, 3, 3, 3]),
        (0, RAY_OPAQUE, [0, 1, 1, 1]),
        (0, RAY_NOT_OPAQUE | RAY_TWO_STATES, [0, 3, 0, 3]),
        (0, CULL_OPAQUE, [0, 0, 3, 3]),
        (0, CULL_NOT_OPAQUE, [0, 1, 0, 0]),
    ],
)
def test_what_flags_make_of_each_state(khr, instance_flags, ray_flags, seen):
    bottom = mapped(build_micromap(khr, assorted()), flags=MAY_DISABLE)
    top = built(khr, Instances([Instance(bottom, flags=instance_flags)]))
    expected = np.array(seen)[expanded(assorted())]
    np.testing.assert_array_equal(states_seen(top, COUNT, ray_flags), expected)


@pytest.mark.parametrize("flags", [ALLOW_COMPACTION, ALLOW_COMPACTION | LOW_MEMORY])
def test_copies_of_the_micromap_and_of_its_bottom_level(mapping, flags):
    source = build_micromap(mapping, assorted())
    small = source.copy(CLONE).copy(COMPACT)
    source.buffer.bytes[:] = bytes(source.size)
    # Four triangles of 16 bytes and one of 2 keep no states, and one of 64 keeps half.
    assert small.size <= source.size - 96
    assert small.copy(COMPACT).serialize() == small.serialize()
    assert_states(mapped(small, flags=flags).copy(COMPACT).copy(CLONE), assorted())


def test_the_host_commands_give_what_the_devices_give(ext):
    micromap = build_micromap(ext, assorted(), on_host=True).copy(COMPACT, True).copy(CLONE, True)
    assert micromap.serialize(True) == build_micromap(ext, assorted()).copy(COMPACT).serialize()
    assert_states(mapped(micromap, on_host=True), assorted())


def test_an_update_replaces_adds_and_removes_micromaps(mapping):
    bottom = built(mapping, row(COUNT, None), flags=MAY_CHANGE)
    options = {"flags": MAY_CHANGE, "target": bottom, "source": bottom}
    for seed in (0, 1):
        assert_states(mapped(build_micromap(mapping, assorted(seed)), **options), assorted(seed))
    assert_states(built(mapping, row(COUNT, None), **options), [UNKNOWN] * COUNT)


def test_a_micromap_of_no_triangles(mapping):
    empty = build_micromap(mapping, []).copy(COMPACT)
    loaded = micromap_type(mapping)(mapping, empty.size).load(empty.serialize())
    assert_states(built(mapping, row(1, Opacity(loaded, np.array([-1], "i4")))), [TRANSPARENT])


def test_one_call_builds_a_generic_micromap_beside_a_bottom_level(khr):
    states, mesh = MicromapBuild(khr, assorted()), Build(khr, [row(2, None, opaque=True)])
    micromap, bottom = KhrMicromap(khr, states.size, GENERIC), mesh.aim()
    states.info.dstAccelerationStructure = micromap.handle
    infos = new_array("VkAccelerationStructureBuildGeometryInfoKHR", [states.info, mesh.info])
    ranges = new_array("VkAccelerationStructureBuildRangeInfoKHR *", [NULL, mesh.ranges])
    execute(khr, "BuildAccelerationStructures", False, 2, infos, ranges)
    assert_states(bottom, [OPAQUE] * 2)
    assert_states(mapped(micromap), assorted())


def _spoil_row(offset, value):
    def spoil(inputs):
        inputs.rows.bytes[8 * 3 + offset] = value

    return spoil


@pytest.mark.parametrize(
    ("spoil", "pattern", "vuids"),
    [
        (_spoil_row(6, 3), "triangle 3 has format 3", "micromap-11555 format-11657"),
        (_spoil_row(4, 16), "triangle 3 has subdivision level 16", "11566 11660"),
        (_spoil_row(3, 1), "bytes of its data at .* outside any live", "11553 10896"),
        (_spoil_row(4, 4), "is too small", " "),
        (
            lambda it: setattr(it.usage, "triangleArrayStride", 1 << 20),
            "triangle array",
            "11554 10897",
        ),
        (
            lambda it: setattr(it.usage.pUsageCounts, "format", 0),
            "usage count 0 has format 0",
            " 11652",
        ),
        (lambda it: setattr(it.usage, "pUsageCounts", NULL), "both null", "11642 07516"),
    ],
)
def test_bad_input_is_named_and_touches_nothing(mapping, spoil, pattern, vuids):
    inputs = MicromapBuild(mapping, assorted())
    target = micromap_type(mapping)(mapping, inputs.size)
    spoil(inputs)
    with refused(mapping, pattern, vuids.split(" ")[isinstance(target, ExtMicromap)]):
        inputs.run(target)
    assert not any(target.buffer.bytes)


def test_a_micromap_needs_a_target_of_its_type(khr):
    inputs = MicromapBuild(khr, assorted())
    with refused(khr, "was not created for a micromap", "11547"):
        inputs.run(KhrMicromap(khr, inputs.size, BOTTOM_LEVEL))


def test_a_micromap_is_no_bottom_level(khr):
    with refused(khr, "not the address of a built bottom-level", "12281"):
        built(khr, Instances([Instance(build_micromap(khr, assorted()))]))


def test_an_update_cannot_bring_the_first_micromap(mapping):
    bottom = built(mapping, row(COUNT, None), flags=ALLOW_UPDATE)
    with refused(mapping, "was built without micromaps"):
        mapped(build_micromap(mapping, assorted()), target=bottom, source=bottom)
    is_khr = "VK_KHR_opacity_micromap" in mapping.extensions
    assert mapping.messages[0].id.endswith("11627") == is_khr, "the rule is the KHR form's"


def test_an_index_past_the_micromap_is_unknown_with_a_warning(mapping, capfd):
    opacity = Opacity(build_micromap(mapping, assorted()), np.array([9, 1 << 20], "u4"))
    assert_states(built(mapping, row(2, opacity)), [assorted()[9], UNKNOWN])
    pattern = f"triangle 1 of geometry 0 has the micromap index 1048576, but .* has {COUNT} tri"
    assert re.search(pattern, capfd.readouterr().err)


def test_checked_mode_names_a_micromap_that_was_destroyed():
    script = """
        from pumice.tools.client.micromaps import Opacity, build_micromap
        from support.micromaps import assert_states, assorted, open_gpu, row
        from support.tracing import CONFIRM, built, trace

        gpu = open_gpu("KHR")
        micromap = build_micromap(gpu, assorted())
        bottom = built(gpu, row(4, Opacity(micromap)))
        assert_states(bottom, assorted()[:4])
        print(hex(micromap.address))
        micromap.destroy()
        assert_states(bottom, assorted()[:4])
    """
    done = run_python(script, code=1, PUMICE_CHECK=1)
    assert re.search(f"micromap at {done.stdout.strip()}, .* was destroyed", done.stderr)
