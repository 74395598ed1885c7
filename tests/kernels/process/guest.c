/* guest TASK [NUMBER]: programs that exit, fork, run short of things, or have small stacks. */
#include "client.h"

#include <dirent.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <time.h>
#include <ucontext.h>

static Gpu gpu;
static User user;
static long number;

static void start(void) {
    open_gpu(&gpu);
    user = join(&gpu, 0);
}

static void stop(void) {
    leave(&user);
    close_gpu(&gpu);
}

static void do_everything(void) {
    compute(&user, 1);
    draw(&user, 1, 20000);
    trace(&user, 1000, 7);
}

static void whole_run(void) {
    start();
    do_everything();
    stop();
}

static long status(const char *key) {
    char line[256];
    long value = 0;
    FILE *file = fopen("/proc/self/status", "r");
    while (fgets(line, sizeof line, file))
        if (!strncmp(line, key, strlen(key)))
            value = atol(line + strlen(key));
    fclose(file);
    return value;
}

static int lines_with(const char *path, const char *word) {
    char line[512];
    int count = 0;
    FILE *file = fopen(path, "r");
    while (fgets(line, sizeof line, file))
        count += strstr(line, word) != NULL;
    fclose(file);
    return count;
}

/* Leaves a spare thread translating, or after a longer pause inside LLVM. */
static void start_long_compile(void) {
    compute(&user, 2);
    VkPipeline pipeline = new_compute(&user, "huge", 0);
    begin(&user);
    dispatch(&user, pipeline, new_buffer(&user, 1024), 0, 1); /* recording asks for the code */
    usleep(number);
    MUST(vkResetCommandPool(gpu.device, user.pool, 0));
    vkDestroyPipeline(gpu.device, pipeline, NULL);
}

/* --- Exits */

static void compile_and_stop(void) {
    compute(&user, 3);
    save_cache(&user);
    stop();
    puts("stopped");
}

static void compile_at_exit(void) {
    atexit(compile_and_stop);
    start();
    compute(&user, 4);
}

static void exit_during_compile(void) {
    start();
    start_long_compile();
    save_cache(&user);
    stop();
}

static void end_by_pthread_exit(void) {
    whole_run();
    pthread_exit(NULL);
}

/* --- Forks */

static void in_child(void (*task)(void)) {
    pid_t child = fork();
    if (!child) {
        task();
        exit(42);
    }
    EXPECT(exit_code_of(child) == 42);
}

static void compute_anew(void) {
    start();
    compute(&user, 5);
    puts("computed");
}

static void fork_during_compile(void) {
    start();
    start_long_compile();
    stop();
    in_child(compute_anew);
}

static void *first_work(void *unused) {
    do_everything();
    return unused;
}

/* The other thread is importing modules, loading kernels and compiling. */
static void fork_during_first_work(void) {
    pthread_t thread;
    start();
    pthread_create(&thread, NULL, first_work, NULL);
    usleep(number);
    in_child(whole_run);
    pthread_join(thread, NULL);
}

static void go_on_and_stop(void) {
    do_everything();
    stop();
}

static void inherit_idle_device(void) {
    start();
    do_everything();
    in_child(go_on_and_stop);
    go_on_and_stop();
}

static void tear_down_lost(void) {
    EXPECT(vkDeviceWaitIdle(gpu.device) == VK_ERROR_DEVICE_LOST);
    stop();
}

static void inherit_busy_device(void) {
    VkEvent event;
    start();
    MUST(vkCreateEvent(gpu.device, NEW(EventCreateInfo, EVENT_CREATE_INFO), NULL, &event));
    vkCmdWaitEvents(begin(&user), 1, &event, VK_PIPELINE_STAGE_HOST_BIT, VK_PIPELINE_STAGE_ALL_COMMANDS_BIT, 0, NULL, 0,
                    NULL, 0, NULL);
    MUST(vkEndCommandBuffer(user.commands));
    MUST(submit(&user));
    in_child(tear_down_lost);
    MUST(vkSetEvent(gpu.device, event));
    await(&user);
}

/* --- Leaks */

static void print_usage(void) {
    int descriptors = 0;
    DIR *folder = opendir("/proc/self/fd");
    while (readdir(folder))
        descriptors++;
    closedir(folder);
    printf("%ld %ld %ld %d %d\n", status("VmRSS:") >> 10, status("VmSize:") >> 10, status("Threads:"),
           lines_with("/proc/self/maps", ""), descriptors);
}

static void devices(void) {
    for (long count = 1; count <= number; count++) {
        whole_run();
        if (count == 10 || count == number)
            sleep(1), print_usage(); /* the last compiler has left by then */
    }
}

/* --- Limits */

static void limit(int resource, long most) {
    struct rlimit now;
    getrlimit(resource, &now);
    now.rlim_cur = most < 0 ? now.rlim_max : (rlim_t)most;
    EXPECT(!setrlimit(resource, &now));
}

static void run_under(int resource) {
    limit(resource, number << 20);
    start();
    do_everything();
    User second = join(&gpu, 1);
    compute(&second, 1);
}

static void few_addresses(void) { run_under(RLIMIT_AS); }
static void little_data(void) { run_under(RLIMIT_DATA); }

static void workers_make_room(void) {
    limit(RLIMIT_AS, 4l << 30);
    start();
    do_everything();
    long threads = status("Threads:");
    VkDeviceMemory memory;
    MUST(allocate(&user, (4l << 30) - (status("VmSize:") << 10) + (100 << 20), &memory));
    EXPECT(status("Threads:") < threads);
    do_everything();
}

