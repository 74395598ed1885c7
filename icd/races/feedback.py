"""Transform feedback, its counters, and the predicates of conditional rendering."""

from collections.abc import Sequence

from ...kernels.raster.state import Feedback
from ...shim.structs import (
    VkBindTransformFeedbackBuffer2InfoEXT,
    VkConditionalRenderingBeginInfo2EXT,
    VkConditionalRenderingBeginInfoEXT,
)
from ..execution.commands import CommandBuffer
from ..execution.conditions import PREDICATE_BYTES
from ..graphics.feedback import COUNTER, counters_in, ranges_in
from ..resources.memory import Buffer
from ..runtime.dispatch import after
from ..runtime.objects import required
from .footprints import rows
from .scopes import use
from .tracks import Track, note_accesses

_STAGE = "TRANSFORM_FEEDBACK"
_PREDICATE = use("CONDITIONAL_RENDERING", "CONDITIONAL_RENDERING_READ")


def touch_captured(track: Track, before: Feedback, now: Feedback) -> None:
    ranges = zip(now.buffers, before.written, now.written, strict=True)
    spans = [(each.address + start, each.address + end) for each, start, end in ranges]
    track.touch(use(_STAGE, "TRANSFORM_FEEDBACK_WRITE"), spans, "a transform feedback buffer")


def _with_counters(name: str, access: str) -> None:
    def by_buffer(
        commands: CommandBuffer, first: int, buffers: list[Buffer | None], offsets: Sequence[int]
    ) -> None:
        spans = [(at, at + COUNTER.size) for at in counters_in(first, buffers, offsets).values()]
        note_accesses(commands, f"{name}EXT", (use(_STAGE, f"{_STAGE}_COUNTER_{access}"), spans))

    def by_address(
        commands: CommandBuffer, first: int, infos: list[VkBindTransformFeedbackBuffer2InfoEXT]
    ) -> None:
        by_buffer(commands, first, ranges_in(commands, infos), ())

    after(f"{name}EXT")(by_buffer)
    after(f"{name}2EXT")(by_address)


_with_counters("vkCmdBeginTransformFeedback", "READ")
_with_counters("vkCmdEndTransformFeedback", "WRITE")


@after("vkCmdBeginConditionalRenderingEXT")
def _condition(commands: CommandBuffer, info: VkConditionalRenderingBeginInfoEXT) -> None:
    predicate = rows(required(Buffer, info.buffer).address + info.offset, PREDICATE_BYTES)
    note_accesses(commands, "vkCmdBeginConditionalRenderingEXT", (_PREDICATE, predicate))


@after("vkCmdBeginConditionalRendering2EXT")
def _condition2(commands: CommandBuffer, info: VkConditionalRenderingBeginInfo2EXT) -> None:
    predicate = rows(info.addressRange.address, PREDICATE_BYTES)
    note_accesses(commands, "vkCmdBeginConditionalRendering2EXT", (_PREDICATE, predicate))
