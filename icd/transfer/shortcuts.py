"""Puts the kernels that record image copies before the commands' Python functions."""

from ...kernels.images import recording
from ...kernels.images.regions import BETWEEN_IMAGES, FROM_IMAGE, TO_IMAGE
from ...kernels.process.memos import cache
from ...shim._bridge import ffi
from ..runtime.shortcuts import open_shortcut

# By a command's name less vkCmdCopy: its kind, its kernel, its regions and what it copies between.
_COMMANDS = {
    "BufferToImage": (TO_IMAGE, recording.record_upload, "VkBufferImageCopy", "Buffer", "Image"),
    "ImageToBuffer": (
        FROM_IMAGE,
        recording.record_download,
        "VkBufferImageCopy",
        "Image",
        "Buffer",
    ),
    "Image": (BETWEEN_IMAGES, recording.record_between_images, "VkImageCopy", "Image", "Image"),
}


@cache
def open_shortcuts() -> None:
    for name, (kind, kernel, region, source, target) in _COMMANDS.items():
        plain = recording.Form.new(kind=kind, stride=ffi.sizeof(region))
        open_shortcut(f"vkCmdCopy{name}", kernel, plain)
        members = f"src{source}", f"dst{target}", "regionCount", "pRegions"
        with_info = recording.Form.new(
            kind=kind,
            stride=ffi.sizeof(f"{region}2"),
            skipped=ffi.sizeof("VkBaseInStructure"),
            offsets=tuple(ffi.offsetof(f"VkCopy{name}Info2", each) for each in members),
        )
        open_shortcut(f"vkCmdCopy{name}2", recording.record_from_info, with_info)
