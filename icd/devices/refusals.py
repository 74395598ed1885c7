"""Names what is missing when the loader, and not the driver, refuses a device.

The loader's vkCreateDevice lists our extensions, and fails in silence if one is missing, so the
call never reaches us. Its argument, however, is on the stack while we make that list.
"""

from ...shim import vk
from ...shim._bridge import ffi
from ...shim.stack import is_readable, words_saved_under
from ...shim.structs import VkDeviceCreateInfo, VkDeviceQueueCreateInfo
from ..runtime.errors import log
from ..runtime.structs import address, struct_at
from .demands import Demands
from .features import DEVICE_EXTENSIONS
from .unused import note_attempt

_OF_LAYERS = ("VK_EXT_debug_marker", "VK_EXT_tooling_info", "VK_EXT_validation_cache")


def _is_create_info(word: int) -> bool:
    if word % 8 or not is_readable(word, ffi.sizeof("VkDeviceCreateInfo")):
        return False
    info = struct_at(VkDeviceCreateInfo, word)
    queues = address(info.pQueueCreateInfos)
    return (
        info.sType == vk.STRUCTURE_TYPE_DEVICE_CREATE_INFO
        and is_readable(queues, ffi.sizeof("VkDeviceQueueCreateInfo"))
        and struct_at(VkDeviceQueueCreateInfo, queues).sType
        == vk.STRUCTURE_TYPE_DEVICE_QUEUE_CREATE_INFO
    )


def explain_refusal() -> None:
    """Called whenever the extensions are counted."""
    if word := next(filter(_is_create_info, words_saved_under("vkCreateDevice")), 0):
        demands = Demands(struct_at(VkDeviceCreateInfo, word))
        demands.extensions = demands.extensions.difference(_OF_LAYERS)
        if demands.extensions.difference(DEVICE_EXTENSIONS):
            note_attempt()
            log(None, "error", f"vkCreateDevice: {demands.refusal()}")
