"""Fences, semaphores, events and barriers."""

from collections.abc import Sequence
from typing import TypeVar, cast

from ...shim import vk
from ...shim.structs import (
    Pointer,
    VkEventCreateInfo,
    VkExportFenceCreateInfo,
    VkExportSemaphoreCreateInfo,
    VkFenceCreateInfo,
    VkSemaphoreCreateInfo,
    VkSemaphoreSignalInfo,
    VkSemaphoreTypeCreateInfo,
    VkSemaphoreWaitInfo,
)
from ..devices.device import Device, DeviceChild
from ..runtime.dispatch import also, destroys, entry
from ..runtime.objects import required
from ..runtime.structs import extension, items
from .commands import CommandBuffer, Execution


class Counter(DeviceChild):
    """All three kinds of object are a number that the device's condition guards."""

    def __init__(self, device: Device, value: int = 0) -> None:
        super().__init__(device)
        self.value = value

    def set(self, value: int) -> None:
        self.device.change(self, "value", value)

    def poll(self) -> int:
        self.device.wait(lambda: True)
        return self.value


class Fence(Counter):
    def unsignal(self) -> None:
        self.value = 0


class Event(Counter):
    pass


class Semaphore(Counter):
    """A binary semaphore is a timeline on which the nth wait pairs with the nth signal."""

    def __init__(self, device: Device, info: VkSemaphoreCreateInfo) -> None:
        kind = extension(info, VkSemaphoreTypeCreateInfo)
        self.timeline = bool(kind and kind.semaphoreType == vk.SEMAPHORE_TYPE_TIMELINE)
        super().__init__(device, kind.initialValue if kind and self.timeline else 0)
        self.signals = 0

    def to_wait(self, values: Sequence[int], index: int) -> int:
        return values[index] if self.timeline else self.signals

    def to_signal(self, values: Sequence[int] = (), index: int = 0) -> int:
        self.signals += 1
        return values[index] if self.timeline else self.signals


_Exportable = TypeVar("_Exportable", Fence, Semaphore)


def _for_export(
    counter: _Exportable, asked: VkExportFenceCreateInfo | VkExportSemaphoreCreateInfo | None
) -> _Exportable:
    if not (asked and asked.handleTypes):
        return counter
    from .sharing import exportable

    return cast(_Exportable, exportable(counter))


destroys("vkDestroyFence", "vkDestroySemaphore", "vkDestroyEvent")


@entry
def vkCmdPipelineBarrier(commands: CommandBuffer, *_: object) -> None:
    """Outside a run, a command ends, with all its writes visible, before the next one starts."""
    commands.barriers += 1


also(vkCmdPipelineBarrier, "vkCmdPipelineBarrier2")


@entry
def vkCreateFence(device: Device, info: VkFenceCreateInfo) -> Fence:
    fence = Fence(device, info.flags & vk.FENCE_CREATE_SIGNALED_BIT)
    return _for_export(fence, extension(info, VkExportFenceCreateInfo))


@entry
def vkResetFences(_: Device, fences: list[Fence]) -> None:
    for fence in fences:
        fence.unsignal()


@entry
def vkGetFenceStatus(_: Device, fence: Fence) -> int:
    return vk.SUCCESS if fence.poll() else vk.NOT_READY


@entry
def vkWaitForFences(device: Device, fences: list[Fence], wait_all: int, timeout: int) -> int:
    enough = all if wait_all else any
    return device.wait(lambda: enough(fence.value for fence in fences), timeout)


@entry
def vkCreateSemaphore(device: Device, info: VkSemaphoreCreateInfo) -> Semaphore:
    return _for_export(Semaphore(device, info), extension(info, VkExportSemaphoreCreateInfo))


@entry
def vkGetSemaphoreCounterValue(_: Device, semaphore: Semaphore, value: Pointer[int]) -> None:
    value[0] = semaphore.poll()


@entry
def vkSignalSemaphore(_: Device, info: VkSemaphoreSignalInfo) -> None:
    required(Semaphore, info.semaphore).set(info.value)


@entry
def vkWaitSemaphores(device: Device, info: VkSemaphoreWaitInfo, timeout: int) -> int:
    count = info.semaphoreCount
    semaphores = [required(Semaphore, handle) for handle in items(info.pSemaphores, count)]
    points = list(zip(semaphores, items(info.pValues, count), strict=True))
    enough = any if info.flags & vk.SEMAPHORE_WAIT_ANY_BIT else all
    return device.wait(lambda: enough(each.value >= value for each, value in points), timeout)


@entry
def vkCreateEvent(device: Device, _: VkEventCreateInfo) -> Event:
    return Event(device)


@entry
def vkGetEventStatus(_: Device, event: Event) -> int:
    return vk.EVENT_SET if event.poll() else vk.EVENT_RESET


@entry
def vkSetEvent(_: Device, event: Event) -> None:
    event.set(1)


@entry
def vkResetEvent(_: Device, event: Event) -> None:
    event.set(0)


def _set_event(_: Execution, event: Event, value: int) -> None:
    event.set(value)


def _wait_for_events(execution: Execution, events: list[Event]) -> None:
    execution.device.wait(lambda: all(event.value for event in events))


@entry
def vkCmdSetEvent(commands: CommandBuffer, event: Event, _: object) -> None:
    commands.record("vkCmdSetEvent", _set_event, event, 1)


@entry
def vkCmdResetEvent(commands: CommandBuffer, event: Event, _: object) -> None:
    commands.record("vkCmdResetEvent", _set_event, event, 0)


@entry
def vkCmdWaitEvents(commands: CommandBuffer, events: list[Event], *_: object) -> None:
    commands.record("vkCmdWaitEvents", _wait_for_events, events)


also(vkCmdSetEvent, "vkCmdSetEvent2")
also(vkCmdResetEvent, "vkCmdResetEvent2")
also(vkCmdWaitEvents, "vkCmdWaitEvents2")
