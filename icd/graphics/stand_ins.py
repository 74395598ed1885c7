"""Multisampled drawing into an attachment of one sample, by way of an image of the driver's own."""

import math
import mmap
from collections.abc import Sequence

from ...kernels.images.formats import Format
from ...kernels.images.transfer import Box, Copy, copy_box
from ...kernels.images.views import View
from ...kernels.limits import OVERREAD
from ...shim._bridge import ffi
from ..resources.views import make_view
from ..runtime.structs import address
from ..transfer.images import is_averaged, resolving, view_memory
from ..transfer.work import Work


class StandIn:
    def __init__(self, original: View, format_: Format, samples: int) -> None:
        size = math.prod(original.extent) * samples * format_.size + OVERREAD
        self.memory = mmap.mmap(-1, size, mmap.MAP_PRIVATE)
        self.view = make_view(
            format_, address(ffi.from_buffer(self.memory)), original.extent, samples
        )
        self.original, self.format = original, format_

    def loading(self, area: Sequence[int], layer: int) -> Work:
        """Gives every sample its pixel's value."""
        start = *area[:2], layer
        source, slices = view_memory(self.original, start), self.view.samples
        source.slice_pitch = 0
        box, target = Box.new(extent=(*area[2:], slices)), view_memory(self.view, start)
        copy = Copy.new(box=box, target=target, source=source, texel_size=self.format.size)
        return Work(copy_box.load(), copy, self)

    def storing(self, area: Sequence[int], layer: int) -> Work:
        start = *area[:2], layer
        box = Box.new(start=start, extent=(*area[2:], 1))
        return resolving(self.original, self.view, box, start, is_averaged(self.format))
