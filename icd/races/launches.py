"""What draws, dispatches and traces touch beside their shaders' own accesses."""

import struct
from collections.abc import Iterator

from ...kernels.interface.marks import Elements
from ...kernels.raster.state import Call, Draw, Program
from ..graphics.draws import Draws
from ..graphics.state import attribute_sizes
from ..pipelines.dispatches import Dispatches
from ..ray_tracing.launches import Launching
from ..runtime.structs import MEMORY
from .attachments import touch_by_draw
from .bitmaps import element_pieces
from .footprints import rows
from .scopes import use
from .tracks import Track

_INDIRECT = use("DRAW_INDIRECT", "INDIRECT_COMMAND_READ")
_BYTE_COUNT = use("DRAW_INDIRECT", "TRANSFORM_FEEDBACK_COUNTER_READ")
_INDICES = use("INDEX_INPUT", "INDEX_READ")
_ATTRIBUTES = use("VERTEX_ATTRIBUTE_INPUT", "VERTEX_ATTRIBUTE_READ")
_TABLES = use("RAY_TRACING_SHADER", "SHADER_BINDING_TABLE_READ")


def follow_dispatch(track: Track, run: Dispatches) -> None:
    if run.next.indirect:
        track.touch(_INDIRECT, rows(run.next.indirect, 12), "indirect arguments")


def follow_launch(track: Track, run: Launching) -> None:
    arguments = run.arguments()
    track.touch(_INDIRECT, rows(*arguments.source), "indirect arguments")
    tables = [(each.address, each.address + each.size) for each in arguments.tables if each.address]
    track.touch(_TABLES, tables, "a shader binding table")


def _calls(track: Track, draw: Draw, of_meshes: bool) -> Iterator[Call]:
    listed = [tuple(draw.numbers)]
    if draw.commands:
        count = draw.command_count
        words = struct.Struct("=3I" if of_meshes else "=5I" if draw.is_indexed else "=4I")
        if draw.counter:
            count = min(count, struct.unpack_from("=I", MEMORY, draw.counter)[0])
            track.touch(_INDIRECT, rows(draw.counter, 4), "a draw count")
        steps = count, draw.command_stride
        track.touch(_INDIRECT, rows(draw.commands, words.size, steps), "indirect arguments")
        places = (draw.commands + index * draw.command_stride for index in range(count))
        listed = [words.unpack_from(MEMORY, place) for place in places]
    elif draw.counter:
        track.touch(_BYTE_COUNT, rows(draw.counter, 4), "a counter of transform feedback")
        size = struct.unpack_from("=I", MEMORY, draw.counter)[0] - draw.numbers[0]
        listed = [(max(size, 0) // draw.command_stride, *listed[0][1:])]
    for count, instances, first, *rest in listed:
        if count and instances:
            offset = rest[0] if draw.is_indexed else 0
            yield Call.new(
                count=count,
                instance_count=instances,
                first=first,
                vertex_offset=offset,
                first_instance=rest[-1] if rest else 0,
            )


def _vertices(track: Track, draw: Draw, call: Call) -> dict[str, int]:
    """The fields of Elements that say which."""
    if not draw.is_indexed:
        return {"first": call.first, "count": call.count}
    size = draw.index_size
    start = draw.indices.address + call.first * size
    count = max(min(call.count, draw.indices.size // size - call.first), 0)
    track.touch(_INDICES, rows(start, count * size), "indices")
    which = {"indices": start, "index_size": size, "restarts": draw.restarts}
    return which | {
        "restart_index": draw.restart_index,
        "first": call.vertex_offset,
        "count": count,
    }


def follow_draw(track: Track, run: Draws) -> None:
    draw = Draw.view(run.draws.buffer_info()[0])
    program = Program.view(draw.program)
    wanted = program.vertex.traits.locations
    attributes = [
        each for at, each in enumerate(draw.attributes) if wanted >> at & 1 and each.fetch
    ]
    for call in _calls(track, draw, bool(program.mesh.entry)):
        vertices, pieces = _vertices(track, draw, call), []
        for each in attributes:
            stream, which = draw.streams[each.binding], vertices
            if each.per_instance:
                count = -(-call.instance_count // each.divisor) if each.divisor else 1
                which = {"first": call.first_instance, "count": count}
            bounds = {"start": stream.address + each.offset, "end": stream.address + stream.size}
            stride, size = draw.strides[each.binding], attribute_sizes[each.fetch]
            pieces += element_pieces(Elements.new(stride=stride, size=size, **bounds, **which))
        track.touch_pieces(_ATTRIBUTES, pieces, "vertices")
        touch_by_draw(track, draw, program)
