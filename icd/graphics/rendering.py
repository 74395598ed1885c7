"""Dynamic rendering, which each subpass of a render pass comes down to as well."""

import copy
from collections.abc import Iterator, Sequence
from itertools import product
from typing import NamedTuple

from ...kernels.images.formats import Format
from ...kernels.images.tiles import tiled_offset
from ...kernels.images.transfer import Box, encode_texel, fill_box
from ...kernels.images.views import View
from ...kernels.language import duplicate
from ...kernels.limits import MAX_ATTACHMENTS, MAX_SAMPLES
from ...kernels.raster.state import FORMAT_NUMBERS, Feedback, Targets
from ...shim import vk
from ...shim._bridge import ffi
from ...shim.structs import (
    Chained,
    VkClearAttachment,
    VkClearRect,
    VkClearValue,
    VkExtent2D,
    VkMultisampledRenderToSingleSampledInfoEXT,
    VkRect2D,
    VkRenderingAreaInfo,
    VkRenderingAttachmentLocationInfo,
    VkRenderingInfo,
)
from ..devices.device import Device
from ..execution.commands import EMPTYING, CommandBuffer, Execution, empty_holes
from ..resources.views import ImageView
from ..runtime.dispatch import also, entry, needs_nothing
from ..runtime.errors import Misuse
from ..runtime.objects import optional
from ..runtime.parts import Part
from ..runtime.structs import extension, items
from ..transfer.images import clear_words, filling, resolving
from ..transfer.work import Work, run_work
from .stand_ins import StandIn


class Plane(NamedTuple):
    """The colour, the depth or the stencil of an image view."""

    view: View
    format: Format


class Clear(NamedTuple):
    plane: Plane
    value: bytes
    layers: Sequence[int]


class Resolution(NamedTuple):
    source: Plane
    target: Plane
    averages: bool


def plane_of(view: ImageView | None, stencil: bool = False) -> Plane | None:
    planes = map(Plane, view.views, view.formats) if view else ()
    return next((plane for plane in planes if plane.format.is_stencil == stencil), None)


def rectangle(area: VkRect2D) -> tuple[int, int, int, int]:
    return area.offset.x, area.offset.y, area.extent.width, area.extent.height


class Rendering:
    def __init__(
        self,
        area: tuple[int, ...],
        layers: int,
        view_mask: int,
        colours: list[Plane | None],
        depth: Plane | None,
        stencil: Plane | None,
        *,
        samples: int = 1,
    ) -> None:
        """Attachments of one sample are drawn with so many `samples`."""
        self.colours, self.depth, self.stencil, self.view_mask = colours, depth, stencil, view_mask
        self.views = [view for view in range(32) if view_mask >> view & 1] or [0]
        self.layers = self.views if view_mask else range(layers)
        self.resolves: list[Resolution] = []
        self.targets = targets = Targets.new(
            area=area,
            layers=1 if view_mask else layers,
            view_mask=view_mask or 1,
            samples=MAX_SAMPLES,
            locations=tuple(range(MAX_ATTACHMENTS)),
        )
        self.tiled: list[View] = []
        self.stand_ins: dict[int, StandIn] = {}  # by where their originals start
        for plane in filter(None, (*colours, depth, stencil)):
            if plane.view.tile_shape:
                self.tiled.append(plane.view)
            if plane.view.samples == 1 < samples:
                self.stand_ins[plane.view.base] = StandIn(*plane, samples)
            targets.samples = min(targets.samples, self._drawn(plane).samples)
            targets.layers = min(targets.layers, plane.view.extent[2])
            for axis in (0, 1):
                room = max(plane.view.extent[axis] - area[axis], 0)
                targets.area[axis + 2] = min(targets.area[axis + 2], room)
        for index, colour in enumerate(colours):
            if colour:
                targets.colours[index] = self._drawn(colour)
                targets.formats[index] = FORMAT_NUMBERS[colour.format.name]
        if depth:
            targets.depth, targets.depth_bits = self._drawn(depth), depth.format.channels[0].bits
        if stencil:
            targets.stencil = self._drawn(stencil)

    def _drawn(self, plane: Plane) -> View:
        return self.stand_ins.get(plane.view.base, plane).view

    def planes_in(self, aspects: int, colour: int) -> list[Plane]:
        has_colour = aspects & vk.IMAGE_ASPECT_COLOR_BIT and colour < len(self.colours)
        planes = (
            self.colours[colour] if has_colour else None,
            self.depth if aspects & vk.IMAGE_ASPECT_DEPTH_BIT else None,
            self.stencil if aspects & vk.IMAGE_ASPECT_STENCIL_BIT else None,
        )
        return list(filter(None, planes))

    def clearing(
        self, plane: Plane, value: bytes, area: Sequence[int], layers: Sequence[int]
    ) -> Iterator[Work]:
        for layer in layers:
            yield filling(
                self._drawn(plane),
                clear_words(plane.format, value),
                (*area[:2], layer),
                (*area[2:], 1),
            )

    def begin(self, commands: CommandBuffer, clears: Sequence[Clear]) -> None:
        commands.parts[Recorded].rendering = self
        commands.record("vkCmdBeginRendering", _make_current, self)
        for stand_in, layer in product(self.stand_ins.values(), self.layers):
            commands.record(
                "vkCmdBeginRendering", run_work, stand_in.loading(self.targets.area, layer)
            )
        for plane, value, layers in clears:
            for work in self.clearing(plane, value, self.targets.area, layers):
                commands.record("vkCmdBeginRendering", run_work, work)

    def end(self, commands: CommandBuffer) -> None:
        x, y, width, height = self.targets.area
        for stand_in, layer in product(self.stand_ins.values(), self.layers):
            commands.record(
                "vkCmdEndRendering", run_work, stand_in.storing(self.targets.area, layer)
            )
        for source, target, averages in self.resolves:
            for layer in self.layers:
                box = Box.new(start=(x, y, layer), extent=(width, height, 1))
                work = resolving(target.view, source.view, box, (x, y, layer), averages)
                commands.record("vkCmdEndRendering", run_work, work)
        for view in self.tiled + [
            each.target.view for each in self.resolves if each.target.view.tile_shape
        ]:
            last = view.extent[0] - 1, view.extent[1] - 1, view.first_slice + view.extent[2] - 1
            size = tiled_offset(view.tile_shape, view.extent, last) + 1
            commands.record(EMPTYING, empty_holes, view.base, size)
        commands.record("vkCmdEndRendering", _make_current, None)


