"""Builds a C program that includes client.h, and the shaders that this loads."""

from pathlib import Path

from pumice.tools.client.glsl import compile_source
from support.processes import compile_c

_HEAD = """#version 460
#extension GL_EXT_buffer_reference : require
#extension GL_EXT_ray_query : require
layout(constant_id = 0) const uint K = 0;
"""
_COMPUTE = """layout(local_size_x = 64) in;
layout(buffer_reference) buffer Words { uint at[]; };
layout(push_constant) uniform Pushed { Words words; uvec2 scene; };
void main() { uint i = gl_GlobalInvocationID.x; %s }"""


def _chain(steps):
    step = "if (words.at[i + 1] > K) x = sin(x) + pow(x, float(K));"
    return _COMPUTE % ("float x = words.at[i];" + step * steps + "words.at[i] = uint(x);")


_QUERY = """rayQueryEXT query;
rayQueryInitializeEXT(query, accelerationStructureEXT(scene), gl_RayFlagsOpaqueEXT, 255, vec3(i + .2, .2, 0), 0, vec3(0, 0, 1), 9);
while (rayQueryProceedEXT(query));
words.at[i] = rayQueryGetIntersectionTypeEXT(query, true) == 0 ? -1 : rayQueryGetIntersectionPrimitiveIndexEXT(query, true);"""
_SHADERS = {
    "count.comp": _COMPUTE % "words.at[i] = i + K;",
    "long.comp": _chain(6),
    "huge.comp": _chain(400),
    "query.comp": _COMPUTE % _QUERY,
    "cover.vert": """layout(location = 0) flat out uint triangle;
        void main() { int corner = gl_VertexIndex % 3; triangle = gl_VertexIndex / 3; gl_Position = vec4(vec2(corner & 1, corner >> 1) * .2 - 1, 0, 1); }""",
    "paint.frag": """layout(location = 0) flat in uint triangle; layout(location = 0) out uint colour;
        void main() { colour = triangle + K; }""",
}


def build_with_client(source, folder):
    """The program, and the variables that it needs."""
    for name, text in _SHADERS.items():
        Path(folder, name).with_suffix(".spv").write_bytes(compile_source(_HEAD + text, name[-4:]))
    flags = f"-I{Path(__file__).parent}", "-lvulkan", "-pthread"
    return compile_c(source, folder, *flags), {"SHADERS": str(folder), "NODEVICE_SELECT": "1"}
