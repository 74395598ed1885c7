/* Traces one ray at one triangle, on the loader's first device, for `pumice doctor`.
 * Without a shader it only makes the device, for the benchmarks.
 * It declares Vulkan from the registry and opens the loader itself, so it builds without either.
 */
#include <dlfcn.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "declarations.h"

#define COMMAND(name) ((PFN_##name)look_up(instance, #name))
#define CHECKED(name, ...) check(#name, COMMAND(name)(__VA_ARGS__))
#define INFO(type, ...) (&(type){.sType = TYPE_OF_##type, __VA_ARGS__})

/* Places in the one buffer. */
enum { VERTICES = 0, INSTANCE = 256, RESULT = 512, BOTTOM = 1 << 16, TOP = 2 << 16 };
enum { SCRATCH = 3 << 16, SIZE = 1 << 20 };

static PFN_vkGetInstanceProcAddr look_up;
static uint64_t instance, device, buffer, commands;
static char *bytes;
static uint64_t address;

static void fail(const char *reason, const char *detail) {
    fprintf(stderr, "%s %s\n", reason, detail);
    exit(1);
}

static void check(const char *name, int32_t result) {
    if (result < 0)
        fail(name, "failed");
}

static uint64_t create_device(void) {
    void *loader = dlopen("libvulkan.so.1", RTLD_NOW);
    if (!loader)
        fail("cannot load", dlerror());
    look_up = (PFN_vkGetInstanceProcAddr)dlsym(loader, "vkGetInstanceProcAddr");
    VkApplicationInfo *application = INFO(VkApplicationInfo, .apiVersion = 1 << 22 | 3 << 12);
    CHECKED(vkCreateInstance, INFO(VkInstanceCreateInfo, .pApplicationInfo = application), NULL,
            &instance);
    uint64_t physical = 0;
    CHECKED(vkEnumeratePhysicalDevices, instance, &(uint32_t){1}, &physical);
    const char *extensions[] = {"VK_KHR_acceleration_structure", "VK_KHR_ray_query",
                                "VK_KHR_deferred_host_operations"};
    void *features = INFO(VkPhysicalDeviceRayQueryFeaturesKHR, .rayQuery = 1);
    features = INFO(VkPhysicalDeviceAccelerationStructureFeaturesKHR, features, 1);
    features = INFO(VkPhysicalDeviceBufferDeviceAddressFeatures, features, 1);
    VkDeviceQueueCreateInfo *queue =
        INFO(VkDeviceQueueCreateInfo, .queueCount = 1, .pQueuePriorities = &(float){1});
    CHECKED(vkCreateDevice, physical,
            INFO(VkDeviceCreateInfo, features, .queueCreateInfoCount = 1, queue,
                 .enabledExtensionCount = 3, extensions),
            NULL, &device);
    return physical;
}

static void create_buffer(void) {
    uint64_t memory;
    uint32_t usage = VK_BUFFER_USAGE_STORAGE_BUFFER_BIT | VK_BUFFER_USAGE_SHADER_DEVICE_ADDRESS_BIT |
                     VK_BUFFER_USAGE_ACCELERATION_STRUCTURE_STORAGE_BIT_KHR |
                     VK_BUFFER_USAGE_ACCELERATION_STRUCTURE_BUILD_INPUT_READ_ONLY_BIT_KHR;
    CHECKED(vkCreateBuffer, device, INFO(VkBufferCreateInfo, .size = SIZE, usage), NULL, &buffer);
    void *flags = INFO(VkMemoryAllocateFlagsInfo, .flags = VK_MEMORY_ALLOCATE_DEVICE_ADDRESS_BIT);
    CHECKED(vkAllocateMemory, device, INFO(VkMemoryAllocateInfo, flags, SIZE), NULL, &memory);
    CHECKED(vkBindBufferMemory, device, buffer, memory, 0);
    CHECKED(vkMapMemory, device, memory, 0, SIZE, 0, (void **)&bytes);
    address = COMMAND(vkGetBufferDeviceAddress)(
        device, INFO(VkBufferDeviceAddressInfo, .buffer = buffer));
}

static uint64_t build(uint32_t type, uint64_t offset, VkAccelerationStructureGeometryKHR *geometry) {
    uint64_t structure;
    CHECKED(vkCreateAccelerationStructureKHR, device,
            INFO(VkAccelerationStructureCreateInfoKHR, .buffer = buffer, offset, 1 << 16, type),
            NULL, &structure);
    const VkAccelerationStructureBuildRangeInfoKHR range = {.primitiveCount = 1}, *ranges = &range;
    COMMAND(vkCmdBuildAccelerationStructuresKHR)(
        commands, 1,
        INFO(VkAccelerationStructureBuildGeometryInfoKHR, .type = type,
             .dstAccelerationStructure = structure, 1, geometry, .scratchData = {address + SCRATCH}),
        &ranges);
    uint32_t all = VK_PIPELINE_STAGE_ALL_COMMANDS_BIT;
    uint32_t access = VK_ACCESS_MEMORY_READ_BIT | VK_ACCESS_MEMORY_WRITE_BIT;
    COMMAND(vkCmdPipelineBarrier)(commands, all, all, 0, 1,
                                  INFO(VkMemoryBarrier, NULL, access, access), 0, NULL, 0, NULL);
    return COMMAND(vkGetAccelerationStructureDeviceAddressKHR)(
        device, INFO(VkAccelerationStructureDeviceAddressInfoKHR, NULL, structure));
}

