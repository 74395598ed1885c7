/* Caches an acceleration structure in a file.
 *
 *     cc cache_structure.c -lvulkan -o cache_structure
 *     pumice run -- ./cache_structure terrain.blob
 *
 * The first run builds, compacts and serializes a terrain. Later runs load it, unless the file is
 * from another driver or damaged; then they build it again. The program uses host commands, which
 * need no command buffer.
 */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <vulkan/vulkan.h>

#define COMMAND(name) ((PFN_##name)vkGetDeviceProcAddr(device, #name))
#define CHECK(call) check(call, #call)

enum { SIDE = 100, TRIANGLES = 2 * SIDE * SIDE };

typedef struct {
    uint8_t driver[VK_UUID_SIZE], compatibility[VK_UUID_SIZE];
    uint64_t blob_size, structure_size, handle_count;
} BlobHeader;

typedef struct {
    VkAccelerationStructureKHR handle;
    VkBuffer buffer;
    VkDeviceMemory memory;
} Structure;

static VkInstance instance;
static VkDevice device;

static void check(VkResult result, const char *call) {
    if (result < 0) {
        fprintf(stderr, "error %d in %s\n", result, call);
        exit(1);
    }
}

static void create_device(void) {
    VkApplicationInfo application = {VK_STRUCTURE_TYPE_APPLICATION_INFO,
                                     .apiVersion = VK_API_VERSION_1_2};
    VkInstanceCreateInfo instance_info = {VK_STRUCTURE_TYPE_INSTANCE_CREATE_INFO,
                                          .pApplicationInfo = &application};
    CHECK(vkCreateInstance(&instance_info, NULL, &instance));
    VkPhysicalDevice physical;
    CHECK(vkEnumeratePhysicalDevices(instance, &(uint32_t){1}, &physical));

    const char *extensions[] = {VK_KHR_ACCELERATION_STRUCTURE_EXTENSION_NAME,
                                VK_KHR_DEFERRED_HOST_OPERATIONS_EXTENSION_NAME};
    VkPhysicalDeviceAccelerationStructureFeaturesKHR features = {
        VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_ACCELERATION_STRUCTURE_FEATURES_KHR,
        .accelerationStructure = VK_TRUE, .accelerationStructureHostCommands = VK_TRUE};
    VkDeviceQueueCreateInfo queue = {VK_STRUCTURE_TYPE_DEVICE_QUEUE_CREATE_INFO, .queueCount = 1,
                                     .pQueuePriorities = &(float){1}};
    VkDeviceCreateInfo info = {VK_STRUCTURE_TYPE_DEVICE_CREATE_INFO, &features,
                               .queueCreateInfoCount = 1, .pQueueCreateInfos = &queue,
                               .enabledExtensionCount = 2, .ppEnabledExtensionNames = extensions};
    CHECK(vkCreateDevice(physical, &info, NULL, &device));
}

static Structure create_structure(VkDeviceSize size) {
    Structure made;
    VkBufferCreateInfo buffer = {VK_STRUCTURE_TYPE_BUFFER_CREATE_INFO, .size = size,
                                 .usage = VK_BUFFER_USAGE_ACCELERATION_STRUCTURE_STORAGE_BIT_KHR};
    CHECK(vkCreateBuffer(device, &buffer, NULL, &made.buffer));
    VkMemoryRequirements needs;
    vkGetBufferMemoryRequirements(device, made.buffer, &needs);
    /* Host commands need host-visible memory, which Pumice's one memory type is. */
    VkMemoryAllocateInfo memory = {VK_STRUCTURE_TYPE_MEMORY_ALLOCATE_INFO,
                                   .allocationSize = needs.size};
    CHECK(vkAllocateMemory(device, &memory, NULL, &made.memory));
    CHECK(vkBindBufferMemory(device, made.buffer, made.memory, 0));
    VkAccelerationStructureCreateInfoKHR info = {
        VK_STRUCTURE_TYPE_ACCELERATION_STRUCTURE_CREATE_INFO_KHR, .buffer = made.buffer,
        .size = size, .type = VK_ACCELERATION_STRUCTURE_TYPE_BOTTOM_LEVEL_KHR};
    CHECK(COMMAND(vkCreateAccelerationStructureKHR)(device, &info, NULL, &made.handle));
    return made;
}

