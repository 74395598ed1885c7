/* A small Vulkan client for tests whose host must not be Python.
 * Its shaders come from the folder in $SHADERS, which support/c_programs.py fills.
 */
#define _GNU_SOURCE
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>
#include <vulkan/vulkan.h>

#pragma GCC diagnostic ignored "-Wunused-function"

#define EXPECT(truth) ((truth) ? (void)0 : fail(#truth, __LINE__, 0))
#define MUST(call) succeed(call, #call, __LINE__)
#define NEW(name, type, ...) (&(Vk##name){.sType = VK_STRUCTURE_TYPE_##type, __VA_ARGS__})
#define CALL(name, ...) ((PFN_##name)vkGetDeviceProcAddr(user->gpu->device, #name))(__VA_ARGS__)
#define SIDE 64 /* of the picture */

static void fail(const char *what, int line, int result) {
    fprintf(stderr, "line %d: %.60s fails with %d\n", line, what, result);
    _exit(1);
}

static void succeed(VkResult result, const char *what, int line) {
    if (result)
        fail(what, line, result);
}

typedef struct {
    VkInstance instance;
    VkPhysicalDevice physical;
    VkDevice device;
    VkQueue queues[2];
    VkPipelineLayout layout;
    VkPipelineCache cache;
    pthread_mutex_t submitting;
} Gpu;

/* One thread's share of a device. */
typedef struct {
    Gpu *gpu;
    VkQueue queue;
    VkCommandPool pool;
    VkCommandBuffer commands;
    VkFence fence;
} User;

typedef struct {
    VkBuffer handle;
    VkDeviceMemory memory;
    uint64_t address;
    uint32_t *words;
} Buffer;

static void open_gpu(Gpu *gpu) {
    static const char *extensions[] = {"VK_KHR_acceleration_structure", "VK_KHR_ray_query",
                                       "VK_KHR_deferred_host_operations"};
    *gpu = (Gpu){.submitting = PTHREAD_MUTEX_INITIALIZER};
    VkApplicationInfo *application = NEW(ApplicationInfo, APPLICATION_INFO, .apiVersion = VK_API_VERSION_1_3);
    MUST(vkCreateInstance(NEW(InstanceCreateInfo, INSTANCE_CREATE_INFO, .pApplicationInfo = application),
                          NULL, &gpu->instance));
    MUST(vkEnumeratePhysicalDevices(gpu->instance, &(uint32_t){1}, &gpu->physical));
    void *features = NEW(PhysicalDeviceRayQueryFeaturesKHR, PHYSICAL_DEVICE_RAY_QUERY_FEATURES_KHR, .rayQuery = 1);
    features = NEW(PhysicalDeviceAccelerationStructureFeaturesKHR,
                   PHYSICAL_DEVICE_ACCELERATION_STRUCTURE_FEATURES_KHR, features, .accelerationStructure = 1);
    features = NEW(PhysicalDeviceVulkan12Features, PHYSICAL_DEVICE_VULKAN_1_2_FEATURES, features,
                   .bufferDeviceAddress = 1);
    features = NEW(PhysicalDeviceVulkan13Features, PHYSICAL_DEVICE_VULKAN_1_3_FEATURES, features,
                   .dynamicRendering = 1, .maintenance4 = 1);
    VkDeviceQueueCreateInfo *family = NEW(DeviceQueueCreateInfo, DEVICE_QUEUE_CREATE_INFO, .queueCount = 2,
                                          .pQueuePriorities = (float[]){1, 1});
    MUST(vkCreateDevice(gpu->physical,
                        NEW(DeviceCreateInfo, DEVICE_CREATE_INFO, features, .queueCreateInfoCount = 1, family,
                            .enabledExtensionCount = 3, extensions),
                        NULL, &gpu->device));
    for (int index = 0; index < 2; index++)
        vkGetDeviceQueue(gpu->device, 0, index, &gpu->queues[index]);
    VkPushConstantRange pushed = {VK_SHADER_STAGE_ALL, 0, 16};
    MUST(vkCreatePipelineLayout(
        gpu->device, NEW(PipelineLayoutCreateInfo, PIPELINE_LAYOUT_CREATE_INFO, .pushConstantRangeCount = 1, &pushed),
        NULL, &gpu->layout));
    MUST(vkCreatePipelineCache(gpu->device, NEW(PipelineCacheCreateInfo, PIPELINE_CACHE_CREATE_INFO), NULL,
                               &gpu->cache));
}

