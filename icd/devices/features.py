"""What the driver offers. These tables answer the queries, and check device creation."""

from .offers import (
    drawing,
    feedback,
    generated,
    images,
    meshes,
    rays,
    resources,
    shaders,
    structures,
)

API_VERSION = 1 << 22 | 4 << 12 | 360
VERSIONS = ("1.0", "1.1", "1.2", "1.3", "1.4")


def _names(prefix: str, words: str) -> tuple[str, ...]:
    return tuple(prefix + word for word in words.split())


INSTANCE_EXTENSIONS = (
    *_names(
        "VK_KHR_",
        """device_group_creation external_fence_capabilities external_memory_capabilities
        external_semaphore_capabilities get_physical_device_properties2
        get_surface_capabilities2 surface surface_maintenance1 surface_protected_capabilities
        wayland_surface xcb_surface xlib_surface""",
    ),
    *_names("VK_EXT_", "debug_utils headless_surface surface_maintenance1 swapchain_colorspace"),
)

AREAS = [
    each.AREA
    for each in (structures, rays, resources, images, shaders, drawing, feedback, meshes, generated)
]

DEVICE_EXTENSIONS = tuple(name for area in AREAS for name in _names("VK_", area.extensions))
OFFERED = frozenset((*VERSIONS, *INSTANCE_EXTENSIONS, *DEVICE_EXTENSIONS))

# By member name, in whichever struct it appears.
FEATURES = frozenset(name for area in AREAS for name in area.features.split())
