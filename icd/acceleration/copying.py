"""What all kinds of copy share: the checks of their arguments, and running many at once.

A copy is checked twice: its arguments when it is made, and the memory's content when it runs.
Misuse touches no memory. A bad blob leaves its target a valid, empty structure.
"""

import struct
from collections.abc import Iterable
from itertools import compress
from typing import Any, ClassVar, Generic, TypeVar

from ...kernels.bvh.batches.copies import Copies
from ...kernels.bvh.format.blobs import IN_BLOCKS
from ...kernels.language import address_of
from ...kernels.language.library import Exported
from ...kernels.threads.pool import workers
from ...shim._bridge import ffi
from ...shim.registry import STRUCTURE_TYPES
from ..devices.device import Device
from ..execution.commands import CommandBuffer, Execution, Run
from ..execution.deferred import DeferredOperation, run_or_defer
from ..execution.observers import observed
from ..resources.pages import is_mapped
from ..runtime.errors import Misuse
from ..runtime.objects import Object, required
from ..runtime.structs import address
from . import blob
from .structures import OPACITY_MICROMAP, AccelerationStructure, Holder

_Source = TypeVar("_Source", Holder, int)  # an int is the address of a blob
_Target = TypeVar("_Target", Holder, int)
_FEW = 8  # copies that are not worth a kernel of their own


