#version 460
#extension GL_EXT_ray_tracing : require
#extension GL_GOOGLE_include_directive : require
#include "scene.glsl"

layout(location = 0) rayPayloadInEXT Bounce bounce;

void main() {
    float sun = smoothstep(0.90, 0.93, dot(gl_WorldRayDirectionEXT, normalize(vec3(-1.0, 1.3, 0.4))));
    vec3 sky = mix(vec3(0.62, 0.66, 0.72), vec3(0.2, 0.33, 0.6), sqrt(abs(gl_WorldRayDirectionEXT.y)));
    bounce.emitted = sky + sun * vec3(5.5, 4.8, 3.8);
    bounce.weight = vec3(0.0);
}