static void no_room_for_queue(void) {
    start();
    vkCmdFillBuffer(begin(&user), new_buffer(&user, 4).handle, 0, 4, 0);
    MUST(vkEndCommandBuffer(user.commands));
    limit(RLIMIT_DATA, (status("VmData:") << 10) + (8 << 20));
    EXPECT(submit(&user) == VK_ERROR_OUT_OF_HOST_MEMORY);
    VkDeviceMemory memory;
    EXPECT(allocate(&user, 64 << 20, &memory) == VK_ERROR_OUT_OF_DEVICE_MEMORY);
    limit(RLIMIT_DATA, -1);
    MUST(submit(&user));
    await(&user);
    do_everything();
}

static void no_room_to_record(void) {
    start();
    compute(&user, 1);
    VkPipeline pipeline = strstr(getenv("WORK"), "draw") ? new_drawing(&user, 1) : new_compute(&user, "long", number);
    VkCommandBuffer commands = begin(&user);
    if (strstr(getenv("WORK"), "draw")) {
        vkCmdBeginRendering(commands, NEW(RenderingInfo, RENDERING_INFO, .renderArea.extent = {1, 1}, .layerCount = 1));
        vkCmdBindPipeline(commands, VK_PIPELINE_BIND_POINT_GRAPHICS, pipeline);
        vkCmdDraw(commands, 3, 1, 0, 0);
        vkCmdEndRendering(commands);
    } else {
        dispatch(&user, pipeline, new_buffer(&user, 1024), 0, 1);
    }
    limit(RLIMIT_DATA, (status("VmData:") << 10) + (6 << 20));
    EXPECT(vkEndCommandBuffer(commands) == VK_ERROR_OUT_OF_HOST_MEMORY);
    limit(RLIMIT_DATA, -1);
    do_everything();
}

static void small_files(void) {
    limit(RLIMIT_FSIZE, 10);
    start();
    void *exported = NEW(ExportMemoryAllocateInfo, EXPORT_MEMORY_ALLOCATE_INFO, NULL,
                         VK_EXTERNAL_MEMORY_HANDLE_TYPE_OPAQUE_FD_BIT);
    EXPECT(vkAllocateMemory(gpu.device, NEW(MemoryAllocateInfo, MEMORY_ALLOCATE_INFO, exported, 4096), NULL,
                            &(VkDeviceMemory){0}) == VK_ERROR_OUT_OF_DEVICE_MEMORY);
    compute(&user, 8);
}

static void print_heap(void) {
    limit(RLIMIT_AS, number << 20);
    start();
    VkPhysicalDeviceMemoryBudgetPropertiesEXT *budget =
        NEW(PhysicalDeviceMemoryBudgetPropertiesEXT, PHYSICAL_DEVICE_MEMORY_BUDGET_PROPERTIES_EXT);
    VkPhysicalDeviceMemoryProperties2 *properties =
        NEW(PhysicalDeviceMemoryProperties2, PHYSICAL_DEVICE_MEMORY_PROPERTIES_2, budget);
    vkGetPhysicalDeviceMemoryProperties2(gpu.physical, properties);
    EXPECT(mmap(NULL, 256 << 20, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0) != MAP_FAILED);
    vkGetPhysicalDeviceMemoryProperties2(gpu.physical, properties);
    printf("%lu %lu\n", properties->memoryProperties.memoryHeaps[0].size >> 20, budget->heapBudget[0] >> 20);
}

/* --- Small stacks. The first call, which starts Python, is made on them too. */

static void *whole_run_on_thread(void *unused) {
    whole_run();
    return unused;
}

static void small_thread(void) {
    pthread_attr_t attributes;
    pthread_t thread;
    pthread_attr_init(&attributes);
    pthread_attr_setstacksize(&attributes, number << 10);
    for (int turn = 0; turn < 2; turn++) {
        EXPECT(!pthread_create(&thread, &attributes, whole_run_on_thread, NULL));
        pthread_join(thread, NULL);
    }
}

static void fiber(void) {
    ucontext_t main_context, context;
    char *stack = mmap(NULL, (number + 64) << 10, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    mprotect(stack, 64 << 10, PROT_NONE);
    start();
    getcontext(&context);
    context.uc_stack = (stack_t){.ss_sp = stack, .ss_size = (number + 64) << 10}, context.uc_link = &main_context;
    makecontext(&context, do_everything, 0);
    swapcontext(&main_context, &context);
    compute(&user, 6);
}

static void compute_once(void) {
    start();
    compute(&user, 7);
    stop();
}

#define TASK(name) {#name, name}

int main(int count, char **arguments) {
    static const struct {
        const char *name;
        void (*run)(void);
    } tasks[] = {
        TASK(compile_at_exit), TASK(end_by_pthread_exit), TASK(small_files),
        TASK(exit_during_compile), TASK(fork_during_compile), TASK(fork_during_first_work),
        TASK(inherit_idle_device), TASK(inherit_busy_device), TASK(devices), TASK(few_addresses), TASK(little_data),
        TASK(workers_make_room), TASK(no_room_for_queue), TASK(no_room_to_record),
        TASK(print_heap), TASK(small_thread), TASK(fiber), TASK(compute_once),
    };
    number = count > 2 ? atol(arguments[2]) : 0;
    for (size_t index = 0; index < sizeof tasks / sizeof *tasks; index++)
        if (!strcmp(tasks[index].name, arguments[1]))
            return tasks[index].run(), 0;
    return 2;
}
