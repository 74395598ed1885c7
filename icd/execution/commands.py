"""Command pools and command buffers.

Recording copies a command's arguments into Python objects, and resolves all bound state.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple, TypeVar, TypeVarTuple

from ...kernels.interface.counters import COUNTERS
from ...kernels.limits import PUSH_CONSTANT_BYTES, RESOURCE_HEAP, SAMPLER_HEAP
from ...kernels.settings import settings
from ...shim import vk
from ...shim.structs import (
    Pointer,
    VkCommandBufferAllocateInfo,
    VkCommandBufferBeginInfo,
    VkCommandBufferInheritanceDescriptorHeapInfoEXT,
    VkCommandPoolCreateInfo,
)
from ..devices.device import Device, DeviceChild
from ..runtime.dispatch import destroys, entry, needs_nothing
from ..runtime.errors import Misuse, VulkanError
from ..runtime.objects import Dispatchable, required
from ..runtime.parts import Parts
from ..runtime.structs import extension

if TYPE_CHECKING:
    from ..resources.memory import Resource

_Arguments = TypeVarTuple("_Arguments")
EMPTYING = "emptying unbound memory"
NOTE = "the search for races"  # in place of a name, for what the program has not recorded


class Command(NamedTuple):
    name: str  # to blame if it fails
    action: Callable[..., None]  # takes the Execution, and then the arguments
    arguments: tuple[object, ...]
    subject: DeviceChild | None = None  # its pipeline or image, for those who watch commands
    run: "Run | None" = None  # that it carries out


class Run:
    """Consecutive commands of one kind, which a queue carries out in one step.

    Any other recorded command ends a run. A barrier does not: a run that does its commands side by
    side looks at `CommandBuffer.barriers`.
    """

    nests = False  # whether it runs further commands, which are observed in its place

    def execute(self, execution: "Execution") -> None:
        raise NotImplementedError


_Run = TypeVar("_Run", bound=Run)


class Execution:
    """What commands pass on to one another while a queue runs them."""

    def __init__(self, device: Device) -> None:
        self.device, self.parts = device, Parts(self)
        self.views = 1  # of the render pass under way
        self.counters = [0] * COUNTERS  # that queries read
        self.queries: dict[tuple[int, int], list[int]] = {}  # those under way, with their starts
        self.skips = False  # whether conditional rendering discards commands


def empty_holes(_: Execution, start: int, size: int) -> None:
    from ..resources.holes import Holes  # not before, since making a device needs no kernels

    Holes.empty(start, size)


class CommandBuffer(Dispatchable):
    def __init__(self, pool: "CommandPool", is_secondary: bool = False) -> None:
        super().__init__()
        self.is_secondary = is_secondary
        self.pool, self.device, self.instance = pool, pool.device, pool.instance
        self.one_by_one = settings().check or settings().observed  # then no command joins a run
        self.parts = Parts(self)  # whatever else is bound or under way
        self.is_open_to_kernels = False
        pool.buffers.add(self)
        self.reset()

    def reset(self) -> None:
        if self.is_open_to_kernels:
            self.close_to_kernels()
        self.parts.release()
        self.commands: list[Command] = []
        self.run: Run | None = None  # that the next command may join
        self.barriers = 0  # so far
        self.preparations: set[Callable[[], object]] = set()  # are called when recording ends
        self.error = 0  # the result of the first command that could not be recorded
        self.push_constants = bytearray(PUSH_CONSTANT_BYTES)
        self.inherited_heaps: dict[int, int] = {}  # their addresses

    def destroy(self) -> None:
        self.reset()
        self.parts.close()
        self.pool.buffers.discard(self)
        super().destroy()

    def note_failure(self, result: int) -> None:
        self.error = self.error or result

    def record(
        self, name: str, action: Callable[[Execution, *_Arguments], None], *arguments: *_Arguments
    ) -> None:
        """The queue will call `action(execution, *arguments)`."""
        self.commands.append(Command(name, action, arguments))
        self.run = None
        if self.is_open_to_kernels:
            self.close_to_kernels()

    def wrote(self, resource: "Resource", offset: int = 0, size: int = 0) -> None:
        """Follows a transfer, so that holes forget it. A size of 0 stands for all."""
        if resource.has_holes:
            self.record(EMPTYING, empty_holes, resource.address + offset, size or resource.size)

    def start(self, name: str, run: _Run, subject: DeviceChild | None = None) -> _Run:
        """Records a run, for the command of that name and those like it that follow."""
        self.commands.append(Command(name, run.execute, (), subject, run))
        self.run = None if self.one_by_one else run
        if self.is_open_to_kernels:
            self.close_to_kernels()
        return run

    def open_to_kernels(self, state: int) -> None:
        """Shortcuts may add to the run until it ends. They find its state through the handle."""
        self.words[1:3], self.is_open_to_kernels = (state, state ^ 2**64 - 1), True

    def close_to_kernels(self) -> None:
        self.words[1:3], self.is_open_to_kernels = (0, 0), False


class CommandPool(DeviceChild):
    def __init__(self, device: Device) -> None:
        super().__init__(device)
        self.buffers: set[CommandBuffer] = set()

    def destroy(self) -> None:
        for buffer in list(self.buffers):
            buffer.destroy()
        super().destroy()


destroys("vkDestroyCommandPool")
needs_nothing("vkTrimCommandPool", "vkCmdSetDeviceMask")


@entry
def vkCreateCommandPool(device: Device, _: VkCommandPoolCreateInfo) -> CommandPool:
    return CommandPool(device)


@entry
def vkResetCommandPool(_: Device, pool: CommandPool, flags: int) -> None:
    for buffer in pool.buffers:
        buffer.reset()


@entry
def vkAllocateCommandBuffers(
    _: Device, info: VkCommandBufferAllocateInfo, handles: Pointer[int]
) -> None:
    pool = required(CommandPool, info.commandPool)
    for index in range(info.commandBufferCount):
        handles[index] = CommandBuffer(pool, info.level == vk.COMMAND_BUFFER_LEVEL_SECONDARY).handle


@entry
def vkFreeCommandBuffers(_: Device, pool: CommandPool, buffers: list[CommandBuffer | None]) -> None:
    for buffer in filter(None, buffers):
        buffer.destroy()


@entry
def vkBeginCommandBuffer(commands: CommandBuffer, info: VkCommandBufferBeginInfo) -> None:
    commands.reset()
    inherited = info.pInheritanceInfo if commands.is_secondary else None
    if inherited and (
        given := extension(inherited, VkCommandBufferInheritanceDescriptorHeapInfoEXT)
    ):
        heaps = {
            RESOURCE_HEAP: given.pResourceHeapBindInfo,
            SAMPLER_HEAP: given.pSamplerHeapBindInfo,
        }
        commands.inherited_heaps = {
            at: each.heapRange.address for at, each in heaps.items() if each
        }


@entry
def vkEndCommandBuffer(commands: CommandBuffer) -> int:
    while commands.preparations:
        commands.preparations.pop()()
    return commands.error


@entry
def vkResetCommandBuffer(commands: CommandBuffer, flags: int) -> None:
    commands.reset()


@entry
def vkCmdExecuteCommands(commands: CommandBuffer, buffers: list[CommandBuffer]) -> None:
    for buffer in buffers:
        if buffer.error:
            raise VulkanError(buffer.error, f"recording {buffer} failed, so it cannot run", buffer)
        commands.commands += buffer.commands
    commands.run = None
    commands.close_to_kernels()
    commands.barriers += 1


@entry
def vkCmdPushConstants(
    commands: CommandBuffer, layout: DeviceChild | None, stages: int, offset: int, values: bytes
) -> None:
    end = offset + len(values)
    if end > PUSH_CONSTANT_BYTES:
        message = f"{len(values)} bytes at {offset} pass the limit of {PUSH_CONSTANT_BYTES}"
        raise Misuse("vkCmdPushConstants-size-00371", message, commands)
    commands.push_constants[offset:end] = values
