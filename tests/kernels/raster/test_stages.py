"""Geometry and tessellation shaders."""

import numpy as np
import pytest

from pumice.shim import vk
from pumice.tools.client.glsl import compile_source
from pumice.tools.client.structures import Triangles, top_level
from support.drawing import ADDING, PIXELS, WHOLE, assert_like_lavapipe, draw, scattered, vertices
from support.scenes import TRIANGLE
from support.shaders import assemble, disassemble
from support.tracing import built

PATCHES = vk.PRIMITIVE_TOPOLOGY_PATCH_LIST
GEOMETRY = """#version 460
#extension GL_EXT_ray_query : enable
layout(location = 0) in vec4 tints[];
layout(location = 0) out vec4 colour;
%s
void emit(int at, vec2 shift) {
    gl_Position = gl_in[at].gl_Position + vec4(shift, 0, 0); colour = tints[at]; %s EmitVertex();
}
void main() { %s }
"""
CONTROL = """#version 460
layout(vertices = %d) out;
layout(location = 0) in vec4 tints[];
layout(location = 0) out vec4 shades[];
layout(location = 1) patch out vec4 total;
void main() {
    gl_out[gl_InvocationID].gl_Position = gl_in[gl_InvocationID %% gl_PatchVerticesIn].gl_Position;
    shades[gl_InvocationID] = vec4(gl_InvocationID);
    barrier();
    if (gl_InvocationID == 0) {
        total = vec4(0);
        for (int at = 0; at < shades.length(); at++) total += shades[at];
        gl_TessLevelOuter = float[](%s); gl_TessLevelInner = float[](%s);
    }
}
"""
EVALUATION = """#version 460
layout(%s) in;
layout(location = 0) in vec4 shades[];
layout(location = 1) patch in vec4 total;
layout(location = 0) out vec4 colour;
void main() { gl_Position = vec4(gl_TessCoord.xy * 2 - 1, 0, 1); gl_PointSize = 1; colour = %s; }
"""
STRIPS = "layout(triangle_strip, max_vertices = 9) out;"


def tessellation(modes, outer="3, 5.5, 1, 9", inner="4.2, 7", size=3, colour="vec4(1)"):
    return {"tesc": CONTROL % (size, outer, inner), "tese": EVALUATION % (modes, colour)}


def geometry(inputs, body, declarations="", each=""):
    return {"geom": GEOMETRY % (f"layout({inputs}) in; {STRIPS} {declarations}", each, body)}


def test_instanced_strips_of_differing_lengths(gpu, lavapipe):
    body = """for (int at = 0; at < 3 + (gl_PrimitiveIDIn + gl_InvocationID) % 5; at++) {
        emit(at % 3, vec2(0.1 * at, 0.2 * gl_InvocationID)); if (at == 3) EndPrimitive(); }"""
    shaders = geometry("triangles, invocations = 3", body)
    assert_like_lavapipe(gpu, lavapipe, scattered(), shaders=shaders, raster={"cullMode": 1})


def test_the_neighbours_in_a_strip(gpu):
    seen = gpu.buffer(4 * 18)
    body = "for (int at = 0; at < 6; at++) seen[6 * gl_PrimitiveIDIn + at] = uint(tints[at].x);"
    shaders = geometry(
        "triangles_adjacency", body, "layout(binding = 0) buffer Seen { uint seen[]; };"
    )
    rows = vertices(np.zeros((10, 2)), np.arange(10)[:, None])
    draw(
        gpu,
        rows,
        shaders=shaders,
        resources=[seen],
        topology=vk.PRIMITIVE_TOPOLOGY_TRIANGLE_STRIP_WITH_ADJACENCY,
    )
    assert seen.read("u4")[:18].reshape(3, 6).tolist() == [
        [0, 1, 2, 6, 4, 3],
        [2, 5, 6, 8, 4, 0],
        [4, 2, 6, 9, 8, 7],
    ]


def test_each_primitive_chooses_its_layer_and_viewport(gpu):
    each = "gl_Layer = gl_InvocationID; gl_ViewportIndex = gl_InvocationID % 2;"
    shaders = geometry(
        "triangles, invocations = 3", "for (int at = 0; at < 3; at++) emit(at, vec2(0));", each=each
    )
    viewports = [(0, 0, 50, 70, 0, 1), (100, 10, 50, 20, 0, 1)]
    picture, _ = draw(
        gpu,
        WHOLE,
        "result = vec4(1, gl_Layer, gl_ViewportIndex, 0);",
        shaders=shaders,
        viewports=viewports,
        layers=2,
    )
    expected = np.zeros_like(picture)
    expected[0, :, :50], expected[1, 10:30, 100:] = (1, 0, 0, 0), (1, 1, 1, 0)
    assert (picture == expected).all()


