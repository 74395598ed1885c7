// A material whose constant the benchmark overwrites, to make many that differ.
#version 460
#extension GL_EXT_ray_tracing : require

layout(constant_id = 0) const uint SEED = 0;
layout(location = 0) rayPayloadInEXT vec4 colour;
hitAttributeEXT vec2 weights;
layout(binding = 0) readonly buffer Mesh { vec4 normals[]; };
layout(binding = 1) readonly buffer Lights { uint count; vec4 lights[]; };

vec3 reflected(vec3 normal, vec3 eye, vec3 light, vec3 base, float roughness) {
    vec3 middle = normalize(eye + light);
    float facing = max(dot(normal, light), 0.0), aligned = max(dot(normal, middle), 0.0);
    float spread = aligned * aligned * (roughness - 1.0) + 1.0;
    vec3 fresnel = mix(base, vec3(1), pow(1.0 - max(dot(eye, middle), 0.0), 5.0));
    return facing * (base * (1.0 - fresnel) + fresnel * roughness / (spread * spread));
}

void main() {
    uint first = 3 * gl_PrimitiveID;
    vec3 normal = normals[first].xyz * (1.0 - weights.x - weights.y)
        + normals[first + 1].xyz * weights.x + normals[first + 2].xyz * weights.y;
    normal = normalize(mat3(gl_ObjectToWorldEXT) * normal);
    vec3 place = gl_WorldRayOriginEXT + gl_HitTEXT * gl_WorldRayDirectionEXT;
    vec3 base = 0.5 + 0.5 * sin(place * float(SEED));
    for (uint at = 0; at < count; at++) {
        vec3 light = lights[at].xyz - place;
        if (dot(light, normal) > 0.0)
            colour.rgb += lights[at].w / dot(light, light)
                * reflected(normal, -gl_WorldRayDirectionEXT, normalize(light), base, 0.3);
    }
}
