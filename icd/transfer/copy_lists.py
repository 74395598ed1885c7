"""Lists of image copies: the application's regions as they are, which one kernel reads."""

import struct
from array import array
from typing import NamedTuple

from ...kernels.images import regions
from ...kernels.images.recording import KNOWN_ENDS, OpenList
from ...kernels.images.regions import End, Layout, LevelLayout, Order, Orders, copy_regions
from ...kernels.language import address_of
from ...kernels.threads.pool import workers
from ...shim import vk
from ..execution.commands import CommandBuffer, Execution, Run
from ..resources.holes import Holes
from ..resources.images import Image
from ..resources.memory import Resource
from ..runtime.errors import Misuse
from ..runtime.structs import MEMORY, memory_at

_pack_end, _pack_shape = struct.Struct("=3Q").pack, struct.Struct("=4I").pack  # of an Order
_write_known = struct.Struct(f"=2Q{End.SIZE}s").pack_into
_FEW = 16  # commands that are not worth loading the kernels that record
_MOST_SPARE_ROOM = 1 << 20
_ALL_MEMORY = 2**64 - 1
_PROBLEMS = {
    regions.NO_LEVEL: "names a mip level that the image lacks",
    regions.NO_ASPECT: "names aspects that cannot be copied",
    regions.OTHER_SIZE: "lies between formats whose texels differ in size",
    regions.OUTSIDE_IMAGE: "reaches outside the image",
    regions.OUTSIDE_MEMORY: "reaches outside the buffer",
    regions.NULL: "has a null pHostPointer",
}


class Command(NamedTuple):
    name: str
    kind: int
    skipped: int = 0  # the bytes of sType and pNext in each region


def _lay_out(image: Image) -> int:
    """Describes it to the kernel, once it has memory."""
    levels = LevelLayout.new_array(sum(map(len, image.planes)))
    for index, level in enumerate(level for plane in image.planes for level in plane):
        across, down, depth = level.blocks
        levels[index] = LevelLayout.new(
            address=image.at(level.start),
            blocks=(across, down, max(depth, image.layers)),
            block_side=level.format.block,
            tile_shape=level.tile_shape,
            block_size=level.format.size,
        )
    layout = Layout.new(
        levels=address_of(levels),
        level_count=len(image.planes[0]),
        layers=image.layers,
        samples=image.planes[0][0].samples,
    )
    for index, plane in enumerate(image.planes):
        stencil = vk.IMAGE_ASPECT_STENCIL_BIT
        own = stencil if plane[0].format.is_stencil else ~stencil
        layout.aspects[index] = vk.IMAGE_ASPECT_PLANE_0_BIT << index if image.is_planar else own
    image.layouts.append((layout, levels))  # two threads may each make one
    image.layout = address_of(layout)
    return image.layout


class CopyList(Run):
    def __init__(self) -> None:
        self.orders = array("B")
        self.ends: dict[Resource | None, bytes] = {}  # None is the host's memory
        self.count = 0  # of the commands that Python has added
        self.open: OpenList | None = None  # once kernels add commands too

    def _end(self, resource: Resource | None) -> bytes:
        if resource in self.ends:
            return self.ends[resource]
        start, size = (resource.at(0), resource.size) if resource else (0, _ALL_MEMORY)
        if isinstance(resource, Image):
            start = resource.layout or _lay_out(resource)
        self.ends[resource] = _pack_end(start, size, len(self.ends))
        return self.ends[resource]

    def add(
        self, command: Command, source: Resource | None, target: Resource | None, places: range
    ) -> None:
        """`places` are where the regions lie."""
        order = b"".join(
            (
                self._end(source),
                self._end(target),
                _pack_shape(command.kind, len(places), places.step, command.skipped),
                MEMORY[places.start : places.stop],
            )
        )
        self.count += 1
        if not (listed := self.open):
            self.orders.frombytes(order)
            return
        if listed.size + len(order) > listed.room:
            self.orders.frombytes(bytes(len(order) + min(listed.size, _MOST_SPARE_ROOM)))
            listed.start, listed.room = self.orders.buffer_info()
        memory_at(listed.start + listed.size, len(order))[:] = order
        listed.size += len(order)

    def share_with_kernels(self, source: Resource, target: Resource) -> int:
        """Lets them add further commands on these. Gives the address of the OpenList."""
        if not self.open:
            start, size = self.orders.buffer_info()
            self.open = OpenList.new(start=start, size=size, room=size)
        for table, each in ((self.open.sources, source), (self.open.targets, target)):
            known = address_of(table[each.handle % KNOWN_ENDS])
            _write_known(MEMORY, known, each.handle, isinstance(each, Image), self.ends[each])
        return address_of(self.open)

    def check(self) -> None:
        if self.open:
            del self.orders[self.open.size :]
            self.open.room = 0
        self._call(0, only_checks=True)

    def execute(self, execution: Execution) -> None:
        self.run()

    def run(self) -> None:
        self._call(workers(), only_checks=False)

    def _call(self, team: int, only_checks: bool) -> None:
        start, size = self.orders.buffer_info()
        orders = Orders.new(start=start, size=size, only_checks=only_checks)
        copy_regions.native(team, address_of(orders))
        if orders.problem:
            order, known = Order.view(start + orders.order), list(self.ends)
            source, target = (known[each.number] for each in (order.source, order.target))
            message = (
                f"region {orders.region} of a copy from {source or 'the host'} "
                f"to {target or 'the host'} {_PROBLEMS[orders.problem]}"
            )
            raise Misuse("", message, *filter(None, (source, target)))


def record_copy(
    commands: CommandBuffer, command: Command, source: Resource, target: Resource, places: range
) -> None:
    """Its regions are checked when recording ends."""
    if type(run := commands.run) is not CopyList:
        run = commands.start(command.name, CopyList())
        commands.preparations.add(run.check)
    run.add(command, source, target, places)
    if run.count > _FEW:
        from .shortcuts import open_shortcuts

        open_shortcuts()
        commands.open_to_kernels(run.share_with_kernels(source, target))
    commands.wrote(target)


def copy_now(
    command: Command, source: Resource | None, target: Image | None, places: range
) -> None:
    copies = CopyList()
    copies.add(command, source, target, places)
    copies.check()
    copies.run()
    if target and target.has_holes:
        Holes.empty(target.address, target.size)
