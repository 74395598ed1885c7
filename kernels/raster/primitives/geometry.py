"""Runs a geometry shader, for eight invocations at a time, and assembles what it emits."""

from ...interface.counters import GEOMETRY_INVOCATIONS, GEOMETRY_PRIMITIVES
from ...language import (
    Address,
    Mask8,
    Ptr,
    any_lane,
    call_pointer,
    copy_bytes,
    exported,
    f32,
    f32x8,
    fill_bytes,
    highest_lane,
    inline,
    local,
    lowest_bit,
    mask_bits,
    select,
    set_bits,
    u32,
    u32x8,
    u64,
)
from ...limits import MAX_GEOMETRY_VERTICES
from ..chunks import Chunk, Primitives, allocate, first_lanes
from ..frames import MAX_ROWS, Invocations
from ..state import Draw, Program
from .assembly import strip_corner
from .feedback import deliver

MAX_INPUT_VERTICES = 6
_STREAM_SHIFT = 24


@exported
def emit_vertex(draw: Draw, frame: Invocations, mask: Mask8, stream: u32) -> None:
    """Copies a geometry shader's outputs to the next vertex of each lane."""
    traits, outputs = draw.program.geometry.traits, Ptr[f32x8](frame.outputs)
    counts = frame.counts
    mask = mask & (counts < traits.vertices)
    left = mask
    while any_lane(left):
        vertex = counts[lowest_bit(mask_bits(left))]
        alike, target = left & (counts == vertex), frame.emitted + vertex * traits.rows
        for row in range(traits.rows):
            target[row] = select(alike, outputs[row], target[row])
        frame.places[vertex] = select(
            alike, frame.strip | stream << _STREAM_SHIFT, frame.places[vertex]
        )
        left = left & ~alike
    frame.counts, frame.strip = counts + u32x8(mask), frame.strip + u32x8(mask)


@inline
def _gather_inputs(
    program: Program, frame: Invocations, given: Primitives, first: u32, count: u32
) -> None:
    source = program.evaluation.traits if program.evaluation.entry else program.vertex.traits
    invocations = program.geometry.traits.invocations
    for lane in range(count):
        primitive = (first + lane) // invocations
        frame.primitives[lane], frame.invocations[lane] = (
            given.ids[primitive],
            (first + lane) % invocations,
        )
        for corner in range(min(given.size, MAX_INPUT_VERTICES)):
            vertex = Ptr[f32](given.vertices[primitive * given.size + corner])
            target = Ptr[f32](frame.inputs) + (8 * MAX_ROWS * corner + lane)
            for row in range(source.rows):
                target[8 * row] = vertex[8 * row]


@inline
def _assemble(
    draw: Draw, frame: Invocations, vertices: Address, stream: u32, made: Primitives
) -> None:
    """Only points go to several streams, so the vertices of a strip follow one another."""
    size, stride = made.size, draw.program.geometry.traits.rows * f32x8.size
    made.count = 0
    for lane in set_bits(frame.lanes):
        for vertex in range(frame.counts[lane]):
            place = frame.places[vertex][lane] ^ stream << _STREAM_SHIFT
            if size - 1 <= place < MAX_GEOMETRY_VERTICES:
                index = place - (size - 1)
                for corner in range(size):
                    within = strip_corner(draw, index, corner) if size == 3 else index + corner
                    address = vertices + ((vertex - place + within) * stride + 4 * lane)
                    made.vertices[made.count * size + corner] = u64(address)
                made.ids[made.count] = frame.primitives[lane]
                made.count += 1


@exported
def run_geometry(chunk: Chunk, given: Primitives) -> None:
    draw, frame, made = chunk.draw, local(Invocations), local(Primitives)
    geometry = draw.program.geometry
    made.vertices, made.ids = (
        local(u64, 3 * 8 * MAX_GEOMETRY_VERTICES),
        local(u32, 8 * MAX_GEOMETRY_VERTICES),
    )
    made.size = geometry.traits.primitive_size
    frame.inputs = Address(local(f32x8, MAX_INPUT_VERTICES * MAX_ROWS))
    frame.outputs = Address(local(f32x8, MAX_ROWS))
    frame.emitted = local(f32x8, MAX_GEOMETRY_VERTICES * MAX_ROWS)
    frame.places = local(u32x8, MAX_GEOMETRY_VERTICES)
    fill_bytes(frame.outputs, 0, geometry.traits.rows * f32x8.size)
    total = given.count * geometry.traits.invocations
    chunk.counters[GEOMETRY_INVOCATIONS] += total
    for first in range(0, total, 8):
        _gather_inputs(draw.program, frame, given, first, min(total - first, 8))
        frame.lanes, frame.counts, frame.strip = first_lanes(total - first), 0, 0
        call_pointer(geometry.entry, None, draw, chunk.call, frame)
        used = highest_lane(frame.counts) * (geometry.traits.rows * f32x8.size)
        vertices = allocate(chunk, used)
        copy_bytes(vertices, frame.emitted, used)
        for stream in set_bits(geometry.traits.other_streams | 1):
            _assemble(draw, frame, vertices, stream, made)
            chunk.counters[GEOMETRY_PRIMITIVES] += made.count
            deliver(chunk, made, stream)
