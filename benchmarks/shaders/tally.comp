#version 460

layout(local_size_x = 64) in;
layout(binding = 0) buffer Totals { uint totals[]; };
layout(push_constant) uniform Step { uint amount; };

void main() {
    totals[gl_GlobalInvocationID.x] += amount;
}