static void close_gpu(Gpu *gpu) {
    vkDestroyPipelineCache(gpu->device, gpu->cache, NULL);
    vkDestroyPipelineLayout(gpu->device, gpu->layout, NULL);
    vkDestroyDevice(gpu->device, NULL);
    vkDestroyInstance(gpu->instance, NULL);
}

static User join(Gpu *gpu, int queue) {
    User user = {gpu, gpu->queues[queue]};
    MUST(vkCreateCommandPool(gpu->device, NEW(CommandPoolCreateInfo, COMMAND_POOL_CREATE_INFO), NULL, &user.pool));
    MUST(vkAllocateCommandBuffers(
        gpu->device, NEW(CommandBufferAllocateInfo, COMMAND_BUFFER_ALLOCATE_INFO, NULL, user.pool, 0, 1),
        &user.commands));
    MUST(vkCreateFence(gpu->device, NEW(FenceCreateInfo, FENCE_CREATE_INFO), NULL, &user.fence));
    return user;
}

static void leave(User *user) {
    vkDestroyFence(user->gpu->device, user->fence, NULL);
    vkDestroyCommandPool(user->gpu->device, user->pool, NULL);
}

/* --- Commands and memory */

static VkCommandBuffer begin(User *user) {
    MUST(vkResetCommandPool(user->gpu->device, user->pool, 0));
    MUST(vkBeginCommandBuffer(user->commands, NEW(CommandBufferBeginInfo, COMMAND_BUFFER_BEGIN_INFO)));
    return user->commands;
}

static void barrier(User *user) {
    VkAccessFlags any = VK_ACCESS_MEMORY_READ_BIT | VK_ACCESS_MEMORY_WRITE_BIT;
    VkPipelineStageFlags all = VK_PIPELINE_STAGE_ALL_COMMANDS_BIT;
    vkCmdPipelineBarrier(user->commands, all, all | VK_PIPELINE_STAGE_HOST_BIT, 0, 1,
                         NEW(MemoryBarrier, MEMORY_BARRIER, NULL, any, any), 0, NULL, 0, NULL);
}

static VkResult submit(User *user) {
    pthread_mutex_lock(&user->gpu->submitting);
    VkResult result = vkQueueSubmit(user->queue, 1,
                                    NEW(SubmitInfo, SUBMIT_INFO, .commandBufferCount = 1, &user->commands), user->fence);
    pthread_mutex_unlock(&user->gpu->submitting);
    return result;
}

static void await(User *user) {
    MUST(vkWaitForFences(user->gpu->device, 1, &user->fence, VK_TRUE, UINT64_MAX));
    MUST(vkResetFences(user->gpu->device, 1, &user->fence));
}

static void finish(User *user) {
    barrier(user);
    MUST(vkEndCommandBuffer(user->commands));
    MUST(submit(user));
    await(user);
}

static VkResult allocate(User *user, VkDeviceSize size, VkDeviceMemory *memory) {
    void *flags = NEW(MemoryAllocateFlagsInfo, MEMORY_ALLOCATE_FLAGS_INFO, NULL, VK_MEMORY_ALLOCATE_DEVICE_ADDRESS_BIT);
    return vkAllocateMemory(user->gpu->device, NEW(MemoryAllocateInfo, MEMORY_ALLOCATE_INFO, flags, size), NULL, memory);
}

