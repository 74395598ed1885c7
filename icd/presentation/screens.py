"""What a window system does for surfaces and swapchains. These, as they stand, are headless."""

import time
from collections.abc import Sequence
from typing import TYPE_CHECKING

from ...shim import vk

if TYPE_CHECKING:
    from ..resources.pages import FilePages

Size = tuple[int, int]
_NO_TIMEOUT = 2**64 - 1


class Deadline:
    """When a call's timeout ends."""

    def __init__(self, nanoseconds: int) -> None:
        self.is_endless = nanoseconds == _NO_TIMEOUT
        self.end = time.monotonic_ns() + nanoseconds

    def milliseconds_left(self) -> float:
        return max(self.end - time.monotonic_ns(), 0) / 1e6


class Screen:
    """Shows one swapchain's images, whose pixels are blue, green, red and alpha."""

    status = vk.SUCCESS  # an error once it can show no more
    is_prompt = False  # whether an image must be shown before vkQueuePresentKHR returns

    def show(self, index: int) -> None:
        """The window system may go on reading the image."""

    def reclaim(self, candidates: Sequence[int], deadline: Deadline) -> int | None:
        """An image that the window system is done with, if there is one in time."""
        return candidates[0]

    def close(self) -> None:
        pass


class Window:
    least_images = 2  # one more than the window system may keep

    def size(self) -> Size | None:
        """None if it takes any size. Raises VK_ERROR_SURFACE_LOST_KHR once it is gone."""
        return None

    def is_supported(self) -> bool:
        return True

    def open(self, pictures: "Sequence[FilePages]", size: Size, mode: int, alpha: int) -> Screen:
        """`mode` is a VkPresentModeKHR, and `alpha` a VkCompositeAlphaFlagBitsKHR."""
        return Screen()

    def close(self) -> None:
        pass
