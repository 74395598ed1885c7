"""An instance with one device and one queue, and buffers on it."""

from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple, Self

from ...shim import vk
from ...shim._bridge import ffi
from .api import NULL, Api, NoDevice, new, new_array

_VERSION = 1 << 22 | 3 << 12
GUARD = b"\xa5" * 64  # follows every buffer

# The extensions that are enabled where the device has them, and their feature structs.
EXTENSIONS = {
    "VK_KHR_acceleration_structure": "AccelerationStructureFeaturesKHR",
    "VK_KHR_deferred_host_operations": "",
    "VK_KHR_ray_query": "RayQueryFeaturesKHR",
    "VK_KHR_ray_tracing_pipeline": "RayTracingPipelineFeaturesKHR",
    "VK_KHR_pipeline_library": "",
    "VK_KHR_push_descriptor": "",
    "VK_KHR_shader_clock": "ShaderClockFeaturesKHR",
    "VK_KHR_swapchain": "",
    "VK_EXT_memory_budget": "",
    "VK_EXT_robustness2": "Robustness2FeaturesKHR",
    "VK_EXT_shader_atomic_float": "ShaderAtomicFloatFeaturesEXT",
    "VK_EXT_shader_image_atomic_int64": "ShaderImageAtomicInt64FeaturesEXT",
    "VK_KHR_ray_tracing_maintenance1": "RayTracingMaintenance1FeaturesKHR",
    "VK_KHR_ray_tracing_position_fetch": "RayTracingPositionFetchFeaturesKHR",
}
_SURFACES = ("VK_KHR_surface", "VK_EXT_headless_surface")
SLOW_FEATURES = ("robustBufferAccess", "robustBufferAccess2", "nullDescriptor")
_FOR_RAY_QUERIES = (
    "VK_KHR_acceleration_structure",
    "VK_KHR_deferred_host_operations",
    "VK_KHR_ray_query",
    "VK_KHR_ray_tracing_maintenance1",
)
BEYOND_RAY_QUERIES = (
    *SLOW_FEATURES,
    *(name for name in EXTENSIONS if name not in _FOR_RAY_QUERIES),
)
_USAGE = (
    0x1FF  # every use in Vulkan 1.0
    | vk.BUFFER_USAGE_SHADER_DEVICE_ADDRESS_BIT
    | vk.BUFFER_USAGE_ACCELERATION_STRUCTURE_BUILD_INPUT_READ_ONLY_BIT_KHR
    | vk.BUFFER_USAGE_ACCELERATION_STRUCTURE_STORAGE_BIT_KHR
    | vk.BUFFER_USAGE_SHADER_BINDING_TABLE_BIT_KHR
)


class Message(NamedTuple):
    severity: int
    id: str
    text: str
    objects: list[str]  # their debug names


def _string(pointer: Any) -> str:
    return str(ffi.string(pointer).decode()) if pointer else ""


