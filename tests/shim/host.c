/* A host that is not Python. Its argument names what it does; its output is for the test to judge.
 * It opens the loader itself, so that it can close it again.
 */
#define _GNU_SOURCE
#define VK_NO_PROTOTYPES
#include <assert.h>
#include <dlfcn.h>
#include <fenv.h>
#include <locale.h>
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>
#include <vulkan/vulkan.h>

#define COMMAND(name) ((PFN_##name)dlsym(loader, #name))
#define SIZE (64 << 20)

static void *loader;
static VkInstance instance;
static VkPhysicalDevice physical[4];
static VkDevice device;
static VkQueue queue;
static uint32_t *words;

static uint32_t create_instance(void) {
    loader = dlopen("libvulkan.so.1", RTLD_NOW);
    VkApplicationInfo application = {VK_STRUCTURE_TYPE_APPLICATION_INFO, .apiVersion = VK_API_VERSION_1_2};
    VkInstanceCreateInfo info = {VK_STRUCTURE_TYPE_INSTANCE_CREATE_INFO, NULL, 0, &application};
    uint32_t count = 4;
    if (COMMAND(vkCreateInstance)(&info, NULL, &instance))
        return 0;
    COMMAND(vkEnumeratePhysicalDevices)(instance, &count, physical);
    return count;
}

static void destroy_instance(void) {
    COMMAND(vkDestroyInstance)(instance, NULL);
    dlclose(loader);
}

static void destroy_device(void) {
    assert(!COMMAND(vkDeviceWaitIdle)(device));
    COMMAND(vkDestroyDevice)(device, NULL);
    destroy_instance();
    puts("destroyed");
}

static void queue_fills(int count) {
    assert(create_instance());
    VkDeviceQueueCreateInfo family = {VK_STRUCTURE_TYPE_DEVICE_QUEUE_CREATE_INFO, .queueCount = 1,
                                      &(float){1}};
    VkDeviceCreateInfo info = {VK_STRUCTURE_TYPE_DEVICE_CREATE_INFO, .queueCreateInfoCount = 1, &family};
    assert(!COMMAND(vkCreateDevice)(physical[0], &info, NULL, &device));
    COMMAND(vkGetDeviceQueue)(device, 0, 0, &queue);
    VkBuffer buffer;
    VkDeviceMemory memory;
    VkCommandPool pool;
    VkCommandBuffer commands;
    VkBufferCreateInfo buffer_info = {VK_STRUCTURE_TYPE_BUFFER_CREATE_INFO, .size = SIZE, 2};
    COMMAND(vkCreateBuffer)(device, &buffer_info, NULL, &buffer);
    VkMemoryAllocateInfo memory_info = {VK_STRUCTURE_TYPE_MEMORY_ALLOCATE_INFO, NULL, SIZE};
    COMMAND(vkAllocateMemory)(device, &memory_info, NULL, &memory);
    COMMAND(vkBindBufferMemory)(device, buffer, memory, 0);
    COMMAND(vkMapMemory)(device, memory, 0, SIZE, 0, (void **)&words);
    VkCommandPoolCreateInfo pool_info = {VK_STRUCTURE_TYPE_COMMAND_POOL_CREATE_INFO};
    COMMAND(vkCreateCommandPool)(device, &pool_info, NULL, &pool);
    VkCommandBufferAllocateInfo one = {VK_STRUCTURE_TYPE_COMMAND_BUFFER_ALLOCATE_INFO, NULL, pool, 0, 1};
    COMMAND(vkAllocateCommandBuffers)(device, &one, &commands);
    VkCommandBufferBeginInfo begin = {VK_STRUCTURE_TYPE_COMMAND_BUFFER_BEGIN_INFO};
    COMMAND(vkBeginCommandBuffer)(commands, &begin);
    for (int number = 1; number <= count; number++)
        COMMAND(vkCmdFillBuffer)(commands, buffer, 0, SIZE, number);
    COMMAND(vkEndCommandBuffer)(commands);
    VkSubmitInfo work = {VK_STRUCTURE_TYPE_SUBMIT_INFO, .commandBufferCount = 1, &commands};
    assert(!COMMAND(vkQueueSubmit)(queue, 1, &work, NULL));
}

