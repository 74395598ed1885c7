"""Shades each distinct vertex of a chunk once, and passes its primitives on."""

from ...interface.counters import INPUT_PRIMITIVES, VERTEX_INVOCATIONS
from ...language import (
    Address,
    Ptr,
    Struct,
    array,
    call_pointer,
    exported,
    inline,
    load,
    local,
    select,
    store,
    u16,
    u32,
    u32x8,
    u64,
)
from ...limits import MAX_LOCATIONS
from ..chunks import Chunk, Primitives, allocate_vertices, first_lanes, vertex_address
from ..frames import Invocations
from ..state import PATCHES
from .assembly import advance, available_indices, corner_position, index_at, size_and_step
from .attributes import fetch_attributes
from .feedback import deliver

CHUNK_PRIMITIVES = 256
_MAX_CORNERS = 6 * CHUNK_PRIMITIVES
_TABLE_SIZE = 1024


class _Distinct(Struct):
    """The vertices to shade, by their numbers in the chunk."""

    vertices: Ptr[u32] = array(_MAX_CORNERS + 8)
    instances: Ptr[u32] = array(_MAX_CORNERS + 8)
    # By a hash of the vertex. An entry is checked before it is believed, so none needs clearing.
    numbers: Ptr[u16] = array(_TABLE_SIZE)


@inline
def _assemble(chunk: Chunk, primitives: Primitives, distinct: _Distinct) -> u32:
    """Lists each corner by the number of its vertex, and gives how many vertices there are."""
    draw, call, cursor = chunk.draw, chunk.call, chunk.cursor
    size, step = size_and_step(draw)
    topology = select(size == step, PATCHES, draw.topology)
    indices, available, width = draw.indices.address, available_indices(draw), draw.index_size
    is_indexed, offset, corners = draw.is_indexed, call.vertex_offset, primitives.vertices
    done, found, oldest, instance = u32(0), u32(0), u32(0), call.first_instance + cursor.instance
    while done < chunk.count:
        count, start = (
            min(chunk.count - done, cursor.total - cursor.index),
            u64(call.first) + cursor.start,
        )
        if instance != call.first_instance + cursor.instance:
            oldest, instance = found, call.first_instance + cursor.instance
        first = cursor.index
        for number in range(count):
            primitives.ids[done + number] = cursor.id + number
            for corner in range(size):
                at = start + corner_position(draw, topology, cursor, first + number, step, corner)
                vertex = index_at(indices, available, width, at) + offset if is_indexed else u32(at)
                entry = distinct.numbers + (vertex + 37 * (vertex // _TABLE_SIZE)) % _TABLE_SIZE
                guess = u32(entry[0])
                distinct.vertices[found], distinct.instances[found] = vertex, instance
                guess = select(guess - oldest < found - oldest, guess, found)
                guess = select(distinct.vertices[guess] == vertex, guess, found)
                entry[0], corners[0] = guess, guess
                found, corners = found + u32(guess == found), corners + 1
        done += count
        if done < chunk.count:
            advance(draw, call, cursor, count)
    primitives.count, primitives.size = done, size
    return found


@exported
def pass_on(chunk: Chunk, primitives: Primitives) -> None:
    """What follows the vertex and the tessellation stages."""
    if chunk.draw.program.run_geometry:
        call_pointer(chunk.draw.program.run_geometry, None, chunk, primitives)
    else:
        deliver(chunk, primitives, u32(0))


@inline
def numbers_to_addresses(primitives: Primitives, vertices: Address, rows: u32) -> None:
    corners = primitives.vertices
    for corner in range(primitives.count * primitives.size):
        corners[corner] = vertex_address(vertices, corners[corner], rows)


@exported
def shade_chunk(chunk: Chunk) -> None:
    draw, program = chunk.draw, chunk.draw.program
    primitives, distinct, frame = local(Primitives), local(_Distinct), local(Invocations)
    primitives.vertices, primitives.ids = local(u64, _MAX_CORNERS), local(u32, CHUNK_PRIMITIVES)
    count, rows = _assemble(chunk, primitives, distinct), program.vertex.traits.rows
    vertices = allocate_vertices(chunk, count, rows)
    frame.inputs = Address(local(u32x8, 4 * MAX_LOCATIONS))
    store(distinct.vertices + count, 0, u32x8(distinct.vertices[0]))
    store(distinct.instances + count, 0, u32x8(distinct.instances[0]))
    for first in range(0, count, 8):
        frame.vertices, frame.instances = (
            load(u32x8, distinct.vertices + first),
            load(u32x8, distinct.instances + first),
        )
        frame.lanes, frame.outputs = first_lanes(count - first), vertices + first * rows * 4
        fetch_attributes(draw, chunk.call, frame)
        call_pointer(program.vertex.entry, None, draw, chunk.call, frame)
    chunk.counters[INPUT_PRIMITIVES], chunk.counters[VERTEX_INVOCATIONS] = primitives.count, count
    numbers_to_addresses(primitives, vertices, rows)
    if program.run_patches:
        call_pointer(program.run_patches, None, chunk, primitives)
    elif draw.topology < PATCHES:
        pass_on(chunk, primitives)
