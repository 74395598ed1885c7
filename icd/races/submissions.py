"""Semaphores, fences, presentation, and what the host has waited for."""

from collections import deque
from typing import NamedTuple
from weakref import WeakKeyDictionary

from ...shim.structs import (
    Pointer,
    VkAcquireNextImageInfoKHR,
    VkSemaphoreSignalInfo,
    VkSemaphoreWaitInfo,
)
from ..devices.device import Device
from ..execution.commands import NOTE, Command, Execution
from ..execution.queues import Batch, Point, Queue
from ..execution.sync import Counter, Fence, Semaphore
from ..presentation.swapchains import Swapchain
from ..resources.images import Image
from ..runtime.dispatch import after, before
from ..runtime.objects import optional, required
from ..runtime.parts import Part
from ..runtime.structs import items
from .footprints import pieces_of
from .ordering import Clock, Place, joined, signal, wait
from .runs import followed
from .scopes import EVERY_STAGE, PRESENTATION, PRESENTING
from .tracks import Finder, Followed, Track

_KEPT = 256  # signals of one semaphore. A wait for an older one counts as one for the oldest.


class Signal(NamedTuple):
    value: int
    token: Place
    known: Clock  # was complete before it, whichever stage waits
    done: Clock  # is complete once the host has seen it


class Signals(Part[Device]):
    def __init__(self, device: Device) -> None:
        self.finder = device.parts[Finder]
        self.by_counter: WeakKeyDictionary[Counter, deque[Signal]] = WeakKeyDictionary()
        self.presented: WeakKeyDictionary[Image, Clock] = WeakKeyDictionary()

    def add(self, counter: Counter, value: int, known: Clock, done: Clock) -> Place:
        """Fences and events forget their earlier signals."""
        with self.finder.lock:
            kept = _KEPT if isinstance(counter, Semaphore) else 1
            new = Signal(value, object(), known, done)
            self.by_counter.setdefault(counter, deque(maxlen=kept)).append(new)
            return new.token

    def add_from_host(self, counter: Counter, value: int) -> None:
        self.add(counter, value, self.finder.host, self.finder.host)

    def reaching(self, counter: Counter, value: int) -> Signal | None:
        with self.finder.lock:
            return next(
                (each for each in self.by_counter.get(counter, ()) if each.value >= value), None
            )

    def show_host(self, counter: Counter, value: int) -> None:
        with self.finder.lock:
            if counter.value >= value and (seen := self.reaching(counter, value)):
                self.finder.host = joined(self.finder.host, seen.done)


def _begin(execution: Execution, track: Track, host: Clock, waits: list[Point]) -> None:
    signals, finder = execution.device.parts[Signals], track.finder
    execution.parts[Followed].track = track
    with finder.lock:
        track.begun += 1
        track.known, dependencies = joined(track.known, host), []
        for counter, value, stages in waits:
            if found := signals.reaching(counter, value):
                track.known = joined(track.known, found.known)
                track.done = joined(track.done, found.done)
                dependencies.append(wait(found.token, track, stages))
        if dependencies:
            finder.depend(dependencies)
        finder.tidy()


def _end(execution: Execution, track: Track, points: list[Point]) -> None:
    signals = execution.device.parts[Signals]
    with track.finder.lock:
        track.unfinished -= 1
        track.done = joined(track.done, track.known, {track: track.begun})
        for counter, value, stages in points:
            token = signals.add(counter, value, track.known, track.done)
            if isinstance(counter, Semaphore):
                track.finder.depend([signal(track, stages, token)])


def _present(execution: Execution, track: Track, image: Image) -> None:
    track.begin("vkQueuePresentKHR")
    track.touch(PRESENTING, [(image.address, image.address + image.size)])
    execution.device.parts[Signals].presented[image] = track.done


def annotated(queue: Queue, batch: Batch) -> Batch:
    """The batch, with commands among its own that tell of what it does."""
    finder = queue.device.parts[Finder]
    track = finder.track(queue)
    commands, waits = list(followed(batch.commands)), list(batch.waits)
    if images := [each.subject for each in batch.commands if isinstance(each.subject, Image)]:
        waits = [each._replace(stages=PRESENTATION) for each in waits]
        commands[:0] = [Command(NOTE, _present, (track, image)) for image in images]
    with finder.lock:
        track.unfinished += 1
        first = Command(NOTE, _begin, (track, finder.host, waits))
    last = Command(NOTE, _end, (track, list(batch.signals)))
    return batch._replace(commands=[first, *commands, last])


@after("vkAcquireNextImageKHR")
def _acquired(
    device: Device,
    swapchain: Swapchain,
    _: int,
    semaphore: Semaphore | None,
    fence: Fence | None,
    index: Pointer[int],
) -> None:
    """The presentation engine reads the image until it signals, as a queue of its own would."""
    finder, signals, image = device.parts[Finder], device.parts[Signals], swapchain.images[index[0]]
    whole, engine = pieces_of([(image.address, image.address + image.size)]), finder.track(None)
    with finder.lock:
        engine.begun += 1
        engine.begin("vkAcquireNextImageKHR")
        finder.history.erase(whole)
        engine.touch_pieces(PRESENTING, whole)
        known = signals.presented.get(image, {})
        done = joined(known, {engine: engine.begun})
        if fence:
            signals.add(fence, 1, known, done)
        if semaphore:
            token = signals.add(semaphore, semaphore.signals, known, done)
            finder.depend([signal(engine, EVERY_STAGE | PRESENTATION, token)])


@after("vkAcquireNextImage2KHR")
def _acquired2(device: Device, info: VkAcquireNextImageInfoKHR, index: Pointer[int]) -> None:
    signalled = optional(Semaphore, info.semaphore), optional(Fence, info.fence)
    _acquired(device, required(Swapchain, info.swapchain), 0, *signalled, index)


@before("vkSignalSemaphore")
def _signal(device: Device, info: VkSemaphoreSignalInfo) -> None:
    device.parts[Signals].add_from_host(required(Semaphore, info.semaphore), info.value)


@after("vkWaitForFences")
def _waited_for_fences(device: Device, fences: list[Fence], *_: int) -> None:
    for fence in fences:
        device.parts[Signals].show_host(fence, 1)


@after("vkGetFenceStatus", "vkGetEventStatus")
def _polled(device: Device, counter: Counter) -> None:
    device.parts[Signals].show_host(counter, 1)


@after("vkWaitSemaphores")
def _waited_for_semaphores(device: Device, info: VkSemaphoreWaitInfo, _: int) -> None:
    handles, values = (
        items(each, info.semaphoreCount) for each in (info.pSemaphores, info.pValues)
    )
    for handle, value in zip(handles, values, strict=True):
        device.parts[Signals].show_host(required(Semaphore, handle), value)


@after("vkGetSemaphoreCounterValue")
def _read_counter(device: Device, semaphore: Semaphore, value: Pointer[int]) -> None:
    if value[0] and (found := device.parts[Signals].reaching(semaphore, value[0])):
        device.parts[Signals].show_host(semaphore, found.value)


@after("vkQueueWaitIdle", "vkDeviceWaitIdle")
def _waited_until_idle(owner: Queue | Device) -> None:
    finder = (owner.device if isinstance(owner, Queue) else owner).parts[Finder]
    with finder.lock:
        tracks = [finder.track(owner)] if isinstance(owner, Queue) else finder.tracks.values()
        finder.host = joined(finder.host, *(each.done for each in tracks))