static Buffer new_buffer(User *user, VkDeviceSize size) {
    VkDevice device = user->gpu->device;
    VkBufferUsageFlags usage = VK_BUFFER_USAGE_TRANSFER_SRC_BIT | VK_BUFFER_USAGE_TRANSFER_DST_BIT |
                               VK_BUFFER_USAGE_STORAGE_BUFFER_BIT | VK_BUFFER_USAGE_SHADER_DEVICE_ADDRESS_BIT |
                               VK_BUFFER_USAGE_ACCELERATION_STRUCTURE_STORAGE_BIT_KHR |
                               VK_BUFFER_USAGE_ACCELERATION_STRUCTURE_BUILD_INPUT_READ_ONLY_BIT_KHR;
    Buffer buffer;
    VkMemoryRequirements needs;
    MUST(vkCreateBuffer(device, NEW(BufferCreateInfo, BUFFER_CREATE_INFO, .size = size, usage), NULL, &buffer.handle));
    vkGetBufferMemoryRequirements(device, buffer.handle, &needs);
    MUST(allocate(user, needs.size, &buffer.memory));
    MUST(vkBindBufferMemory(device, buffer.handle, buffer.memory, 0));
    MUST(vkMapMemory(device, buffer.memory, 0, VK_WHOLE_SIZE, 0, (void **)&buffer.words));
    buffer.address =
        vkGetBufferDeviceAddress(device, NEW(BufferDeviceAddressInfo, BUFFER_DEVICE_ADDRESS_INFO, NULL, buffer.handle));
    return buffer;
}

static void free_buffer(User *user, Buffer buffer) {
    vkDestroyBuffer(user->gpu->device, buffer.handle, NULL);
    vkFreeMemory(user->gpu->device, buffer.memory, NULL);
}

/* --- Shaders. Each has one constant, by which a test makes it new to every cache. */

typedef struct {
    VkPipelineShaderStageCreateInfo info;
    VkSpecializationInfo specialization;
    uint32_t constant;
} Stage;

static void load_stage(User *user, Stage *stage, VkShaderStageFlagBits kind, const char *name, uint32_t constant) {
    static const VkSpecializationMapEntry entry = {0, 0, 4};
    char path[512];
    snprintf(path, sizeof path, "%s/%s.spv", getenv("SHADERS"), name);
    FILE *file = fopen(path, "rbe");
    EXPECT(file && !fseek(file, 0, SEEK_END));
    size_t size = ftell(file);
    uint32_t *code = malloc(size);
    rewind(file);
    EXPECT(fread(code, size, 1, file) && !fclose(file));
    *stage = (Stage){*NEW(PipelineShaderStageCreateInfo, PIPELINE_SHADER_STAGE_CREATE_INFO, .stage = kind,
                          .pName = "main", &stage->specialization),
                     {1, &entry, 4, &stage->constant}, constant};
    MUST(vkCreateShaderModule(user->gpu->device,
                              NEW(ShaderModuleCreateInfo, SHADER_MODULE_CREATE_INFO, .codeSize = size, code), NULL,
                              &stage->info.module));
    free(code);
}

static VkPipeline new_compute(User *user, const char *name, uint32_t constant) {
    Gpu *gpu = user->gpu;
    Stage stage;
    VkPipeline pipeline;
    load_stage(user, &stage, VK_SHADER_STAGE_COMPUTE_BIT, name, constant);
    MUST(vkCreateComputePipelines(
        gpu->device, gpu->cache, 1,
        NEW(ComputePipelineCreateInfo, COMPUTE_PIPELINE_CREATE_INFO, .stage = stage.info, gpu->layout), NULL,
        &pipeline));
    vkDestroyShaderModule(gpu->device, stage.info.module, NULL);
    return pipeline;
}

static void dispatch(User *user, VkPipeline pipeline, Buffer result, uint64_t scene, uint32_t groups) {
    vkCmdBindPipeline(user->commands, VK_PIPELINE_BIND_POINT_COMPUTE, pipeline);
    vkCmdPushConstants(user->commands, user->gpu->layout, VK_SHADER_STAGE_ALL, 0, 16,
                       (uint64_t[]){result.address, scene});
    vkCmdDispatch(user->commands, groups, 1, 1);
}

