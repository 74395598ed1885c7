// Streams one large buffer into another.
#version 460
layout(local_size_x = 64) in;
layout(binding = 0) readonly buffer Source { vec4 source[]; };
layout(binding = 1) writeonly buffer Target { vec4 target[]; };

void main() {
    target[gl_GlobalInvocationID.x] = 2.0 * source[gl_GlobalInvocationID.x] + 1.0;
}
