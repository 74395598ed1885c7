"""Runs a device's commands under whichever kinds of observation are switched on."""

from collections.abc import Callable, Generator, Iterable, Sequence
from typing import TYPE_CHECKING

from ...kernels.settings import settings
from ..devices.device import Device
from ..execution.commands import NOTE, Command
from ..execution.observers import Observer, Work
from ..execution.queues import Batch, Queue
from . import compiling

if TYPE_CHECKING:
    from .recorder import Recorder
    from .watchdog import Watchdog


class Monitor(Observer):
    def __init__(self, device: Device) -> None:
        self.device = device
        self.explains = settings().explain
        self.recorder: Recorder | None = None
        self.watchdog: Watchdog | None = None
        if self.explains or settings().observed:
            compiling.start()
        self.annotated: Callable[[Queue, Batch], Batch] = lambda _, batch: batch
        if settings().races:
            from ..races.watching import annotated

            self.annotated = annotated
        if settings().report or settings().structures:
            from .recorder import shared_recorder

            self.recorder = shared_recorder()
        if settings().timeout:
            from . import watchdog

            self.watchdog = watchdog.Watchdog(device)

    def submitted(self, queue: Queue, batches: list[Batch]) -> list[Batch]:
        return [self.annotated(queue, batch) for batch in batches]

    def replay(self, run: Callable[[Iterable[Command]], None], commands: Sequence[Command]) -> None:
        from ...shim.endings import count_commands  # `prepare` has paid for the import

        if self.explains:
            count_commands(1)
        try:
            if self.recorder or self.watchdog:
                from contextlib import closing

                with closing(self._observed(commands)) as observed:
                    run(observed)
            else:
                run(commands)
        finally:
            if self.explains:
                count_commands(-1)

    def _observed(self, commands: Sequence[Command]) -> Generator[Command, None, None]:
        """Each command runs while this is suspended."""
        from contextlib import nullcontext

        from ..pipelines.pipeline import pipeline_of
        from ..pipelines.watch import Watch

        recorder, watchdog, watch = self.recorder, self.watchdog, self.device.parts[Watch]
        for command in commands:
            if command.name is NOTE or (command.run and command.run.nests):
                yield command
                continue
            # Queues share one tally of rays, so their shaders take turns.
            with watch.lock if command.subject and watch.tallies else nullcontext():
                begun = recorder and recorder.begin(command.name, pipeline_of(command))
                if watchdog:
                    watchdog.begin(command)
                try:
                    yield command
                finally:
                    if watchdog:
                        watchdog.end()
                    if recorder and begun:
                        recorder.end(begun, self.device)
            if watchdog:
                watchdog.check(command)

    def prepare(self) -> None:
        if self.explains:
            from . import crashes

            crashes.start()

    def host_work(self, command: str, work: Work) -> Work:
        from .crashes import host_command

        self.prepare()

        def observed(team: int) -> int | None:
            begun = self.recorder and self.recorder.begin(command, None)
            try:
                with host_command(command):
                    return work(team)
            finally:
                if self.recorder and begun:
                    self.recorder.end(begun, self.device)

        return observed
