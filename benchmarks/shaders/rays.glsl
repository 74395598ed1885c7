// What the ray query shader and the ray generation shader do with a ray.
#include "work.glsl"

layout(binding = 0) uniform accelerationStructureEXT scene;
layout(binding = 1) readonly buffer Rays { Ray rays[]; };
layout(binding = 2) writeonly buffer Hits { uvec4 hits[]; };
layout(push_constant) uniform Given { vec3 light; uint ray_count; };

const uint BOUNCES = 5;

Hit nearest(Ray ray);
bool occluded(Ray ray);

float random(inout uint state) {
    state = state * 747796405u + 2891336453u;
    return float(((state >> 15 ^ state) * 277803737u) >> 8) / 16777216.0;
}

// How many of a path's bounces see the light.
uint lit_bounces(Ray ray, uint state) {
    uint lit = 0;
    for (uint bounce = 0; bounce < BOUNCES; bounce++) {
        Hit hit = nearest(ray);
        if (hit.words.y == MISS)
            break;
        vec3 normal = normalize(dot(hit.normal, ray.direction) < 0.0 ? hit.normal : -hit.normal);
        vec3 point = ray.origin + uintBitsToFloat(hit.words.x) * ray.direction + 1e-4 * normal;
        lit += uint(!occluded(Ray(point, 0.0, light - point, 1.0)));
        float z = 2.0 * random(state) - 1.0, angle = 6.2831853 * random(state);
        vec3 on_sphere = vec3(sqrt(1.0 - z * z) * vec2(cos(angle), sin(angle)), z);
        ray = Ray(point, 0.0, normal + on_sphere, 1e30);
    }
    return lit;
}

void follow(uint index) {
    if (WORK == OCCLUDED)
        hits[index] = uvec4(occluded(rays[index]) ? 0 : MISS);
    else if (WORK == PATHS)
        hits[index] = uvec4(lit_bounces(rays[index], index));
    else
        hits[index] = nearest(rays[index]).words;
}
