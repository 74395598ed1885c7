"""What happens to attachments within a subpass: loads, draws, clears, resolves and stores."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from ...kernels.raster.state import Draw, Program
from ...shim import vk
from ...shim.structs import VkClearAttachment, VkClearRect, VkRenderingInfo
from ..execution.commands import CommandBuffer
from ..graphics.rendering import Plane, Recorded, Rendering, rectangle, under_way
from ..runtime.dispatch import after
from ..runtime.parts import Part
from ..runtime.structs import items
from .poison import poison
from .scopes import Use, use
from .texels import area_spans
from .tracks import OF_DRAW, OF_PASS, Subpass, Track, note

_EARLY, _LATE, _OUTPUT = "EARLY_FRAGMENT_TESTS", "LATE_FRAGMENT_TESTS", "COLOR_ATTACHMENT_OUTPUT"
_COLOUR, _DEPTH = "COLOR_ATTACHMENT", "DEPTH_STENCIL_ATTACHMENT"
_ROLE = "an attachment"


class Operation(NamedTuple):
    """A load or a store."""

    plane: Plane
    kind: int
    layers: Sequence[int]


def _use(plane: Plane, writes: bool, *depth_stages: str) -> Use:
    ending = "_WRITE" if writes else "_READ"
    if plane.format.is_depth or plane.format.is_stencil:
        return use(depth_stages[0], _DEPTH + ending, *depth_stages[1:])
    return use(_OUTPUT, _COLOUR + ending)


def begin_subpass(
    track: Track, subpass: Subpass, rendering: Rendering, loads: Iterable[Operation]
) -> None:
    track.subpass, track.rendering, track.drawn = subpass, rendering, set()
    for plane, kind, layers in loads:
        spans = area_spans(plane.view, rendering.targets.area, layers)
        if kind != vk.ATTACHMENT_LOAD_OP_NONE:
            loading = _use(plane, kind != vk.ATTACHMENT_LOAD_OP_LOAD, _EARLY)
            track.touch(loading, spans, _ROLE, OF_PASS)
        for start, end in spans if kind == vk.ATTACHMENT_LOAD_OP_DONT_CARE else ():
            poison(start, end - start)


def end_subpass(track: Track, rendering: Rendering, stores: Iterable[Operation]) -> None:
    area = rendering.targets.area
    for source, target, _ in rendering.resolves:
        for plane, ending in ((source, "_READ"), (target, "_WRITE")):
            spans = area_spans(plane.view, area, rendering.layers)
            track.touch(use(_OUTPUT, _COLOUR + ending), spans, _ROLE, OF_PASS)
    for plane, kind, layers in stores:
        if kind != vk.ATTACHMENT_STORE_OP_NONE:
            track.touch(
                _use(plane, True, _LATE), area_spans(plane.view, area, layers), _ROLE, OF_PASS
            )
    track.suspended, track.subpass, track.rendering = track.subpass, None, None


def _touch_once(track: Track, rendering: Rendering, plane: Plane | None, writes: bool) -> None:
    """Each draw is taken to cover the render area, so the first of a subpass stands for all."""
    if plane and (key := (plane.view.base, writes)) not in track.drawn:
        track.drawn.add(key)
        spans = area_spans(plane.view, rendering.targets.area, rendering.layers)
        track.touch(_use(plane, writes, _LATE, _EARLY), spans, _ROLE, OF_DRAW)


def touch_by_draw(track: Track, draw: Draw, program: Program) -> None:
    if draw.discards_all or not (rendering := track.rendering):
        return
    for index, plane in enumerate(rendering.colours):
        is_shaded = program.fragment.traits.locations >> index & 1
        if is_shaded and draw.colour_masks[index] and not draw.keeps_colours >> index & 1:
            if draw.blends[index]:
                _touch_once(track, rendering, plane, False)
            _touch_once(track, rendering, plane, True)
    operations = draw.stencil_operations
    changes_stencil = any(
        draw.write_masks[face] and any(operations[4 * face :][:3]) for face in (0, 1)
    )
    for plane, tests, writes in (
        (rendering.depth, draw.tests_depth, draw.writes_depth),
        (rendering.stencil, draw.tests_stencil, changes_stencil),
    ):
        for is_write in (False, True)[: bool(tests) * (1 + bool(writes))]:
            _touch_once(track, rendering, plane, is_write)


def _cleared(
    track: Track, attachments: list[tuple[int, int]], boxes: list[tuple[Sequence[int], range]]
) -> None:
    rendering = under_way(track.rendering)
    for aspects, index in attachments:
        for plane in rendering.planes_in(aspects, index):
            for area, layers in boxes:
                spans = area_spans(
                    plane.view, area, rendering.views if rendering.view_mask else layers
                )
                track.touch(_use(plane, True, _LATE, _EARLY), spans, _ROLE, OF_DRAW)


@after("vkCmdClearAttachments")
def _clear(
    commands: CommandBuffer, attachments: list[VkClearAttachment], rectangles: list[VkClearRect]
) -> None:
    boxes: list[tuple[Sequence[int], range]] = [
        (rectangle(each.rect), range(each.baseArrayLayer, each.baseArrayLayer + each.layerCount))
        for each in rectangles
    ]
    which = [(each.aspectMask, each.colorAttachment) for each in attachments]
    note(commands, "vkCmdClearAttachments", _cleared, which, boxes)


class _Stores(Part[CommandBuffer]):
    """Of the dynamic rendering under way."""

    operations: Sequence[Operation] = ()


def _begin_rendering(
    track: Track, rendering: Rendering, loads: list[Operation], resumes: bool
) -> None:
    subpass = track.suspended if resumes and track.suspended else Subpass(object(), 0)
    begin_subpass(track, subpass, rendering, () if resumes else loads)


@after("vkCmdBeginRendering")
def _begun(commands: CommandBuffer, info: VkRenderingInfo) -> None:
    rendering = under_way(commands.parts[Recorded].rendering)
    colours = items(info.pColorAttachments, info.colorAttachmentCount)
    given = zip(
        (*rendering.colours, rendering.depth, rendering.stencil),
        (*colours, info.pDepthAttachment, info.pStencilAttachment),
        strict=True,
    )
    used = [(plane, each) for plane, each in given if plane]
    loads = [Operation(plane, each.loadOp, rendering.layers) for plane, each in used]
    stores = [Operation(plane, each.storeOp, rendering.layers) for plane, each in used]
    commands.parts[_Stores].operations = () if info.flags & vk.RENDERING_SUSPENDING_BIT else stores
    resumes = bool(info.flags & vk.RENDERING_RESUMING_BIT)
    note(commands, "vkCmdBeginRendering", _begin_rendering, rendering, loads, resumes)


@after("vkCmdEndRendering", "vkCmdEndRendering2KHR")
def _ended(commands: CommandBuffer, *_: object) -> None:
    rendering = under_way(commands.parts[Recorded].rendering)
    note(commands, "vkCmdEndRendering", end_subpass, rendering, commands.parts[_Stores].operations)
