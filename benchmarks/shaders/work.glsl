// What all the tracing shaders share. embree.c does the same work.
const uint NEAREST = 0, OCCLUDED = 1, CUT_OUT = 2, SPHERES = 3, PATHS = 4;
layout(constant_id = 0) const uint WORK = NEAREST;

// For each primitive: a sphere's centre and radius, or a triangle's normal.
layout(binding = 3) readonly buffer Primitives { vec4 primitives[]; };

struct Ray { vec3 origin; float t_min; vec3 direction; float t_max; };
struct Hit { uvec4 words; vec3 normal; };  // t, primitive, geometry, instance
const uint MISS = ~0u;

// A quarter of each triangle is solid.
bool is_solid(vec2 weights) {
    return weights.x + weights.y < 0.5;
}

// Where the ray enters the sphere. It is negative if it does not.
float sphere_distance(uint primitive, vec3 origin, vec3 direction) {
    vec4 sphere = primitives[primitive];
    vec3 offset = sphere.xyz - origin;
    float scale = 1.0 / dot(direction, direction), middle = dot(offset, direction) * scale;
    vec3 across = offset - middle * direction;
    float inside = sphere.w * sphere.w - dot(across, across);
    return inside < 0.0 ? -1.0 : middle - sqrt(inside * scale);
}