static void destroy_structure(Structure structure) {
    COMMAND(vkDestroyAccelerationStructureKHR)(device, structure.handle, NULL);
    vkDestroyBuffer(device, structure.buffer, NULL);
    vkFreeMemory(device, structure.memory, NULL);
}

static VkDeviceSize query(Structure structure, VkQueryType type) {
    VkDeviceSize size;
    CHECK(COMMAND(vkWriteAccelerationStructuresPropertiesKHR)(device, 1, &structure.handle, type,
                                                              sizeof size, &size, sizeof size));
    return size;
}

static Structure build_terrain(void) {
    static float vertices[3 * TRIANGLES][3];
    for (int index = 0; index < 3 * TRIANGLES; index++) {
        int x = index / 6 % SIDE + "010011"[index % 6] - '0';
        int z = index / 6 / SIDE + "001101"[index % 6] - '0';
        memcpy(vertices[index], (float[]){x, x * z % 7 * 0.1f, z}, sizeof vertices[0]);
    }
    VkAccelerationStructureGeometryKHR geometry = {
        VK_STRUCTURE_TYPE_ACCELERATION_STRUCTURE_GEOMETRY_KHR,
        .geometry.triangles = {
            VK_STRUCTURE_TYPE_ACCELERATION_STRUCTURE_GEOMETRY_TRIANGLES_DATA_KHR,
            .vertexFormat = VK_FORMAT_R32G32B32_SFLOAT, .vertexData.hostAddress = vertices,
            .vertexStride = sizeof vertices[0], .maxVertex = 3 * TRIANGLES - 1,
            .indexType = VK_INDEX_TYPE_NONE_KHR}};
    VkAccelerationStructureBuildGeometryInfoKHR info = {
        VK_STRUCTURE_TYPE_ACCELERATION_STRUCTURE_BUILD_GEOMETRY_INFO_KHR,
        .type = VK_ACCELERATION_STRUCTURE_TYPE_BOTTOM_LEVEL_KHR,
        .flags = VK_BUILD_ACCELERATION_STRUCTURE_ALLOW_COMPACTION_BIT_KHR,
        .geometryCount = 1, .pGeometries = &geometry};
    VkAccelerationStructureBuildSizesInfoKHR sizes = {
        .sType = VK_STRUCTURE_TYPE_ACCELERATION_STRUCTURE_BUILD_SIZES_INFO_KHR};
    COMMAND(vkGetAccelerationStructureBuildSizesKHR)(
        device, VK_ACCELERATION_STRUCTURE_BUILD_TYPE_HOST_KHR, &info, &(uint32_t){TRIANGLES}, &sizes);

    Structure built = create_structure(sizes.accelerationStructureSize);
    info.dstAccelerationStructure = built.handle;
    info.scratchData.hostAddress = malloc(sizes.buildScratchSize);
    const VkAccelerationStructureBuildRangeInfoKHR range = {.primitiveCount = TRIANGLES};
    const VkAccelerationStructureBuildRangeInfoKHR *ranges = &range;
    CHECK(COMMAND(vkBuildAccelerationStructuresKHR)(device, VK_NULL_HANDLE, 1, &info, &ranges));
    free(info.scratchData.hostAddress);

    Structure compacted =
        create_structure(query(built, VK_QUERY_TYPE_ACCELERATION_STRUCTURE_COMPACTED_SIZE_KHR));
    VkCopyAccelerationStructureInfoKHR copy = {
        VK_STRUCTURE_TYPE_COPY_ACCELERATION_STRUCTURE_INFO_KHR, .src = built.handle,
        .dst = compacted.handle, .mode = VK_COPY_ACCELERATION_STRUCTURE_MODE_COMPACT_KHR};
    CHECK(COMMAND(vkCopyAccelerationStructureKHR)(device, VK_NULL_HANDLE, &copy));
    destroy_structure(built);
    return compacted;
}

