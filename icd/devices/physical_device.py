"""What the physical device tells about itself."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from ...shim import vk
from ...shim._bridge import ffi
from ...shim.registry import FEATURE_STRUCTS, PROPERTY_STRUCTS
from ..runtime.dispatch import entry
from ..runtime.structs import Info, Out, chain, enumerate_into, extension, fill
from .features import DEVICE_EXTENSIONS, FEATURES
from .instance import PhysicalDevice, list_extensions
from .properties import heap_size, properties

QUEUE_FAMILIES = (  # flags and count
    (vk.QUEUE_GRAPHICS_BIT | vk.QUEUE_COMPUTE_BIT | vk.QUEUE_TRANSFER_BIT, 4),
    (vk.QUEUE_COMPUTE_BIT | vk.QUEUE_TRANSFER_BIT, 4),
)
_MEMORY_FLAGS = (
    vk.MEMORY_PROPERTY_DEVICE_LOCAL_BIT
    | vk.MEMORY_PROPERTY_HOST_VISIBLE_BIT
    | vk.MEMORY_PROPERTY_HOST_COHERENT_BIT
    | vk.MEMORY_PROPERTY_HOST_CACHED_BIT
)


def members(struct: Any) -> list[tuple[str, Any]]:
    type_ = ffi.typeof(struct)
    fields = (type_.item if type_.kind == "pointer" else type_).fields
    return [(name, field.type) for name, field in fields if name not in ("sType", "pNext")]


def known_structs(info: Info, table: dict[int, Any]) -> Iterator[Any]:
    """The structs in a chain that are core, or come with one of the driver's extensions."""
    for link in chain(info):
        name, origins = table.get(link.sType, (None, ()))
        if name and (not origins or any(origin in DEVICE_EXTENSIONS for origin in origins)):
            yield ffi.cast(name + " *", link)


def _fill_features(struct: Out) -> None:
    fill(struct, {name: name in FEATURES for name, _ in members(struct)})


def _fill_properties(struct: Out) -> None:
    for name, type_ in members(struct):
        if type_.kind == "struct":
            _fill_properties(getattr(struct, name))
        else:
            nothing = [0] * type_.length if type_.kind == "array" else 0
            setattr(struct, name, properties().get(name, nothing))


@entry
def vkGetPhysicalDeviceFeatures(_: PhysicalDevice, features: Out) -> None:
    _fill_features(features)


@entry
def vkGetPhysicalDeviceFeatures2(_: PhysicalDevice, features: Out) -> None:
    for struct in (features.features, *known_structs(features, FEATURE_STRUCTS)):
        _fill_features(struct)


@entry
def vkGetPhysicalDeviceProperties(_: PhysicalDevice, target: Out) -> None:
    _fill_properties(target)


@entry
def vkGetPhysicalDeviceProperties2(_: PhysicalDevice, target: Out) -> None:
    for struct in (target.properties, *known_structs(target, PROPERTY_STRUCTS)):
        _fill_properties(struct)


def _families() -> list[dict[str, Any]]:
    granularity = {"width": 1, "height": 1, "depth": 1}
    return [
        {
            "queueFlags": flags,
            "queueCount": count,
            "timestampValidBits": 64,
            "minImageTransferGranularity": granularity,
        }
        for flags, count in QUEUE_FAMILIES
    ]


@entry
def vkGetPhysicalDeviceQueueFamilyProperties(_: PhysicalDevice, count: Out, target: Out) -> None:
    enumerate_into(count, target, _families())


@entry
def vkGetPhysicalDeviceQueueFamilyProperties2(_: PhysicalDevice, count: Out, target: Out) -> None:
    enumerate_into(count, target, _families(), "queueFamilyProperties")


class Heap:
    """The one heap, which all devices of the process share."""

    used = 0

    @staticmethod
    def budget() -> int:
        with suppress(OSError), open("/proc/meminfo") as file:
            for line in file:
                if line.startswith("MemAvailable:"):
                    return min(heap_size(), Heap.used + int(line.split()[1]) * 1024)
        return heap_size()


@entry
def vkGetPhysicalDeviceMemoryProperties(_: PhysicalDevice, target: Out) -> None:
    target.memoryTypeCount = target.memoryHeapCount = 1
    fill(target.memoryTypes[0], {"propertyFlags": _MEMORY_FLAGS, "heapIndex": 0})
    fill(target.memoryHeaps[0], {"size": heap_size(), "flags": vk.MEMORY_HEAP_DEVICE_LOCAL_BIT})


@entry
def vkGetPhysicalDeviceMemoryProperties2(physical_device: PhysicalDevice, target: Out) -> None:
    vkGetPhysicalDeviceMemoryProperties(physical_device, target.memoryProperties)
    if budget := extension(target, "VkPhysicalDeviceMemoryBudgetPropertiesEXT"):
        others = [0] * (vk.MAX_MEMORY_HEAPS - 1)
        budget.heapBudget, budget.heapUsage = [Heap.budget(), *others], [Heap.used, *others]


@entry
def vkEnumerateDeviceExtensionProperties(
    _: PhysicalDevice, layer: Any, count: Out, target: Out
) -> int:
    return list_extensions(layer, DEVICE_EXTENSIONS, count, target)


@entry
def vkGetPhysicalDeviceToolProperties(_: PhysicalDevice, count: Out, target: Out) -> int:
    return enumerate_into(count, target, [])


# No external handle type is supported.


@entry
def vkGetPhysicalDeviceExternalBufferProperties(_: PhysicalDevice, info: Info, target: Out) -> None:
    target.externalMemoryProperties = [0, 0, info.handleType]


@entry
def vkGetPhysicalDeviceExternalFenceProperties(_: PhysicalDevice, info: Info, target: Out) -> None:
    target.exportFromImportedHandleTypes = target.compatibleHandleTypes = 0
    target.externalFenceFeatures = 0


@entry
def vkGetPhysicalDeviceExternalSemaphoreProperties(
    _: PhysicalDevice, info: Info, target: Out
) -> None:
    target.exportFromImportedHandleTypes = target.compatibleHandleTypes = 0
    target.externalSemaphoreFeatures = 0
