"""What generated commands read before any of them runs."""

from ...shim.structs import VkGeneratedCommandsInfoEXT
from ..execution.commands import CommandBuffer
from ..generated.commands import COUNT_BYTES, Stream
from ..runtime.dispatch import after
from .footprints import rows
from .scopes import Use, use
from .tracks import Track, note

EXECUTING = use("DRAW_INDIRECT", "INDIRECT_COMMAND_READ")
_PREPROCESSING = use("COMMAND_PREPROCESS", "COMMAND_PREPROCESS_READ")


def touch_stream(track: Track, stream: Stream, reading: Use) -> None:
    steps = stream.count(), stream.layout.stride
    spans = [
        span
        for each in stream.layout.tokens
        for span in rows(stream.start + each.offset, each.size, steps)
    ]
    track.touch(
        reading,
        spans + rows(stream.counter, COUNT_BYTES * bool(stream.counter)),
        "generated commands",
    )


@after("vkCmdPreprocessGeneratedCommandsEXT")
def _preprocess(commands: CommandBuffer, info: VkGeneratedCommandsInfoEXT, _: object) -> None:
    stream = Stream(commands.device, info)
    note(commands, "vkCmdPreprocessGeneratedCommandsEXT", touch_stream, stream, _PREPROCESSING)
