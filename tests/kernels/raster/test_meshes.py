"""Mesh and task shaders, against the same triangles from a vertex shader."""

import numpy as np
import pytest

from pumice.shim import vk
from support.drawing import FRAGMENT, PIXELS, WHOLE, draw, in_pixels, scattered

HEAD = (
    "#version 460\n#extension GL_EXT_mesh_shader : require\n#extension GL_EXT_multiview : require\n"
)
PAYLOAD = "struct Payload { uint first[40]; }; taskPayloadSharedEXT Payload payload;"
MESH = """layout(local_size_x = 20) in;
layout(%s, max_vertices = 30, max_primitives = 30) out;
layout(binding = 0) buffer Rows { vec4 rows[]; };
layout(location = 0) out vec4 colour[];
%s
void main() {
    uint first = %s, own = gl_LocalInvocationIndex;
    SetMeshOutputsEXT(30, %d);
    for (uint at = own; at < 30; at += 20) {
        gl_MeshVerticesEXT[29 - at].gl_Position = rows[2 * (first + at)];
        colour[29 - at] = rows[2 * (first + at) + 1];
        %s
    }
}"""
TRIANGLES = "if (at < 10) gl_PrimitiveTriangleIndicesEXT[at] = 29 - 3 * at - uvec3(0, 1, 2);"
TASK = """layout(local_size_x = 40) in;
shared uint first;
void finish() { EmitMeshTasksEXT(gl_WorkGroupID.x % 2 == 0 ? 20 : 0, 1, 2); }
void main() {
    if (gl_LocalInvocationIndex == 39) first = gl_WorkGroupID.x / 2 * 1200;
    barrier();
    payload.first[gl_LocalInvocationIndex] = first + 30 * gl_LocalInvocationIndex;
    finish();
}"""


def mesh(kind="triangles", count=10, body=TRIANGLES, declared="", first="30 * gl_WorkGroupID.x"):
    return HEAD + MESH % (kind, declared, first, count, body)


def draw_meshes(gpu, rows, shaders, groups, record=None, **options):
    def directly(commands):
        gpu.api.vkCmdDrawMeshTasksEXT(commands, groups, 1, 1)

    shaders, resources = {"vert": None} | shaders, [gpu.buffer(rows)]
    return draw(
        gpu, rows, shaders=shaders, resources=resources, record=record or directly, **options
    )


@pytest.mark.parametrize(
    ("topology", "shader"),
    [
        (
            1,
            mesh(
                "lines",
                15,
                "if (at < 15) gl_PrimitiveLineIndicesEXT[at] = 29 - 2 * at - uvec2(0, 1);",
            ),
        ),
        (3, mesh()),
        (
            0,
            mesh(
                "points",
                30,
                "gl_PrimitivePointIndicesEXT[at] = 29 - at; gl_MeshVerticesEXT[at].gl_PointSize = 5;",
            ),
        ),
    ],
    ids=["lines", "triangles", "points"],
)
def test_meshes_draw_what_vertices_do(extended, topology, shader):
    rows = scattered(3000)
    found, expected = (
        draw_meshes(extended, rows, {"mesh": shader}, 100),
        draw(extended, rows, topology=topology),
    )
    assert found[1] == expected[1] > 0 and (found[0] == expected[0]).all()


def test_tasks_launch_meshes_in_order_and_are_counted(extended):
    rows, first = scattered(3600), "payload.first[gl_WorkGroupID.x + 20 * gl_WorkGroupID.z]"
    shaders = {"task": HEAD + PAYLOAD + TASK, "mesh": mesh(declared=PAYLOAD, first=first)}
    both = vk.QUERY_PIPELINE_STATISTIC_TASK_SHADER_INVOCATIONS_BIT_EXT * 3
    picture, counts = draw_meshes(extended, rows, shaders, 6, statistics=both)
    assert counts == [6 * 40, 3 * 40 * 20] and (picture == draw(extended, rows)[0]).all()


def test_each_primitive_has_its_own_outputs_layer_and_culling(extended):
    corners = [
        (x, y) for left in range(0, 100, 10) for x, y in ((left, 0), (left + 9, 0), (left, 9))
    ]
    declared = "layout(location = 1) perprimitiveEXT out float shade[];"
    body = """if (at < 10) { shade[at] = at + 1; gl_MeshPrimitivesEXT[at].gl_Layer = int(at % 2);
        gl_MeshPrimitivesEXT[at].gl_PrimitiveID = 7 * int(at);
        if (at == 4) gl_MeshPrimitivesEXT[at].gl_CullPrimitiveEXT = true; }"""
    inputs = "#extension GL_EXT_mesh_shader : require\nlayout(location = 1) perprimitiveEXT in float shade;"
    shaders = {
        "mesh": mesh(body=TRIANGLES + body, declared=declared),
        "frag": FRAGMENT % (inputs, "result.xy = vec2(shade, gl_PrimitiveID);"),
    }
    picture, _ = draw_meshes(extended, in_pixels(corners), shaders, 1, layers=2)
    expected = np.zeros((2, 10, 3))
    for at in set(range(10)) - {4}:
        expected[at % 2, at] = at + 1, 7 * at, 1
    assert (picture[:, 1, 1:100:10, :3] == expected).all()


def test_an_indirect_draw_with_a_count_runs_in_each_view(extended):
    commands_, count = np.array([1, 1, 1, 2, 1, 1, 5, 1, 1], "u4"), np.array([2], "u4")
    handles = [extended.buffer(each).handle for each in (commands_, count)]

    def record(commands):
        extended.api.vkCmdDrawMeshTasksIndirectCountEXT(
            commands, handles[0], 0, handles[1], 0, 3, 12
        )

    shader = mesh(
        count=1, first="0", body=TRIANGLES + "colour[29 - at].xy = vec2(gl_DrawID, gl_ViewIndex);"
    )
    picture, passed = draw_meshes(
        extended, np.tile(WHOLE, (10, 1)), {"mesh": shader}, 0, record, layers=2, views=3
    )
    assert passed == 6 * PIXELS and picture[:, 0, 0, :2].tolist() == [[1, 0], [1, 1]]
