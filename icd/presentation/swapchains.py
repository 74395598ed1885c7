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
    VkPresentId2KHR,
    VkPresentIdKHR,
    VkPresentInfoKHR,
    VkPresentWait2InfoKHR,
    VkReleaseSwapchainImagesInfoKHR,
    VkSwapchainCreateInfoKHR,
    VkSwapchainPresentFenceInfoKHR,
)
from ..devices.device import Device
from ..execution.commands import Command, Execution
from ..execution.queues import Batch, Point, Queue, wait_points
from ..execution.sync import Fence, Semaphore
from ..resources.images import Image, ImageStore
from ..resources.memory import DeviceMemory
from ..resources.pages import FilePages
from ..runtime.dispatch import destroys, entry
from ..runtime.errors import Misuse, VulkanError
from ..runtime.objects import optional, required
from ..runtime.structs import enumerate_into, extension, items, memory_at
from .frames import save_frame
from .screens import Deadline
from .surfaces import surface_of


class Swapchain(ImageStore):
    def __init__(self, device: Device, info: VkSwapchainCreateInfoKHR) -> None:
        window = surface_of(info.surface).window
        self.size = info.imageExtent.width, info.imageExtent.height
        described: VkImageCreateInfo = ffi.new("VkImageCreateInfo *")
        described.format, described.imageType = info.imageFormat, vk.IMAGE_TYPE_2D
        described.extent.width, described.extent.height, described.extent.depth = *self.size, 1
        described.mipLevels = described.arrayLayers = described.samples = 1
        self.images: list[Image] = []
        self.memories, pictures = [], []
        try:
            for _ in range(max(info.minImageCount, window.least_images)):
                self.images.append(image := Image(device, described))
                pictures.append(FilePages.new(image.size, None))
                self.memories.append(DeviceMemory(device, image.size, pictures[-1]))
                image.bind(self.memories[-1], 0)
            self.screen = window.open(pictures, self.size, info.presentMode, info.compositeAlpha)
        except BaseException:
            self._free_images()
            raise
        self.free = deque(range(len(self.images)))  # neither acquired nor queued, the oldest first
        self.queued = 0
        self.shown = 0  # the highest present id so far
        super().__init__(device)

    def _free_images(self) -> None:
        for each in (*self.images, *self.memories):
            each.destroy()

    def drain(self) -> None:
        self.device.wait(lambda: not self.queued)

    def destroy(self) -> None:
        with suppress(VulkanError):
            self.drain()
        self.screen.close()
        self._free_images()
        super().destroy()

    def acquire(self, timeout: int) -> int:
        screen, index, deadline = self.screen, None, Deadline(timeout)
        if not self.device.wait(lambda: self.free or screen.status, timeout) and not screen.status:
            index = screen.reclaim(list(self.free), deadline)
        if screen.status or index is None:
            raise VulkanError(screen.status or (vk.TIMEOUT if timeout else vk.NOT_READY))
        with self.device.changed:
            self.free.remove(index)
        return index

    def check_acquired(self, index: int) -> None:
        """Programs that go on after a failed acquire do no harm, so they only get a warning."""
        vuid = "VkPresentInfoKHR-pImageIndices-01430"
        if index >= len(self.images):
            raise Misuse(vuid, f"{self} has no image {index}", self)
        if index in self.free:
            self.device.warn(vuid, f"image {index} of {self} was not acquired", self)
            with self.device.changed:
                self.free.remove(index)

    def present(self, _: Execution, index: int, present_id: int) -> None:
        if settings().frames:
            pixels = memory_at(self.images[index].address, 4 * self.size[0] * self.size[1])
            save_frame(self.instance, bytes(pixels), *self.size)
        self.screen.show(index)
        with self.device.changed:
            self.free.append(index)
            self.queued, self.shown = self.queued - 1, max(self.shown, present_id)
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
    _: Device,
    swapchain: Swapchain,
    timeout: int,
    semaphore: Semaphore | None,
    fence: Fence | None,
    index: Pointer[int],
) -> None:
    index[0] = swapchain.acquire(timeout)
    if semaphore:
        semaphore.set(semaphore.to_signal())
    if fence:
        fence.set(1)


