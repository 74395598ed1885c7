"""Subgroups of every size, against the same steps on arrays."""

import numpy as np
import pytest

from pumice.tools.client.api import VulkanFailure
from support.processes import run_python
from support.shaders import array_blocks, compute_shader, run_shader

NUMBERS = np.random.default_rng(3).integers(1, 1000, 384, "u4")
every_size = pytest.mark.parametrize("size", [8, 16, 32, 64])


def results(gpu, size, body, declarations="", invocations=128):
    """`body` reads a[i], and writes the uvec4 b[i]."""
    code = compute_shader(body, array_blocks("uint", "uvec4") + declarations, invocations)
    empty, groups = np.zeros((len(NUMBERS), 4), "u4"), len(NUMBERS) // invocations
    return run_shader(gpu, code, NUMBERS, empty, groups=groups, subgroup_size=size)[1]


def by_subgroup(size, found):
    return zip(NUMBERS.reshape(-1, size), found.reshape(-1, size, 4), strict=True)


@every_size
def test_built_ins_in_a_workgroup_that_leaves_its_last_subgroup_part_empty(bare, size):
    body = """b[i] = uvec4(gl_SubgroupSize + 100 * gl_NumSubgroups, gl_SubgroupID,
        subgroupBallotBitCount(gl_SubgroupLtMask) + 100 * subgroupBallotBitCount(gl_SubgroupGeMask),
        subgroupAdd(1) + 100 * gl_SubgroupInvocationID);"""
    found = results(bare, size, body, invocations=75)[:375]
    subgroup, lane = np.divmod(np.arange(375) % 75, size)
    members = np.minimum(size, 75 - subgroup * size)
    first = np.full(375, size + 100 * -(-75 // size))
    expected = [first, subgroup, lane + 100 * (size - lane), members + 100 * lane]
    assert found.T.tolist() == [each.tolist() for each in expected]


@every_size
def test_operations_see_the_active_lanes_of_the_whole_subgroup(bare, size):
    body = """if (a[i] % 3 != 0 && i % 64 / 8 != 2) {
        uvec4 ballot = subgroupBallot(true);
        b[i] = uvec4(subgroupExclusiveAdd(a[i]) + 100000 * uint(subgroupElect()), ballot.xy,
            subgroupBroadcastFirst(a[i]) + 1000 * subgroupMax(a[i]));
    }"""
    for start, (values, lanes) in enumerate(by_subgroup(size, results(bare, size, body))):
        active = (values % 3 != 0) & ((start * size + np.arange(size)) % 64 // 8 != 2)
        ballot, kept = sum(1 << int(at) for at in np.flatnonzero(active)), values[active]
        assert lanes[active].tolist() == [
            [before or 100000, ballot % 2**32, ballot >> 32, kept[0] + 1000 * kept.max()]
            for before in kept.cumsum() - kept
        ]
        assert not lanes[~active].any()


@every_size
def test_values_of_any_type_cross_the_subgroup(bare, size):
    """The third value is uniform in each vector of eight, but not in a wider subgroup."""
    declarations = """#extension GL_EXT_shader_subgroup_extended_types_int8 : require
        #extension GL_EXT_shader_subgroup_extended_types_int64 : require
    """
    body = """uint last = gl_SubgroupSize - 1;
        u64vec4 large = subgroupShuffleXor(u64vec4(a[i]) << uvec4(0, 8, 16, 40), last);
        b[i] = uvec4(large.w >> 40, subgroupShuffle(uint8_t(a[i]), a[i] & last),
            subgroupAdd(subgroupClusteredMin(i, 8)), subgroupShuffleXor(a[i] > 500, last));"""
    found = results(bare, size, body, "\n" + declarations)
    for start, (values, lanes) in enumerate(by_subgroup(size, found)):
        total = (start * size + np.arange(size) // 8 * 8).sum()
        expected = [values[::-1], values[values % size] % 256, [total] * size, values[::-1] > 500]
        assert (expected == lanes.T).all()


@every_size
def test_lanes_meet_only_those_in_the_same_round_of_a_loop(bare, size):
    """The function is large enough to stay one, if nothing in it had to wait."""
    padding = "x = x * 3 + 1; x ^= x >> 7;" * 150
    declarations = f"uint count(uint x) {{ {padding} return subgroupAdd(1) + uint(x == 1); }}"
    body = """for (uint round = 0; ; round++) {
        b[i].x += count(a[i]) * (round + 1);
        if ((i / 8 + round) % 3 == 0) continue;
        if (round >= a[i] % 3 + i / 8 % 4) { b[i].y = count(a[i]); break; }
        b[i].z += count(a[i]);
    }
    b[i].w = subgroupAdd(1);"""
    found = results(bare, size, body, declarations)
    for start, (values, lanes) in enumerate(by_subgroup(size, found)):
        vector, expected = (start * size + np.arange(size)) // 8, np.zeros((4, size), int)
        active, expected[3] = np.ones(size, bool), size
        for round_ in range(9):
            expected[0] += active * active.sum() * (round_ + 1)
            onward = active & ((vector + round_) % 3 != 0)
            leaving = onward & (round_ >= values % 3 + vector % 4)
            staying, active = onward & ~leaving, active & ~leaving
            expected[1:3] += [leaving * leaving.sum(), staying * staying.sum()]
        assert lanes.T.tolist() == expected.tolist()


@every_size
def test_barriers_of_subgroups_and_of_workgroups(bare, size):
    body = """uint own = gl_LocalInvocationIndex;
        words[own] = a[i]; subgroupBarrier(); b[i].x = words[own ^ (gl_SubgroupSize - 1)];
        barrier(); words[own] = subgroupAdd(a[i]); barrier(); b[i].y = words[127 - own];"""
    found = results(bare, size, body, "shared uint words[128];")
    subgroups = NUMBERS.reshape(3, -1, size)
    assert (found[:, 0] == subgroups[..., ::-1].ravel()).all()
    assert (found[:, 1] == subgroups.sum(-1)[:, ::-1].repeat(size)).all()


def test_a_size_that_is_not_offered_is_refused(bare):
    with pytest.raises(VulkanFailure):
        results(bare, 128, "b[i].x = gl_SubgroupSize;")
    assert "requiredSubgroupSize is 128" in bare.messages[0].text


def test_the_variable_sets_the_default_size():
    script = """
        import numpy as np
        from pumice.tools.client.gpu import Gpu
        from support.shaders import *

        code = compute_shader("a[i] = gl_SubgroupSize + 100 * subgroupAdd(1);", array_blocks("uint"))
        for required in (0, 16):
            print(*set(run_shader(Gpu(), code, np.zeros(64, "u4"), subgroup_size=required)[0]))
    """
    assert run_python(script, PUMICE_SUBGROUP_SIZE=32).stdout.split() == ["3232", "1616"]