/* --- Whole tasks. Each checks its result, and frees what it made. */

static void compute(User *user, uint32_t constant) {
    Buffer result = new_buffer(user, 4 * 64 * 32);
    VkPipeline pipeline = new_compute(user, "count", constant);
    begin(user);
    dispatch(user, pipeline, result, 0, 32);
    finish(user);
    EXPECT(result.words[2000] == 2000 + constant);
    vkDestroyPipeline(user->gpu->device, pipeline, NULL);
    free_buffer(user, result);
}

static void transfer(User *user, uint32_t count) {
    Buffer source = new_buffer(user, 4 * count), target = new_buffer(user, 4 * count);
    vkCmdFillBuffer(begin(user), source.handle, 0, VK_WHOLE_SIZE, count);
    barrier(user);
    vkCmdCopyBuffer(user->commands, source.handle, target.handle, 1, &(VkBufferCopy){0, 0, 4 * count});
    finish(user);
    EXPECT(target.words[count - 1] == count);
    free_buffer(user, source);
    free_buffer(user, target);
}

static void save_cache(User *user) {
    size_t size;
    MUST(vkGetPipelineCacheData(user->gpu->device, user->gpu->cache, &size, NULL));
    void *data = malloc(size);
    EXPECT(vkGetPipelineCacheData(user->gpu->device, user->gpu->cache, &size, data) >= 0 && size >= 32);
    free(data);
}

static VkPipeline new_drawing(User *user, uint32_t constant) {
    Gpu *gpu = user->gpu;
    Stage vertex, fragment;
    VkPipeline pipeline;
    load_stage(user, &vertex, VK_SHADER_STAGE_VERTEX_BIT, "cover", 0);
    load_stage(user, &fragment, VK_SHADER_STAGE_FRAGMENT_BIT, "paint", constant);
    VkGraphicsPipelineCreateInfo *info = NEW(
        GraphicsPipelineCreateInfo, GRAPHICS_PIPELINE_CREATE_INFO,
        NEW(PipelineRenderingCreateInfo, PIPELINE_RENDERING_CREATE_INFO, .colorAttachmentCount = 1,
            &(VkFormat){VK_FORMAT_R32_UINT}),
        .stageCount = 2, (VkPipelineShaderStageCreateInfo[]){vertex.info, fragment.info},
        NEW(PipelineVertexInputStateCreateInfo, PIPELINE_VERTEX_INPUT_STATE_CREATE_INFO),
        NEW(PipelineInputAssemblyStateCreateInfo, PIPELINE_INPUT_ASSEMBLY_STATE_CREATE_INFO,
            .topology = VK_PRIMITIVE_TOPOLOGY_TRIANGLE_LIST),
        NULL,
        NEW(PipelineViewportStateCreateInfo, PIPELINE_VIEWPORT_STATE_CREATE_INFO, .viewportCount = 1,
            &(VkViewport){0, 0, SIDE, SIDE, 0, 1}, 1, &(VkRect2D){.extent = {SIDE, SIDE}}),
        NEW(PipelineRasterizationStateCreateInfo, PIPELINE_RASTERIZATION_STATE_CREATE_INFO, .lineWidth = 1),
        NEW(PipelineMultisampleStateCreateInfo, PIPELINE_MULTISAMPLE_STATE_CREATE_INFO, .rasterizationSamples = 1),
        NULL,
        NEW(PipelineColorBlendStateCreateInfo, PIPELINE_COLOR_BLEND_STATE_CREATE_INFO, .attachmentCount = 1,
            &(VkPipelineColorBlendAttachmentState){.colorWriteMask = 15}),
        .layout = gpu->layout);
    MUST(vkCreateGraphicsPipelines(gpu->device, gpu->cache, 1, info, NULL, &pipeline));
    vkDestroyShaderModule(gpu->device, vertex.info.module, NULL);
    vkDestroyShaderModule(gpu->device, fragment.info.module, NULL);
    return pipeline;
}

