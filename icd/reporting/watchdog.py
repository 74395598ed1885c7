"""Loses the device when one command runs too long, as a GPU's watchdog does.

A shader stops by itself once it sees the flag. Any other command has an end, and is left to reach
it: a program that saw the device lost would free the memory that the command is still using.
"""

import time

from ...kernels.process.locks import new_lock
from ...kernels.process.threads import current_thread, start_watcher
from ...kernels.settings import settings
from ...shim import vk
from ..devices.device import Device
from ..execution.commands import Command
from ..pipelines.watch import Watch
from ..runtime.errors import VulkanError
from ..runtime.objects import live
from .compiling import running_clock

_LONGEST_NAP = 0.05  # seconds
_WAITING = ("vkCmdWaitEvents", "vkCmdCopyQueryPoolResults")  # these end when the device is lost


class Watchdog:
    def __init__(self, device: Device) -> None:
        self.device, self.limit = device, settings().timeout
        self.lock = new_lock()
        self.running: dict[int, tuple[Command, float]] = {}  # by thread, with its deadline
        self.overdue: Command | None = None
        start_watcher(self._patrol)

    def begin(self, command: Command) -> None:
        with self.lock:
            self.running[current_thread()] = command, running_clock() + self.limit

    def end(self) -> None:
        with self.lock:
            del self.running[current_thread()]

    def check(self, command: Command) -> None:
        """For a command that has ended without a shader's being stopped."""
        if command is self.overdue:
            raise self._error()

    def _error(self) -> VulkanError:
        return VulkanError(vk.ERROR_DEVICE_LOST, f"timeout of {self.limit:g} s")

    def _patrol(self) -> None:
        device = self.device
        while live.get(device.handle) is device and not self.overdue:
            time.sleep(min(self.limit / 4, _LONGEST_NAP))
            with self.lock:
                now = running_clock()
                late = [command for command, deadline in self.running.values() if now > deadline]
                self.overdue = late[0] if late else None
        if self.overdue and self.overdue.name.startswith(_WAITING):
            device.lose(self.overdue.name, self._error())
        if self.overdue:
            device.parts[Watch].report.overdue = 1
