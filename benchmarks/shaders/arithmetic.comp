// A Julia set's orbit, with a sine and a square root in each step.
#version 460
layout(local_size_x = 64) in;
layout(binding = 0) readonly buffer Source { vec4 source[]; };
layout(binding = 1) writeonly buffer Target { vec4 target[]; };

void main() {
    vec4 start = source[gl_GlobalInvocationID.x];
    vec2 z = 0.3 * start.xy;
    float total = 0.0;
    for (int step = 0; step < 64; step++) {
        z = vec2(z.x * z.x - z.y * z.y, 2.0 * z.x * z.y) + 0.15 * start.zw;
        total += sin(z.x) * sqrt(dot(z, z));
    }
    target[gl_GlobalInvocationID.x] = vec4(z, total, 1.0);
}
