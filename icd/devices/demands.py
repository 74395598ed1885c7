"""What a program asks of a new device, and which of that the driver lacks."""

from ...shim import vk
from ...shim.registry import FEATURE_STRUCTS
from ...shim.structs import VkDeviceCreateInfo, VkPhysicalDeviceFeatures2
from ..runtime.errors import VulkanError
from ..runtime.structs import extension, items, text
from .features import DEVICE_EXTENSIONS, FEATURES
from .physical_device import QUEUE_FAMILIES, known_structs, members


class Demands:
    def __init__(self, info: VkDeviceCreateInfo) -> None:
        names = items(info.ppEnabledExtensionNames, info.enabledExtensionCount)
        self.extensions = frozenset(map(text, names))
        structs = list(known_structs(info, FEATURE_STRUCTS))
        if core := extension(info, VkPhysicalDeviceFeatures2):
            structs.append(core.features)
        if info.pEnabledFeatures:
            structs.append(info.pEnabledFeatures)
        self.features = frozenset(
            name for struct in structs for name, _ in members(struct) if getattr(struct, name)
        )
        self.queues = {
            each.queueFamilyIndex: each.queueCount
            for each in items(info.pQueueCreateInfos, info.queueCreateInfoCount)
        }

    def refusal(self) -> VulkanError | None:
        """Names all that is missing at once, so that nobody has to find it piece by piece."""
        missing = {
            vk.ERROR_EXTENSION_NOT_PRESENT: sorted(self.extensions.difference(DEVICE_EXTENSIONS)),
            vk.ERROR_FEATURE_NOT_PRESENT: sorted(self.features - FEATURES),
            vk.ERROR_INITIALIZATION_FAILED: [
                f"{count} queue{'s' * (count > 1)} in family {family}"
                for family, count in self.queues.items()
                if family >= len(QUEUE_FAMILIES) or count > QUEUE_FAMILIES[family].queues
            ],
        }
        message = "the driver lacks " + ", ".join(
            name for each in missing.values() for name in each
        )
        return next((VulkanError(result, message) for result in missing if missing[result]), None)
