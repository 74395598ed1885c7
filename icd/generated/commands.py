"""Executes generated commands: the queue reads the sequences, records them, and runs that.

So preprocessing has nothing to do.
"""

from collections.abc import Callable, Iterable

from ...shim.structs import (
    VkGeneratedCommandsInfoEXT,
    VkGeneratedCommandsMemoryRequirementsInfoEXT,
    VkMemoryRequirements2,
)
from ..descriptors.sets import BindPoints
from ..devices.device import Device
from ..execution.commands import (
    Command,
    CommandBuffer,
    CommandPool,
    Execution,
    Run,
    vkEndCommandBuffer,
)
from ..execution.observers import Observer
from ..graphics.state import DrawState
from ..resources.memory import require_memory2
from ..runtime.dispatch import entry, needs_nothing
from ..runtime.errors import Misuse
from ..runtime.objects import optional, required
from ..runtime.structs import memory_at
from .layouts import IndirectCommandsLayoutEXT, Sequence
from .sets import IndirectExecutionSetEXT

COUNT_BYTES = 4
_AT_ONCE = 1024  # sequences that are recorded before they run


class _State:
    """What a command buffer has bound."""

    def __init__(self, commands: CommandBuffer) -> None:
        drawing = commands.parts[DrawState]
        self.draw, self.objects = bytes(drawing.bytes), dict(drawing.objects)
        self.push_constants = bytes(commands.push_constants)
        self.bound = {
            point: (each.pipeline, dict(each.sets))
            for point, each in commands.parts[BindPoints].at.items()
        }

    def restore(self, commands: CommandBuffer) -> None:
        drawing = commands.parts[DrawState]
        drawing.bytes[:], drawing.objects = self.draw, dict(self.objects)
        commands.push_constants[:] = self.push_constants
        for point, (pipeline, sets) in self.bound.items():
            bindings = commands.parts[BindPoints].at[point]
            bindings.pipeline, bindings.sets = pipeline, dict(sets)


class Stream:
    """The sequences in the application's memory."""

    def __init__(self, device: Device, info: VkGeneratedCommandsInfoEXT) -> None:
        self.device, self.layout = (
            device,
            required(IndirectCommandsLayoutEXT, info.indirectCommandsLayout),
        )
        self.start, self.counter, self.most = (
            info.indirectAddress,
            info.sequenceCountAddress,
            info.maxSequenceCount,
        )

    def _check(self, what: str, start: int, size: int) -> None:
        if not self.device.allocations.holds(start, size):
            raise Misuse("", f"the {what} at {start:#x} lies outside any live memory")

    def count(self) -> int:
        count = self.most
        if self.counter:
            self._check("count of sequences", self.counter, COUNT_BYTES)
            count = min(count, memory_at(self.counter, COUNT_BYTES).cast("I")[0])
        if count:
            self._check(
                "stream of sequences",
                self.start,
                (count - 1) * self.layout.stride + self.layout.size,
            )
        return count


class Generation(Run):
    nests = True

    def __init__(
        self, commands: CommandBuffer, info: VkGeneratedCommandsInfoEXT, is_preprocessed: bool
    ) -> None:
        self.stream, self.state = Stream(commands.device, info), _State(commands)
        self.choices = optional(IndirectExecutionSetEXT, info.indirectExecutionSet)
        self.most_draws, self.is_preprocessed = info.maxDrawCount, is_preprocessed

    def _recorded(self, commands: CommandBuffer, numbers: range) -> list[Command]:
        commands.reset()
        self.state.restore(commands)
        for number in numbers:
            sequence = Sequence(commands, number, self.choices, self.most_draws)
            start = self.stream.start + number * self.stream.layout.stride
            for token in self.stream.layout.tokens:
                token.record(sequence, start + token.offset)
        vkEndCommandBuffer(commands)
        return [each._replace(name=f"{each.name} (generated)") for each in commands.commands]

    def execute(
        self, execution: Execution, rewrite: Callable[[list[Command]], Iterable[Command]] = iter
    ) -> None:
        def run(listed: Iterable[Command]) -> None:
            for command in listed:
                if not device.lost:
                    command.action(execution, *command.arguments)

        device, numbers = execution.device, range(0 if execution.skips else self.stream.count())
        pool = CommandPool(device)
        try:
            commands = CommandBuffer(pool)
            for first in numbers[::_AT_ONCE]:
                recorded = self._recorded(commands, numbers[first : first + _AT_ONCE])
                device.parts[Observer].replay(run, list(rewrite(recorded)))
        finally:
            pool.destroy()


needs_nothing("vkCmdPreprocessGeneratedCommandsEXT")


@entry
def vkGetGeneratedCommandsMemoryRequirementsEXT(
    _: Device, info: VkGeneratedCommandsMemoryRequirementsInfoEXT, target: VkMemoryRequirements2
) -> None:
    require_memory2(COUNT_BYTES, target)  # none is used, but not every program expects that


@entry
def vkCmdExecuteGeneratedCommandsEXT(
    commands: CommandBuffer, is_preprocessed: int, info: VkGeneratedCommandsInfoEXT
) -> None:
    commands.start(
        "vkCmdExecuteGeneratedCommandsEXT", Generation(commands, info, bool(is_preprocessed))
    )
