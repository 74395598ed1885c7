"""The ids of compute invocations, in workgroups of every shape."""

import re

import numpy as np
import pytest

from pumice.tools.client.glsl import compile_source
from pumice.tools.client.programs import Compute
from support.processes import run_python
from support.shaders import array_blocks, compute_shader, run_shader

SOURCE = """#version 460
layout(local_size_x = %d, local_size_y = %d, local_size_z = %d) in;
layout(binding = 0) buffer Ids { uvec4 ids[]; };
void main() {
    uvec3 whole = gl_NumWorkGroups * gl_WorkGroupSize, id = gl_GlobalInvocationID;
    uint steps = 0;
    for (uint at = 0; at < id.y + id.z; at++) steps++;
    ids[(id.z * whole.y + id.y) * whole.x + id.x] +=
        uvec4(gl_WorkGroupID.x + 100 * gl_WorkGroupID.z, gl_LocalInvocationID.y, gl_LocalInvocationIndex, steps + 1);
}"""


@pytest.mark.parametrize("size", [(1, 1, 1), (3, 1, 1), (1, 2, 2), (4, 4, 2), (8, 3, 1), (5, 3, 2)])
@pytest.mark.parametrize("counts", [(1, 1, 1), (3, 2, 5), (301, 7, 1)])
def test_each_invocation_runs_once_with_its_own_ids(bare, size, counts):
    z, y, x = np.indices(np.multiply(size, counts)[::-1])
    index = (z % size[2] * size[1] + y % size[1]) * size[0] + x % size[0]
    expected = np.stack([x // size[0] + 100 * (z // size[2]), y % size[1], index, y + z + 1], -1)
    ids = bare.buffer(4 * expected.size)
    Compute(bare, compile_source(SOURCE % size, "comp"), [ids]).run(*counts)
    assert (ids.read("u4") == expected.ravel()).all()


def test_a_workgroup_that_finds_no_memory_for_its_barriers_says_so():
    script = """
        import re, resource
        from pumice.tools.client.gpu import Gpu
        from pumice.tools.client.programs import Compute
        from support.shaders import *

        gpu = Gpu()
        body = "uint own[100000]; own[a[i]] = i; barrier(); a[i] = own[a[i + 1]];"
        program = Compute(gpu, compute_shader(body, array_blocks("uint"), 1024), [gpu.buffer(8192)])
        program.run(0)
        used = int(re.search(r"VmData:\\s*(\\d+)", open("/proc/self/status").read())[1]) << 10
        resource.setrlimit(resource.RLIMIT_DATA, (used + (64 << 20), -1))
        program.run(1)
    """
    said = run_python(script, code=1, PUMICE_THREADS=1).stderr
    assert re.search(
        r"device lost in vkCmdDispatch: GLCompute .* has no memory left for 32\d+", said
    )


@pytest.mark.parametrize("size", [8, 64], ids=["one subgroup", "several"])
def test_shared_memory_with_an_initializer_starts_at_zero_in_each_workgroup(bare, size):
    declarations = "#extension GL_EXT_null_initializer : require\nshared uint total = {};"
    body = "atomicAdd(total, 1); barrier(); a[i] = total;"
    code = compute_shader(body, declarations + array_blocks("uint"), size)
    assert (run_shader(bare, code, np.zeros(1000 * size, "u4"), groups=1000)[0] == size).all()