class Recorded(Part[CommandBuffer]):
    """The last rendering that began in a command buffer."""

    rendering: Rendering | None = None


class Current(Part[Execution]):
    """The rendering that a queue is in."""

    rendering: Rendering | None = None
    feedback: Feedback | None = None  # while that is active


def _make_current(execution: Execution, rendering: Rendering | None) -> None:
    execution.parts[Current].rendering = rendering
    execution.views = len(rendering.views) if rendering else 1


def under_way(rendering: Rendering | None) -> Rendering:
    if not rendering:
        raise Misuse("", "the command lies outside any render pass")
    return rendering


def samples_asked(info: Chained) -> int:
    """For the attachments that have one."""
    given = extension(info, VkMultisampledRenderToSingleSampledInfoEXT)
    return (
        given.rasterizationSamples if given and given.multisampledRenderToSingleSampledEnable else 1
    )


def value_bytes(value: VkClearValue) -> bytes:
    return bytes(ffi.buffer(ffi.addressof(value)))


@entry
def vkCmdBeginRendering(commands: CommandBuffer, info: VkRenderingInfo) -> None:
    given = [
        *items(info.pColorAttachments, info.colorAttachmentCount),
        info.pDepthAttachment,
        info.pStencilAttachment,
    ]

    def plane(index: int, view: int) -> Plane | None:
        return plane_of(optional(ImageView, view), index == len(given) - 1)

    planes = [plane(index, each.imageView) if each else None for index, each in enumerate(given)]
    rendering = Rendering(
        rectangle(info.renderArea),
        info.layerCount,
        info.viewMask,
        planes[:-2],
        *planes[-2:],
        samples=samples_asked(info),
    )
    clears = []
    for index, (each, source) in enumerate(zip(given, planes, strict=True)):
        if (
            source
            and each.loadOp == vk.ATTACHMENT_LOAD_OP_CLEAR
            and not info.flags & vk.RENDERING_RESUMING_BIT
        ):
            clears.append(Clear(source, value_bytes(each.clearValue), rendering.layers))
        resolves = source and each.resolveMode and not info.flags & vk.RENDERING_SUSPENDING_BIT
        if source and resolves and (target := plane(index, each.resolveImageView)):
            rendering.resolves.append(
                Resolution(source, target, each.resolveMode == vk.RESOLVE_MODE_AVERAGE_BIT)
            )
    rendering.begin(commands, clears)


@entry
def vkCmdEndRendering(commands: CommandBuffer, *_: object) -> None:
    under_way(commands.parts[Recorded].rendering).end(commands)


also(vkCmdEndRendering, "vkCmdEndRendering2KHR")


@entry
def vkGetRenderingAreaGranularity(
    _: Device, info: VkRenderingAreaInfo, granularity: VkExtent2D
) -> None:
    granularity.width = granularity.height = 1


def _relocate(execution: Execution, locations: list[int]) -> None:
    current = execution.parts[Current]
    rendering = current.rendering = copy.copy(under_way(current.rendering))
    rendering.targets = duplicate(rendering.targets)
    rendering.targets.locations[: len(locations)] = locations


@entry
def vkCmdSetRenderingAttachmentLocations(
    commands: CommandBuffer, info: VkRenderingAttachmentLocationInfo
) -> None:
    """Pipelines and secondary command buffers must agree with this, so theirs are not read."""
    count = info.colorAttachmentCount
    locations = items(info.pColorAttachmentLocations, count) or [*range(count)]
    commands.record("vkCmdSetRenderingAttachmentLocations", _relocate, locations)


needs_nothing("vkCmdSetRenderingInputAttachmentIndices")  # an input is found through its descriptor


class _Cleared(NamedTuple):
    aspects: int
    colour: int
    value: bytes


class _Box(NamedTuple):
    area: Sequence[int]
    layers: Sequence[int]


def _clear(execution: Execution, attachments: list[_Cleared], boxes: list[_Box]) -> None:
    """A secondary command buffer learns its attachments only when it runs."""
    rendering = under_way(execution.parts[Current].rendering)
    for aspects, index, value in () if execution.skips else attachments:
        for plane in rendering.planes_in(aspects, index):
            for area, layers in boxes:
                for work in rendering.clearing(
                    plane, value, area, rendering.views if rendering.view_mask else layers
                ):
                    run_work(execution, work)


@entry
def vkCmdClearAttachments(
    commands: CommandBuffer, attachments: list[VkClearAttachment], rectangles: list[VkClearRect]
) -> None:
    fill_box.load()
    encode_texel.load()
    cleared = [
        _Cleared(each.aspectMask, each.colorAttachment, value_bytes(each.clearValue))
        for each in attachments
    ]
    boxes = [
        _Box(
            rectangle(each.rect), range(each.baseArrayLayer, each.baseArrayLayer + each.layerCount)
        )
        for each in rectangles
    ]
    commands.record("vkCmdClearAttachments", _clear, cleared, boxes)
