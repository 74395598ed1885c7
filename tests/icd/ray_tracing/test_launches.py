"""Every invocation of a launch runs once, however its subgroups are shaped."""

import numpy as np
import pytest

from pumice.tools.client.glsl import compile_source
from pumice.tools.client.ray_pipelines import RayPipeline
from pumice.tools.client.structures import Triangles, top_level
from support.scenes import TRIANGLE
from support.tracing import built

SHADER = """#version 460
#extension GL_EXT_ray_tracing : require
#extension GL_KHR_shader_subgroup_arithmetic : require
layout(binding = 0) uniform accelerationStructureEXT scene;
layout(binding = 1) buffer Runs { uvec2 runs[]; };
layout(location = 0) rayPayloadEXT uint unused;
layout(push_constant) uniform Options { float row_distance; };
void main() {
    uvec3 id = gl_LaunchIDEXT, size = gl_LaunchSizeEXT;
    traceRayEXT(scene, 0, 255, 0, 0, 0, vec3(id.x, id.y * row_distance, 5), 0.0, vec3(0, 0, 1), 9.0, 0);
    runs[(id.z * size.y + id.y) * size.x + id.x] += uvec2(1, subgroupMax(id.y) - subgroupMin(id.y));
}"""


def launch(gpu, size, row_distance):
    """How often each ran, and whether its subgroup spanned two rows."""
    runs, scene = (
        gpu.buffer(np.zeros((*size[::-1], 2), "u4")),
        top_level(gpu, built(gpu, Triangles(TRIANGLE))),
    )
    pipeline = RayPipeline(gpu, [scene, runs], compile_source(SHADER, "rgen"))
    pipeline.run(*size, push=np.float32(row_distance).tobytes())
    return runs.read("u4").reshape(-1, 2).T


@pytest.mark.parametrize("size", [(300, 1, 1), (1, 19, 2), (7, 3, 1), (43, 21, 3)])
@pytest.mark.parametrize("row_distance", [1, 100])
def test_each_invocation_runs_once(bare, size, row_distance):
    assert set(launch(bare, size, row_distance)[0]) == {1}


def test_subgroups_span_two_rows_only_where_those_are_neighbours(bare):
    assert launch(bare, (64, 16, 1), 1)[1].mean() > 0.9
    assert launch(bare, (64, 16, 1), 100)[1].max() == 0
