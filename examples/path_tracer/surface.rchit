// Scatters a ray. The material is the hit group's record in the shader binding table.
#version 460
#extension GL_EXT_ray_tracing : require
#extension GL_GOOGLE_include_directive : require
#include "scene.glsl"

layout(location = 0) rayPayloadInEXT Bounce bounce;
layout(shaderRecordEXT) buffer Material { vec3 colour; uint kind; };

const uint MATTE = 0, METAL = 1, GLASS = 2, LAMP = 3;

void main() {
    vec3 point = gl_WorldRayOriginEXT + gl_HitTEXT * gl_WorldRayDirectionEXT;
    // In its own space, a sphere lies around the origin, and a square faces z.
    bool is_sphere = gl_HitKindEXT < gl_HitKindFrontFacingTriangleEXT;
    vec3 outward = is_sphere ? gl_WorldToObjectEXT * vec4(point, 1.0) : vec3(0.0, 0.0, 1.0);
    outward = normalize((outward * gl_WorldToObjectEXT).xyz);
    vec3 incoming = gl_WorldRayDirectionEXT, normal = faceforward(outward, incoming, outward);

    vec3 direction = reflect(incoming, normal);
    if (kind == MATTE) {
        direction = normal + 0.999 * random_direction(bounce.seed);
    } else if (kind == METAL) {
        direction += 0.05 * random_direction(bounce.seed);
    } else if (kind == GLASS) {
        vec3 bent = refract(incoming, normal, normal == outward ? 1.0 / 1.5 : 1.5);
        float reflectance = mix(0.04, 1.0, pow(1.0 + dot(incoming, normal), 5.0));
        if (bent != vec3(0.0) && random(bounce.seed) > reflectance)
            direction = bent;
    }
    bounce.emitted = kind == LAMP ? colour : vec3(0.0);
    bounce.weight = kind == LAMP ? vec3(0.0) : colour;
    bounce.origin = point;
    bounce.direction = normalize(direction);
}
