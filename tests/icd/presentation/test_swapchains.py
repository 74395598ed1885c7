"""Acquiring, releasing and presenting, on a headless surface."""

import pytest

from pumice.shim import vk
from pumice.tools.client.api import NULL, VulkanFailure, new, new_array
from pumice.tools.client.gpu import Gpu


@pytest.fixture
def gpu():
    extensions = {
        "VK_EXT_swapchain_maintenance1": "SwapchainMaintenance1FeaturesKHR",
        "VK_KHR_present_id2": "PresentId2FeaturesKHR",
        "VK_KHR_present_wait2": "PresentWait2FeaturesKHR",
    }
    with Gpu(also=extensions) as gpu:
        yield gpu


@pytest.fixture
def swapchain(gpu):
    info = new("VkHeadlessSurfaceCreateInfoEXT")
    surface = gpu.api.get("vkCreateHeadlessSurfaceEXT", "uint64_t", gpu.instance, info, NULL)
    handle = gpu.create(
        "SwapchainKHR",
        surface=surface,
        minImageCount=2,
        imageFormat=vk.FORMAT_B8G8R8A8_UNORM,
        imageExtent=(8, 8),
        imageArrayLayers=1,
        imageUsage=vk.IMAGE_USAGE_TRANSFER_DST_BIT,
    )
    yield handle
    gpu.destroy(handle)
    gpu.api.vkDestroySurfaceKHR(gpu.instance, surface, NULL)


def acquire(gpu, swapchain):
    """None if there is no image now."""
    index, fence = new_array("uint32_t", [0]), gpu.create("Fence")
    result = gpu.api.vkAcquireNextImageKHR(gpu.device, swapchain, 0, 0, fence, index)
    return None if result == vk.NOT_READY else index[0]


def present(gpu, swapchain, index):
    fences = [gpu.create("Fence")]
    after = new("VkSwapchainPresentFenceInfoKHR", pFences=fences)
    info = new(
        "VkPresentInfoKHR",
        pNext=after,
        pSwapchains=[swapchain],
        pImageIndices=new_array("uint32_t", [index]),
    )
    gpu.api.vkQueuePresentKHR(gpu.queue, info)
    gpu.api.vkWaitForFences(gpu.device, 1, new_array("uint64_t", fences), True, 2**64 - 1)


def test_images_come_back_when_released_or_presented(gpu, swapchain):
    assert [acquire(gpu, swapchain) for _ in range(3)] == [0, 1, None]
    info = new("VkReleaseSwapchainImagesInfoKHR", swapchain=swapchain, pImageIndices=[1])
    gpu.api.vkReleaseSwapchainImagesEXT(gpu.device, info)
    present(gpu, swapchain, 0)
    assert [acquire(gpu, swapchain) for _ in range(3)] == [1, 0, None]


def test_presenting_an_image_that_was_not_acquired(gpu, swapchain, capfd):
    present(gpu, swapchain, 0)
    assert "was not acquired" in capfd.readouterr().err
    with pytest.raises(VulkanFailure):
        present(gpu, swapchain, 2)
    assert "has no image 2" in gpu.messages[0].text
    assert [acquire(gpu, swapchain) for _ in range(3)] == [1, 0, None]


def test_a_wait_ends_once_its_present_id_is_shown(gpu, swapchain):
    def wait(present_id, timeout):
        info = new("VkPresentWait2InfoKHR", presentId=present_id, timeout=timeout)
        return gpu.api.vkWaitForPresent2KHR(gpu.device, swapchain, info)

    indices = new_array("uint32_t", [acquire(gpu, swapchain)])
    named = new("VkPresentId2KHR", pPresentIds=[5])
    gpu.api.vkQueuePresentKHR(
        gpu.queue,
        new("VkPresentInfoKHR", pNext=named, pSwapchains=[swapchain], pImageIndices=indices),
    )
    assert [wait(5, 2**64 - 1), wait(3, 0), wait(6, 1000)] == [vk.SUCCESS, vk.SUCCESS, vk.TIMEOUT]
