"""Swapchains. A queue copies a presented image to the window, in turn with its other work."""

from collections import deque
from contextlib import suppress
from types import SimpleNamespace
from typing import Any

from ...kernels.settings import settings
from ...shim import vk
from ..devices.device import Device
from ..execution.commands import Execution
from ..execution.queues import Batch, Queue, wait_points
from ..execution.sync import Fence, Semaphore
from ..resources.images import Image
from ..resources.memory import DeviceMemory
from ..runtime.dispatch import destroys, entry
from ..runtime.errors import VulkanError
from ..runtime.objects import DeviceChild, optional, required
from ..runtime.structs import Info, Out, enumerate_into, items, memory_at
from .frames import save_frame
from .surfaces import Surface


class Swapchain(DeviceChild):
    def __init__(self, device: Device, info: Info) -> None:
        self.surface = required(Surface, info.surface)
        self.size = info.imageExtent.width, info.imageExtent.height
        self.status = self._compare_size()  # an error once it can present no more
        if self.status == vk.ERROR_SURFACE_LOST_KHR:
            raise VulkanError(self.status)
        described = SimpleNamespace(
            format=info.imageFormat,
            imageType=vk.IMAGE_TYPE_2D,
            extent=SimpleNamespace(width=self.size[0], height=self.size[1], depth=1),
            mipLevels=1,
            arrayLayers=1,
            samples=1,
        )
        self.images = [Image(device, described) for _ in range(info.minImageCount)]
        for image in self.images:
            image.bind(DeviceMemory(device, image.size), 0)
        self.free = deque(range(len(self.images)))
        self.queued = 0
        self.context = self.surface.window and self.surface.window.new_context()
        super().__init__(device)

    def destroy(self) -> None:
        with suppress(VulkanError):
            self.device.wait(lambda: not self.queued)
        if self.context:
            self.surface.window.free_context(self.context)
        for image in self.images:
            assert image.memory
            image.memory.destroy()
            image.destroy()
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
        if self.context:
            self.status = self.status or self._compare_size()
            self.surface.window.show(self.context, pixels, width, height)
        with self.device.changed:
            self.free.append(index)
            self.queued -= 1
            self.device.changed.notify_all()


destroys("vkDestroySwapchainKHR")


@entry
def vkCreateSwapchainKHR(device: Device, info: Info) -> Swapchain:
    return Swapchain(device, info)


@entry
def vkGetSwapchainImagesKHR(_: Device, swapchain: Swapchain, count: Out, target: Out) -> int:
    return enumerate_into(count, target, [image.handle for image in swapchain.images])


@entry
def vkAcquireNextImageKHR(
    device: Device,
    swapchain: Swapchain,
    timeout: int,
    semaphore: Semaphore | None,
    fence: Fence | None,
    index: Out,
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
def vkAcquireNextImage2KHR(device: Device, info: Info, index: Out) -> int:
    signals = optional(Semaphore, info.semaphore), optional(Fence, info.fence)
    return vkAcquireNextImageKHR(
        device, required(Swapchain, info.swapchain), info.timeout, *signals, index
    )


@entry
def vkQueuePresentKHR(queue: Queue, info: Info) -> int:
    swapchains = [
        required(Swapchain, each) for each in items(info.pSwapchains, info.swapchainCount)
    ]
    commands: list[Any] = []
    for at, swapchain in enumerate(swapchains):
        with queue.device.changed:
            swapchain.queued += 1
        commands.append(("vkQueuePresentKHR", swapchain.present, (info.pImageIndices[at],)))
        if info.pResults:
            info.pResults[at] = swapchain.status
    queue.submit(
        [Batch(wait_points(items(info.pWaitSemaphores, info.waitSemaphoreCount)), commands)]
    )
    return max(
        (swapchain.status for swapchain in swapchains if swapchain.status), default=vk.SUCCESS
    )


@entry
def vkGetDeviceGroupPresentCapabilitiesKHR(_: Device, target: Out) -> None:
    target.presentMask = [1] + [0] * (vk.MAX_DEVICE_GROUP_SIZE - 1)
    target.modes = vk.DEVICE_GROUP_PRESENT_MODE_LOCAL_BIT_KHR


@entry
def vkGetDeviceGroupSurfacePresentModesKHR(_: Device, surface: Surface, modes: Out) -> None:
    modes[0] = vk.DEVICE_GROUP_PRESENT_MODE_LOCAL_BIT_KHR
