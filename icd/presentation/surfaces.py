"""Surfaces, and what can be presented on them."""

from ...kernels.limits import MAX_FRAMEBUFFER_EXTENT
from ...shim import vk
from ...shim._bridge import ffi
from ...shim.structs import (
    Pointer,
    VkExtent2D,
    VkHeadlessSurfaceCreateInfoEXT,
    VkPhysicalDeviceSurfaceInfo2KHR,
    VkRect2D,
    VkSurfaceCapabilities2KHR,
    VkSurfaceCapabilitiesKHR,
    VkSurfaceCapabilitiesPresentId2KHR,
    VkSurfaceCapabilitiesPresentWait2KHR,
    VkSurfaceFormat2KHR,
    VkSurfaceFormatKHR,
    VkSurfacePresentModeCompatibilityKHR,
    VkSurfacePresentModeKHR,
    VkSurfacePresentScalingCapabilitiesKHR,
    VkSurfaceProtectedCapabilitiesKHR,
    VkWaylandSurfaceCreateInfoKHR,
    VkXcbSurfaceCreateInfoKHR,
    VkXlibSurfaceCreateInfoKHR,
)
from ..devices.instance import Instance, PhysicalDevice
from ..runtime.dispatch import destroys, entry
from ..runtime.errors import VulkanError
from ..runtime.objects import Object, live
from ..runtime.structs import address, enumerate_into, extension
from .screens import Window

_FORMATS = (vk.FORMAT_B8G8R8A8_UNORM, vk.FORMAT_B8G8R8A8_SRGB)
_MODES = (
    vk.PRESENT_MODE_IMMEDIATE_KHR,
    vk.PRESENT_MODE_MAILBOX_KHR,
    vk.PRESENT_MODE_FIFO_KHR,
    vk.PRESENT_MODE_FIFO_LATEST_READY_KHR,
)
_USAGE = 0x1F | vk.IMAGE_USAGE_INPUT_ATTACHMENT_BIT  # transfer, sampled, storage and colour
_ANY_SIZE = (0xFFFFFFFF, 0xFFFFFFFF)
_LARGEST = (MAX_FRAMEBUFFER_EXTENT, MAX_FRAMEBUFFER_EXTENT)


class Surface(Object):
    def __init__(self, instance: Instance, window: Window) -> None:
        super().__init__()
        self.instance, self.window = instance, window

    def destroy(self) -> None:
        self.window.close()
        super().destroy()


def surface_of(handle: int) -> Surface:
    surface = live.get(handle)
    if not isinstance(surface, Surface):
        raise VulkanError(vk.ERROR_SURFACE_LOST_KHR, f"{handle:#x} is no surface of this driver")
    return surface


def _set_extent(extent: VkExtent2D, size: tuple[int, int]) -> None:
    extent.width, extent.height = size


destroys("vkDestroySurfaceKHR")


@entry
def vkCreateHeadlessSurfaceEXT(instance: Instance, _: VkHeadlessSurfaceCreateInfoEXT) -> Surface:
    return Surface(instance, Window())


@entry
def vkCreateXcbSurfaceKHR(instance: Instance, info: VkXcbSurfaceCreateInfoKHR) -> Surface:
    from .windows.xcb import XWindow

    return Surface(instance, XWindow(address(info.connection), info.window))


@entry
def vkCreateXlibSurfaceKHR(instance: Instance, info: VkXlibSurfaceCreateInfoKHR) -> Surface:
    from .windows.xcb import XWindow, connection_of

    return Surface(instance, XWindow(connection_of(address(info.dpy)), info.window))


@entry
def vkCreateWaylandSurfaceKHR(instance: Instance, info: VkWaylandSurfaceCreateInfoKHR) -> Surface:
    from .windows.wayland import WaylandWindow

    return Surface(instance, WaylandWindow(address(info.display), address(info.surface)))


@entry
def vkGetPhysicalDeviceXcbPresentationSupportKHR(
    _: PhysicalDevice, family: int, connection: Pointer[object], visual: int
) -> int:
    from .windows.xcb import shows_visual

    return shows_visual(address(connection), visual)


@entry
def vkGetPhysicalDeviceXlibPresentationSupportKHR(
    _: PhysicalDevice, family: int, display: Pointer[object], visual: int
) -> int:
    from .windows.xcb import connection_of, shows_visual

    return shows_visual(connection_of(address(display)), visual)


