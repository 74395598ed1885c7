#version 460
#extension GL_EXT_ray_query : require
#extension GL_GOOGLE_include_directive : require
#include "rays.glsl"

layout(local_size_x = 64) in;

Hit nearest(Ray ray) {
    rayQueryEXT query;
    rayQueryInitializeEXT(query, scene, 0, 0xFF, ray.origin, ray.t_min, ray.direction, ray.t_max);
    while (rayQueryProceedEXT(query)) {
        if (WORK == CUT_OUT && is_solid(rayQueryGetIntersectionBarycentricsEXT(query, false)))
            rayQueryConfirmIntersectionEXT(query);
        if (WORK == SPHERES) {
            uint primitive = rayQueryGetIntersectionPrimitiveIndexEXT(query, false);
            float t = sphere_distance(primitive, rayQueryGetIntersectionObjectRayOriginEXT(query, false),
                                      rayQueryGetIntersectionObjectRayDirectionEXT(query, false));
            if (t > ray.t_min && t < ray.t_max)
                rayQueryGenerateIntersectionEXT(query, ray.t_max = t);
        }
    }
    Hit hit = Hit(uvec4(MISS), vec3(0));
    if (rayQueryGetIntersectionTypeEXT(query, true) != gl_RayQueryCommittedIntersectionNoneEXT) {
        hit.words = uvec4(floatBitsToUint(rayQueryGetIntersectionTEXT(query, true)),
                          rayQueryGetIntersectionPrimitiveIndexEXT(query, true),
                          rayQueryGetIntersectionGeometryIndexEXT(query, true),
                          rayQueryGetIntersectionInstanceIdEXT(query, true));
        if (WORK == PATHS)
            hit.normal = mat3(rayQueryGetIntersectionObjectToWorldEXT(query, true)) * primitives[hit.words.y].xyz;
    }
    return hit;
}

bool occluded(Ray ray) {
    rayQueryEXT query;
    rayQueryInitializeEXT(query, scene, gl_RayFlagsTerminateOnFirstHitEXT, 0xFF, ray.origin,
                          ray.t_min, ray.direction, ray.t_max);
    while (rayQueryProceedEXT(query)) {}
    return rayQueryGetIntersectionTypeEXT(query, true) != gl_RayQueryCommittedIntersectionNoneEXT;
}

void main() {
    if (gl_GlobalInvocationID.x < ray_count)
        follow(gl_GlobalInvocationID.x);
}
