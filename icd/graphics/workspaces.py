"""The memory that a device's queues draw in. The rasterizer is imported at first need."""

from mmap import mmap

from ...kernels.process.threads import making_room
from ..devices.device import Device
from ..runtime.parts import Part


class Workspaces(Part[Device]):
    """Recording reserves the first, so that a lack of memory never loses the device."""

    def __init__(self, device: Device) -> None:
        self.device = device
        self.idle: list[mmap] = []
        self.count = 0

    def reserve(self) -> None:
        if not self.count:
            making_room(self._add)

    def _add(self) -> None:
        from ...kernels.raster.workspace import new_memory

        self.give_back(new_memory())
        self.count += 1

    def take(self) -> mmap:
        """Queues that draw at once get one each, or else take turns."""
        while True:
            try:
                return self.idle.pop()
            except IndexError:
                try:
                    self._add()
                except (MemoryError, OSError):
                    self.device.wait(lambda: self.idle)

    def give_back(self, memory: mmap) -> None:
        with self.device.changed:
            self.idle.append(memory)
            self.device.changed.notify_all()

    def release(self) -> None:
        while self.idle:
            self.idle.pop().close()
