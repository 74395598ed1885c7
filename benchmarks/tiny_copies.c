/* The loops that record tiny copies and make descriptors, so that no time is the caller's Python. */
#include <stddef.h>
#include <vulkan/vulkan.h>

#define GENERAL VK_IMAGE_LAYOUT_GENERAL

/* Each records `count` regions, `each` in a command. */
void record_uploads(PFN_vkCmdCopyBufferToImage copy, VkCommandBuffer commands, VkBuffer source,
                    VkImage target, const VkBufferImageCopy *regions, size_t count, size_t each) {
    for (size_t first = 0; first < count; first += each)
        copy(commands, source, target, GENERAL, each, regions + first);
}

void record_downloads(PFN_vkCmdCopyImageToBuffer copy, VkCommandBuffer commands, VkImage source,
                      VkBuffer target, const VkBufferImageCopy *regions, size_t count, size_t each) {
    for (size_t first = 0; first < count; first += each)
        copy(commands, source, GENERAL, target, each, regions + first);
}

void record_image_copies(PFN_vkCmdCopyImage copy, VkCommandBuffer commands, VkImage source,
                         VkImage target, const VkImageCopy *regions, size_t count, size_t each) {
    for (size_t first = 0; first < count; first += each)
        copy(commands, source, GENERAL, target, GENERAL, each, regions + first);
}

/* `range`, unless it is null, is what the info points at. It moves on after each call. */
void get_descriptors(PFN_vkGetDescriptorEXT get, VkDevice device, const void *info,
                     VkDescriptorAddressInfoEXT *range, size_t size, size_t count) {
    char descriptor[1024];
    VkDeviceAddress start = range ? range->address : 0;
    for (size_t index = count; index-- > 0;) {
        if (range)
            range->address = start + 16 * index;
        get(device, info, size, descriptor);
    }
}
