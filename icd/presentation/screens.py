"""What a window system does for surfaces and swapchains. These, as they stand, are headless."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from ...shim import vk

if TYPE_CHECKING:
    from ..resources.pages import FilePages

Size = tuple[int, int]


class Screen:
    """Shows one swapchain's images, whose pixels are blue, green, red and alpha."""

    status = vk.SUCCESS  # an error once it can show no more
    is_prompt = False  # whether an image must be shown before vkQueuePresentKHR returns

    def show(self, index: int) -> None:
        """The window system may go on reading the image."""

    def reclaim(self, candidates: Sequence[int], timeout: int) -> int | None:
        """An image that the window system is done with, if there is one within the nanoseconds."""
        return candidates[0]

    def close(self) -> None:
        pass


class Window:
    def size(self) -> Size | None:
        """None if it takes any size. Raises VK_ERROR_SURFACE_LOST_KHR once it is gone."""
        return None

    def is_supported(self) -> bool:
        return True

    def open(self, pictures: "Sequence[FilePages]", size: Size, mode: int, alpha: int) -> Screen:
        """`mode` is a VkPresentModeKHR, and `alpha` a VkCompositeAlphaFlagBitsKHR."""
        return Screen()
