"""Calibrated timestamps. The device's clock is the host's monotonic one."""

import time
from typing import TYPE_CHECKING

from ...shim import vk
from ...shim.structs import Pointer, VkCalibratedTimestampInfoKHR
from ..runtime.dispatch import entry
from ..runtime.errors import Misuse
from ..runtime.structs import enumerate_into
from .instance import PhysicalDevice

if TYPE_CHECKING:
    from .device import Device

_CLOCKS = {
    vk.TIME_DOMAIN_DEVICE_KHR: time.CLOCK_MONOTONIC,
    vk.TIME_DOMAIN_CLOCK_MONOTONIC_KHR: time.CLOCK_MONOTONIC,
    vk.TIME_DOMAIN_CLOCK_MONOTONIC_RAW_KHR: time.CLOCK_MONOTONIC_RAW,
}


@entry
def vkGetPhysicalDeviceCalibrateableTimeDomainsKHR(
    _: PhysicalDevice, count: Pointer[int], target: Pointer[int]
) -> int:
    return enumerate_into(count, target, list(_CLOCKS))


@entry
def vkGetCalibratedTimestampsKHR(
    _: "Device",
    infos: list[VkCalibratedTimestampInfoKHR],
    stamps: Pointer[int],
    deviation: Pointer[int],
) -> None:
    domains = [info.timeDomain for info in infos]
    if unknown := set(domains) - _CLOCKS.keys():
        message = f"the driver lacks time domain {min(unknown)}"
        raise Misuse("VkCalibratedTimestampInfoKHR-timeDomain-02354", message)
    start = time.monotonic_ns()
    values = [time.clock_gettime_ns(_CLOCKS[domain]) for domain in domains]
    deviation[0] = time.monotonic_ns() - start + 1
    stamps[0 : len(values)] = values