static void save(Structure structure, const char *path) {
    size_t size = query(structure, VK_QUERY_TYPE_ACCELERATION_STRUCTURE_SERIALIZATION_SIZE_KHR);
    void *blob = malloc(size); /* aligned to 16 bytes, as the host commands ask */
    VkCopyAccelerationStructureToMemoryInfoKHR copy = {
        VK_STRUCTURE_TYPE_COPY_ACCELERATION_STRUCTURE_TO_MEMORY_INFO_KHR, .src = structure.handle,
        .dst.hostAddress = blob, .mode = VK_COPY_ACCELERATION_STRUCTURE_MODE_SERIALIZE_KHR};
    CHECK(COMMAND(vkCopyAccelerationStructureToMemoryKHR)(device, VK_NULL_HANDLE, &copy));
    FILE *file = fopen(path, "wb");
    if (!file || fwrite(blob, 1, size, file) != size || fclose(file)) {
        perror(path);
        exit(1);
    }
    free(blob);
}

/* The file's content, if it is a whole blob for this driver. */
static BlobHeader *read_blob(const char *path) {
    FILE *file = fopen(path, "rb");
    if (!file)
        return NULL;
    fseek(file, 0, SEEK_END);
    size_t size = ftell(file);
    rewind(file);
    BlobHeader *blob = malloc(size);
    VkAccelerationStructureCompatibilityKHR answer =
        VK_ACCELERATION_STRUCTURE_COMPATIBILITY_INCOMPATIBLE_KHR;
    if (blob && size >= sizeof *blob && fread(blob, 1, size, file) == size &&
        blob->blob_size == size && blob->structure_size <= size) {
        VkAccelerationStructureVersionInfoKHR version = {
            VK_STRUCTURE_TYPE_ACCELERATION_STRUCTURE_VERSION_INFO_KHR, .pVersionData = blob->driver};
        COMMAND(vkGetDeviceAccelerationStructureCompatibilityKHR)(device, &version, &answer);
    }
    fclose(file);
    if (answer == VK_ACCELERATION_STRUCTURE_COMPATIBILITY_COMPATIBLE_KHR)
        return blob;
    free(blob);
    return NULL;
}

static int load(const char *path, Structure *structure) {
    BlobHeader *blob = read_blob(path);
    if (!blob)
        return 0;
    *structure = create_structure(blob->structure_size);
    VkCopyMemoryToAccelerationStructureInfoKHR copy = {
        VK_STRUCTURE_TYPE_COPY_MEMORY_TO_ACCELERATION_STRUCTURE_INFO_KHR, .src.hostAddress = blob,
        .dst = structure->handle, .mode = VK_COPY_ACCELERATION_STRUCTURE_MODE_DESERIALIZE_KHR};
    VkResult result = COMMAND(vkCopyMemoryToAccelerationStructureKHR)(device, VK_NULL_HANDLE, &copy);
    free(blob);
    if (result != VK_SUCCESS)
        destroy_structure(*structure);
    return result == VK_SUCCESS;
}

int main(int count, char **arguments) {
    if (count != 2) {
        fprintf(stderr, "usage: %s FILE\n", arguments[0]);
        return 2;
    }
    create_device();
    Structure terrain;
    int loaded = load(arguments[1], &terrain);
    if (!loaded) {
        terrain = build_terrain();
        save(terrain, arguments[1]);
    }
    VkDeviceSize size = query(terrain, VK_QUERY_TYPE_ACCELERATION_STRUCTURE_COMPACTED_SIZE_KHR);
    printf("%s %d triangles in %llu bytes\n", loaded ? "loaded" : "built and saved", TRIANGLES,
           (unsigned long long)size);
    destroy_structure(terrain);
    vkDestroyDevice(device, NULL);
    vkDestroyInstance(instance, NULL);
    return 0;
}
