// What the ray query shader and the ray generation shader share.
struct Ray { vec3 origin; float t_min; vec3 direction; float t_max; };

layout(binding = 0) uniform accelerationStructureEXT scene;
layout(binding = 1) readonly buffer Rays { Ray rays[]; };
layout(binding = 2) writeonly buffer Hits { uvec4 hits[]; };  // t, primitive, geometry, instance
layout(push_constant) uniform Counts { uint ray_count; };
layout(constant_id = 0) const bool SHADOWS = false;
