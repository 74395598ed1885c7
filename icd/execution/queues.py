"""Queues. Each replays its submissions, in order, on a thread of its own."""

from collections import deque
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from ...kernels.process.lifetime import reset_after_fork
from ...kernels.process.locks import new_lock
from ...shim import vk
from ...shim.structs import (
    VkBindSparseInfo,
    VkDeviceCreateInfo,
    VkDeviceQueueInfo2,
    VkSubmitInfo,
    VkSubmitInfo2,
    VkTimelineSemaphoreSubmitInfo,
)
from ..devices.device import Device
from ..runtime.dispatch import entry
from ..runtime.errors import Misuse, VulkanError
from ..runtime.objects import Dispatchable, required
from ..runtime.parts import Part
from ..runtime.structs import extension, items
from .commands import Command, CommandBuffer, Execution
from .observers import Observer
from .sync import Counter, Fence, Semaphore


class Point(NamedTuple):
    counter: Counter
    value: int  # it is reached when the counter is at least this
    stages: int = vk.PIPELINE_STAGE_ALL_COMMANDS_BIT  # that wait for it, or that it waits for


class Batch(NamedTuple):
    waits: Sequence[Point] = ()
    commands: Sequence[Command] = ()
    signals: Sequence[Point] = ()


class Queue(Dispatchable):
    def __init__(self, device: Device) -> None:
        super().__init__()
        self.device, self.instance = device, device.instance
        self.pending: deque[Batch] = deque()  # a batch stays here until it is complete
        self.doorbell = new_lock()
        self.thread = 0
        self.closed = False
        self.running: Command | None = None
        reset_after_fork(self)

    def _at_fork_reinit(self) -> None:
        """The child has no thread that would finish the work under way. An idle queue goes on."""
        self.thread, self.running = 0, None
        self.device.lost |= bool(self.pending)

    def start(self) -> None:
        """Comes before all else in a submission, which must change nothing if it fails."""
        if self.device.lost:
            raise VulkanError(vk.ERROR_DEVICE_LOST)
        if not self.thread:
            from ...kernels.process.threads import start_required

            self.device.parts[Observer].prepare()
            self.thread = start_required("queue", self.serve)

    def submit(self, unread: Iterable[Batch], fence: Fence | None = None) -> None:
        self.start()
        batches = list(unread)
        if fence:
            last = batches.pop() if batches else Batch()
            batches.append(last._replace(signals=[*last.signals, Point(fence, 1)]))
        self.pending.extend(self.device.parts[Observer].submitted(self, batches))
        self._ring()

    def _ring(self) -> None:
        if self.doorbell.locked():
            self.doorbell.release()

    def destroy(self) -> None:
        """Work that is still queued is dropped, once the command under way has ended."""
        self.closed = True
        if self.thread:
            from ...kernels.process.threads import join

            if self.pending:
                self.device.change(self.device, "lost", True)
            self._ring()
            join(self.thread)
        self.pending.clear()
        super().destroy()

    def serve(self) -> None:
        while not self.closed:
            if self.pending and not self.device.lost:
                self._run(self.pending[0])
            else:
                self.doorbell.acquire()

    def replay(self, commands: Iterable[Command]) -> None:
        device, execution = self.device, Execution(self.device)
        try:
            for command in commands:
                if device.lost:
                    return
                self.running = command
                command.action(execution, *command.arguments)
        finally:
            execution.parts.close()

    def _lose_device(self, error: BaseException) -> None:
        command = self.running
        subject = command.subject if command else None
        if isinstance(error, VulkanError) and str(error) and subject and subject.name:
            error.args = (f"{error}, with {subject}",)
        self.device.lose(command.name if command else "vkQueueSubmit", error)

    def _run(self, batch: Batch) -> None:
        device = self.device
        try:
            if batch.waits:
                device.wait(lambda: all(item.value >= value for item, value, _ in batch.waits))
            device.parts[Observer].replay(self.replay, batch.commands)
        except BaseException as error:
            self._lose_device(error)
        self.running = None
        if device.lost:
            return
        with device.changed:
            for item, value, _ in batch.signals:
                item.value = max(item.value, value)
            self.pending.popleft()
            device.changed.notify_all()


def _commands(handles: list[int]) -> list[Command]:
    commands: list[Command] = []
    for handle in handles:
        buffer = required(CommandBuffer, handle)
        if buffer.error:
            vuid = "vkQueueSubmit-pCommandBuffers-00070"
            raise Misuse(vuid, f"recording {buffer} failed, so it cannot run", buffer)
        commands += buffer.commands
    return commands


