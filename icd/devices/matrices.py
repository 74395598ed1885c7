"""The cooperative matrices that shaders can multiply."""

from ...kernels.limits import LANES
from ...shim import vk
from ...shim.structs import Pointer, VkCooperativeMatrixPropertiesKHR
from ..runtime.dispatch import entry
from ..runtime.structs import enumerate_into
from .instance import PhysicalDevice

# The components of the factors, and of the sums.
_TYPES = ("FLOAT16 FLOAT32", "FLOAT16 FLOAT16", "FLOAT32 FLOAT32", "UINT8 UINT32", "SINT8 SINT32")


def _fill(target: VkCooperativeMatrixPropertiesKHR, types: str) -> None:
    factors, sums = (getattr(vk, f"COMPONENT_TYPE_{name}_KHR") for name in types.split())
    target.MSize = target.NSize = target.KSize = LANES
    target.AType = target.BType = factors
    target.CType = target.ResultType = sums
    target.saturatingAccumulation, target.scope = False, vk.SCOPE_SUBGROUP_KHR


@entry
def vkGetPhysicalDeviceCooperativeMatrixPropertiesKHR(
    _: PhysicalDevice, count: Pointer[int], target: VkCooperativeMatrixPropertiesKHR
) -> int:
    return enumerate_into(count, target, _TYPES, _fill)