class Copy(Run, Generic[_Source, _Target]):
    """One host command, or a run of recorded ones between two barriers."""

    command: ClassVar[str]  # its name without vk or vkCmd
    holder_type: ClassVar[type[Holder]] = AccelerationStructure
    features: ClassVar[tuple[str, str]]  # on the device and on the host
    modes: ClassVar[dict[int, str]]
    struct_rules: ClassVar[dict[str, str]]
    command_rules: ClassVar[dict[str, tuple[str, str]]]
    together: ClassVar[Exported | None] = None  # the kernel for many

    def __init__(self, device: Device, on_host: bool, barriers: int = 0) -> None:
        self.device, self.on_host, self.barriers = device, on_host, barriers
        self.name = ("vk" if on_host else "vkCmd") + self.command
        self.struct = f"Vk{self.command[:-3]}Info{self.command[-3:]}"
        self.type, self.alignment = STRUCTURE_TYPES[self.struct], 16 if on_host else 256
        self.wanted, self.valid_modes = self.holder_type, self.modes  # quicker to find here
        self.in_blocks = "VK_KHR_opacity_micromap" in device.extensions
        self.sources: list[_Source] = []
        self.targets: list[_Target] = []
        self.compacts: list[int] = []  # of copies between structures
        if self.features[on_host] not in device.features:
            device.require(self.features[on_host], self.vuid("feature"))

    def add(self, info: int) -> None:
        """Checks the arguments of one command, and appends them to the lists."""
        raise NotImplementedError

    def load_kernels(self) -> None:
        """Those that `run` will call."""
        raise NotImplementedError

    def run(self, team: int, source: _Source, target: _Target, compacts: bool) -> None:
        raise NotImplementedError

    def columns(self) -> dict[str, bytes] | None:
        """The lists for `together`, if the copies are fit for it."""
        raise NotImplementedError

    @classmethod
    def run_on_host(
        cls, device: Device, operation: DeferredOperation | None, info: int
    ) -> int | None:
        copy = cls(device, True)
        copy.add(info)
        copy.load_kernels()
        work = observed(device, copy.name, lambda team: copy._run_each(team, [0]))
        return run_or_defer(operation, copy.name, work)

    def prepare(self) -> None:
        self.load_kernels()
        if self.together and len(self.sources) > _FEW:
            self.together.load()

    def execute(self, execution: Execution) -> None:
        team, count = workers(), len(self.sources)
        left = self._run_together(team) if count > _FEW else None
        if left is None:
            self._run_each(team, range(count))
            return
        faults = []
        for index in left:
            try:  # each bad blob's target must be emptied
                self._run_each(team, [index])
            except Misuse as fault:
                faults.append(fault)
        if faults:
            raise faults[0]

    def _run_together(self, team: int) -> Iterable[int] | None:
        """Gives the copies that the kernel has left, or None if they must all run in order."""
        if not (self.together and (columns := self.columns())):
            return None
        count, bounds = len(self.sources), self.device.buffers.snapshot()
        slots, left = 1 << (count + count // 2).bit_length(), bytearray(count)
        lists = {**columns, "left": left, "written": bytearray(8 * slots)}
        starts = {name: address(ffi.from_buffer(each)) for name, each in lists.items()}
        copies = Copies.new(count=count, slots=slots, **starts)
        copies.buffers.ranges, copies.buffers.count = bounds.buffer_info()[0], len(bounds) // 2
        blob.write_header(address_of(copies.model), IN_BLOCKS if self.in_blocks else 0)
        if not self.together(team, address_of(copies)):
            return None
        return compress(range(count), left) if 1 in left else ()

    def _run_each(self, team: int, indices: Iterable[int]) -> None:
        for index in indices:
            compacts = bool(self.compacts and self.compacts[index])
            self.run(team, self.sources[index], self.targets[index], compacts)

    def vuid(self, rule: str) -> str:
        if rule in self.command_rules:
            ending = self.command_rules[rule][self.on_host]
            return ending and f"{self.name}-{ending}"
        return f"{self.struct}-{self.struct_rules[rule]}" if rule in self.struct_rules else ""

    def refuse(self, given_type: int, mode: int) -> Misuse:
        if given_type != self.type:
            return Misuse(
                f"{self.struct}-sType-sType", f"sType is {given_type}, not {self.struct}'s"
            )
        return Misuse(self.vuid("mode"), f"mode is {mode}, not {' or '.join(self.modes.values())}")

    def holder(self, handle: int, member: str) -> Holder:
        found = required(self.wanted, handle, f"{self.struct}-{member}-parameter")
        found.check_backed(self.vuid(f"{member} bound"))
        return found

    def warn_of_alignment(self, start: int, holder: Holder) -> None:
        is_khr_micromap = type(holder) is AccelerationStructure and holder.type == OPACITY_MICROMAP
        if start % 128 or not is_khr_micromap:
            message = f"the blob's address {start:#x} is not aligned to {self.alignment} bytes"
            self.device.warn(self.vuid("blob aligned"), message)

    def check_blob_memory(self, start: int, size: int) -> None:
        holds = is_mapped if self.on_host else self.device.buffers.holds
        if holds(start, size):
            return
        if not holds(start, 1):
            place = "mapped memory" if self.on_host else "a live buffer"
            raise Misuse(
                self.vuid("blob valid"), f"the blob's address {start:#x} is not in {place}"
            )
        message = f"the memory at {start:#x} is too small for the blob's {size} bytes"
        raise Misuse(self.vuid("blob room"), message)

    def check_apart(
        self, first: int, first_size: int, second: int, second_size: int, *objects: Object
    ) -> None:
        if first < second + second_size and second < first + first_size:
            names = " and ".join(map(str, objects)) + (" and the blob" if len(objects) == 1 else "")
            raise Misuse(self.vuid("apart"), f"{names} overlap in memory", *objects)


_Copy = TypeVar("_Copy", bound=Copy[Any, Any])


def run_of(commands: CommandBuffer, kind: type[_Copy]) -> _Copy:
    """The run that the next copy of this kind joins."""
    run = commands.run
    if type(run) is not kind or run.barriers != commands.barriers:
        run = kind(commands.device, False, commands.barriers)
        commands.start(run.name, run)
        commands.preparations.add(run.prepare)
    return run


def places_of(holders: list[Holder]) -> bytes | None:
    """None if the memory of one has been freed."""
    places = [holder.place for holder in holders if not holder.backing.freed]
    return b"".join(places) if len(places) == len(holders) else None


def words(addresses: list[int]) -> bytes:
    return struct.pack(f"={len(addresses)}Q", *addresses)
