"""What the physical device tells about itself."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from ...kernels.process.allowance import addresses_left, memory_available, memory_left
from ...kernels.settings import settings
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
    VkExternalMemoryProperties,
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
    VkQueueFamilyGlobalPriorityProperties,
    VkQueueFamilyOptimalImageTransferGranularityPropertiesKHR,
    VkQueueFamilyOwnershipTransferPropertiesKHR,
    VkQueueFamilyProperties,
    VkQueueFamilyProperties2,
)
from ..runtime.dispatch import entry
from ..runtime.structs import chain, clear, enumerate_into, extension
from .features import DEVICE_EXTENSIONS, FEATURES, OFFERED
from .instance import PhysicalDevice, list_extensions
from .offers.sizes import heap_size
from .properties import properties
from .unused import note_look


class QueueFamily(NamedTuple):
    flags: int
    queues: int


_TRANSFER = vk.QUEUE_TRANSFER_BIT | vk.QUEUE_SPARSE_BINDING_BIT

QUEUE_FAMILIES = (
    QueueFamily(vk.QUEUE_GRAPHICS_BIT | vk.QUEUE_COMPUTE_BIT | _TRANSFER, 4),
    QueueFamily(vk.QUEUE_COMPUTE_BIT | _TRANSFER, 4),
    QueueFamily(_TRANSFER, 4),
)
# A priority is a hint, and all queues share the workers alike.
_PRIORITIES = [
    vk.QUEUE_GLOBAL_PRIORITY_LOW,
    vk.QUEUE_GLOBAL_PRIORITY_MEDIUM,
    vk.QUEUE_GLOBAL_PRIORITY_HIGH,
    vk.QUEUE_GLOBAL_PRIORITY_REALTIME,
]

# The memory types. Sparse resources need shared pages, which are seldom huge; so those come second.
ORDINARY_MEMORY, SHARED_MEMORY = _MEMORY_TYPES = range(2)

HOST_POINTERS = (
    vk.EXTERNAL_MEMORY_HANDLE_TYPE_HOST_ALLOCATION_BIT_EXT,
    vk.EXTERNAL_MEMORY_HANDLE_TYPE_HOST_MAPPED_FOREIGN_MEMORY_BIT_EXT,
)

_MEMORY_FLAGS = (
    vk.MEMORY_PROPERTY_DEVICE_LOCAL_BIT
    | vk.MEMORY_PROPERTY_HOST_VISIBLE_BIT
    | vk.MEMORY_PROPERTY_HOST_COHERENT_BIT
    | vk.MEMORY_PROPERTY_HOST_CACHED_BIT
)
_CHAIN_BYTES = 16  # sType and pNext
_given: dict[object, bytes] = {}  # the properties of each type of struct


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
        if not OFFERED.isdisjoint(origins):
            yield ffi.cast(name + " *", link)


def _fill_features(struct: object) -> None:
    for name, _ in members(struct):
        setattr(struct, name, name in FEATURES)


def _fill_list(struct: object, count_name: str, name: str) -> None:
    """Fills an array of the application's, or tells how long it must be."""
    values, target = properties().get(name, ()), getattr(struct, name)
    assert isinstance(values, Sequence)
    enumerate_into(ffi.addressof(struct, count_name), target, values)


def _fill_properties(struct: object) -> None:
    names, types = zip(*members(struct), strict=True)
    lists = {names[at - 1]: names[at] for at, each in enumerate(types) if each.kind == "pointer"}
    for name, type_ in zip(names, types, strict=True):
        if name in lists:
            _fill_list(struct, name, lists[name])
        elif type_.kind == "struct" and name not in properties():
            _fill_properties(getattr(struct, name))
        elif type_.kind != "pointer":
            nothing = [0] * type_.length if type_.kind == "array" else 0
            setattr(struct, name, properties().get(name, nothing))


def _give_properties(struct: object) -> None:
    """Some programs ask for each resource. What has no list to fill is copied the second time."""
    type_, whole = (
        ffi.typeof(struct),
        ffi.addressof(struct) if ffi.typeof(struct).kind == "struct" else struct,
    )
    content = memoryview(ffi.buffer(whole))[_CHAIN_BYTES * hasattr(struct, "sType") :]
    if type_ in _given:
        content[:] = _given[type_]
    else:
        _fill_properties(struct)
        if all(each.kind != "pointer" for _, each in members(struct)):
            _given[type_] = bytes(content)


@entry
def vkGetPhysicalDeviceFeatures(_: PhysicalDevice, features: VkPhysicalDeviceFeatures) -> None:
    _fill_features(features)


@entry
def vkGetPhysicalDeviceFeatures2(_: PhysicalDevice, features: VkPhysicalDeviceFeatures2) -> None:
    for struct in (features.features, *known_structs(features, FEATURE_STRUCTS)):
        _fill_features(struct)
    note_look(features)


@entry
def vkGetPhysicalDeviceProperties(_: PhysicalDevice, target: VkPhysicalDeviceProperties) -> None:
    _give_properties(target)