def wait_points(handles: list[int], values: Sequence[int] = ()) -> list[Point]:
    semaphores = [required(Semaphore, handle) for handle in handles]
    return [Point(each, each.to_wait(values, index)) for index, each in enumerate(semaphores)]


def _signal_points(handles: list[int], values: Sequence[int]) -> list[Point]:
    semaphores = [required(Semaphore, handle) for handle in handles]
    return [Point(each, each.to_signal(values, index)) for index, each in enumerate(semaphores)]


def _at_stages(points: Sequence[Point], masks: Iterable[int]) -> list[Point]:
    return [
        Point(counter, value, mask) for (counter, value, _), mask in zip(points, masks, strict=True)
    ]


def _batch(info: VkSubmitInfo) -> Batch:
    batch = between_semaphores(
        info, _commands(items(info.pCommandBuffers, info.commandBufferCount))
    )
    if batch.waits and info.pWaitDstStageMask:
        masks = items(info.pWaitDstStageMask, len(batch.waits))
        return batch._replace(waits=_at_stages(batch.waits, masks))
    return batch


def between_semaphores(info: VkSubmitInfo | VkBindSparseInfo, commands: list[Command]) -> Batch:
    if not (info.waitSemaphoreCount or info.signalSemaphoreCount):
        return Batch((), commands)
    waited, signalled = [], []
    if timeline := extension(info, VkTimelineSemaphoreSubmitInfo):
        waited = items(timeline.pWaitSemaphoreValues, timeline.waitSemaphoreValueCount)
        signalled = items(timeline.pSignalSemaphoreValues, timeline.signalSemaphoreValueCount)
    return Batch(
        wait_points(items(info.pWaitSemaphores, info.waitSemaphoreCount), waited),
        commands,
        _signal_points(items(info.pSignalSemaphores, info.signalSemaphoreCount), signalled),
    )


def _batch2(info: VkSubmitInfo2) -> Batch:
    buffers = items(info.pCommandBufferInfos, info.commandBufferInfoCount)
    commands = _commands([each.commandBuffer for each in buffers])
    waits = items(info.pWaitSemaphoreInfos, info.waitSemaphoreInfoCount)
    signals = items(info.pSignalSemaphoreInfos, info.signalSemaphoreInfoCount)
    waited = wait_points([each.semaphore for each in waits], [each.value for each in waits])
    signalled = _signal_points(
        [each.semaphore for each in signals], [each.value for each in signals]
    )
    return Batch(
        _at_stages(waited, (each.stageMask for each in waits)),
        commands,
        _at_stages(signalled, (each.stageMask for each in signals)),
    )


class Queues(Part[Device]):
    def __init__(self, _: Device) -> None:
        self.by_place: dict[tuple[int, int], Queue] = {}  # by family and index

    def release(self) -> None:
        for queue in self.by_place.values():
            queue.destroy()


def create_queues(device: Device, info: VkDeviceCreateInfo) -> None:
    """They are the device's oldest part, so they stop before any other is released."""
    for family in items(info.pQueueCreateInfos, info.queueCreateInfoCount):
        for index in range(family.queueCount):
            device.parts[Queues].by_place[family.queueFamilyIndex, index] = Queue(device)


@entry
def vkGetDeviceQueue(device: Device, family: int, index: int) -> Queue:
    return device.parts[Queues].by_place[family, index]


@entry
def vkGetDeviceQueue2(device: Device, info: VkDeviceQueueInfo2) -> Queue:
    if info.flags:
        raise VulkanError(vk.ERROR_UNKNOWN)  # no queue is protected, so the handle stays null
    return device.parts[Queues].by_place[info.queueFamilyIndex, info.queueIndex]


@entry
def vkQueueSubmit(queue: Queue, infos: list[VkSubmitInfo], fence: Fence | None) -> None:
    queue.submit(map(_batch, infos), fence)


@entry
def vkQueueSubmit2(queue: Queue, infos: list[VkSubmitInfo2], fence: Fence | None) -> None:
    queue.submit(map(_batch2, infos), fence)


@entry
def vkQueueWaitIdle(queue: Queue) -> int:
    return queue.device.wait(lambda: not queue.pending)


@entry
def vkDeviceWaitIdle(device: Device) -> int:
    queues = device.parts[Queues].by_place.values()
    return device.wait(lambda: not any(queue.pending for queue in queues))