static void draw(User *user, uint32_t constant, uint32_t triangles) {
    VkDevice device = user->gpu->device;
    VkImage image;
    VkImageView view;
    VkDeviceMemory memory;
    VkMemoryRequirements needs;
    VkImageSubresourceRange whole = {VK_IMAGE_ASPECT_COLOR_BIT, 0, 1, 0, 1};
    MUST(vkCreateImage(device,
                       NEW(ImageCreateInfo, IMAGE_CREATE_INFO, .imageType = VK_IMAGE_TYPE_2D, VK_FORMAT_R32_UINT,
                           {SIDE, SIDE, 1}, 1, 1, 1,
                           .usage = VK_IMAGE_USAGE_COLOR_ATTACHMENT_BIT | VK_IMAGE_USAGE_TRANSFER_SRC_BIT),
                       NULL, &image));
    vkGetImageMemoryRequirements(device, image, &needs);
    MUST(allocate(user, needs.size, &memory));
    MUST(vkBindImageMemory(device, image, memory, 0));
    MUST(vkCreateImageView(device,
                           NEW(ImageViewCreateInfo, IMAGE_VIEW_CREATE_INFO, .image = image, VK_IMAGE_VIEW_TYPE_2D,
                               VK_FORMAT_R32_UINT, .subresourceRange = whole),
                           NULL, &view));
    VkPipeline pipeline = new_drawing(user, constant);
    Buffer pixels = new_buffer(user, 4 * SIDE * SIDE);
    VkCommandBuffer commands = begin(user);
    vkCmdPipelineBarrier(commands, VK_PIPELINE_STAGE_NONE, VK_PIPELINE_STAGE_ALL_COMMANDS_BIT, 0, 0, NULL, 0, NULL, 1,
                         NEW(ImageMemoryBarrier, IMAGE_MEMORY_BARRIER, .dstAccessMask = VK_ACCESS_MEMORY_WRITE_BIT,
                             .newLayout = VK_IMAGE_LAYOUT_GENERAL, .image = image, whole));
    VkRenderingAttachmentInfo *colour = NEW(RenderingAttachmentInfo, RENDERING_ATTACHMENT_INFO, NULL, view,
                                            VK_IMAGE_LAYOUT_GENERAL, .loadOp = VK_ATTACHMENT_LOAD_OP_CLEAR);
    vkCmdBeginRendering(commands, NEW(RenderingInfo, RENDERING_INFO, .renderArea.extent = {SIDE, SIDE},
                                      .layerCount = 1, .colorAttachmentCount = 1, colour));
    vkCmdBindPipeline(commands, VK_PIPELINE_BIND_POINT_GRAPHICS, pipeline);
    vkCmdDraw(commands, 3 * triangles, 1, 0, 0);
    vkCmdEndRendering(commands);
    barrier(user);
    VkBufferImageCopy region = {.imageSubresource = {VK_IMAGE_ASPECT_COLOR_BIT, 0, 0, 1}, .imageExtent = {SIDE, SIDE, 1}};
    vkCmdCopyImageToBuffer(commands, image, VK_IMAGE_LAYOUT_GENERAL, pixels.handle, 1, &region);
    finish(user);
    EXPECT(pixels.words[0] == constant + triangles - 1);
    free_buffer(user, pixels);
    vkDestroyPipeline(device, pipeline, NULL);
    vkDestroyImageView(device, view, NULL);
    vkDestroyImage(device, image, NULL);
    vkFreeMemory(device, memory, NULL);
}

typedef struct {
    VkAccelerationStructureKHR handle;
    Buffer buffer;
    uint64_t address;
} Structure;

static Structure new_structure(User *user, VkDeviceSize size) {
    Structure made = {.buffer = new_buffer(user, size)};
    MUST(CALL(vkCreateAccelerationStructureKHR, user->gpu->device,
              NEW(AccelerationStructureCreateInfoKHR, ACCELERATION_STRUCTURE_CREATE_INFO_KHR,
                  .buffer = made.buffer.handle, 0, size, VK_ACCELERATION_STRUCTURE_TYPE_GENERIC_KHR),
              NULL, &made.handle));
    made.address = CALL(vkGetAccelerationStructureDeviceAddressKHR, user->gpu->device,
                        NEW(AccelerationStructureDeviceAddressInfoKHR, ACCELERATION_STRUCTURE_DEVICE_ADDRESS_INFO_KHR,
                            NULL, made.handle));
    return made;
}

