"""A device with just what a program demands."""

from typing import NamedTuple

from pumice.icd.devices.physical_device import members
from pumice.shim._bridge import ffi
from pumice.shim.registry import FEATURE_STRUCTS
from pumice.tools.client import gpu as client
from pumice.tools.client.api import NULL, new


class Demands(NamedTuple):
    minor: int  # of the Vulkan version
    extensions: str  # each less its "VK_"
    features: str


def _chain(features):
    """Each feature goes in the first struct that has it, and the versions' structs come first."""
    core, left = new("VkPhysicalDeviceFeatures2"), set(features)
    names = sorted((name for name, _ in FEATURE_STRUCTS.values()), key=lambda n: "Vulkan1" not in n)
    structs = [core]
    for struct in (core.features, *map(new, names)):
        if own := left.intersection(name for name, _ in members(struct)):
            left -= own
            for name in own:
                setattr(struct, name, True)
            if hasattr(struct, "pNext"):
                structs[-1].pNext = struct
                structs.append(struct)
    assert not left
    return structs


class DemandedGpu(client.Gpu):
    def __init__(self, demands, monkeypatch):
        self.demands = demands
        monkeypatch.setattr(client, "_VERSION", 1 << 22 | demands.minor << 12)
        super().__init__()

    def _create_device(self, *_):
        self.extensions = [f"VK_{name}" for name in self.demands.extensions.split()]
        structs = _chain(self.demands.features.split())
        info = new(
            "VkDeviceCreateInfo",
            pNext=ffi.cast("void *", structs[0]),
            pQueueCreateInfos=[
                {"queueFamilyIndex": family, "pQueuePriorities": [1.0]} for family in range(3)
            ],
            ppEnabledExtensionNames=self.extensions,
        )
        self.device = self.api.get("vkCreateDevice", "uint64_t", self.physical, info, NULL)
