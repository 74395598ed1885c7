"""Swapchains on surfaces of any platform, driven from the test's own process."""

import ctypes
import os
import subprocess
import time
from contextlib import contextmanager
from pathlib import Path

from pumice.shim import vk
from pumice.shim._bridge import ffi
from pumice.tools.client import gpu as client
from pumice.tools.client.api import NULL, new, new_array

FOREVER = 2**64 - 1
SIZE = (16, 8)


def wait_for(condition):
    deadline = time.monotonic() + 30
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.2)
    return found


@contextmanager
def x_server(*options, depth=24):
    """Gives the name of its display."""
    reader, writer = os.pipe()
    command = ["Xvfb", "-displayfd", str(writer), "-nolisten", "tcp"]
    command += ["-screen", "0", f"640x640x{depth}", *options]
    with subprocess.Popen(command, pass_fds=[writer], stderr=subprocess.DEVNULL) as server:
        os.close(writer)
        try:
            with open(reader) as number:
                yield ":" + number.readline().strip()
        finally:
            server.terminate()


def functions_of(library, prefix):
    """Calls a function by the rest of its name. Numbers and pointers all travel as words."""
    loaded = ctypes.CDLL(library)

    def call(name, *arguments):
        function = loaded[prefix + name]
        function.restype = ctypes.c_uint64
        return function(*(ctypes.c_uint64(at) if type(at) is int else at for at in arguments))

    return call


def as_pointer(address):
    return ffi.cast("void *", address)


def window_gpu(monkeypatch, *platforms):
    names = [f"VK_KHR_{each}_surface" for each in platforms]
    monkeypatch.setattr(client, "_SURFACES", ["VK_KHR_surface", *names])
    return client.Gpu(also={"VK_KHR_swapchain": ""})


@contextmanager
def surface_on(gpu, platform, **members):
    info = new(f"Vk{platform}SurfaceCreateInfoKHR", **members)
    surface = gpu.api.get(f"vkCreate{platform}SurfaceKHR", "uint64_t", gpu.instance, info, NULL)
    try:
        yield surface
    finally:
        gpu.api.vkDestroySurfaceKHR(gpu.instance, surface, NULL)


def capabilities_of(gpu, surface):
    query = "vkGetPhysicalDeviceSurfaceCapabilitiesKHR"
    return gpu.api.get(query, "VkSurfaceCapabilitiesKHR", gpu.physical, surface)


def pictures_held(process="self"):
    """How many mappings and files of swapchain images a process has."""
    links = [each.resolve().name for each in Path(f"/proc/{process}/fd").iterdir()]
    return (Path(f"/proc/{process}/maps").read_text() + " ".join(links)).count("memfd:pumice")


class Swapchain:
    def __init__(self, gpu, surface, **members):
        self.gpu, self.fence = gpu, gpu.create("Fence")
        usual = {
            "minImageCount": capabilities_of(gpu, surface).minImageCount,
            "imageFormat": vk.FORMAT_B8G8R8A8_UNORM,
            "imageExtent": SIZE,
            "imageArrayLayers": 1,
            "imageUsage": vk.IMAGE_USAGE_TRANSFER_SRC_BIT | vk.IMAGE_USAGE_TRANSFER_DST_BIT,
            "compositeAlpha": vk.COMPOSITE_ALPHA_OPAQUE_BIT_KHR,
        }
        self.handle = gpu.create("SwapchainKHR", surface=surface, **usual | members)
        self.images = gpu.api.enumerate(
            "vkGetSwapchainImagesKHR", "uint64_t", gpu.device, self.handle
        )

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.gpu.destroy(self.handle, self.fence)

    def acquire(self, timeout=FOREVER):
        """The result, and the image's index."""
        gpu, index = self.gpu, new_array("uint32_t", [0])
        gpu.api.vkResetFences(gpu.device, 1, [self.fence])
        arguments = gpu.device, self.handle, timeout, 0, self.fence, index
        return gpu.api.vkAcquireNextImageKHR(*arguments), index[0]

    def present(self, index, colour=(0, 0, 0, 1)):
        gpu, whole = self.gpu, new_array("VkImageSubresourceRange", [(1, 0, 1, 0, 1)])
        with gpu.commands() as commands:
            value = new("VkClearColorValue", float32=colour)
            gpu.api.vkCmdClearColorImage(commands, self.images[index], 1, value, 1, whole)
        indices = new_array("uint32_t", [index])
        info = new("VkPresentInfoKHR", pSwapchains=[self.handle], pImageIndices=indices)
        gpu.api.vkQueuePresentKHR(gpu.queue, info)
        gpu.api.vkQueueWaitIdle(gpu.queue)

    def first_pixel(self, index):
        gpu, target = self.gpu, self.gpu.buffer(4)
        region = new("VkBufferImageCopy", imageSubresource=(1, 0, 0, 1), imageExtent=(1, 1, 1))
        with gpu.commands() as commands:
            gpu.api.vkCmdCopyImageToBuffer(
                commands, self.images[index], 1, target.handle, 1, region
            )
        return target.read("u4")[0]
