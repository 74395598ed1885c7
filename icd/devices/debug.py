"""VK_EXT_debug_utils: messengers, and the names of objects."""

from collections.abc import Sequence
from typing import Any

from ...shim import vk
from ...shim._bridge import ffi
from ...shim.registry import OBJECT_TYPES
from ..runtime.dispatch import destroys, entry, needs_nothing
from ..runtime.objects import Object, live
from ..runtime.structs import Info, text
from .instance import Instance

_CALLBACK = "uint32_t (*)(uint32_t, uint32_t, void *, void *)"


def _object_type(item: Object) -> int:
    names = (f"Vk{type(item).__name__}{suffix}" for suffix in ("", "KHR", "EXT"))
    return next((getattr(vk, OBJECT_TYPES[name]) for name in names if name in OBJECT_TYPES), 0)


class DebugUtilsMessenger(Object):
    def __init__(self, instance: Instance, info: Info) -> None:
        super().__init__()
        self.instance = instance
        self.severities, self.types = info.messageSeverity, info.messageType
        self.callback, self.user_data = ffi.cast(_CALLBACK, info.pfnUserCallback), info.pUserData
        instance.messengers.append(self)

    def destroy(self) -> None:
        self.instance.messengers.remove(self)
        super().destroy()

    def send(self, severity: int, message: str, objects: Sequence[Object], vuid: str) -> None:
        kinds = (
            vk.DEBUG_UTILS_MESSAGE_TYPE_GENERAL_BIT_EXT
            | vk.DEBUG_UTILS_MESSAGE_TYPE_VALIDATION_BIT_EXT
        )
        if not (severity & self.severities and kinds & self.types):
            return
        words = [vuid or "pumice", message, *(item.name for item in objects)]
        strings = [ffi.new("char[]", each.encode(errors="replace")) for each in words]
        named = [
            {
                "sType": vk.STRUCTURE_TYPE_DEBUG_UTILS_OBJECT_NAME_INFO_EXT,
                "objectType": _object_type(item),
                "objectHandle": item.handle,
                "pObjectName": name if item.name else ffi.NULL,
            }
            for item, name in zip(objects, strings[2:], strict=True)
        ]
        listed = ffi.new("VkDebugUtilsObjectNameInfoEXT[]", named)
        data = ffi.new("VkDebugUtilsMessengerCallbackDataEXT *")
        data.sType = vk.STRUCTURE_TYPE_DEBUG_UTILS_MESSENGER_CALLBACK_DATA_EXT
        data.pMessageIdName, data.pMessage = strings[:2]
        data.objectCount, data.pObjects = len(objects), listed
        self.callback(severity, kinds & self.types, data, self.user_data)


@entry
def vkCreateDebugUtilsMessengerEXT(instance: Instance, info: Info) -> DebugUtilsMessenger:
    return DebugUtilsMessenger(instance, info)


@entry
def vkSetDebugUtilsObjectNameEXT(_: Any, info: Info) -> None:
    if named := live.get(info.objectHandle):
        named.name = text(info.pObjectName)


destroys("vkDestroyDebugUtilsMessengerEXT")

# Tags and labels are for tools, which read them in a layer.
needs_nothing(
    "vkSetDebugUtilsObjectTagEXT",
    "vkQueueBeginDebugUtilsLabelEXT",
    "vkQueueEndDebugUtilsLabelEXT",
    "vkQueueInsertDebugUtilsLabelEXT",
    "vkCmdBeginDebugUtilsLabelEXT",
    "vkCmdEndDebugUtilsLabelEXT",
    "vkCmdInsertDebugUtilsLabelEXT",
)
