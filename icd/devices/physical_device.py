"""What the physical device tells about itself."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from ...shim import vk
from ...shim._bridge import ffi
from ...shim.registry import FEATURE_STRUCTS, PROPERTY_STRUCTS
from ...shim.structs import (
    Bytes,
    Chained,
    Pointer,
    VkExtensionProperties,
    VkExternalBufferProperties,
    VkExternalFenceProperties,
    VkExternalSemaphoreProperties,
    VkPhysicalDeviceExternalBufferInfo,
    VkPhysicalDeviceExternalFenceInfo,
    VkPhysicalDeviceExternalSemaphoreInfo,
    VkPhysicalDeviceFeatures,
    VkPhysicalDeviceFeatures2,
    VkPhysicalDeviceMemoryBudgetPropertiesEXT,
    VkPhysicalDeviceMemoryProperties,
    VkPhysicalDeviceMemoryProperties2,
    VkPhysicalDeviceProperties,
    VkPhysicalDeviceProperties2,
    VkPhysicalDeviceToolProperties,
    VkQueueFamilyProperties,
    VkQueueFamilyProperties2,
)
from ..runtime.dispatch import entry
from ..runtime.structs import chain, clear, enumerate_into, extension
from .features import DEVICE_EXTENSIONS, FEATURES, VERSIONS
from .instance import PhysicalDevice, list_extensions
from .offers.sizes import heap_size
from .properties import properties


class QueueFamily(NamedTuple):
    flags: int
    queues: int


QUEUE_FAMILIES = (
    QueueFamily(vk.QUEUE_GRAPHICS_BIT | vk.QUEUE_COMPUTE_BIT | vk.QUEUE_TRANSFER_BIT, 4),
    QueueFamily(vk.QUEUE_COMPUTE_BIT | vk.QUEUE_TRANSFER_BIT, 4),
)
_OFFERED = frozenset((*VERSIONS, *DEVICE_EXTENSIONS))
_MEMORY_FLAGS = (
    vk.MEMORY_PROPERTY_DEVICE_LOCAL_BIT
    | vk.MEMORY_PROPERTY_HOST_VISIBLE_BIT
    | vk.MEMORY_PROPERTY_HOST_COHERENT_BIT
    | vk.MEMORY_PROPERTY_HOST_CACHED_BIT
)


def members(struct: object) -> list[tuple[str, Any]]:
    """The name and cffi type of each."""
    type_ = ffi.typeof(struct)
    fields = (type_.item if type_.kind == "pointer" else type_).fields
    return [(name, field.type) for name, field in fields if name not in ("sType", "pNext")]


def known_structs(
    info: Chained, table: Mapping[int, tuple[str, Sequence[str]]]
) -> Iterator[object]:
    """The structs in a chain that come with a version or an extension that the driver has."""
    for link in chain(info):
        name, origins = table.get(link.sType, ("", ()))
        if not _OFFERED.isdisjoint(origins):
            yield ffi.cast(name + " *", link)


def _fill_features(struct: object) -> None:
    for name, _ in members(struct):
        setattr(struct, name, name in FEATURES)


def _fill_properties(struct: object) -> None:
    for name, type_ in members(struct):
        if type_.kind == "struct":
            _fill_properties(getattr(struct, name))
        else:
            nothing = [0] * type_.length if type_.kind == "array" else 0
            setattr(struct, name, properties().get(name, nothing))


@entry
def vkGetPhysicalDeviceFeatures(_: PhysicalDevice, features: VkPhysicalDeviceFeatures) -> None:
    _fill_features(features)


@entry
def vkGetPhysicalDeviceFeatures2(_: PhysicalDevice, features: VkPhysicalDeviceFeatures2) -> None:
    for struct in (features.features, *known_structs(features, FEATURE_STRUCTS)):
        _fill_features(struct)


@entry
def vkGetPhysicalDeviceProperties(_: PhysicalDevice, target: VkPhysicalDeviceProperties) -> None:
    _fill_properties(target)


@entry
def vkGetPhysicalDeviceProperties2(_: PhysicalDevice, target: VkPhysicalDeviceProperties2) -> None:
    for struct in (target.properties, *known_structs(target, PROPERTY_STRUCTS)):
        _fill_properties(struct)


def _fill_family(target: VkQueueFamilyProperties, family: QueueFamily) -> None:
    target.queueFlags, target.queueCount, target.timestampValidBits = (
        family.flags,
        family.queues,
        64,
    )
    granularity = target.minImageTransferGranularity
    granularity.width = granularity.height = granularity.depth = 1


@entry
def vkGetPhysicalDeviceQueueFamilyProperties(
    _: PhysicalDevice, count: Pointer[int], target: VkQueueFamilyProperties
) -> None:
    enumerate_into(count, target, QUEUE_FAMILIES, _fill_family)


@entry
def vkGetPhysicalDeviceQueueFamilyProperties2(
    _: PhysicalDevice, count: Pointer[int], target: VkQueueFamilyProperties2
) -> None:
    enumerate_into(
        count,
        target,
        QUEUE_FAMILIES,
        lambda each, family: _fill_family(each.queueFamilyProperties, family),
    )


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
def vkGetPhysicalDeviceMemoryProperties(
    _: PhysicalDevice, target: VkPhysicalDeviceMemoryProperties
) -> None:
    target.memoryTypeCount = target.memoryHeapCount = 1
    type_, heap = target.memoryTypes[0], target.memoryHeaps[0]
    type_.propertyFlags, type_.heapIndex = _MEMORY_FLAGS, 0
    heap.size, heap.flags = heap_size(), vk.MEMORY_HEAP_DEVICE_LOCAL_BIT


@entry
def vkGetPhysicalDeviceMemoryProperties2(
    physical_device: PhysicalDevice, target: VkPhysicalDeviceMemoryProperties2
) -> None:
    vkGetPhysicalDeviceMemoryProperties(physical_device, target.memoryProperties)
    if budget := extension(target, VkPhysicalDeviceMemoryBudgetPropertiesEXT):
        others = [0] * (vk.MAX_MEMORY_HEAPS - 1)
        budget.heapBudget, budget.heapUsage = [Heap.budget(), *others], [Heap.used, *others]


@entry
def vkEnumerateDeviceExtensionProperties(
    _: PhysicalDevice, layer: Bytes, count: Pointer[int], target: VkExtensionProperties
) -> int:
    return list_extensions(layer, DEVICE_EXTENSIONS, count, target)


@entry
def vkGetPhysicalDeviceToolProperties(
    _: PhysicalDevice, count: Pointer[int], target: VkPhysicalDeviceToolProperties
) -> int:
    return enumerate_into(count, target, [])


# No external handle type is supported.


@entry
def vkGetPhysicalDeviceExternalBufferProperties(
    _: PhysicalDevice, info: VkPhysicalDeviceExternalBufferInfo, target: VkExternalBufferProperties
) -> None:
    clear(target.externalMemoryProperties)
    target.externalMemoryProperties.compatibleHandleTypes = info.handleType


@entry
def vkGetPhysicalDeviceExternalFenceProperties(
    _: PhysicalDevice, info: VkPhysicalDeviceExternalFenceInfo, target: VkExternalFenceProperties
) -> None:
    target.exportFromImportedHandleTypes = target.compatibleHandleTypes = 0
    target.externalFenceFeatures = 0


@entry
def vkGetPhysicalDeviceExternalSemaphoreProperties(
    _: PhysicalDevice,
    info: VkPhysicalDeviceExternalSemaphoreInfo,
    target: VkExternalSemaphoreProperties,
) -> None:
    target.exportFromImportedHandleTypes = target.compatibleHandleTypes = 0
    target.externalSemaphoreFeatures = 0
