#version 460
#extension GL_EXT_ray_tracing : require
#extension GL_GOOGLE_include_directive : require
#include "work.glsl"

layout(location = 0) rayPayloadInEXT Hit hit;

void main() {
    hit.words = uvec4(floatBitsToUint(gl_HitTEXT), gl_PrimitiveID, gl_GeometryIndexEXT, gl_InstanceID);
    if (WORK == PATHS)
        hit.normal = mat3(gl_ObjectToWorldEXT) * primitives[gl_PrimitiveID].xyz;
}
