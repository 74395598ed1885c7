// What all stages share.
struct Bounce {
    vec3 weight, emitted;  // what the surface passes on of the next ray's light, and its own
    vec3 origin, direction;
    uint seed;
};

float random(inout uint seed) {
    seed = seed * 747796405u + 2891336453u;
    uint word = ((seed >> ((seed >> 28) + 4u)) ^ seed) * 277803737u;
    return float((word ^ (word >> 22)) >> 8) / 16777216.0;
}

vec3 random_direction(inout uint seed) {
    float z = 2.0 * random(seed) - 1.0, angle = 6.2831853 * random(seed);
    return vec3(sqrt(1.0 - z * z) * vec2(cos(angle), sin(angle)), z);
}
