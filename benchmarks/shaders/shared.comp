// Multiplies a square matrix by itself, in tiles that lie in shared memory.
#version 460
layout(local_size_x = 16, local_size_y = 16) in;
layout(binding = 0) readonly buffer Source { float source[]; };
layout(binding = 1) writeonly buffer Target { float target[]; };

shared float left[16][16], right[16][16];

void main() {
    uint size = gl_NumWorkGroups.x * 16;
    uvec2 place = gl_GlobalInvocationID.xy, own = gl_LocalInvocationID.xy;
    float total = 0.0;
    for (uint start = 0; start < size; start += 16) {
        left[own.y][own.x] = source[place.y * size + start + own.x];
        right[own.y][own.x] = source[(start + own.y) * size + place.x];
        barrier();
        for (uint step = 0; step < 16; step++)
            total += left[own.y][step] * right[step][own.x];
        barrier();
    }
    target[place.y * size + place.x] = total;
}
