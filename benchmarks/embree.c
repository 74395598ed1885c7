/* Calls Embree 4 from native loops, for the work that shaders/work.glsl and rays.glsl do.
   Its wheel has no headers, so the few types are declared here. */
#include <math.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdint.h>

enum { NEAREST, OCCLUDED, CUT_OUT, SPHERES, PATHS };
enum { BLOCK = 1024, MAX_THREADS = 1024, BOUNCES = 5 };

typedef struct { float origin[3], t_min, direction[3], t_max; } Ray;
typedef struct { float t; uint32_t primitive, geometry, instance; } Hit;

/* RTCRayHit, RTCRayHit8 and RTCRayHit16, with room for the fields that follow. */
#define RAY_HIT(lanes)                                                                             \
    struct __attribute__((aligned(64))) {                                                          \
        float origin[3] lanes, t_min lanes, direction[3] lanes, time lanes, t_max lanes;           \
        uint32_t mask lanes, id lanes, flags lanes;                                                \
        float normal[3] lanes, u lanes, v lanes;                                                   \
        uint32_t primitive lanes, geometry lanes, instance lanes, rest[4] lanes;                   \
    }
typedef RAY_HIT() RayHit;

/* RTCIntersectArguments, and what the filter, bounds and intersection functions are given. */
typedef struct { uint32_t flags, features; void *context, *filter, *intersect; } Arguments;
typedef struct { int *valid; void *user, *context, *ray; const float *hit; } Filtering;
typedef struct { const float (*spheres)[4]; uint32_t primitive, step; float (*box)[4]; } Bounding;
typedef struct {
    int *valid;
    const float (*spheres)[4];
    uint32_t primitive;
    const uint32_t *instances;
    RayHit *query;
} Intersecting;

typedef struct {
    void (*intersect)(void *, void *, void *), (*occlude)(void *, void *, void *);
    void (*packet)(const int *, void *, void *, void *);
    void *scene;
    const Ray *rays;
    Hit *hits;
    const float (*normals)[4], (*transforms)[3][4], *light;
    long count, kind, lanes, threads;
    atomic_long next;
} Work;

static float dot(const float *first, const float *second) {
    return first[0] * second[0] + first[1] * second[1] + first[2] * second[2];
}

void cut_out(const Filtering *given) {
    if (!(given->hit[3] + given->hit[4] < 0.5f))
        given->valid[0] = 0;
}

void bound_sphere(const Bounding *given) {
    const float *sphere = given->spheres[given->primitive];
    for (int axis = 0; axis < 3; axis++) {
        given->box[0][axis] = sphere[axis] - sphere[3];
        given->box[1][axis] = sphere[axis] + sphere[3];
    }
}

void intersect_sphere(const Intersecting *given) {
    RayHit *query = given->query;
    const float *sphere = given->spheres[given->primitive], *direction = query->direction;
    float offset[3], across[3], scale = 1 / dot(direction, direction);
    for (int axis = 0; axis < 3; axis++)
        offset[axis] = sphere[axis] - query->origin[axis];
    float middle = dot(offset, direction) * scale;
    for (int axis = 0; axis < 3; axis++)
        across[axis] = offset[axis] - middle * direction[axis];
    float inside = sphere[3] * sphere[3] - dot(across, across);
    float t = inside < 0 ? -1 : middle - sqrtf(inside * scale);
    if (t > query->t_min && t < query->t_max) {
        query->t_max = t, query->primitive = given->primitive;
        query->geometry = 0, query->instance = given->instances[0];
    }
}

static inline Hit trace_one(Work *work, const Ray *ray, int occluding) {
    RayHit query;
    for (int axis = 0; axis < 3; axis++)
        query.origin[axis] = ray->origin[axis], query.direction[axis] = ray->direction[axis];
    query.t_min = ray->t_min, query.t_max = ray->t_max, query.time = 0, query.flags = 0;
    query.mask = query.primitive = query.geometry = query.instance = ~0u;
    (occluding ? work->occlude : work->intersect)(work->scene, &query, 0);
    if (occluding)
        query.primitive = query.t_max < 0 ? 0 : ~0u;
    return (Hit){query.t_max, query.primitive, query.geometry, query.instance};
}