static uint64_t build_scene(void) {
    memcpy(bytes + VERTICES, (float[]){-1, -1, 2, 1, -1, 2, 0, 1, 2}, 9 * sizeof(float));
    VkAccelerationStructureGeometryKHR *geometry = INFO(VkAccelerationStructureGeometryKHR,
                                                        .flags = VK_GEOMETRY_OPAQUE_BIT_KHR);
    geometry->geometry.triangles = *INFO(VkAccelerationStructureGeometryTrianglesDataKHR, NULL,
        VK_FORMAT_R32G32B32_SFLOAT, {address + VERTICES}, 12, 2, VK_INDEX_TYPE_NONE_KHR);
    *(VkAccelerationStructureInstanceKHR *)(bytes + INSTANCE) = (VkAccelerationStructureInstanceKHR){
        .transform = {{{1, 0, 0, 0}, {0, 1, 0, 0}, {0, 0, 1, 0}}},
        .mask = 0xFF,
        .accelerationStructureReference =
            build(VK_ACCELERATION_STRUCTURE_TYPE_BOTTOM_LEVEL_KHR, BOTTOM, geometry)};
    geometry->geometryType = VK_GEOMETRY_TYPE_INSTANCES_KHR;
    geometry->geometry.instances =
        *INFO(VkAccelerationStructureGeometryInstancesDataKHR, .data = {address + INSTANCE});
    return build(VK_ACCELERATION_STRUCTURE_TYPE_TOP_LEVEL_KHR, TOP, geometry);
}

static void trace(const char *path, uint64_t scene) {
    static uint32_t code[1 << 14];
    FILE *file = fopen(path, "rb");
    if (!file)
        fail("cannot read", path);
    size_t size = fread(code, 1, sizeof code, file);
    fclose(file);
    uint64_t module, layout, pipeline, addresses[] = {scene, address + RESULT};
    VkPushConstantRange pushed = {VK_SHADER_STAGE_COMPUTE_BIT, 0, sizeof addresses};
    CHECKED(vkCreateShaderModule, device, INFO(VkShaderModuleCreateInfo, .codeSize = size, code),
            NULL, &module);
    CHECKED(vkCreatePipelineLayout, device,
            INFO(VkPipelineLayoutCreateInfo, .pushConstantRangeCount = 1, &pushed), NULL, &layout);
    VkPipelineShaderStageCreateInfo *stage =
        INFO(VkPipelineShaderStageCreateInfo, .stage = pushed.stageFlags, module, "main");
    CHECKED(vkCreateComputePipelines, device, 0, 1,
            INFO(VkComputePipelineCreateInfo, .stage = *stage, layout), NULL, &pipeline);
    COMMAND(vkCmdBindPipeline)(commands, VK_PIPELINE_BIND_POINT_COMPUTE, pipeline);
    COMMAND(vkCmdPushConstants)(commands, layout, pushed.stageFlags, 0, pushed.size, addresses);
    COMMAND(vkCmdDispatch)(commands, 1, 1, 1);
}

int main(int count, char **arguments) {
    if (count > 2)
        fail("usage: probe", "[SHADER.spv]");
    VkPhysicalDeviceProperties properties;
    uint64_t physical = create_device(), pool, queue;
    COMMAND(vkGetPhysicalDeviceProperties)(physical, &properties);
    if (count == 1) {
        COMMAND(vkDestroyDevice)(device, NULL);
        COMMAND(vkDestroyInstance)(instance, NULL);
        return 0;
    }
    create_buffer();
    CHECKED(vkCreateCommandPool, device, INFO(VkCommandPoolCreateInfo), NULL, &pool);
    CHECKED(vkAllocateCommandBuffers, device, INFO(VkCommandBufferAllocateInfo, NULL, pool, 0, 1),
            &commands);
    CHECKED(vkBeginCommandBuffer, commands, INFO(VkCommandBufferBeginInfo));
    trace(arguments[1], build_scene());
    CHECKED(vkEndCommandBuffer, commands);
    COMMAND(vkGetDeviceQueue)(device, 0, 0, &queue);
    CHECKED(vkQueueSubmit, queue, 1, INFO(VkSubmitInfo, .commandBufferCount = 1, &commands), 0);
    CHECKED(vkQueueWaitIdle, queue);
    if (*(float *)(bytes + RESULT) != 2)
        fail("the ray missed its triangle on", properties.deviceName);
    printf("a C program traced a ray on %s, and hit\n", properties.deviceName);
    return 0;
}
