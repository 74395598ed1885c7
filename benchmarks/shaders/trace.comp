#version 460
#extension GL_EXT_ray_query : require
#extension GL_GOOGLE_include_directive : require
#include "rays.glsl"

layout(local_size_x = 64) in;

void main() {
    uint index = gl_GlobalInvocationID.x;
    if (index >= ray_count)
        return;
    Ray ray = rays[index];
    rayQueryEXT query;
    rayQueryInitializeEXT(query, scene, SHADOWS ? gl_RayFlagsTerminateOnFirstHitEXT : 0, 0xFF,
                          ray.origin, ray.t_min, ray.direction, ray.t_max);
    while (rayQueryProceedEXT(query)) {}
    uvec4 hit = uvec4(~0u);
    if (rayQueryGetIntersectionTypeEXT(query, true) != gl_RayQueryCommittedIntersectionNoneEXT)
        hit = SHADOWS ? uvec4(0) : uvec4(floatBitsToUint(rayQueryGetIntersectionTEXT(query, true)),
                                         rayQueryGetIntersectionPrimitiveIndexEXT(query, true),
                                         rayQueryGetIntersectionGeometryIndexEXT(query, true),
                                         rayQueryGetIntersectionInstanceIdEXT(query, true));
    hits[index] = hit;
}