@pytest.mark.parametrize(("height", "shown"), [(1, PIXELS), (-1, 0)])
def test_ray_query_in_a_geometry_shader(gpu, height, shown):
    body = """rayQueryEXT query;
        rayQueryInitializeEXT(query, scene, 0, 255, tints[0].xyz, 0.0, vec3(0, 0, -1), 9.0);
        while (rayQueryProceedEXT(query)) {}
        for (int at = 0; at < 3 * rayQueryGetIntersectionTypeEXT(query, true); at++) emit(at, vec2(0));"""
    shaders = geometry(
        "triangles", body, "layout(binding = 0) uniform accelerationStructureEXT scene;"
    )
    rows, scene = WHOLE.copy(), top_level(gpu, built(gpu, Triangles(TRIANGLE)))
    rows[:, 4:7] = np.mean(TRIANGLE, 0) + np.array([0, 0, height])
    assert draw(gpu, rows, shaders=shaders, resources=[scene])[1] == shown


@pytest.mark.parametrize(
    ("modes", "share"),
    [("quads, fractional_odd_spacing", 1), ("triangles, fractional_even_spacing", 0.5)],
)
def test_triangles_cover_their_domain_once_and_face_one_way(gpu, modes, share):
    shaders = tessellation(modes)
    picture, passed = draw(
        gpu, WHOLE, shaders=shaders, topology=PATCHES, blend=ADDING, raster={"cullMode": 2}
    )
    assert picture[..., 0].max() == 1
    assert passed == pytest.approx(share * PIXELS, abs=0 if share == 1 else 30)


@pytest.mark.parametrize(
    ("modes", "points", "pieces"),
    [
        ("quads", 19 + 4 * 6, 19 + 2 * 4 * 6 - 2),
        ("triangles", 10 + 9 + 3, 10 + 2 * 12 - 2),
        ("isolines", 3 * 7, 3 * 6),
    ],
)
def test_statistics_count_what_the_levels_give(gpu, modes, points, pieces):
    wanted = 1 | 2 | 4 | 1 << 5 | 1 << 8 | 1 << 9
    _, counts = draw(
        gpu, scattered(30), shaders=tessellation(modes), topology=PATCHES, statistics=wanted
    )
    assert counts == [30, 10, 30, 10 * pieces, 10, 10 * points]


def test_a_barrier_joins_the_subgroups_of_a_large_patch(gpu):
    shaders = tessellation(
        "quads", size=20, colour="vec4(total.x, shades[19].x, gl_PatchVerticesIn, 0)"
    )
    picture, _ = draw(gpu, WHOLE, shaders=shaders, topology=PATCHES)
    assert (picture == (sum(range(20)), 19, 20, 0)).all()


def test_more_primitives_than_the_arena_holds(gpu):
    shaders = tessellation("quads", "64, 64, 64, 64", "64, 64")
    assert draw(gpu, scattered(120), shaders=shaders, topology=PATCHES)[1] == 40 * PIXELS


def test_a_patch_may_have_more_vertices_than_the_type_of_its_array(bare, monkeypatch):
    def one_more(source, stage):
        code = compile_source(source, stage)
        return assemble(disassemble(code).replace("OutputVertices 4", "OutputVertices 5"))

    monkeypatch.setattr("support.drawing.compile_source", one_more)
    shaders = tessellation("quads", size=4, colour="vec4(shades[3].x, shades[4].x, 0, 0)")
    assert (draw(bare, WHOLE, shaders=shaders, topology=PATCHES)[0] == (3, 4, 0, 0)).all()


def test_fractional_spacing_gives_the_wireframe_that_lavapipe_does(gpu, lavapipe):
    shaders = tessellation("quads, fractional_odd_spacing", "2, 2, 2, 2", "2, 2")
    options = {"viewports": [(8, 8, 48, 48, 0, 1)], "raster": {"polygonMode": 1}}
    assert_like_lavapipe(gpu, lavapipe, WHOLE, shaders=shaders, topology=PATCHES, **options)
