"""The copies of VK_EXT_opacity_micromap: those of structures, under other names and rules.

Their structs have the same members, and so are read alike.
"""

from ...shim import vk
from ..devices.device import Device
from ..execution.commands import CommandBuffer
from ..execution.deferred import DeferredOperation
from ..runtime.dispatch import entry
from .copies import Deserialization, Serialization, StructureCopy
from .copying import run_of
from .structures import Micromap

_FEATURES = "micromap", "micromapHostCommands"


class MicromapCopy(StructureCopy):
    command, holder_type, features = "CopyMicromapEXT", Micromap, _FEATURES
    modes = {vk.COPY_MICROMAP_MODE_CLONE_EXT: "CLONE", vk.COPY_MICROMAP_MODE_COMPACT_EXT: "COMPACT"}
    struct_rules = {"mode": "mode-07531", "compactable": "mode-07533"}
    command_rules = {
        "feature": ("", "micromapHostCommands-07560"),
        "src bound": ("buffer-07529", "buffer-07558"),
        "dst bound": ("buffer-07530", "buffer-07559"),
        "built": ("src-07532", "src-11670"),
    }


class MicromapSerialization(Serialization):
    command, holder_type, features = "CopyMicromapToMemoryEXT", Micromap, _FEATURES
    modes, together = {vk.COPY_MICROMAP_MODE_SERIALIZE_EXT: "SERIALIZE"}, None
    struct_rules = {"mode": "mode-07542", "built": "src-07540", "blob room": "dst-07541"}
    command_rules = {
        "feature": ("", "micromapHostCommands-07571"),
        "src bound": ("buffer-07539", "buffer-07568"),
        "blob valid": ("pInfo-07536", "pInfo-07569"),
        "blob aligned": ("pInfo-07537", "pInfo-07570"),
    }


class MicromapDeserialization(Deserialization):
    command, holder_type, features = "CopyMemoryToMicromapEXT", Micromap, _FEATURES
    modes, together = {vk.COPY_MICROMAP_MODE_DESERIALIZE_EXT: "DESERIALIZE"}, None
    struct_rules = {
        "mode": "mode-07548",
        "compatible": "src-07549",
        "sound": "src-07547",
        "room": "dst-07550",
    }
    command_rules = {
        "feature": ("", "micromapHostCommands-07566"),
        "dst bound": ("buffer-07546", "buffer-07565"),
        "blob valid": ("pInfo-07543", "pInfo-07563"),
        "blob aligned": ("pInfo-07544", "pInfo-07564"),
    }


@entry
def vkCmdCopyMicromapEXT(commands: CommandBuffer, info: int) -> None:
    run_of(commands, MicromapCopy).add(info)


@entry
def vkCopyMicromapEXT(device: Device, operation: DeferredOperation | None, info: int) -> int | None:
    return MicromapCopy.run_on_host(device, operation, info)


@entry
def vkCmdCopyMicromapToMemoryEXT(commands: CommandBuffer, info: int) -> None:
    run_of(commands, MicromapSerialization).add(info)


@entry
def vkCopyMicromapToMemoryEXT(
    device: Device,
    operation: DeferredOperation | None,
    info: int,
) -> int | None:
    return MicromapSerialization.run_on_host(device, operation, info)


@entry
def vkCmdCopyMemoryToMicromapEXT(commands: CommandBuffer, info: int) -> None:
    run_of(commands, MicromapDeserialization).add(info)


@entry
def vkCopyMemoryToMicromapEXT(
    device: Device,
    operation: DeferredOperation | None,
    info: int,
) -> int | None:
    return MicromapDeserialization.run_on_host(device, operation, info)