static float random_share(uint32_t *state) {
    *state = *state * 747796405u + 2891336453u;
    return (float)(((*state >> 15 ^ *state) * 277803737u) >> 8) / 16777216;
}

static uint32_t lit_bounces(Work *work, Ray ray, uint32_t state) {
    uint32_t lit = 0;
    for (int bounce = 0; bounce < BOUNCES; bounce++) {
        Hit hit = trace_one(work, &ray, 0);
        if (hit.primitive == ~0u)
            break;
        const float(*rows)[4] = work->transforms[hit.instance == ~0u ? 0 : hit.instance];
        float normal[3];
        for (int axis = 0; axis < 3; axis++)
            normal[axis] = dot(rows[axis], work->normals[hit.primitive]);
        float scale = (dot(normal, ray.direction) < 0 ? 1 : -1) / sqrtf(dot(normal, normal));
        float z = 2 * random_share(&state) - 1, angle = 6.2831853f * random_share(&state);
        float radius = sqrtf(1 - z * z), on_sphere[3] = {radius * cosf(angle), radius * sinf(angle), z};
        Ray shadow = {.t_max = 1};
        for (int axis = 0; axis < 3; axis++) {
            ray.origin[axis] += hit.t * ray.direction[axis] + 1e-4f * scale * normal[axis];
            ray.direction[axis] = scale * normal[axis] + on_sphere[axis];
            shadow.origin[axis] = ray.origin[axis];
            shadow.direction[axis] = work->light[axis] - ray.origin[axis];
        }
        lit += trace_one(work, &shadow, 1).primitive == ~0u;
    }
    return lit;
}

#define TRACE_PACKET(lanes)                                                                        \
    static void trace_##lanes(Work *work, const Ray *rays, Hit *hits) {                            \
        _Alignas(64) int valid[lanes];                                                             \
        Arguments coherent = {.flags = 1 << 16, .features = ~0u};                                  \
        RAY_HIT([lanes]) query;                                                                    \
        for (int lane = 0; lane < lanes; lane++) {                                                 \
            for (int axis = 0; axis < 3; axis++) {                                                 \
                query.origin[axis][lane] = rays[lane].origin[axis];                                \
                query.direction[axis][lane] = rays[lane].direction[axis];                          \
            }                                                                                      \
            query.t_min[lane] = rays[lane].t_min, query.t_max[lane] = rays[lane].t_max;            \
            query.time[lane] = 0, query.flags[lane] = 0, valid[lane] = -1;                         \
            query.mask[lane] = query.primitive[lane] = ~0u;                                        \
            query.geometry[lane] = query.instance[lane] = ~0u;                                     \
        }                                                                                          \
        work->packet(valid, work->scene, &query, &coherent);                                       \
        for (int lane = 0; lane < lanes; lane++)                                                   \
            hits[lane] = (Hit){query.t_max[lane], query.primitive[lane], query.geometry[lane],     \
                               query.instance[lane]};                                              \
    }
TRACE_PACKET(8)
TRACE_PACKET(16)

static void *trace_blocks(void *argument) {
    Work *work = argument;
    __builtin_ia32_ldmxcsr(__builtin_ia32_stmxcsr() | 0x8040); /* no denormals, as Embree advises */
    for (long first; (first = atomic_fetch_add(&work->next, BLOCK)) < work->count;) {
        long end = first + BLOCK < work->count ? first + BLOCK : work->count;
        for (long index = first; index + work->lanes <= end; index += work->lanes) {
            const Ray *ray = work->rays + index;
            if (work->lanes > 1)
                (work->lanes == 8 ? trace_8 : trace_16)(work, ray, work->hits + index);
            else if (work->kind == PATHS)
                work->hits[index] = (Hit){.primitive = lit_bounces(work, *ray, index)};
            else
                work->hits[index] = trace_one(work, ray, work->kind == OCCLUDED);
        }
    }
    return 0;
}

void trace(Work *work) {
    pthread_t started[MAX_THREADS];
    for (long index = 0; index < work->threads; index++)
        pthread_create(started + index, 0, trace_blocks, work);
    for (long index = 0; index < work->threads; index++)
        pthread_join(started[index], 0);
}
