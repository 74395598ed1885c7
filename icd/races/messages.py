"""Tells of each race once, with the barrier that would mend it."""

from fnmatch import fnmatchcase
from typing import NamedTuple

from ...kernels.settings import settings
from ..acceleration.structures import Holder
from ..devices.device import Device, DeviceChild
from ..resources.memory import Resource
from ..runtime.errors import log, note_fault
from ..runtime.objects import live
from .scopes import LAYOUT_CHANGE, PRESENTING, Use


class Origin(NamedTuple):
    """Where an access comes from, in the program's terms."""

    command: str
    labels: tuple[str, ...] = ()
    shaders: tuple[str, ...] = ()
    role: str = ""  # of the memory, such as "scratch memory"

    def __str__(self) -> str:
        details = [f'label "{"/".join(self.labels)}"'] * bool(self.labels) + list(self.shaders)
        return self.command + (f" ({', '.join(details)})" if details else "")


class Party(NamedTuple):
    origin: Origin
    use: Use

    def does(self) -> str:
        if self.use is LAYOUT_CHANGE:
            return "changes the layout of"
        return "writes" if self.use.writes else "reads"

    def role(self) -> str:
        return f" as {self.origin.role}" if self.origin.role else ""


def _owner(device: Device, address: int, of_structure: bool) -> Holder | Resource | None:
    found = [
        each
        for each in list(live.values())
        if isinstance(each, Holder | Resource)
        and each.device is device
        and each.address <= address < each.address + each.size
    ]
    return min(found, key=lambda each: isinstance(each, Holder) != of_structure, default=None)


def _mend(earlier: Use, later: Use, same_queue: bool) -> str:
    if earlier is PRESENTING:
        stages = later.stage_name or "the srcStageMask of the layout transition"
        return f"Wait for the semaphore of vkAcquireNextImageKHR, at {stages}"
    if later is PRESENTING:
        return "Signal a semaphore after the first, and let vkQueuePresentKHR wait for it"
    if not same_queue:
        stage = later.stage_name or "the transition's srcStageMask"
        return f"They run on different queues: wait for a semaphore between them, at {stage}"
    masks = {"srcStageMask": earlier.stage_name, "dstStageMask": later.stage_name}
    if earlier.writes:
        masks |= {"srcAccessMask": earlier.type_name, "dstAccessMask": later.type_name}
    wanted = ", ".join(f"{mask} {name}" for mask, name in masks.items() if name)
    if LAYOUT_CHANGE in (earlier, later):
        return f"The barrier or subpass dependency of the transition needs {wanted}"
    return f"Between them, put a barrier with {wanted}"


class Teller:
    def __init__(self, device: Device) -> None:
        self.device = device
        self.places: set[tuple[Party, Party, int]] = set()  # that need not be looked up again
        self.told: set[object] = set()

    def tell(self, key: object, message: str, *objects: DeviceChild) -> None:
        if key in self.told:
            return
        self.told.add(key)
        if not any(fnmatchcase(message, f"*{pattern}*") for pattern in settings().suppressed):
            note_fault()
            log(self.device.instance, "error", f"race: {message}", objects)

    def tell_of(self, earlier: Party, later: Party, address: int, same_queue: bool) -> None:
        if (earlier, later, address) in self.places:
            return
        self.places.add((earlier, later, address))
        kinds = earlier.use.type_name + later.use.type_name
        owner = _owner(self.device, address, "STRUCTURE" in kinds or "MICROMAP" in kinds)
        what = f"{owner} at offset {address - owner.address}" if owner else f"address {address:#x}"
        self.tell(
            (earlier, later, owner and owner.name),
            f"{later.origin} {later.does()} {what}{later.role()}, with no order after "
            f"{earlier.origin}, which {earlier.does()} it{earlier.role()}. "
            f"{_mend(earlier.use, later.use, same_queue)}.",
            *filter(None, [owner]),
        )
