"""Buffer views. Their descriptors hold all that is their own, and so need no memory beside.

kernels/images/views.py says what the two words mean.
"""

import ctypes

from ...kernels.images.views import MAX_BUFFER_BYTES, buffer_place, shared_view_key
from ...kernels.language import address_of
from ...kernels.process.lifetime import keep_forever
from ...kernels.process.memos import cache
from ...shim.structs import VkBufferViewCreateInfo
from ..devices.device import Device, DeviceChild
from ..devices.formats import FORMAT_PLANES, planes_of
from ..runtime.dispatch import destroys, entry
from ..runtime.objects import required
from .memory import Buffer
from .views import make_view

# Lanes that miss read the first texel, so even an empty buffer needs the bytes of one.
_SPARE_TEXEL = address_of(keep_forever(ctypes.create_string_buffer(16)))


@cache
def shared_view(key: int) -> int:
    """For a `shared_view_key`. 0 if its format is unknown."""
    length, format_ = divmod(key, 1 << 32)
    if format_ not in FORMAT_PLANES:
        return 0
    view = make_view(FORMAT_PLANES[format_][0], _SPARE_TEXEL, (1, 1, 1))
    view.buffer_length = length
    return address_of(keep_forever(view))


def texel_buffer_words(start: int, size: int, format_: int) -> tuple[int, int]:
    length = min(size, MAX_BUFFER_BYTES) // planes_of(format_)[0].size
    view = shared_view(shared_view_key(format_, length))
    return view, buffer_place(start if length else _SPARE_TEXEL, length)


class BufferView(DeviceChild):
    def __init__(self, device: Device, info: VkBufferViewCreateInfo) -> None:
        buffer = required(Buffer, info.buffer)
        size = buffer.rest(info.offset, info.range)
        self.words = texel_buffer_words(buffer.at(info.offset), size, info.format)
        super().__init__(device)


destroys("vkDestroyBufferView")


@entry
def vkCreateBufferView(device: Device, info: VkBufferViewCreateInfo) -> BufferView:
    return BufferView(device, info)
