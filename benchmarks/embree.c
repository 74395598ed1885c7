/* Calls Embree 4 from native loops. Its wheel has no headers, so the few types are declared here. */
#include <pthread.h>
#include <stdatomic.h>
#include <stdint.h>

enum { NEAREST, OCCLUDED, PACKETS };
enum { BLOCK = 1024, MAX_THREADS = 1024 };

typedef struct { float origin[3], t_min, direction[3], t_max; } Ray;
typedef struct { float t; uint32_t primitive, geometry, instance; } Hit;

/* RTCRayHit and RTCRayHit8, with room for the fields that follow. */
#define RAY_HIT(lanes)                                                                             \
    struct __attribute__((aligned(32))) {                                                          \
        float origin[3] lanes, t_min lanes, direction[3] lanes, time lanes, t_max lanes;           \
        uint32_t mask lanes, id lanes, flags lanes;                                                \
        float normal[3] lanes, u lanes, v lanes;                                                   \
        uint32_t primitive lanes, geometry lanes, instance lanes, rest[4] lanes;                   \
    }

/* RTCIntersectArguments. */
typedef struct { uint32_t flags, features; void *context, *filter, *intersect; } Arguments;

typedef struct {
    void *function, *scene;
    const Ray *rays;
    Hit *hits;
    long count, mode;
    atomic_long next;
} Work;

static void trace_one(Work *work, const Ray *ray, Hit *hit) {
    RAY_HIT() query;
    for (int axis = 0; axis < 3; axis++)
        query.origin[axis] = ray->origin[axis], query.direction[axis] = ray->direction[axis];
    query.t_min = ray->t_min, query.t_max = ray->t_max, query.time = 0, query.flags = 0;
    query.mask = query.primitive = query.geometry = query.instance = ~0u;
    ((void (*)(void *, void *, void *))work->function)(work->scene, &query, 0);
    if (work->mode == OCCLUDED)
        query.primitive = query.t_max < 0 ? 0 : ~0u;
    *hit = (Hit){query.t_max, query.primitive, query.geometry, query.instance};
}

static void trace_eight(Work *work, const Ray *rays, Hit *hits) {
    static const _Alignas(32) int valid[8] = {-1, -1, -1, -1, -1, -1, -1, -1};
    Arguments coherent = {.flags = 1 << 16, .features = ~0u};
    RAY_HIT([8]) query;
    for (int lane = 0; lane < 8; lane++) {
        for (int axis = 0; axis < 3; axis++) {
            query.origin[axis][lane] = rays[lane].origin[axis];
            query.direction[axis][lane] = rays[lane].direction[axis];
        }
        query.t_min[lane] = rays[lane].t_min, query.t_max[lane] = rays[lane].t_max;
        query.time[lane] = 0, query.flags[lane] = 0;
        query.mask[lane] = query.primitive[lane] = query.geometry[lane] = query.instance[lane] = ~0u;
    }
    ((void (*)(const int *, void *, void *, void *))work->function)(valid, work->scene, &query,
                                                                    &coherent);
    for (int lane = 0; lane < 8; lane++)
        hits[lane] = (Hit){query.t_max[lane], query.primitive[lane], query.geometry[lane],
                           query.instance[lane]};
}

static void *trace_blocks(void *argument) {
    Work *work = argument;
    __builtin_ia32_ldmxcsr(__builtin_ia32_stmxcsr() | 0x8040); /* no denormals, as Embree advises */
    for (long first; (first = atomic_fetch_add(&work->next, BLOCK)) < work->count;) {
        long end = first + BLOCK < work->count ? first + BLOCK : work->count;
        if (work->mode == PACKETS)
            for (long index = first; index + 8 <= end; index += 8)
                trace_eight(work, work->rays + index, work->hits + index);
        else
            for (long index = first; index < end; index++)
                trace_one(work, work->rays + index, work->hits + index);
    }
    return 0;
}

void trace(void *function, void *scene, const Ray *rays, Hit *hits, long count, long mode,
           long threads) {
    Work work = {function, scene, rays, hits, count, mode, 0};
    pthread_t started[MAX_THREADS];
    for (long index = 0; index < threads; index++)
        pthread_create(started + index, 0, trace_blocks, &work);
    for (long index = 0; index < threads; index++)
        pthread_join(started[index], 0);
}
