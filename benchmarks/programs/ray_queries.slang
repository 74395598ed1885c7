// Paths with shadow rays, by ray query, through helpers as a renderer would have them.
struct Surface { float3 position; float3 normal; float3 colour; float roughness; };

uniform RaytracingAccelerationStructure scene;
uniform StructuredBuffer<float> corners;
uniform RWTexture2D<float4> picture;

float random(inout uint state) {
    state = state * 747796405u + 2891336453u;
    uint word = ((state >> ((state >> 28) + 4)) ^ state) * 277803737u;
    return float(((word >> 22) ^ word) >> 8) / 16777216.0;
}

float3 corner(uint index) {
    return float3(corners[3 * index], corners[3 * index + 1], corners[3 * index + 2]);
}

bool intersect(float3 origin, float3 direction, out Surface surface) {
    RayQuery<RAY_FLAG_NONE> query;
    query.TraceRayInline(scene, 0, 255, RayDesc(origin, 1e-3, direction, 100));
    while (query.Proceed()) {}
    surface = {};
    if (query.CommittedStatus() != COMMITTED_TRIANGLE_HIT)
        return false;
    uint first = 3 * query.CommittedPrimitiveIndex();
    float3 normal = normalize(cross(corner(first + 1) - corner(first), corner(first + 2) - corner(first)));
    surface.position = origin + direction * query.CommittedRayT();
    surface.normal = faceforward(normal, direction, normal);
    surface.colour = 0.55 + 0.35 * cos(float(first / 36) + float3(0, 2, 4));
    surface.roughness = 0.25 + 0.2 * float(first / 36 % 4);
    return true;
}

bool visible(float3 from, float3 to) {
    RayQuery<RAY_FLAG_ACCEPT_FIRST_HIT_AND_END_SEARCH> query;
    query.TraceRayInline(scene, 0, 255, RayDesc(from, 1e-3, to - from, 1));
    while (query.Proceed()) {}
    return query.CommittedStatus() == COMMITTED_NOTHING;
}

float3 reflectance(Surface surface, float3 seen, float3 lit) {
    float3 between = normalize(seen + lit);
    float a = pow(surface.roughness, 4), along = saturate(dot(surface.normal, between));
    float spread = a / (3.14159 * pow(along * along * (a - 1) + 1, 2));
    float fresnel = 0.04 + 0.96 * pow(1 - saturate(dot(seen, between)), 5);
    return (surface.colour / 3.14159 + spread * fresnel / 4) * saturate(dot(surface.normal, lit));
}

float3 lamp(Surface surface, float3 seen, float3 place, float3 power) {
    float3 to = place - surface.position;
    if (dot(to, surface.normal) <= 0 || !visible(surface.position, place))
        return 0;
    return reflectance(surface, seen, normalize(to)) * power / dot(to, to);
}

float3 direct(Surface surface, float3 seen) {
    return lamp(surface, seen, float3(4, 7, -3), float3(160, 150, 130))
        + lamp(surface, seen, float3(-5, 4, -4), float3(25, 35, 60));
}

float3 scatter(float3 normal, inout uint state) {
    float z = 2 * random(state) - 1, angle = 6.28318 * random(state);
    return normalize(normal + 0.999 * float3(sqrt(1 - z * z) * float2(cos(angle), sin(angle)), z));
}

float3 shade(float3 origin, float3 direction, inout uint state) {
    Surface first, next;
    if (!intersect(origin, direction, first))
        return float3(0.5, 0.6, 0.8);
    float3 light = direct(first, -direction), weight = first.colour;
    for (int bounce = 0; bounce < 2; bounce++) {
        direction = scatter(first.normal, state);
        if (!intersect(first.position, direction, next))
            return light + weight * float3(0.15, 0.18, 0.24);
        light += weight * direct(next, -direction);
        weight *= next.colour;
        first = next;
    }
    return light;
}

[shader("compute")]
[numthreads(8, 8, 1)]
void main(uint2 pixel: SV_DispatchThreadID) {
    uint state = pixel.x * 9781 + pixel.y * 6271;
    float3 direction = normalize(float3((float2(pixel) - float2(160, 120)) / float2(260, -260), 1) - float3(0, 0.45, 0));
    picture[pixel] = float4(sqrt(shade(float3(0, 4, -7), direction, state)), 1);
}
