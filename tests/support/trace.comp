#version 460
#extension GL_EXT_ray_query : require

layout(local_size_x = 64) in;

struct Ray { vec3 origin; float t_min; vec3 direction; float t_max; };
struct Hit { float t, u, v; uint primitive, geometry, instance, front, custom, candidates; };

layout(binding = 0) uniform accelerationStructureEXT scene;
layout(binding = 1) readonly buffer Rays { Ray rays[]; };
layout(binding = 2) writeonly buffer Hits { Hit hits[]; };
layout(push_constant) uniform Options { uint flags, mask, response; };

const uint CONFIRM = 0, IGNORE = 1, TERMINATE = 2;

void main() {
    uint index = gl_GlobalInvocationID.x, candidates = 0;
    if (index >= rays.length())
        return;
    Ray ray = rays[index];
    rayQueryEXT query;
    rayQueryInitializeEXT(query, scene, flags, mask, ray.origin, ray.t_min, ray.direction, ray.t_max);
    while (rayQueryProceedEXT(query)) {
        candidates++;
        if (response == TERMINATE)
            rayQueryTerminateEXT(query);
        else if (response == IGNORE)
            continue;
        else if (rayQueryGetIntersectionTypeEXT(query, false) == gl_RayQueryCandidateIntersectionAABBEXT)
            rayQueryGenerateIntersectionEXT(query, 1.0 + rayQueryGetIntersectionPrimitiveIndexEXT(query, false));
        else
            rayQueryConfirmIntersectionEXT(query);
    }
    // The getters also run after a miss.
    vec2 weights = rayQueryGetIntersectionBarycentricsEXT(query, true);
    Hit hit = Hit(rayQueryGetIntersectionTEXT(query, true), weights.x, weights.y,
                  rayQueryGetIntersectionPrimitiveIndexEXT(query, true),
                  rayQueryGetIntersectionGeometryIndexEXT(query, true),
                  rayQueryGetIntersectionInstanceIdEXT(query, true),
                  uint(rayQueryGetIntersectionFrontFaceEXT(query, true)),
                  rayQueryGetIntersectionInstanceCustomIndexEXT(query, true), candidates);
    if (rayQueryGetIntersectionTypeEXT(query, true) == gl_RayQueryCommittedIntersectionNoneEXT)
        hit = Hit(0, 0, 0, ~0u, 0, 0, 0, 0, candidates);
    hits[index] = hit;
}