@entry
def vkGetPhysicalDeviceProperties2(_: PhysicalDevice, target: VkPhysicalDeviceProperties2) -> None:
    for struct in (target.properties, *known_structs(target, PROPERTY_STRUCTS)):
        _give_properties(struct)
    note_look(target)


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


def _fill_family2(target: VkQueueFamilyProperties2, family: QueueFamily) -> None:
    _fill_family(target.queueFamilyProperties, family)
    if priorities := extension(target, VkQueueFamilyGlobalPriorityProperties):
        priorities.priorityCount, priorities.priorities = len(_PRIORITIES), _PRIORITIES
    if owners := extension(target, VkQueueFamilyOwnershipTransferPropertiesKHR):
        owners.optimalImageTransferToQueueFamilies = (1 << len(QUEUE_FAMILIES)) - 1
    if best := extension(target, VkQueueFamilyOptimalImageTransferGranularityPropertiesKHR):
        best.optimalImageTransferGranularity = (
            target.queueFamilyProperties.minImageTransferGranularity
        )


@entry
def vkGetPhysicalDeviceQueueFamilyProperties2(
    _: PhysicalDevice, count: Pointer[int], target: VkQueueFamilyProperties2
) -> None:
    enumerate_into(count, target, QUEUE_FAMILIES, _fill_family2)


class Heap:
    """The one heap, which all devices of the process share."""

    used = 0

    @staticmethod
    def budget() -> int:
        left = min(memory_available(), memory_left(), addresses_left())
        return max(int(min(heap_size(), Heap.used + left)), 1)  # it must not be 0


@entry
def vkGetPhysicalDeviceMemoryProperties(
    _: PhysicalDevice, target: VkPhysicalDeviceMemoryProperties
) -> None:
    target.memoryTypeCount, target.memoryHeapCount = len(_MEMORY_TYPES), 1
    for index in _MEMORY_TYPES:
        type_ = target.memoryTypes[index]
        type_.propertyFlags, type_.heapIndex = _MEMORY_FLAGS, 0
    heap = target.memoryHeaps[0]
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
    if settings().explain and not target:
        from .refusals import explain_refusal

        explain_refusal()
    return list_extensions(layer, DEVICE_EXTENSIONS, count, target)


@entry
def vkGetPhysicalDeviceToolProperties(
    _: PhysicalDevice, count: Pointer[int], target: VkPhysicalDeviceToolProperties
) -> int:
    return enumerate_into(count, target, [])


def describe_external(handle_type: int, target: VkExternalMemoryProperties) -> bool:
    """Tells whether memory of this handle type can be used at all."""
    clear(target)
    target.compatibleHandleTypes = handle_type
    if handle_type in HOST_POINTERS:
        target.externalMemoryFeatures = vk.EXTERNAL_MEMORY_FEATURE_IMPORTABLE_BIT
    elif handle_type == vk.EXTERNAL_MEMORY_HANDLE_TYPE_OPAQUE_FD_BIT:
        target.exportFromImportedHandleTypes = handle_type
        target.externalMemoryFeatures = (
            vk.EXTERNAL_MEMORY_FEATURE_IMPORTABLE_BIT | vk.EXTERNAL_MEMORY_FEATURE_EXPORTABLE_BIT
        )
    return bool(target.externalMemoryFeatures)


@entry
def vkGetPhysicalDeviceExternalBufferProperties(
    _: PhysicalDevice, info: VkPhysicalDeviceExternalBufferInfo, target: VkExternalBufferProperties
) -> None:
    describe_external(info.handleType, target.externalMemoryProperties)
    if info.flags & vk.BUFFER_CREATE_SPARSE_BINDING_BIT and info.handleType in HOST_POINTERS:
        target.externalMemoryProperties.externalMemoryFeatures = 0


@entry
def vkGetPhysicalDeviceExternalFenceProperties(
    _: PhysicalDevice, info: VkPhysicalDeviceExternalFenceInfo, target: VkExternalFenceProperties
) -> None:
    handle_type = info.handleType & vk.EXTERNAL_FENCE_HANDLE_TYPE_OPAQUE_FD_BIT
    target.exportFromImportedHandleTypes = target.compatibleHandleTypes = handle_type
    target.externalFenceFeatures = bool(handle_type) * (
        vk.EXTERNAL_FENCE_FEATURE_EXPORTABLE_BIT | vk.EXTERNAL_FENCE_FEATURE_IMPORTABLE_BIT
    )


@entry
def vkGetPhysicalDeviceExternalSemaphoreProperties(
    _: PhysicalDevice,
    info: VkPhysicalDeviceExternalSemaphoreInfo,
    target: VkExternalSemaphoreProperties,
) -> None:
    handle_type = info.handleType & vk.EXTERNAL_SEMAPHORE_HANDLE_TYPE_OPAQUE_FD_BIT
    target.exportFromImportedHandleTypes = target.compatibleHandleTypes = handle_type
    target.externalSemaphoreFeatures = bool(handle_type) * (
        vk.EXTERNAL_SEMAPHORE_FEATURE_EXPORTABLE_BIT | vk.EXTERNAL_SEMAPHORE_FEATURE_IMPORTABLE_BIT
    )
