/* The loops that record thousands of small commands, so that no time is the caller's Python. */
#include <stddef.h>
#include <vulkan/vulkan.h>

typedef void (*CopyCommand)(VkCommandBuffer, const void *info);

void record_copies(CopyCommand copy, VkCommandBuffer commands, const char *infos, size_t stride,
                   size_t count) {
    for (size_t index = 0; index < count; index++)
        copy(commands, infos + index * stride);
}

void record_dispatches(PFN_vkCmdBindPipeline bind, PFN_vkCmdPushConstants push,
                       PFN_vkCmdDispatch dispatch, PFN_vkCmdPipelineBarrier barrier,
                       VkCommandBuffer commands, VkPipeline pipeline, VkPipelineLayout layout,
                       VkShaderStageFlags stages, size_t count) {
    const VkPipelineStageFlags compute = VK_PIPELINE_STAGE_COMPUTE_SHADER_BIT;
    const VkMemoryBarrier written = {VK_STRUCTURE_TYPE_MEMORY_BARRIER,
                                     .srcAccessMask = VK_ACCESS_SHADER_WRITE_BIT,
                                     .dstAccessMask = VK_ACCESS_SHADER_READ_BIT};
    for (uint32_t index = 0; index < count; index++) {
        bind(commands, VK_PIPELINE_BIND_POINT_COMPUTE, pipeline);
        push(commands, layout, stages, 0, sizeof index, &index);
        dispatch(commands, 1, 1, 1);
        barrier(commands, compute, compute, 0, 1, &written, 0, NULL, 0, NULL);
    }
}
