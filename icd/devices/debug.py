"""VK_EXT_debug_utils: messengers, and the names of objects."""

from collections.abc import Callable, Sequence

from ...shim import vk
from ...shim._bridge import ffi
from ...shim.registry import OBJECT_TYPES
from ...shim.structs import (
    VkDebugUtilsMessengerCallbackDataEXT,
    VkDebugUtilsMessengerCreateInfoEXT,
    VkDebugUtilsObjectNameInfoEXT,
)
from ..runtime.dispatch import destroys, entry, needs_nothing
from ..runtime.objects import Object, live
from ..runtime.structs import items, text
from .instance import Instance

_CALLBACK = "uint32_t (*)(uint32_t, uint32_t, void *, void *)"
name_observers: list[Callable[[Object], None]] = []  # each is told of an object that gets a name


def _object_type(item: Object) -> int:
    names = (f"Vk{type(item).__name__}{suffix}" for suffix in ("", "KHR", "EXT"))
    return next((getattr(vk, OBJECT_TYPES[name]) for name in names if name in OBJECT_TYPES), 0)


class DebugUtilsMessenger(Object):
    def __init__(self, instance: Instance, info: VkDebugUtilsMessengerCreateInfoEXT) -> None:
        super().__init__()
        self.instance = instance
        self.severities, self.types = info.messageSeverity, info.messageType
        self.callback, self.user_data = ffi.cast(_CALLBACK, info.pfnUserCallback), info.pUserData
        instance.messengers.append(self.send)

    def destroy(self) -> None:
        self.instance.messengers.remove(self.send)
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
        listed: VkDebugUtilsObjectNameInfoEXT = ffi.new(
            "VkDebugUtilsObjectNameInfoEXT[]", len(objects)
        )
        for named, item, name in zip(
            items(listed, len(objects)), objects, strings[2:], strict=True
        ):
            named.sType = vk.STRUCTURE_TYPE_DEBUG_UTILS_OBJECT_NAME_INFO_EXT
            named.objectType, named.objectHandle = _object_type(item), item.handle
            named.pObjectName = name if item.name else ffi.NULL
        data: VkDebugUtilsMessengerCallbackDataEXT = ffi.new(
            "VkDebugUtilsMessengerCallbackDataEXT *"
        )
        data.sType = vk.STRUCTURE_TYPE_DEBUG_UTILS_MESSENGER_CALLBACK_DATA_EXT
        data.pMessageIdName, data.pMessage = strings[:2]
        data.objectCount, data.pObjects = len(objects), listed
        self.callback(severity, kinds & self.types, data, self.user_data)


@entry
def vkCreateDebugUtilsMessengerEXT(
    instance: Instance, info: VkDebugUtilsMessengerCreateInfoEXT
) -> DebugUtilsMessenger:
    return DebugUtilsMessenger(instance, info)


@entry
def vkSetDebugUtilsObjectNameEXT(_: Object, info: VkDebugUtilsObjectNameInfoEXT) -> None:
    if named := live.get(info.objectHandle):
        named.name = text(info.pObjectName)
        for observer in name_observers:
            observer(named)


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