static void free_structure(User *user, Structure structure) {
    CALL(vkDestroyAccelerationStructureKHR, user->gpu->device, structure.handle, NULL);
    free_buffer(user, structure.buffer);
}

static Structure build(User *user, VkAccelerationStructureGeometryKHR *geometry, uint32_t count) {
    int is_top = geometry->geometryType == VK_GEOMETRY_TYPE_INSTANCES_KHR;
    VkAccelerationStructureBuildGeometryInfoKHR *info =
        NEW(AccelerationStructureBuildGeometryInfoKHR, ACCELERATION_STRUCTURE_BUILD_GEOMETRY_INFO_KHR,
            .type = is_top ? VK_ACCELERATION_STRUCTURE_TYPE_TOP_LEVEL_KHR : VK_ACCELERATION_STRUCTURE_TYPE_BOTTOM_LEVEL_KHR,
            VK_BUILD_ACCELERATION_STRUCTURE_ALLOW_COMPACTION_BIT_KHR, .geometryCount = 1, geometry);
    VkAccelerationStructureBuildSizesInfoKHR *sizes =
        NEW(AccelerationStructureBuildSizesInfoKHR, ACCELERATION_STRUCTURE_BUILD_SIZES_INFO_KHR);
    CALL(vkGetAccelerationStructureBuildSizesKHR, user->gpu->device, VK_ACCELERATION_STRUCTURE_BUILD_TYPE_DEVICE_KHR,
         info, &count, sizes);
    Structure built = new_structure(user, sizes->accelerationStructureSize);
    Buffer scratch = new_buffer(user, sizes->buildScratchSize);
    info->dstAccelerationStructure = built.handle, info->scratchData.deviceAddress = scratch.address;
    const VkAccelerationStructureBuildRangeInfoKHR *range = &(VkAccelerationStructureBuildRangeInfoKHR){count};
    CALL(vkCmdBuildAccelerationStructuresKHR, begin(user), 1, info, &range);
    finish(user);
    free_buffer(user, scratch);
    return built;
}

static VkDeviceSize size_of(User *user, Structure structure, VkQueryType type) {
    VkDevice device = user->gpu->device;
    VkQueryPool pool;
    VkDeviceSize size;
    MUST(vkCreateQueryPool(device, NEW(QueryPoolCreateInfo, QUERY_POOL_CREATE_INFO, .queryType = type, 1), NULL, &pool));
    vkCmdResetQueryPool(begin(user), pool, 0, 1);
    CALL(vkCmdWriteAccelerationStructuresPropertiesKHR, user->commands, 1, &structure.handle, type, pool, 0);
    finish(user);
    MUST(vkGetQueryPoolResults(device, pool, 0, 1, 8, &size, 8, VK_QUERY_RESULT_64_BIT));
    vkDestroyQueryPool(device, pool, NULL);
    return size;
}

enum Copy { CLONE, COMPACT, THROUGH_BLOB, COPY_KINDS };

