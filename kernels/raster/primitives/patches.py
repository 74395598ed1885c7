"""Runs the two tessellation shaders, and the tessellator between them, for each patch."""

from ...interface.counters import CONTROL_PATCHES, EVALUATION_INVOCATIONS
from ...language import (
    Address,
    Ptr,
    call_pointer,
    exported,
    f32,
    f32x8,
    i32x8,
    inline,
    load,
    local,
    select,
    u32,
    u64,
)
from ...limits import MAX_PATCH_SIZE
from ..chunks import Chunk, Primitives, allocate_vertices, first_lanes
from ..frames import INNER_LEVELS, MAX_ROWS, OUTER_LEVELS, Invocations
from ..state import CLOCKWISE, ISOLINE_DOMAIN, POINT_MODE, TRIANGLE_DOMAIN, Draw
from .tessellator import MAX_PIECES, WHOLE, Mesh, tessellate
from .vertices import numbers_to_addresses, pass_on

_PATCH_WORDS = (MAX_PATCH_SIZE + 2) * MAX_ROWS


@inline
def _control(chunk: Chunk, frame: Invocations, vertices: Ptr[u64], size: u32) -> None:
    program = chunk.draw.program
    for corner in range(size):
        vertex, target = (
            Ptr[f32](vertices[corner]),
            Ptr[f32](frame.inputs) + (corner + 1) * MAX_ROWS,
        )
        for row in range(program.vertex.traits.rows):
            target[row] = vertex[8 * row]
    frame.patch_size = size
    call_pointer(program.control.entry, None, chunk.draw, chunk.call, frame)


@inline
def _evaluate(chunk: Chunk, frame: Invocations, mesh: Mesh) -> Address:
    evaluation, count = chunk.draw.program.evaluation, mesh.point_count
    vertices = allocate_vertices(chunk, count, evaluation.traits.rows)
    frame.patch_size = evaluation.traits.vertices
    for first in range(0, count, 8):
        u, v = load(i32x8, mesh.u + first), load(i32x8, mesh.v + first)
        w = select(evaluation.traits.domain == TRIANGLE_DOMAIN, WHOLE - u - v, 0)
        for axis, values in enumerate((u, v, w)):
            frame.coordinates[axis] = f32x8(values) / WHOLE
        frame.lanes = first_lanes(count - first)
        frame.outputs = vertices + first * evaluation.traits.rows * 4
        call_pointer(evaluation.entry, None, chunk.draw, chunk.call, frame)
    chunk.counters[EVALUATION_INVOCATIONS] += count
    return vertices


@inline
def _assemble(draw: Draw, mesh: Mesh, made: Primitives) -> None:
    traits, corners = draw.program.evaluation.traits, mesh.corners
    if traits.flags & POINT_MODE:
        made.count, made.size = mesh.point_count, 1
        for point in range(mesh.point_count):
            corners[point] = point
    elif traits.domain == ISOLINE_DOMAIN:
        made.count, made.size = mesh.corner_count // 2, 2
    else:
        made.count, made.size = mesh.corner_count // 3, 3
        if (traits.winding == CLOCKWISE) == (draw.lower_left_origin != 0):
            for at in range(0, mesh.corner_count, 3):
                corners[at + 1], corners[at + 2] = corners[at + 2], corners[at + 1]


@exported
def run_patches(chunk: Chunk, given: Primitives) -> None:
    draw, frame, made, mesh = chunk.draw, local(Invocations), local(Primitives), local(Mesh)
    traits, before, patch = (
        draw.program.evaluation.traits,
        local(f32, _PATCH_WORDS),
        local(f32, _PATCH_WORDS),
    )
    made.vertices, made.ids = mesh.corners, local(u32, MAX_PIECES)
    chunk.counters[CONTROL_PATCHES] += given.count
    for index in range(given.count):
        frame.inputs, frame.outputs, frame.primitives = (
            Address(before),
            Address(patch),
            given.ids[index],
        )
        _control(chunk, frame, given.vertices + index * given.size, given.size)
        tessellate(mesh, traits.domain, traits.spacing, patch + OUTER_LEVELS, patch + INNER_LEVELS)
        frame.inputs = Address(patch)
        vertices = _evaluate(chunk, frame, mesh)
        _assemble(draw, mesh, made)
        numbers_to_addresses(made, vertices, traits.rows)
        for piece in range(made.count):
            made.ids[piece] = given.ids[index]
        pass_on(chunk, made)
