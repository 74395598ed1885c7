// Traces one ray along z, and writes how far it came.
#version 460
#extension GL_EXT_ray_query : require
#extension GL_EXT_ray_tracing : require
#extension GL_EXT_buffer_reference : require

layout(buffer_reference) buffer Result { float t; };
layout(push_constant) uniform Addresses { uvec2 scene; Result result; };

void main() {
    rayQueryEXT query;
    rayQueryInitializeEXT(query, accelerationStructureEXT(scene), 0, 0xFF, vec3(0), 0.0,
                          vec3(0, 0, 1), 1234.5);
    while (rayQueryProceedEXT(query)) {}
    result.t = rayQueryGetIntersectionTEXT(query, true);
}
