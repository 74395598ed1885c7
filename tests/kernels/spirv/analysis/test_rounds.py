"""Only a loop that is sure to end soon is spared from looking at the time limit."""

import pytest

from pumice.kernels.interface.root import Binding, Options
from pumice.kernels.spirv.analysis.rounds import short_loops
from pumice.kernels.spirv.compiler import stage_for
from support.shaders import array_blocks, compute_shader


@pytest.mark.parametrize(
    ("body", "count"),
    [
        ("for (uint at = 0; at < 16; at++) a[at]++;", 1),
        ("for (int at = -2; at <= 2; at += 2) { if (a[i] == 9) break; a[i]++; }", 1),
        ("uint at = 0; do a[at]++; while (++at < 16);", 1),
        ("for (uint y = 0; y < 4; y++) for (uint x = 0; x < 4; x++) a[x] += y;", 1),
        ("for (uint at = 0; at < a[0]; at++) a[at]++;", 0),
        ("for (uint at = 0; at < 4000000000u; at++) a[0]++;", 0),
        ("for (int at = -2000000000; at < 4; at++) a[0]++;", 0),
        ("for (int at = 0; at < 4; at += -1) a[0]++;", 0),
        ("for (uint at = 0; at < 4; at += 0) a[0]++;", 0),
        ("for (uint at = 0; at < 4; at++) if (a[0] == 1) at = 0;", 0),
        ("for (uint8_t at = uint8_t(0); at <= uint8_t(255); at++) a[0]++;", 0),
        ("for (uint at = 0;; at++) if (a[0] == 1) { if (at < 4) a[1]++; else break; }", 0),
    ],
)
def test_short_loops(body, count):
    options = Options("GLCompute", "main", (), (((0, 0), Binding(0, 1, False)),))
    program = stage_for(compute_shader(body, array_blocks("uint")), options).program
    assert len(short_loops(program, program.main)) == count
