"""Transform feedback. A counter holds the bytes that were written to its buffer."""

import struct
from collections.abc import Sequence
from itertools import zip_longest

from ...kernels.language import duplicate
from ...kernels.limits import MAX_FEEDBACK_BUFFERS
from ...kernels.raster.state import Feedback
from ...shim.structs import VkBindTransformFeedbackBuffer2InfoEXT
from ..execution.commands import CommandBuffer, Execution
from ..resources.holes import Holes
from ..resources.memory import Buffer
from ..resources.ranges import BufferRange
from ..runtime.dispatch import entry
from ..runtime.errors import Misuse
from ..runtime.parts import Part
from ..runtime.structs import MEMORY
from .draws import record_draw
from .rendering import Current
from .state import bind_stream

Counters = dict[int, int]  # their addresses, by buffer
COUNTER = struct.Struct("=I")


class _Bound(Part[CommandBuffer]):
    def __init__(self, _: CommandBuffer) -> None:
        self.feedback = Feedback.new()


def _check_range(first: int, count: int) -> None:
    if first + count > MAX_FEEDBACK_BUFFERS:
        message = f"transform feedback has {MAX_FEEDBACK_BUFFERS} buffers, not {first} + {count}"
        raise Misuse("", message)


def counters_in(first: int, buffers: Sequence[Buffer | None], offsets: Sequence[int]) -> Counters:
    _check_range(first, len(buffers))
    pairs = enumerate(zip_longest(buffers, offsets), first)
    return {at: buffer.at(offset or 0, COUNTER.size) for at, (buffer, offset) in pairs if buffer}


def ranges_in(
    commands: CommandBuffer, infos: list[VkBindTransformFeedbackBuffer2InfoEXT]
) -> list[Buffer | None]:
    places = [each.addressRange for each in infos]
    return [BufferRange(commands.device, each) if each.size else None for each in places]


def _begin(execution: Execution, bound: Feedback, counters: Counters) -> None:
    feedback = execution.parts[Current].feedback = duplicate(bound)
    for buffer, counter in counters.items():
        (feedback.written[buffer],) = COUNTER.unpack_from(MEMORY, counter)


def _end(execution: Execution, counters: Counters) -> None:
    current = execution.parts[Current]
    if not (feedback := current.feedback):
        raise Misuse("vkCmdEndTransformFeedbackEXT-None-02375", "transform feedback is not active")
    for buffer, counter in counters.items():
        COUNTER.pack_into(MEMORY, counter, feedback.written[buffer] % 2**32)
    for bound, written in zip(feedback.buffers, feedback.written, strict=True):
        if Holes.in_use and written:
            Holes.empty(bound.address, written)
    current.feedback = None


@entry
def vkCmdBindTransformFeedbackBuffersEXT(
    commands: CommandBuffer,
    first: int,
    buffers: Sequence[Buffer | None],
    offsets: Sequence[int],
    sizes: Sequence[int],
) -> None:
    _check_range(first, len(buffers))
    streams = commands.parts[_Bound].feedback.buffers
    for index, (buffer, offset) in enumerate(zip(buffers, offsets, strict=True)):
        bind_stream(stream := streams[first + index], buffer, offset)
        stream.size = min([stream.size, *sizes[index : index + 1]])


@entry
def vkCmdBeginTransformFeedbackEXT(
    commands: CommandBuffer, first: int, buffers: Sequence[Buffer | None], offsets: Sequence[int]
) -> None:
    bound, counters = commands.parts[_Bound].feedback, counters_in(first, buffers, offsets)
    commands.record("vkCmdBeginTransformFeedbackEXT", _begin, duplicate(bound), counters)


@entry
def vkCmdEndTransformFeedbackEXT(
    commands: CommandBuffer, first: int, buffers: Sequence[Buffer | None], offsets: Sequence[int]
) -> None:
    commands.record("vkCmdEndTransformFeedbackEXT", _end, counters_in(first, buffers, offsets))


@entry
def vkCmdDrawIndirectByteCountEXT(
    commands: CommandBuffer,
    instances: int,
    first_instance: int,
    buffer: Buffer,
    offset: int,
    skipped: int,
    stride: int,
) -> None:
    if not stride:
        raise Misuse("vkCmdDrawIndirectByteCountEXT-vertexStride-02289", "vertexStride is 0")
    counter, numbers = buffer.at(offset, COUNTER.size), (skipped, instances, 0, 0, first_instance)
    record_draw(commands, "vkCmdDrawIndirectByteCountEXT", 0, counter, stride, 1, False, *numbers)


@entry
def vkCmdBindTransformFeedbackBuffers2EXT(
    commands: CommandBuffer, first: int, infos: list[VkBindTransformFeedbackBuffer2InfoEXT]
) -> None:
    buffers = ranges_in(commands, infos)
    vkCmdBindTransformFeedbackBuffersEXT(commands, first, buffers, [0] * len(buffers), ())


@entry
def vkCmdBeginTransformFeedback2EXT(
    commands: CommandBuffer, first: int, infos: list[VkBindTransformFeedbackBuffer2InfoEXT]
) -> None:
    vkCmdBeginTransformFeedbackEXT(commands, first, ranges_in(commands, infos), ())


@entry
def vkCmdEndTransformFeedback2EXT(
    commands: CommandBuffer, first: int, infos: list[VkBindTransformFeedbackBuffer2InfoEXT]
) -> None:
    vkCmdEndTransformFeedbackEXT(commands, first, ranges_in(commands, infos), ())


@entry
def vkCmdDrawIndirectByteCount2EXT(
    commands: CommandBuffer,
    instances: int,
    first_instance: int,
    info: VkBindTransformFeedbackBuffer2InfoEXT,
    skipped: int,
    stride: int,
) -> None:
    counter = BufferRange(commands.device, info.addressRange)
    vkCmdDrawIndirectByteCountEXT(commands, instances, first_instance, counter, 0, skipped, stride)