class Gpu:
    """Enables every feature and extension above and in `also`, but none named in `without`."""

    def __init__(
        self,
        name: str = "Pumice",
        *,
        validate: bool = False,
        without: Collection[str] = SLOW_FEATURES,
        also: Mapping[str, str] | None = None,
    ) -> None:
        self.wanted = EXTENSIONS | dict(also or {})
        self.messages: list[Message] = []
        self.cleanups: dict[int, Callable[[], None]] = {}
        self._create_instance(validate)
        devices = self.api.enumerate("vkEnumeratePhysicalDevices", "uint64_t", self.instance)
        for self.physical in devices:
            found = self.api.get(
                "vkGetPhysicalDeviceProperties", "VkPhysicalDeviceProperties", self.physical
            )
            self.name = _string(found.deviceName)
            if self.name.startswith(name):
                break
        else:
            raise NoDevice(f"the Vulkan loader offers no device named {name}")
        # Debian 12's validation layer is older than position fetch.
        self._create_device({*without, *["VK_KHR_ray_tracing_position_fetch"] * validate})
        self.queue = self.api.get("vkGetDeviceQueue", "uint64_t", self.device, 0, 0)
        self.pool = self.create("CommandPool")

    def _create_instance(self, validate: bool) -> None:
        offered = Api().enumerate(
            "vkEnumerateInstanceExtensionProperties", "VkExtensionProperties", NULL
        )
        names = [_string(each.extensionName) for each in offered]
        info = new(
            "VkInstanceCreateInfo",
            pApplicationInfo={"apiVersion": _VERSION},
            ppEnabledLayerNames=["VK_LAYER_KHRONOS_validation"] * validate,
            ppEnabledExtensionNames=[
                "VK_EXT_debug_utils",
                *(each for each in _SURFACES if each in names),
            ],
        )
        self.instance = Api().get("vkCreateInstance", "uint64_t", info, NULL)
        self.api = Api(self.instance)
        self.callback = ffi.callback("uint32_t(uint32_t, uint32_t, void *, void *)", self._receive)
        info = new(
            "VkDebugUtilsMessengerCreateInfoEXT",
            messageSeverity=vk.DEBUG_UTILS_MESSAGE_SEVERITY_ERROR_BIT_EXT,
            messageType=7,
            pfnUserCallback=self.callback,
        )
        self.messenger = self.api.get(
            "vkCreateDebugUtilsMessengerEXT", "uint64_t", self.instance, info, NULL
        )

    def _receive(self, severity: int, _: int, data: Any, __: Any) -> int:
        data = ffi.cast("VkDebugUtilsMessengerCallbackDataEXT *", data)
        names = [_string(data.pObjects[index].pObjectName) for index in range(data.objectCount)]
        self.messages.append(
            Message(severity, _string(data.pMessageIdName), _string(data.pMessage), names)
        )
        return 0

    def _create_device(self, without: set[str]) -> None:
        command, type_ = "vkEnumerateDeviceExtensionProperties", "VkExtensionProperties"
        offered = self.api.enumerate(command, type_, self.physical, NULL)
        names = {_string(each.extensionName) for each in offered}
        self.extensions = [name for name in self.wanted if name in names - without]
        structs, last = [], NULL
        core = [f"Vulkan1{minor}Features" for minor in (1, 2, 3)]
        # The oldest come first in the chain, since a layer may cut it at one that it does not know.
        for name in reversed(
            ("Features2", *core, *filter(None, map(self.wanted.get, self.extensions)))
        ):
            last = new(f"VkPhysicalDevice{name}", pNext=last)
            structs.append(last[0])
        self.api.vkGetPhysicalDeviceFeatures2(self.physical, last)
        for struct in (*structs, last.features):
            for feature in without.intersection(dir(struct)):
                setattr(struct, feature, False)
        info = new(
            "VkDeviceCreateInfo",
            pNext=last,
            pQueueCreateInfos=[{"pQueuePriorities": [1.0]}],
            ppEnabledExtensionNames=self.extensions,
        )
        self.device = self.api.get("vkCreateDevice", "uint64_t", self.physical, info, NULL)

    def create(self, kind: str, /, **members: Any) -> int:
        """Creates an object such as "Sampler", which lives until `destroy` or `close`."""
        stem, suffix = (kind[:-3], kind[-3:]) if kind.endswith(("KHR", "EXT")) else (kind, "")
        info = new(f"Vk{stem}CreateInfo{suffix}", **members)
        return self.adopt(
            kind, self.api.get(f"vkCreate{kind}", "uint64_t", self.device, info, NULL)
        )

    def adopt(self, kind: str, handle: int) -> int:
        destroy = getattr(self.api, "vkFreeMemory" if kind == "Memory" else f"vkDestroy{kind}")
        self.cleanups[handle] = lambda: destroy(self.device, handle, NULL)
        return handle

    def destroy(self, *handles: int) -> None:
        for handle in handles:
            self.cleanups.pop(handle)()

    def allocate(self, size: int, flags: int = 0, after: Any = NULL) -> int:
        flags |= vk.MEMORY_ALLOCATE_DEVICE_ADDRESS_BIT
        addressed = new("VkMemoryAllocateFlagsInfo", pNext=after, flags=flags)
        info = new("VkMemoryAllocateInfo", pNext=addressed, allocationSize=size)
        return self.adopt(
            "Memory", self.api.get("vkAllocateMemory", "uint64_t", self.device, info, NULL)
        )

    def buffer(self, content: Any) -> "Buffer":
        """A buffer of this many bytes, or with a copy of these bytes or this array."""
        if isinstance(content, int):
            return Buffer(self, content)
        data = content if isinstance(content, bytes) else content.tobytes()
        buffer = Buffer(self, len(data))
        buffer.bytes[:] = data
        return buffer

    def begin(self, level: int = vk.COMMAND_BUFFER_LEVEL_PRIMARY) -> int:
        info = new(
            "VkCommandBufferAllocateInfo", commandPool=self.pool, level=level, commandBufferCount=1
        )
        commands: int = self.api.get("vkAllocateCommandBuffers", "uint64_t", self.device, info)
        self.api.vkBeginCommandBuffer(
            commands, new("VkCommandBufferBeginInfo", pInheritanceInfo={})
        )
        return commands

    def barrier(self, commands: int) -> None:
        access = vk.ACCESS_MEMORY_READ_BIT | vk.ACCESS_MEMORY_WRITE_BIT
        barrier = new("VkMemoryBarrier", srcAccessMask=access, dstAccessMask=access)
        stages = vk.PIPELINE_STAGE_ALL_COMMANDS_BIT
        self.api.vkCmdPipelineBarrier(commands, stages, stages, 0, 1, barrier, 0, NULL, 0, NULL)

    def submission(self, commands: int) -> Callable[[], None]:
        """Ends a command buffer. Each call of the result submits it and waits."""
        self.api.vkEndCommandBuffer(commands)
        info = new("VkSubmitInfo", pCommandBuffers=[commands])

        def submit() -> None:
            self.api.vkQueueSubmit(self.queue, 1, info, 0)
            self.api.vkQueueWaitIdle(self.queue)

        return submit

    @contextmanager
    def commands(self) -> Iterator[int]:
        """A command buffer that runs, to its end, when the block is left."""
        commands = self.begin()
        try:
            self.barrier(commands)
            yield commands
            self.submission(commands)()
        finally:
            self.api.vkFreeCommandBuffers(
                self.device, self.pool, 1, new_array("uint64_t", [commands])
            )

    def close(self) -> None:
        self.api.unchecked("vkDeviceWaitIdle")(self.device)
        self.destroy(*reversed(self.cleanups))
        self.api.vkDestroyDevice(self.device, NULL)
        self.api.vkDestroyDebugUtilsMessengerEXT(self.instance, self.messenger, NULL)
        self.api.vkDestroyInstance(self.instance, NULL)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class Buffer:
    """A mapped buffer with memory of its own. Destroying it checks the guard bytes after it."""

    def __init__(self, gpu: Gpu, size: int) -> None:
        self.gpu, self.size, api = gpu, size, gpu.api
        usage = _USAGE
        if "VK_KHR_ray_tracing_pipeline" not in gpu.extensions:
            usage &= ~vk.BUFFER_USAGE_SHADER_BINDING_TABLE_BIT_KHR
        padded = max(size, 1) + len(GUARD) + 256
        self.memory = gpu.allocate(padded)
        self.handle = gpu.create("Buffer", size=max(size, 1), usage=usage)
        api.vkBindBufferMemory(gpu.device, self.handle, self.memory, 0)
        mapped = api.get("vkMapMemory", "void *", gpu.device, self.memory, 0, vk.WHOLE_SIZE, 0)
        whole = memoryview(ffi.buffer(mapped, size + len(GUARD)))
        self.bytes, guard = whole[:size], whole[size:]
        guard[:] = GUARD
        self.host_address = int(ffi.cast("uintptr_t", mapped))
        info = new("VkBufferDeviceAddressInfo", buffer=self.handle)
        self.address: int = api.vkGetBufferDeviceAddress(gpu.device, info)
        free = gpu.cleanups[self.memory]

        def check_and_free() -> None:
            intact = guard == GUARD
            free()
            if not intact:
                raise RuntimeError(f"the driver wrote past the end of a buffer of {size} bytes")

        gpu.cleanups[self.memory] = check_and_free

    def read(self, dtype: Any) -> Any:
        """A copy of the content, as an array."""
        import numpy

        return numpy.frombuffer(self.bytes, dtype).copy()

    def destroy(self) -> None:
        self.gpu.destroy(self.handle, self.memory)
