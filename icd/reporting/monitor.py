"""Runs a device's commands under whichever kinds of observation are switched on."""

from collections.abc import Sequence

from ..devices.device import Device
from ..execution.commands import Command
from ..execution.deferred import Work
from ..execution.queues import Queue


class Monitor:
    def __init__(self, device: Device) -> None:
        self.device, device.monitor = device, self

    def replay(self, queue: Queue, commands: Sequence[Command]) -> None:
        queue.replay(commands)

    def host_work(self, command: str, work: Work) -> Work:
        return work
