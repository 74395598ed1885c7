"""Surfaces, and what can be presented on them."""

from typing import Any

from ...shim import vk
from ..devices.instance import Instance, PhysicalDevice
from ..devices.properties import MAX_EXTENT
from ..runtime.dispatch import also, destroys, entry
from ..runtime.errors import VulkanError
from ..runtime.objects import Object, required
from ..runtime.structs import Info, Out, address, enumerate_into, fill

_FORMATS = (vk.FORMAT_B8G8R8A8_UNORM, vk.FORMAT_B8G8R8A8_SRGB)
_MODES = (vk.PRESENT_MODE_IMMEDIATE_KHR, vk.PRESENT_MODE_MAILBOX_KHR, vk.PRESENT_MODE_FIFO_KHR)
_USAGE = 0x1F | vk.IMAGE_USAGE_INPUT_ATTACHMENT_BIT  # transfer, sampled, storage and colour
_ANY_SIZE = (0xFFFFFFFF, 0xFFFFFFFF)
_DEPTHS = (24, 32)


class Surface(Object):
    def __init__(self, instance: Instance, window: Any = None) -> None:
        super().__init__()
        self.instance, self.window = instance, window

    def size(self) -> tuple[int, int] | None:
        """None for a headless surface, which takes any size."""
        if not self.window:
            return None
        if size := self.window.size():
            return size[0], size[1]
        raise VulkanError(vk.ERROR_SURFACE_LOST_KHR)


def _extent(size: tuple[int, int]) -> dict[str, int]:
    return {"width": size[0], "height": size[1]}


destroys("vkDestroySurfaceKHR")


@entry
def vkCreateHeadlessSurfaceEXT(instance: Instance, _: Info) -> Surface:
    return Surface(instance)


@entry
def vkCreateXcbSurfaceKHR(instance: Instance, info: Info) -> Surface:
    from .xcb import Window

    return Surface(instance, Window(address(info.connection), info.window))


@entry
def vkCreateXlibSurfaceKHR(instance: Instance, info: Info) -> Surface:
    from .xcb import Window, connection_of

    return Surface(instance, Window(connection_of(address(info.dpy)), info.window))


@entry
def vkGetPhysicalDeviceXcbPresentationSupportKHR(*_: Any) -> int:
    return True


also(vkGetPhysicalDeviceXcbPresentationSupportKHR, "vkGetPhysicalDeviceXlibPresentationSupportKHR")


@entry
def vkGetPhysicalDeviceSurfaceSupportKHR(
    _: PhysicalDevice, family: int, surface: Surface, supported: Out
) -> None:
    supported[0] = surface.size() is None or surface.window.depth in _DEPTHS


@entry
def vkGetPhysicalDeviceSurfaceCapabilitiesKHR(
    _: PhysicalDevice, surface: Surface, target: Out
) -> None:
    size = surface.size()
    capabilities = {
        "minImageCount": 2,
        "maxImageCount": 0,
        "currentExtent": _extent(size or _ANY_SIZE),
        "minImageExtent": _extent(size or (1, 1)),
        "maxImageExtent": _extent(size or (MAX_EXTENT, MAX_EXTENT)),
        "maxImageArrayLayers": 1,
        "supportedTransforms": vk.SURFACE_TRANSFORM_IDENTITY_BIT_KHR,
        "currentTransform": vk.SURFACE_TRANSFORM_IDENTITY_BIT_KHR,
        "supportedCompositeAlpha": vk.COMPOSITE_ALPHA_OPAQUE_BIT_KHR
        | vk.COMPOSITE_ALPHA_INHERIT_BIT_KHR,
        "supportedUsageFlags": _USAGE,
    }
    fill(target, capabilities)


@entry
def vkGetPhysicalDeviceSurfaceCapabilities2KHR(
    device: PhysicalDevice, info: Info, target: Out
) -> None:
    vkGetPhysicalDeviceSurfaceCapabilitiesKHR(
        device, required(Surface, info.surface), target.surfaceCapabilities
    )


def _formats() -> list[dict[str, int]]:
    return [{"format": each, "colorSpace": vk.COLOR_SPACE_SRGB_NONLINEAR_KHR} for each in _FORMATS]


@entry
def vkGetPhysicalDeviceSurfaceFormatsKHR(
    _: PhysicalDevice, surface: Surface, count: Out, target: Out
) -> int:
    return enumerate_into(count, target, _formats())


@entry
def vkGetPhysicalDeviceSurfaceFormats2KHR(
    _: PhysicalDevice, info: Info, count: Out, target: Out
) -> int:
    return enumerate_into(count, target, _formats(), "surfaceFormat")


@entry
def vkGetPhysicalDeviceSurfacePresentModesKHR(
    _: PhysicalDevice, surface: Surface, count: Out, target: Out
) -> int:
    return enumerate_into(count, target, _MODES)


@entry
def vkGetPhysicalDevicePresentRectanglesKHR(
    _: PhysicalDevice, surface: Surface, count: Out, target: Out
) -> int:
    whole = {
        "offset": {"x": 0, "y": 0},
        "extent": _extent(surface.size() or (MAX_EXTENT, MAX_EXTENT)),
    }
    return enumerate_into(count, target, [whole])