@entry
def vkAcquireNextImage2KHR(
    device: Device, info: VkAcquireNextImageInfoKHR, index: Pointer[int]
) -> None:
    signals = optional(Semaphore, info.semaphore), optional(Fence, info.fence)
    vkAcquireNextImageKHR(
        device, required(Swapchain, info.swapchain), info.timeout, *signals, index
    )


@entry
def vkReleaseSwapchainImagesKHR(device: Device, info: VkReleaseSwapchainImagesInfoKHR) -> None:
    swapchain = required(Swapchain, info.swapchain)
    with device.changed:
        swapchain.free.extendleft(items(info.pImageIndices, info.imageIndexCount))
        device.changed.notify_all()


def _present_fences(info: VkPresentInfoKHR) -> list[Point]:
    given = extension(info, VkSwapchainPresentFenceInfoKHR)
    handles = items(given.pFences, given.swapchainCount) if given else []
    return [Point(required(Fence, handle), 1) for handle in handles if handle]


def _present_ids(info: VkPresentInfoKHR) -> list[int]:
    given = extension(info, VkPresentId2KHR) or extension(info, VkPresentIdKHR)
    return (items(given.pPresentIds, info.swapchainCount) if given else []) or [
        0
    ] * info.swapchainCount


@entry
def vkQueuePresentKHR(queue: Queue, info: VkPresentInfoKHR) -> int:
    queue.start()
    count, fences = info.swapchainCount, _present_fences(info)
    swapchains = [required(Swapchain, each) for each in items(info.pSwapchains, count)]
    waits = wait_points(items(info.pWaitSemaphores, info.waitSemaphoreCount))
    commands: list[Command] = []
    indices = items(info.pImageIndices, count)
    for swapchain, index, present_id in zip(swapchains, indices, _present_ids(info), strict=True):
        swapchain.check_acquired(index)
        image = swapchain.images[index]
        commands.append(Command("vkQueuePresentKHR", swapchain.present, (index, present_id), image))
    with queue.device.changed:
        for swapchain in swapchains:
            swapchain.queued += 1
    queue.submit([Batch(waits, commands, fences)])
    for swapchain in swapchains:
        if swapchain.screen.is_prompt:
            swapchain.drain()
    results = [swapchain.screen.status for swapchain in swapchains]
    if info.pResults:
        info.pResults[0:count] = results
    return max(filter(None, results), default=vk.SUCCESS)


@entry
def vkWaitForPresentKHR(device: Device, swapchain: Swapchain, present_id: int, timeout: int) -> int:
    """An image counts as shown once the window system has it."""
    result = device.wait(lambda: swapchain.shown >= present_id or swapchain.screen.status, timeout)
    return swapchain.screen.status or result


@entry
def vkWaitForPresent2KHR(device: Device, swapchain: Swapchain, info: VkPresentWait2InfoKHR) -> int:
    return vkWaitForPresentKHR(device, swapchain, info.presentId, info.timeout)


@entry
def vkGetDeviceGroupPresentCapabilitiesKHR(
    _: Device, target: VkDeviceGroupPresentCapabilitiesKHR
) -> None:
    target.presentMask = [1] + [0] * (vk.MAX_DEVICE_GROUP_SIZE - 1)
    target.modes = vk.DEVICE_GROUP_PRESENT_MODE_LOCAL_BIT_KHR


@entry
def vkGetDeviceGroupSurfacePresentModesKHR(_: Device, surface: int, modes: Pointer[int]) -> None:
    modes[0] = vk.DEVICE_GROUP_PRESENT_MODE_LOCAL_BIT_KHR