/* The source is freed. */
static Structure moved(User *user, Structure source, enum Copy kind) {
    VkDeviceSize size = size_of(user, source, kind == COMPACT ? VK_QUERY_TYPE_ACCELERATION_STRUCTURE_COMPACTED_SIZE_KHR
                                                              : VK_QUERY_TYPE_ACCELERATION_STRUCTURE_SERIALIZATION_SIZE_KHR);
    Structure target = new_structure(user, size);
    Buffer blob = new_buffer(user, size);
    if (kind == THROUGH_BLOB) {
        CALL(vkCmdCopyAccelerationStructureToMemoryKHR, begin(user),
             NEW(CopyAccelerationStructureToMemoryInfoKHR, COPY_ACCELERATION_STRUCTURE_TO_MEMORY_INFO_KHR, NULL,
                 source.handle, {blob.address}, VK_COPY_ACCELERATION_STRUCTURE_MODE_SERIALIZE_KHR));
        barrier(user);
        CALL(vkCmdCopyMemoryToAccelerationStructureKHR, user->commands,
             NEW(CopyMemoryToAccelerationStructureInfoKHR, COPY_MEMORY_TO_ACCELERATION_STRUCTURE_INFO_KHR, NULL,
                 {blob.address}, target.handle, VK_COPY_ACCELERATION_STRUCTURE_MODE_DESERIALIZE_KHR));
    } else {
        CALL(vkCmdCopyAccelerationStructureKHR, begin(user),
             NEW(CopyAccelerationStructureInfoKHR, COPY_ACCELERATION_STRUCTURE_INFO_KHR, NULL, source.handle,
                 target.handle,
                 kind == COMPACT ? VK_COPY_ACCELERATION_STRUCTURE_MODE_COMPACT_KHR
                                 : VK_COPY_ACCELERATION_STRUCTURE_MODE_CLONE_KHR));
    }
    finish(user);
    free_buffer(user, blob);
    free_structure(user, source);
    return target;
}

/* Triangle n lies at x = n, where ray n meets it. `copies` has a bit for each kind of copy. */
static void trace(User *user, uint32_t triangles, int copies) {
    Buffer mesh = new_buffer(user, 36 * triangles), instance = new_buffer(user, 64), hits = new_buffer(user, 4 * 64);
    for (uint32_t n = 0; n < triangles; n++)
        memcpy(mesh.words + 9 * n, (float[]){n, 0, 1, n + 1, 0, 1, n, 1, 1}, 36);
    VkAccelerationStructureGeometryKHR *geometry = NEW(
        AccelerationStructureGeometryKHR, ACCELERATION_STRUCTURE_GEOMETRY_KHR,
        .geometry.triangles = *NEW(AccelerationStructureGeometryTrianglesDataKHR,
                                   ACCELERATION_STRUCTURE_GEOMETRY_TRIANGLES_DATA_KHR, NULL, VK_FORMAT_R32G32B32_SFLOAT,
                                   {mesh.address}, 12, 3 * triangles - 1, VK_INDEX_TYPE_NONE_KHR));
    Structure bottom = build(user, geometry, triangles);
    for (int kind = 0; kind < COPY_KINDS; kind++)
        if (copies >> kind & 1)
            bottom = moved(user, bottom, kind);
    *(VkAccelerationStructureInstanceKHR *)instance.words = (VkAccelerationStructureInstanceKHR){
        {{{1, 0, 0, 0}, {0, 1, 0, 0}, {0, 0, 1, 0}}}, .mask = 255, .accelerationStructureReference = bottom.address};
    geometry->geometryType = VK_GEOMETRY_TYPE_INSTANCES_KHR;
    geometry->geometry.instances = *NEW(AccelerationStructureGeometryInstancesDataKHR,
                                        ACCELERATION_STRUCTURE_GEOMETRY_INSTANCES_DATA_KHR, .data = {instance.address});
    Structure top = build(user, geometry, 1);
    VkPipeline pipeline = new_compute(user, "query", 0);
    begin(user);
    dispatch(user, pipeline, hits, top.address, 1);
    finish(user);
    for (uint32_t ray = 0; ray < 64; ray++)
        EXPECT(hits.words[ray] == (ray < triangles ? ray : UINT32_MAX));
    vkDestroyPipeline(user->gpu->device, pipeline, NULL);
    free_structure(user, top);
    free_structure(user, bottom);
    free_buffer(user, hits);
    free_buffer(user, instance);
    free_buffer(user, mesh);
}

static int exit_code_of(pid_t child) {
    int status;
    EXPECT(waitpid(child, &status, 0) == child);
    return WIFEXITED(status) ? WEXITSTATUS(status) : -WTERMSIG(status);
}
