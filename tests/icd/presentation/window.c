/* Presents to an Xlib window, resizes it, and closes it. Prints what the driver says of each. */
#define VK_USE_PLATFORM_XLIB_KHR
#include <X11/Xutil.h>
#include <assert.h>
#include <stdio.h>
#include <vulkan/vulkan.h>

static VkDevice device;
static VkQueue queue;
static VkCommandPool pool;

static VkSwapchainKHR create_swapchain(VkPhysicalDevice physical, VkSurfaceKHR surface) {
    VkSurfaceCapabilitiesKHR capabilities;
    assert(!vkGetPhysicalDeviceSurfaceCapabilitiesKHR(physical, surface, &capabilities));
    printf("size %u %u\n", capabilities.currentExtent.width, capabilities.currentExtent.height);
    VkSwapchainCreateInfoKHR info = {
        VK_STRUCTURE_TYPE_SWAPCHAIN_CREATE_INFO_KHR, .surface = surface, .minImageCount = 2,
        .imageFormat = VK_FORMAT_B8G8R8A8_UNORM, .imageExtent = capabilities.minImageExtent,
        .imageArrayLayers = 1, .imageUsage = VK_IMAGE_USAGE_TRANSFER_DST_BIT, .preTransform = 1,
        .compositeAlpha = 1, .presentMode = VK_PRESENT_MODE_FIFO_KHR};
    VkSwapchainKHR swapchain;
    assert(!vkCreateSwapchainKHR(device, &info, NULL, &swapchain));
    return swapchain;
}

/* Gives the first result that is not success in three frames of orange. */
static VkResult present(VkSwapchainKHR swapchain) {
    VkImage images[2];
    vkGetSwapchainImagesKHR(device, swapchain, &(uint32_t){2}, images);
    VkResult result = VK_SUCCESS;
    for (int frame = 0; frame < 3 && !result; frame++) {
        VkFence fence;
        uint32_t index;
        vkCreateFence(device, &(VkFenceCreateInfo){VK_STRUCTURE_TYPE_FENCE_CREATE_INFO}, NULL, &fence);
        if ((result = vkAcquireNextImageKHR(device, swapchain, UINT64_MAX, NULL, fence, &index)))
            break;
        vkWaitForFences(device, 1, &fence, VK_TRUE, UINT64_MAX);
        VkCommandBuffer commands;
        VkCommandBufferAllocateInfo one = {VK_STRUCTURE_TYPE_COMMAND_BUFFER_ALLOCATE_INFO,
                                           .commandPool = pool, .commandBufferCount = 1};
        vkAllocateCommandBuffers(device, &one, &commands);
        vkBeginCommandBuffer(commands,
                             &(VkCommandBufferBeginInfo){VK_STRUCTURE_TYPE_COMMAND_BUFFER_BEGIN_INFO});
        vkCmdClearColorImage(commands, images[index], VK_IMAGE_LAYOUT_GENERAL,
                             &(VkClearColorValue){{1, 0.6, 0, 1}}, 1,
                             &(VkImageSubresourceRange){1, 0, 1, 0, 1});
        vkEndCommandBuffer(commands);
        VkSubmitInfo work = {VK_STRUCTURE_TYPE_SUBMIT_INFO, .commandBufferCount = 1, &commands};
        vkQueueSubmit(queue, 1, &work, NULL);
        VkPresentInfoKHR info = {VK_STRUCTURE_TYPE_PRESENT_INFO_KHR, .swapchainCount = 1, &swapchain,
                                 &index};
        result = vkQueuePresentKHR(queue, &info);
        vkQueueWaitIdle(queue);
    }
    return result;
}

int main(int count, char **arguments) {
    (void)arguments;
    int headless = count > 1;
    const char *names[] = {"VK_KHR_surface", headless ? "VK_EXT_headless_surface" : "VK_KHR_xlib_surface"};
    VkInstance instance;
    VkInstanceCreateInfo info = {VK_STRUCTURE_TYPE_INSTANCE_CREATE_INFO, .enabledExtensionCount = 2, names};
    assert(!vkCreateInstance(&info, NULL, &instance));
    VkPhysicalDevice physical;
    vkEnumeratePhysicalDevices(instance, &(uint32_t){1}, &physical);
    VkDeviceQueueCreateInfo family = {VK_STRUCTURE_TYPE_DEVICE_QUEUE_CREATE_INFO, .queueCount = 1,
                                      &(float){1}};
    VkDeviceCreateInfo device_info = {VK_STRUCTURE_TYPE_DEVICE_CREATE_INFO, .queueCreateInfoCount = 1,
                                      &family, .enabledExtensionCount = 1,
                                      (const char *[]){"VK_KHR_swapchain"}};
    assert(!vkCreateDevice(physical, &device_info, NULL, &device));
    vkGetDeviceQueue(device, 0, 0, &queue);
    vkCreateCommandPool(device, &(VkCommandPoolCreateInfo){VK_STRUCTURE_TYPE_COMMAND_POOL_CREATE_INFO},
                        NULL, &pool);

    VkSurfaceKHR surface;
    if (headless) {
        VkHeadlessSurfaceCreateInfoEXT nothing = {VK_STRUCTURE_TYPE_HEADLESS_SURFACE_CREATE_INFO_EXT};
        assert(!vkCreateHeadlessSurfaceEXT(instance, &nothing, NULL, &surface));
        return present(create_swapchain(physical, surface));
    }
    Display *display = XOpenDisplay(NULL);
    Window window = XCreateSimpleWindow(display, DefaultRootWindow(display), 0, 0, 64, 48, 0, 0, 0);
    XMapWindow(display, window);
    VkXlibSurfaceCreateInfoKHR where = {VK_STRUCTURE_TYPE_XLIB_SURFACE_CREATE_INFO_KHR, .dpy = display,
                                        window};
    assert(!vkCreateXlibSurfaceKHR(instance, &where, NULL, &surface));
    VkSwapchainKHR swapchain = create_swapchain(physical, surface);
    printf("first %d\n", present(swapchain));
    XResizeWindow(display, window, 300, 200);
    printf("resized %d\n", present(swapchain));
    vkDestroySwapchainKHR(device, swapchain, NULL);
    swapchain = create_swapchain(physical, surface);
    printf("again %d\n", present(swapchain));
    XImage *shown = XGetImage(display, window, 299, 199, 1, 1, AllPlanes, ZPixmap);
    printf("pixel %lx\n", XGetPixel(shown, 0, 0) & 0xFFFFFF);
    XDestroyWindow(display, window);
    printf("closed %d\n", present(swapchain));
    vkDestroySwapchainKHR(device, swapchain, NULL);
    XSync(display, False);
    return 0;
}
