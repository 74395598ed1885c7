"""Where a pixel's samples lie, and how many pixels a fragment has."""

from itertools import product

from ...kernels.limits import MAX_COARSE_SAMPLES, MAX_FRAGMENT_SIDE, MAX_SAMPLES
from ...kernels.raster.state import Draw
from ...shim.structs import (
    Pointer,
    VkExtent2D,
    VkMultisamplePropertiesEXT,
    VkPhysicalDeviceFragmentShadingRateKHR,
    VkSampleLocationsInfoEXT,
)
from ..devices.instance import PhysicalDevice
from ..devices.offers.sizes import PLACED_SAMPLE_COUNTS
from ..execution.commands import CommandBuffer
from ..runtime.dispatch import entry
from ..runtime.structs import enumerate_into, items
from .state import DrawState

_SIXTEENTHS = 16
_EVERY_COUNT = 2**32 - 1


def set_sample_places(draw: Draw, given: VkSampleLocationsInfoEXT) -> None:
    places = items(given.pSampleLocations, given.sampleLocationsCount)
    parts = [part for each in places for part in (each.x, each.y)]
    rounded = [min(max(round(part * _SIXTEENTHS), 0), _SIXTEENTHS - 1) for part in parts]
    draw.sample_places = tuple(rounded * MAX_SAMPLES)[: 2 * MAX_SAMPLES]


@entry
def vkCmdSetSampleLocationsEXT(commands: CommandBuffer, given: VkSampleLocationsInfoEXT) -> None:
    set_sample_places(commands.parts[DrawState].draw, given)


@entry
def vkGetPhysicalDeviceMultisamplePropertiesEXT(
    _: PhysicalDevice, samples: int, target: VkMultisamplePropertiesEXT
) -> None:
    grid = target.maxSampleLocationGridSize
    grid.width = grid.height = bool(samples & PLACED_SAMPLE_COUNTS)


@entry
def vkCmdSetFragmentShadingRateKHR(commands: CommandBuffer, size: VkExtent2D, _: object) -> None:
    """Primitives and attachments have no rates to combine it with."""
    commands.parts[DrawState].draw.fragment_size = size.width, size.height


@entry
def vkGetPhysicalDeviceFragmentShadingRatesKHR(
    _: PhysicalDevice, count: Pointer[int], target: VkPhysicalDeviceFragmentShadingRateKHR
) -> int:
    def fill(rate: VkPhysicalDeviceFragmentShadingRateKHR, size: tuple[int, ...]) -> None:
        rate.fragmentSize.width, rate.fragmentSize.height = size
        rate.sampleCounts = _EVERY_COUNT if size == (1, 1) else 2 * MAX_COARSE_SAMPLES - 1

    return enumerate_into(count, target, list(product((MAX_FRAGMENT_SIDE, 1), repeat=2)), fill)