/* Also called from Python, which holds its lock meanwhile. */
int fill_and_wait(void) {
    queue_fills(7);
    COMMAND(vkQueueWaitIdle)(queue);
    return words[SIZE / 4 - 1];
}

static void *fill_in_thread(void *result) {
    *(int *)result = fill_and_wait();
    return NULL;
}

int fill_and_join(void) {
    pthread_t thread;
    int result;
    pthread_create(&thread, NULL, fill_in_thread, &result);
    pthread_join(thread, NULL);
    return result;
}

static void use_a_semaphore(void) {
    VkSemaphoreTypeCreateInfo type = {VK_STRUCTURE_TYPE_SEMAPHORE_TYPE_CREATE_INFO, NULL, 1, 12};
    VkSemaphoreCreateInfo info = {VK_STRUCTURE_TYPE_SEMAPHORE_CREATE_INFO, &type};
    VkSemaphore semaphore;
    uint64_t value = 0;
    printf("%d ", COMMAND(vkCreateSemaphore)(device, &info, NULL, &semaphore));
    COMMAND(vkGetSemaphoreCounterValue)(device, semaphore, &value);
    printf("%lu\n", value);
}

/* The C library runs this after a Python host has shut its interpreter down. */
void use_a_semaphore_at_exit(void) {
    fill_and_wait();
    atexit(use_a_semaphore);
}

static void run_python(const char *library) {
    void *python = dlopen(library, RTLD_NOW | RTLD_GLOBAL);
    ((void (*)(void))dlsym(python, "Py_Initialize"))();
    ((int (*)(const char *))dlsym(python, "PyRun_SimpleString"))(
        "import struct, sys; print(struct.calcsize('q'), 'pumice' in sys.modules, flush=True)");
    ((void (*)(void))dlsym(python, "Py_Finalize"))();
}

static void print_file(const char *path) {
    FILE *file = fopen(path, "r");
    for (int character; (character = getc(file)) != EOF;)
        putchar(character);
    fclose(file);
}

static void print_state(void) {
    printf("%s", setlocale(LC_ALL, NULL));
    for (int number = 1; number < 32; number++) {
        struct sigaction action = {0};
        sigaction(number, NULL, &action);
        printf(" %p", (void *)action.sa_handler);
    }
    for (char **variable = environ; *variable; variable++)
        printf(" %.12s", *variable);
    putchar('\n');
}

int main(int count, char **arguments) {
    const char *task = arguments[count - 1];
    if (!strcmp(task, "list") || !strcmp(task, "maps")) {
        for (uint32_t index = 0, found = create_instance(); index < found; index++) {
            VkPhysicalDeviceProperties properties;
            COMMAND(vkGetPhysicalDeviceProperties)(physical[index], &properties);
            printf("%.8s\n", properties.deviceName);
        }
        if (!strcmp(task, "maps"))
            print_file("/proc/self/maps");
    } else if (!strcmp(task, "rounds")) {
        for (int round = 0; round < 50; round++) {
            assert(create_instance());
            destroy_instance();
            print_file("/proc/self/statm");
        }
    } else if (!strcmp(task, "state")) {
        print_state();
        printf("%d\n", fill_and_wait());
        print_state();
    } else if (!strcmp(task, "fill")) {
        printf("%d\n", fill_and_wait());
        destroy_device();
    } else if (!strncmp(task, "steps", 5)) { /* then p to run Python, or v to use Vulkan */
        for (const char *step = task + 5; *step; step++) {
            if (*step == 'p')
                run_python(arguments[1]);
            else
                printf("%d\n", fill_and_wait());
            fflush(stdout);
        }
    } else if (!strcmp(task, "exit")) {
        queue_fills(2000);
        return 42;
    } else if (!strcmp(task, "atexit")) {
        atexit(destroy_device);
        queue_fills(20);
        return 42;
    } else if (!strcmp(task, "fork")) {
        queue_fills(2000);
        int status;
        if (!fork())
            execlp("sh", "sh", "-c", "exit 42", NULL);
        wait(&status);
        return WEXITSTATUS(status);
    }
    return 0;
}
