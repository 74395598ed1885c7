"""The place where reports, time limits and crash messages come between a device and its work."""

from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING

from ..devices.device import Device
from ..runtime.parts import Part
from .commands import Command

if TYPE_CHECKING:
    from .queues import Batch, Queue

Work = Callable[[int], int | None]  # takes the address of a team, and may give a result


class Observer(Part[Device]):
    """This one observes nothing. A setting may put another in its place."""

    def prepare(self) -> None:
        """Called before a queue starts, where a failure can still be reported."""

    def submitted(self, queue: "Queue", batches: "list[Batch]") -> "list[Batch]":
        """Gives what the queue is to run in their place."""
        return batches

    def replay(self, run: Callable[[Iterable[Command]], None], commands: Sequence[Command]) -> None:
        run(commands)

    def host_work(self, command: str, work: Work) -> Work:
        return work


def observed(device: Device, command: str, work: Work) -> Work:
    """The work of a host command, in a form that the device's observer knows about."""
    return device.parts[Observer].host_work(command, work)
