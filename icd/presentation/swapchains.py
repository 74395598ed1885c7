"""Swapchains. A queue copies a presented image to the window, in turn with its other work."""

from collections import deque
from contextlib import suppress

from ...kernels.settings import settings
from ...shim import vk
from ...shim._bridge import ffi
from ...shim.structs import (
    Pointer,
    VkAcquireNextImageInfoKHR,
    VkDeviceGroupPresentCapabilitiesKHR,
    VkImageCreateInfo,
    VkPresentInfoKHR,
    VkSwapchainCreateInfoKHR,
)
from ..devices.device import Device
from ..execution.commands import Command, Execution
from ..execution.queues import Batch, Queue, wait_points
from ..execution.sync import Fence, Semaphore
from ..resources.images import Image, ImageStore
from ..resources.memory import DeviceMemory
from ..runtime.dispatch import destroys, entry
from ..runtime.errors import VulkanError
from ..runtime.objects import optional, required
from ..runtime.structs import enumerate_into, items, memory_at
from .frames import save_frame
from .surfaces import surface_of


class Swapchain(ImageStore):
    def __init__(self, device: Device, info: VkSwapchainCreateInfoKHR) -> None:
        self.surface = surface_of(info.surface)
        self.size = info.imageExtent.width, info.imageExtent.height
        self.status = self._compare_size()  # an error once it can present no more
        if self.status == vk.ERROR_SURFACE_LOST_KHR:
            raise VulkanError(self.status)
        described: VkImageCreateInfo = ffi.new("VkImageCreateInfo *")
        described.format, described.imageType = info.imageFormat, vk.IMAGE_TYPE_2D
        described.extent.width, described.extent.height, described.extent.depth = *self.size, 1
        described.usage = info.imageUsage
        described.mipLevels = described.arrayLayers = described.samples = 1
        self.images = [Image(device, described) for _ in range(info.minImageCount)]
        self.memories = [DeviceMemory(device, image.size) for image in self.images]
        for image, memory in zip(self.images, self.memories, strict=True):
            image.bind(memory, 0)
        self.free = deque(range(len(self.images)))
        self.queued = 0
        self.context = self.surface.window.new_context() if self.surface.window else 0
        super().__init__(device)

    def destroy(self) -> None:
        with suppress(VulkanError):
            self.device.wait(lambda: not self.queued)
        if self.surface.window:
            self.surface.window.free_context(self.context)
        for each in (*self.images, *self.memories):
            each.destroy()
        super().destroy()

    def _compare_size(self) -> int:
        try:
            return (
                vk.SUCCESS if self.surface.size() in (None, self.size) else vk.ERROR_OUT_OF_DATE_KHR
            )
        except VulkanError as error:
            return error.result

    def present(self, _: Execution, index: int) -> None:
        pixels, (width, height) = self.images[index].address, self.size
        if settings().frames:
            save_frame(self.instance, bytes(memory_at(pixels, 4 * width * height)), width, height)
        if self.surface.window:
            self.status = self.status or self._compare_size()
            self.surface.window.show(self.context, pixels, width, height)
        with self.device.changed:
            self.free.append(index)
            self.queued -= 1
            self.device.changed.notify_all()


destroys("vkDestroySwapchainKHR")


@entry
def vkCreateSwapchainKHR(device: Device, info: VkSwapchainCreateInfoKHR) -> Swapchain:
    return Swapchain(device, info)


@entry
def vkGetSwapchainImagesKHR(
    _: Device, swapchain: Swapchain, count: Pointer[int], target: Pointer[int]
) -> int:
    return enumerate_into(count, target, [image.handle for image in swapchain.images])


@entry
def vkAcquireNextImageKHR(
    device: Device,
    swapchain: Swapchain,
    timeout: int,
    semaphore: Semaphore | None,
    fence: Fence | None,
    index: Pointer[int],
) -> int:
    if device.wait(lambda: swapchain.free or swapchain.status, timeout):
        return vk.TIMEOUT if timeout else vk.NOT_READY
    if status := swapchain.status:
        return status
    index[0] = swapchain.free.popleft()
    if semaphore:
        semaphore.set(semaphore.to_signal())
    if fence:
        fence.set(1)
    return vk.SUCCESS


@entry
def vkAcquireNextImage2KHR(
    device: Device, info: VkAcquireNextImageInfoKHR, index: Pointer[int]
) -> int:
    signals = optional(Semaphore, info.semaphore), optional(Fence, info.fence)
    return vkAcquireNextImageKHR(
        device, required(Swapchain, info.swapchain), info.timeout, *signals, index
    )


@entry
def vkQueuePresentKHR(queue: Queue, info: VkPresentInfoKHR) -> int:
    swapchains = [
        required(Swapchain, each) for each in items(info.pSwapchains, info.swapchainCount)
    ]
    commands: list[Command] = []
    for at, swapchain in enumerate(swapchains):
        with queue.device.changed:
            swapchain.queued += 1
        commands.append(Command("vkQueuePresentKHR", swapchain.present, (info.pImageIndices[at],)))
        if info.pResults:
            info.pResults[at] = swapchain.status
    queue.submit(
        [Batch(wait_points(items(info.pWaitSemaphores, info.waitSemaphoreCount)), commands)]
    )
    return max(
        (swapchain.status for swapchain in swapchains if swapchain.status), default=vk.SUCCESS
    )


@entry
def vkGetDeviceGroupPresentCapabilitiesKHR(
    _: Device, target: VkDeviceGroupPresentCapabilitiesKHR
) -> None:
    target.presentMask = [1] + [0] * (vk.MAX_DEVICE_GROUP_SIZE - 1)
    target.modes = vk.DEVICE_GROUP_PRESENT_MODE_LOCAL_BIT_KHR


@entry
def vkGetDeviceGroupSurfacePresentModesKHR(_: Device, surface: int, modes: Pointer[int]) -> None:
    modes[0] = vk.DEVICE_GROUP_PRESENT_MODE_LOCAL_BIT_KHR
