"""Turns what a process's devices do into events for its journal, and into saved structures."""

import time
from typing import NamedTuple

from ...kernels.process.lifetime import after_fork
from ...kernels.process.locks import new_lock
from ...kernels.process.threads import current_thread
from ...kernels.ray_tracing.tally import TRAVERSAL
from ...kernels.settings import settings
from ..acceleration import structures
from ..acceleration.structures import Holder
from ..devices import debug
from ..devices.device import Device
from ..pipelines.pipeline import Pipeline
from ..pipelines.watch import Watch
from ..runtime import errors
from ..runtime.objects import Object
from . import compiling
from .archive import Archive
from .histories import Histories, Write
from .journal import Journal
from .ledger import TOGETHER, Began, Compiled, Message, Ran, Rays


class Begun(NamedTuple):
    command: str
    subject: Pipeline | None
    start: float
    clock: float  # as `running_clock` gave it


class Recorder:
    def __init__(self) -> None:
        self.journal = Journal() if settings().report else None
        self.histories = Histories(self.journal) if self.journal else None
        self.archive = Archive(settings().structures) if settings().structures else None
        self.lock = new_lock()  # guards those two
        self.writes: dict[int, list[Write]] = {}  # of the command under way, by thread
        structures.observers.append(self._on_structure)
        debug.name_observers.append(self._on_name)
        compiling.observers.append(self._on_compile)
        errors.listeners.append(self._on_message)

    def leave(self) -> None:
        """In the child of a fork, whose devices get a recorder of their own."""
        structures.observers.remove(self._on_structure)
        debug.name_observers.remove(self._on_name)
        compiling.observers.remove(self._on_compile)
        errors.listeners.remove(self._on_message)

    def begin(self, command: str, subject: Pipeline | None) -> Begun:
        if self.journal and (subject or "Build" in command):
            shaders = tuple(shader.name for shader in subject.shaders) if subject else ()
            self.journal.add(Began(current_thread(), command, shaders, time.monotonic()))
        return Begun(command, subject, time.monotonic(), compiling.running_clock())

    def end(self, begun: Begun, device: Device) -> None:
        """Looks at structures only now, so that this does not count as the command's time."""
        seconds, thread = compiling.running_clock() - begun.clock, current_thread()
        if self.journal:
            ran = Ran(thread, begun.command, begun.start, seconds)
            self.journal.add(self._with_shaders(ran, begun.subject, device))
        if writes := self.writes.pop(thread, None):
            with self.lock:
                self._keep(writes, seconds)

    def _keep(self, writes: list[Write], seconds: float) -> None:
        """The program goes on, even if there is no room for this."""
        try:
            if self.histories:
                self.histories.add(writes, seconds)
        except MemoryError:
            errors.log(None, "warning", "a structure is too large to be measured for the report")
        try:
            if self.archive:
                self.archive.add(writes)
        except (OSError, MemoryError) as error:
            self.archive = None
            errors.log(None, "warning", f"no more structures are saved: {error!r}")

    def _with_shaders(self, ran: Ran, subject: Pipeline | None, device: Device) -> Ran:
        if not subject or not subject.shaders or not (tallies := device.parts[Watch].tallies):
            return ran
        counts, shaders = tallies.take(), subject.shaders
        if counts.by_structure and self.histories:
            with self.lock:
                self.histories.add_candidates(counts.by_structure)
        is_launch = ran.command.startswith("vkCmdTraceRays")
        # The stages of a draw run in turns too short to time.
        shares = {TOGETHER.join(shader.name for shader in shaders): 1.0}
        if is_launch and (total := sum(ticks for _, ticks in counts.by_shader.values())):
            names = {shader.entry: shader.name for shader in shaders if shader.done}
            names[TRAVERSAL] = "Traversal, in launches"
            shares = {}
            for entry, (_, ticks) in counts.by_shader.items():
                if entry in names:
                    shares[names[entry]] = shares.get(names[entry], 0) + ticks / total
        leading = [each for each in shaders if each.options.model == "RayGeneration"] or shaders
        rays = Rays(counts.rays, counts.hits, counts.candidates)
        return ran._replace(
            pipeline=subject.name or leading[-1].name,
            shares=tuple(shares.items()),
            rays=rays if is_launch or rays.rays else None,
        )

    def _on_structure(self, what: str, target: Holder, source: Holder | None) -> None:
        if what == "destroyed":
            with self.lock:
                for keeper in self._keepers():
                    keeper.forget(target)
        elif what != "serialized":
            self.writes.setdefault(current_thread(), []).append(Write(what, target, source))

    def _keepers(self) -> list[Histories | Archive]:
        return [each for each in (self.histories, self.archive) if each]

    def _on_name(self, named: Object) -> None:
        if isinstance(named, Holder):
            with self.lock:
                for keeper in self._keepers():
                    keeper.rename(named)

    def _on_compile(self, name: str, seconds: float) -> None:
        if self.journal:
            self.journal.add(Compiled(name, time.monotonic() - seconds, seconds))

    def _on_message(self, level: str, text: str) -> None:
        if self.journal and level != "info":
            self.journal.add(Message(level, text, time.monotonic()))


_lock = new_lock()
_shared: list[Recorder] = []


def shared_recorder() -> Recorder:
    with _lock:
        if not _shared:
            _shared.append(Recorder())
        return _shared[0]


@after_fork
def _leave_parents() -> None:
    while _shared:
        _shared.pop().leave()
