"""Lanes that part ways, against plain Python and against lavapipe."""

import os

import numpy as np
import pytest

from support.random_programs import RandomProgram
from support.shaders import array_blocks, compute_shader, evaluate, run_shader

NUMBERS = np.arange(1, 129, dtype="u4")


def collatz(number):
    return 0 if number == 1 else 1 + collatz(3 * number + 1 if number % 2 else number // 2)


@pytest.mark.parametrize("options", [(), ("-Os",), ("-gVS",)], ids=["plain", "optimized", "debug"])
def test_loops_calls_and_early_returns(bare, options):
    function = "uint steps(uint n) { for (uint s = 0;; s++) { if (n == 1) return s; n = n % 2 == 1 ? 3 * n + 1 : n / 2; } }"
    result = evaluate(bare, "b[i] = steps(a[i]);", NUMBERS, "uint", "uint", "u4", function, options)
    assert result.tolist() == [collatz(each) for each in NUMBERS.tolist()]


def test_barriers_and_shared_memory(gpu):
    body = """uint own = gl_LocalInvocationIndex; sums[own] = a[i];
        for (uint step = 1; step < 100; step *= 2) {
            barrier(); uint other = own >= step ? sums[own - step] : 0; barrier(); sums[own] += other;
        }
        a[i] = sums[own];"""
    values = np.arange(700, dtype="u4").reshape(7, 100)
    code = compute_shader(body, array_blocks("uint") + "shared uint sums[100];", size=100)
    assert (run_shader(gpu, code, values, groups=7)[0] == values.cumsum(1)).all()


def test_subgroup_operations_see_only_active_lanes(gpu):
    body = "if (a[i] % 3 != 0) b[i] = uvec4(subgroupAdd(a[i]), subgroupInclusiveAdd(a[i]), subgroupBallot(true).x, subgroupBroadcastFirst(a[i]));"
    result = evaluate(gpu, body, NUMBERS, "uint", "uvec4", "4u4").reshape(-1, 8, 4)
    for values, lanes in zip(NUMBERS.reshape(-1, 8), result, strict=True):
        active = values % 3 != 0
        ballot, kept = (active << np.arange(8)).sum(), values[active]
        assert lanes[active].tolist() == [
            [kept.sum(), each, ballot, kept[0]] for each in kept.cumsum()
        ]
        assert not lanes[~active].any()


def test_atomics_across_workgroups(gpu):
    code = compute_shader(
        "atomicAdd(a[i % 3], 1); atomicMax(b[0], uint64_t(i) << 32); atomicAdd(c[0], 0.5);",
        array_blocks("uint", "uint64_t", "float"),
    )
    counts, largest, total = run_shader(
        gpu, code, np.zeros(3, "u4"), np.zeros(1, "u8"), np.zeros(1, "f4"), groups=3000
    )
    assert (counts.tolist(), largest[0], total[0]) == ([64000] * 3, 191999 << 32, 96000)


@pytest.mark.parametrize("seed", range(int(os.environ.get("RANDOM_SHADERS", 40))))
def test_random_programs_agree_with_their_model(bare, seed):
    program = RandomProgram(seed)
    options = ("-Os",) * (seed % 4 == 3)
    result = evaluate(
        bare, program.body, NUMBERS, "uint", "uint", "u4", program.declarations, options
    )
    assert result.tolist() == [program.run(NUMBERS.tolist(), each) for each in range(len(NUMBERS))]