@entry
def vkGetPhysicalDeviceWaylandPresentationSupportKHR(*_: object) -> int:
    return True


@entry
def vkGetPhysicalDeviceSurfaceSupportKHR(
    _: PhysicalDevice, family: int, handle: int, supported: Pointer[int]
) -> None:
    """A surface of a platform that the driver lacks is the loader's own."""
    surface = live.get(handle)
    supported[0] = isinstance(surface, Surface) and surface.window.is_supported()


@entry
def vkGetPhysicalDeviceSurfaceCapabilitiesKHR(
    _: PhysicalDevice, surface: int, target: VkSurfaceCapabilitiesKHR
) -> None:
    window = surface_of(surface).window
    size = window.size()
    _set_extent(target.currentExtent, size or _ANY_SIZE)
    _set_extent(target.minImageExtent, size or (1, 1))
    _set_extent(target.maxImageExtent, size or _LARGEST)
    target.minImageCount, target.maxImageCount = window.least_images, 0
    target.maxImageArrayLayers = 1
    target.supportedTransforms = target.currentTransform = vk.SURFACE_TRANSFORM_IDENTITY_BIT_KHR
    target.supportedCompositeAlpha = (
        vk.COMPOSITE_ALPHA_OPAQUE_BIT_KHR | vk.COMPOSITE_ALPHA_INHERIT_BIT_KHR
    )
    target.supportedUsageFlags = _USAGE


@entry
def vkGetPhysicalDeviceSurfaceCapabilities2KHR(
    device: PhysicalDevice, info: VkPhysicalDeviceSurfaceInfo2KHR, target: VkSurfaceCapabilities2KHR
) -> None:
    vkGetPhysicalDeviceSurfaceCapabilitiesKHR(device, info.surface, target.surfaceCapabilities)
    if scaling := extension(target, VkSurfacePresentScalingCapabilitiesKHR):
        scaling.supportedPresentScaling = 0
        scaling.supportedPresentGravityX = scaling.supportedPresentGravityY = 0
        scaling.minScaledImageExtent = target.surfaceCapabilities.minImageExtent
        scaling.maxScaledImageExtent = target.surfaceCapabilities.maxImageExtent
    if protection := extension(target, VkSurfaceProtectedCapabilitiesKHR):
        protection.supportsProtected = False
    if numbers := extension(target, VkSurfaceCapabilitiesPresentId2KHR):
        numbers.presentId2Supported = True
    if waits := extension(target, VkSurfaceCapabilitiesPresentWait2KHR):
        waits.presentWait2Supported = True
    asked = extension(info, VkSurfacePresentModeKHR)
    if asked and (modes := extension(target, VkSurfacePresentModeCompatibilityKHR)):
        count = ffi.addressof(modes[0], "presentModeCount")  # a swapchain keeps its mode
        enumerate_into(count, modes.pPresentModes, [asked.presentMode])


def _fill_format(target: VkSurfaceFormatKHR, format_: int) -> None:
    target.format, target.colorSpace = format_, vk.COLOR_SPACE_SRGB_NONLINEAR_KHR


@entry
def vkGetPhysicalDeviceSurfaceFormatsKHR(
    _: PhysicalDevice, surface: int, count: Pointer[int], target: VkSurfaceFormatKHR
) -> int:
    return enumerate_into(count, target, _FORMATS, _fill_format)


@entry
def vkGetPhysicalDeviceSurfaceFormats2KHR(
    _: PhysicalDevice,
    info: VkPhysicalDeviceSurfaceInfo2KHR,
    count: Pointer[int],
    target: VkSurfaceFormat2KHR,
) -> int:
    return enumerate_into(
        count, target, _FORMATS, lambda each, format_: _fill_format(each.surfaceFormat, format_)
    )


@entry
def vkGetPhysicalDeviceSurfacePresentModesKHR(
    _: PhysicalDevice, surface: int, count: Pointer[int], target: Pointer[int]
) -> int:
    return enumerate_into(count, target, _MODES)


@entry
def vkGetPhysicalDevicePresentRectanglesKHR(
    _: PhysicalDevice, surface: int, count: Pointer[int], target: VkRect2D
) -> int:
    def fill(whole: VkRect2D, size: tuple[int, int]) -> None:
        whole.offset.x = whole.offset.y = 0
        _set_extent(whole.extent, size)

    return enumerate_into(count, target, [surface_of(surface).window.size() or _LARGEST], fill)
