/* soak SEED: random valid work on several threads, and an exit or a fork at a random moment.
 * It ends with the code that `own_code` gives. support/soak.py runs it.
 */
#include "client.h"

#include <semaphore.h>

enum Ending { RETURN, EXIT_ON_A_THREAD, WORK_AT_EXIT, FORK, FORK_AND_EXEC, ORDERLY, ENDINGS };
#define MOST_THREADS 4

static int own_code;
static enum Ending ending;
static Gpu shared;
static sem_t steps_begun;
static int stopping;
/* The loader's own locks and exit handler are safe only while no instance or device is made. */
static pthread_mutex_t loader = PTHREAD_MUTEX_INITIALIZER;

static uint32_t below(unsigned *state, uint32_t limit) { return rand_r(state) % limit; }

static void with_loader(void (*call)(Gpu *), Gpu *gpu) {
    pthread_mutex_lock(&loader);
    call(gpu);
    pthread_mutex_unlock(&loader);
}

/* Few constants recur, so that threads and processes meet on the same shader. */
static uint32_t constant(unsigned *state) { return below(state, 8) ? below(state, 3) : below(state, 1 << 30); }

/* Recording asks for its code, which nobody then waits for. */
static void abandon_compile(User *user, uint32_t constant) {
    VkPipeline pipeline = new_compute(user, "long", constant);
    begin(user);
    dispatch(user, pipeline, (Buffer){0}, 0, 1);
    MUST(vkResetCommandPool(user->gpu->device, user->pool, 0));
    vkDestroyPipeline(user->gpu->device, pipeline, NULL);
}

static void use(User *user, unsigned *state) {
    VkDevice device = user->gpu->device;
    switch (below(state, 7)) {
    case 0: return compute(user, constant(state));
    case 1: return draw(user, constant(state), 1 + below(state, 3000));
    case 2: return trace(user, 1 + below(state, 20000), below(state, 1 << COPY_KINDS));
    case 3: return transfer(user, 1 + below(state, 1 << 21));
    case 4: return save_cache(user);
    case 5: return vkDestroyPipeline(device, new_drawing(user, constant(state)), NULL);
    default: return abandon_compile(user, constant(state));
    }
}

static void use_own_device(unsigned *state, int steps) {
    Gpu gpu;
    with_loader(open_gpu, &gpu);
    User user = join(&gpu, 0);
    while (steps--)
        use(&user, state);
    leave(&user);
    with_loader(close_gpu, &gpu);
}

static void *work(void *seed) {
    unsigned state = (uintptr_t)seed;
    User user = join(&shared, below(&state, 2));
    while (!__atomic_load_n(&stopping, __ATOMIC_RELAXED)) {
        sem_post(&steps_begun);
        if (below(&state, 4))
            use(&user, &state);
        else
            use_own_device(&state, below(&state, 3));
    }
    leave(&user);
    return NULL;
}

static void *exit_here(void *unused) {
    exit(own_code);
    return unused;
}

/* It is registered before the driver is loaded, so it runs after all of the driver's handlers. */
static void work_at_exit(void) {
    User user = join(&shared, 0);
    compute(&user, 1000 + own_code);
    save_cache(&user);
    leave(&user);
}

static void run_child(unsigned *state) {
    pthread_mutex_lock(&loader);
    pid_t child = fork();
    pthread_mutex_unlock(&loader);
    if (child)
        return EXPECT(exit_code_of(child) == own_code);
    if (ending == FORK) {
        use_own_device(state, 2);
        exit(own_code);
    }
    char command[16];
    snprintf(command, sizeof command, "exit %d", own_code);
    execlp("sh", "sh", "-c", command, NULL);
}

int main(int count, char **arguments) {
    unsigned seed = atoi(arguments[count - 1]), state = seed * 2654435761u;
    own_code = 10 + seed % 50, ending = below(&state, ENDINGS);
    if (ending == WORK_AT_EXIT)
        atexit(work_at_exit);
    open_gpu(&shared);
    sem_init(&steps_begun, 0, 0);

    pthread_t threads[MOST_THREADS];
    int thread_count = 1 + below(&state, MOST_THREADS);
    for (int index = 0; index < thread_count; index++) {
        pthread_attr_t attributes;
        pthread_attr_init(&attributes);
        if (!below(&state, 4))
            pthread_attr_setstacksize(&attributes, 64 << 10);
        EXPECT(!pthread_create(&threads[index], &attributes, work, (void *)(uintptr_t)rand_r(&state)));
    }
    for (int steps = 1 + below(&state, 8); steps--;)
        sem_wait(&steps_begun);
    usleep(below(&state, 1 << below(&state, 18)));

    if (ending == FORK || ending == FORK_AND_EXEC)
        run_child(&state);
    if (ending == ORDERLY) {
        __atomic_store_n(&stopping, 1, __ATOMIC_RELAXED);
        while (thread_count--)
            pthread_join(threads[thread_count], NULL);
        close_gpu(&shared);
    }
    pthread_mutex_lock(&loader);
    if (ending == EXIT_ON_A_THREAD) {
        pthread_t last;
        pthread_create(&last, NULL, exit_here, NULL);
        pthread_join(last, NULL);
    }
    return own_code;
}
