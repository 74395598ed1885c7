"""Runs a list of draws: reads their commands, and cuts them into chunks."""

from ..interface.counters import INPUT_VERTICES
from ..language import Ptr, call_pointer, exported, f32, inline, local, select, set_bits, u32, u64
from ..threads.team import Team
from .batches import Workspace, close_chunk, open_chunk, run_batch
from .chunks import AMID_STRIP, Cursor
from .primitives.assembly import open_run, skip
from .primitives.vertices import CHUNK_PRIMITIVES
from .state import ADJACENT_LINE_STRIP, LINE_STRIP, Call, Draw

_CHUNK_PATCHES, _CHUNK_GEOMETRIES = 4, 64  # fewer, since these stages multiply them


@inline
def _add_call(team: Team, work: Workspace, draw: Draw, call: Call) -> None:
    cursor, program = local(Cursor), draw.program
    most = select(program.geometry.entry != 0, u32(_CHUNK_GEOMETRIES), CHUNK_PRIMITIVES)
    most = select(program.evaluation.entry != 0, _CHUNK_PATCHES, most)
    cursor.instance, cursor.id, cursor.vertices = 0, 0, 0
    open_run(draw, call, cursor, 0)
    if not cursor.total and cursor.end == call.count:
        return
    is_strip = (draw.topology == LINE_STRIP) | (draw.topology == ADJACENT_LINE_STRIP)
    carries, stipple = is_strip & (draw.stipples != 0) & (most == CHUNK_PRIMITIVES), f32(0)
    while cursor.instance < call.instance_count and not draw.root.report.faulted:
        chunk = open_chunk(work, draw, call)
        chunk.cursor = cursor
        if carries and cursor.index:
            chunk.stipple, chunk.line_end = stipple, AMID_STRIP
        chunk.count = skip(draw, call, cursor, most)
        close_chunk(team, work, chunk.count * (CHUNK_PRIMITIVES // most))
        if carries and cursor.index:  # the next chunk needs this one's counter
            run_batch(team, work)
            stipple = chunk.stipple
    work.shared.counters[INPUT_VERTICES] += cursor.vertices


@inline
def _read_command(draw: Draw, index: u32, call: Call) -> None:
    numbers, has_offset = draw.numbers, u32(1)
    if draw.commands:
        numbers, has_offset = (
            Ptr[u32](draw.commands + u64(index) * draw.command_stride),
            draw.is_indexed,
        )
    call.count, call.instance_count, call.first = numbers[0], numbers[1], numbers[2]
    if not draw.program.add_meshes:
        call.vertex_offset, call.first_instance = numbers[3] * has_offset, numbers[3 + has_offset]
    call.draw_index = draw.first_number + index
    if draw.counter and not draw.commands:
        skipped = numbers[0]
        call.count = (max(draw.counter[0], skipped) - skipped) // draw.command_stride


@exported
def run_draws(team: Team, work: Workspace, draws: Ptr[Draw], count: u32) -> None:
    """Adds to the shared counters, which are only right if a query is under way."""
    call = local(Call)
    for index in range(count):
        draw = draws[index]
        commands = draw.command_count
        if draw.commands and draw.counter:
            commands = min(draw.counter[0], commands)
        for command in range(commands):
            _read_command(draw, command, call)
            if call.instance_count:
                for view in set_bits(work.shared.targets.view_mask):
                    call.view_index = view
                    if draw.program.add_meshes:
                        call_pointer(draw.program.add_meshes, None, team, work, draw, call)
                    else:
                        _add_call(team, work, draw, call)
    run_batch(team, work)
