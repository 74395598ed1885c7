// Renders a scene by ray query: a sun with shadows, and a sky that the scene partly hides.
#version 460
#extension GL_EXT_ray_query : require

layout(local_size_x = 8, local_size_y = 8) in;

layout(binding = 0) uniform accelerationStructureEXT scene;
layout(binding = 1) readonly buffer Normals { vec4 normals[]; };  // three for each triangle
layout(binding = 2) writeonly buffer Pixels { uint pixels[]; };
layout(binding = 3) writeonly buffer Hits { uvec2 hits[]; };  // primitive, distance

layout(push_constant) uniform Camera {
    vec4 eye, forward, right, down;
    uvec2 size;
};

const vec3 SUN = normalize(vec3(-1.0, 0.95, 0.3));
const vec3 SKY = vec3(0.80, 0.86, 0.94);
const int SAMPLES = 16;

bool reaches_sky(vec3 origin, vec3 direction) {
    rayQueryEXT query;
    rayQueryInitializeEXT(query, scene, gl_RayFlagsTerminateOnFirstHitEXT, 0xFF, origin, 0.0,
                          direction, 100.0);
    while (rayQueryProceedEXT(query)) {}
    return rayQueryGetIntersectionTypeEXT(query, true) == gl_RayQueryCommittedIntersectionNoneEXT;
}

// Points spread evenly over the unit sphere.
vec3 on_sphere(int index, float turn) {
    float height = 1.0 - (2.0 * index + 1.0) / SAMPLES, angle = 2.39996323 * index + turn;
    return vec3(cos(angle), 0.0, sin(angle)) * sqrt(1.0 - height * height) + vec3(0.0, height, 0.0);
}

vec3 shade(vec2 place, int index, out uvec2 hit) {
    vec3 direction = normalize(forward.xyz + place.x * right.xyz + place.y * down.xyz);
    rayQueryEXT query;
    rayQueryInitializeEXT(query, scene, 0, 0xFF, eye.xyz, 0.0, direction, 100.0);
    while (rayQueryProceedEXT(query)) {}
    hit = uvec2(~0u);
    if (rayQueryGetIntersectionTypeEXT(query, true) == gl_RayQueryCommittedIntersectionNoneEXT)
        return SKY;
    float t = rayQueryGetIntersectionTEXT(query, true);
    uint triangle = rayQueryGetIntersectionPrimitiveIndexEXT(query, true);
    hit = uvec2(triangle, floatBitsToUint(t));

    vec3 normal = vec3(0.0, 1.0, 0.0), colour = vec3(0.72);
    if (rayQueryGetIntersectionInstanceIdEXT(query, true) == 0) {
        vec2 weights = rayQueryGetIntersectionBarycentricsEXT(query, true);
        normal = normalize(normals[3 * triangle].xyz * (1.0 - weights.x - weights.y)
            + normals[3 * triangle + 1].xyz * weights.x + normals[3 * triangle + 2].xyz * weights.y);
        normal = rayQueryGetIntersectionFrontFaceEXT(query, true) ? normal : -normal;
        colour = vec3(0.70, 0.33, 0.16);
    }
    vec3 point = eye.xyz + t * direction + 2e-3 * normal;
    vec3 spread = on_sphere(index, 6.2831853 * fract(dot(gl_GlobalInvocationID.xy, vec2(0.7549, 0.5698))));
    vec3 light = reaches_sky(point, normal + 0.99 * spread) ? 0.5 * SKY : vec3(0.08);
    if (dot(normal, SUN) > 0.0 && reaches_sky(point, SUN + 0.06 * spread))
        light += vec3(0.95, 0.85, 0.70) * dot(normal, SUN);
    return mix(colour * light, SKY, smoothstep(5.0, 14.0, t));
}

void main() {
    uvec2 pixel = gl_GlobalInvocationID.xy, hit;
    if (any(greaterThanEqual(pixel, size)))
        return;
    vec3 total = vec3(0.0);
    for (int index = 0; index < SAMPLES; index++) {
        vec2 within = fract(0.5 + index * vec2(0.7549, 0.5698));
        total += shade((2.0 * (pixel + within) - size) / size.y, index, hit);
    }
    pixels[pixel.y * size.x + pixel.x] = packUnorm4x8(vec4(pow(total / SAMPLES, vec3(1.0 / 2.2)), 1.0));
    hits[pixel.y * size.x + pixel.x] = hit;
}
