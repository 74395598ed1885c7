"""Barriers, events, and the labels that messages name."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from ...shim.structs import (
    VkBufferMemoryBarrier,
    VkBufferMemoryBarrier2,
    VkDebugUtilsLabelEXT,
    VkDependencyInfo,
    VkImageMemoryBarrier,
    VkImageMemoryBarrier2,
    VkMemoryBarrier,
    VkMemoryBarrier2,
    VkMemoryRangeBarriersInfoKHR,
)
from ..devices.device import Device
from ..execution.commands import CommandBuffer
from ..execution.sync import Event
from ..resources.images import Image
from ..resources.memory import Buffer
from ..runtime.dispatch import after, before
from ..runtime.objects import required
from ..runtime.structs import extension, items, text
from .footprints import Span, pieces_of
from .ordering import EVERYWHERE, Dependency, Middle, Place, Scope, joined
from .scopes import LAYOUT_CHANGE
from .submissions import Signals
from .texels import subresource_spans
from .tracks import Track, note

_OfBuffer = VkBufferMemoryBarrier | VkBufferMemoryBarrier2
_OfImage = VkImageMemoryBarrier | VkImageMemoryBarrier2


class Barrier(NamedTuple):
    source_stages: int
    target_stages: int
    source_accesses: int = 0
    target_accesses: int = 0
    spans: tuple[Span, ...] = EVERYWHERE
    changes_layout: bool = False

    def between(self, source: Place, target: Place) -> Dependency:
        first = Scope(source, self.source_stages, self.source_accesses)
        second = Scope(target, self.target_stages, self.target_accesses)
        return Dependency(first, second, self.spans)


def pass_barriers(
    track: Track,
    barriers: Sequence[Barrier],
    source: Place = None,
    transitions: Iterable[Span] = (),
    transition_stages: int = 0,
) -> None:
    """Layout transitions come after the first half of each barrier, and before the second."""
    finder, middle = track.finder, Middle(transition_stages)
    dependencies = [each.between(source or track, track) for each in barriers]
    changed = [
        *transitions,
        *(span for each in barriers if each.changes_layout for span in each.spans),
    ]
    with finder.lock:
        if changed:
            finder.depend([each._replace(second=Scope(middle)) for each in dependencies])
            track.touch_pieces(LAYOUT_CHANGE, pieces_of(changed), middle=middle)
            dependencies += [each._replace(first=Scope(middle.exit)) for each in dependencies]
        finder.depend(dependencies)


def _of_buffer(barrier: Barrier, given: _OfBuffer) -> Barrier:
    buffer = required(Buffer, given.buffer)
    start = buffer.address + given.offset
    return barrier._replace(spans=((start, start + buffer.rest(given.offset, given.size)),))


def _of_image(barrier: Barrier, given: _OfImage) -> Barrier:
    """The transition of an ownership transfer is named twice, and is left out."""
    spans = subresource_spans(required(Image, given.image), given.subresourceRange)
    stays = given.srcQueueFamilyIndex == given.dstQueueFamilyIndex
    return barrier._replace(
        spans=spans, changes_layout=stays and given.oldLayout != given.newLayout
    )


def _first_form(
    source: int,
    target: int,
    plain: list[VkMemoryBarrier],
    buffers: list[VkBufferMemoryBarrier],
    images: list[VkImageMemoryBarrier],
) -> list[Barrier]:
    def masks(given: VkMemoryBarrier | VkBufferMemoryBarrier | VkImageMemoryBarrier) -> Barrier:
        return Barrier(source, target, given.srcAccessMask, given.dstAccessMask)

    return [
        Barrier(source, target),
        *map(masks, plain),
        *(_of_buffer(masks(each), each) for each in buffers),
        *(_of_image(masks(each), each) for each in images),
    ]


def masks_of(given: VkMemoryBarrier2 | VkBufferMemoryBarrier2 | VkImageMemoryBarrier2) -> Barrier:
    return Barrier(given.srcStageMask, given.dstStageMask, given.srcAccessMask, given.dstAccessMask)


def _second_form(info: VkDependencyInfo) -> list[Barrier]:
    buffers = items(info.pBufferMemoryBarriers, info.bufferMemoryBarrierCount)
    images = items(info.pImageMemoryBarriers, info.imageMemoryBarrierCount)
    barriers = [
        *map(masks_of, items(info.pMemoryBarriers, info.memoryBarrierCount)),
        *(_of_buffer(masks_of(each), each) for each in buffers),
        *(_of_image(masks_of(each), each) for each in images),
    ]
    if more := extension(info, VkMemoryRangeBarriersInfoKHR):
        for each in items(more.pMemoryRangeBarriers, more.memoryRangeBarrierCount):
            start, size = each.addressRange.address, each.addressRange.size
            stages = each.srcStageMask, each.dstStageMask
            spans = ((start, start + size),)
            barriers.append(Barrier(*stages, each.srcAccessMask, each.dstAccessMask, spans))
    return barriers


@after("vkCmdPipelineBarrier")
def _barrier(
    commands: CommandBuffer,
    source: int,
    target: int,
    flags: int,
    plain: list[VkMemoryBarrier],
    buffers: list[VkBufferMemoryBarrier],
    images: list[VkImageMemoryBarrier],
) -> None:
    barriers = _first_form(source, target, plain, buffers, images)
    note(commands, "vkCmdPipelineBarrier", pass_barriers, barriers)


@after("vkCmdPipelineBarrier2")
def _barrier2(commands: CommandBuffer, info: VkDependencyInfo) -> None:
    note(commands, "vkCmdPipelineBarrier2", pass_barriers, _second_form(info))


def _set(track: Track, event: Event, stages: int) -> None:
    """Setting one that is set does nothing."""
    if not event.value:
        token = event.device.parts[Signals].add(event, 1, track.known, track.done)
        track.finder.depend([Dependency(Scope(track, stages), Scope(token))])


def _waited(track: Track, events: list[Event], barriers: list[Barrier]) -> None:
    signals = [found for each in events if (found := each.device.parts[Signals].reaching(each, 1))]
    track.known, gathered = joined(track.known, *(each.known for each in signals)), object()
    with track.finder.lock:
        track.finder.depend([Dependency(Scope(each.token), Scope(gathered)) for each in signals])
        pass_barriers(track, barriers, gathered)


@before("vkCmdSetEvent")
def _set_event(commands: CommandBuffer, event: Event, stages: int) -> None:
    note(commands, "vkCmdSetEvent", _set, event, stages)


@before("vkCmdSetEvent2")
def _set_event2(commands: CommandBuffer, event: Event, info: VkDependencyInfo) -> None:
    stages = 0
    for barrier in _second_form(info):
        stages |= barrier.source_stages
    note(commands, "vkCmdSetEvent2", _set, event, stages)


@before("vkSetEvent")
def _set_on_host(device: Device, event: Event) -> None:
    if not event.value:
        device.parts[Signals].add_from_host(event, 1)


@after("vkCmdWaitEvents")
def _wait_events(
    commands: CommandBuffer,
    events: list[Event],
    source: int,
    target: int,
    plain: list[VkMemoryBarrier],
    buffers: list[VkBufferMemoryBarrier],
    images: list[VkImageMemoryBarrier],
) -> None:
    barriers = _first_form(source, target, plain, buffers, images)
    note(commands, "vkCmdWaitEvents", _waited, events, barriers)


@after("vkCmdWaitEvents2")
def _wait_events2(
    commands: CommandBuffer, events: list[Event], infos: list[VkDependencyInfo]
) -> None:
    for event, info in zip(events, infos, strict=True):
        note(commands, "vkCmdWaitEvents2", _waited, [event], _second_form(info))


def _relabel(track: Track, label: str | None) -> None:
    track.labels = track.labels[:-1] if label is None else (*track.labels, label)


@after("vkCmdBeginDebugUtilsLabelEXT")
def _begin_label(commands: CommandBuffer, label: VkDebugUtilsLabelEXT) -> None:
    note(commands, "", _relabel, text(label.pLabelName))


@after("vkCmdEndDebugUtilsLabelEXT")
def _end_label(commands: CommandBuffer) -> None:
    note(commands, "", _relabel, None)
