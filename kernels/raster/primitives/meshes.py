"""Runs a mesh shader, and turns its arrays into vertices and primitives.

The outputs of a primitive join a copy of its provoking vertex, where later steps look for them.
"""

from ...interface.counters import GENERATED, MESH_INVOCATIONS, MESH_PRIMITIVES
from ...interface.root import Root
from ...language import (
    Address,
    Ptr,
    call_pointer,
    copy_bytes,
    exported,
    f32,
    f32x4,
    f32x8,
    inline,
    load,
    local,
    outlined,
    round_up,
    select,
    set_bits,
    transpose,
    u32,
    u64,
    unrolled,
)
from ...limits import MAX_MESH_OUTPUTS
from ..chunks import Chunk, Meshes, Primitives, allocate_vertices, vertex_address
from ..frames import CLIP_DISTANCES, INDICES, IS_CULLED, MAX_ROWS, POINT_SIZE, VARYINGS, Meshing
from ..state import WRITES_CULLING, Call, Draw, Traits
from .setup import set_up

_MESH_WORDS = (MAX_MESH_OUTPUTS + 8) * MAX_ROWS
_MASK_WORDS = Traits.FIELDS["of_primitive"].count


@inline
def open_meshing(frame: Meshing, draw: Draw, call: Call, groups: Meshes) -> None:
    """Its shader then takes the number of one workgroup."""
    copy_bytes(frame.root, draw.root, Root.SIZE)
    for axis in unrolled(3):
        frame.base[axis], frame.counts[axis] = 0, groups.counts[axis]
    frame.share, frame.call, frame.payload = 1, call, groups.payload


@outlined
def _in_rows(chunk: Chunk, words: Ptr[f32], count: u32, rows: u32) -> Address:
    """Turns vertices that lie one after another into the rows of eight that other stages make."""
    traits, vertices = chunk.draw.program.last, allocate_vertices(chunk, count, rows)
    for first in range(0, count, 8):
        source, target = words + first * MAX_ROWS, Ptr[f32x8](vertices) + first // 8 * rows
        for row in range(0, rows, 4):
            if traits.clip_count | traits.cull_count or not CLIP_DISTANCES <= row < VARYINGS:
                given = [load(f32x4, source + (lane * MAX_ROWS + row)) for lane in unrolled(8)]
                for at, column in enumerate(transpose(given)):
                    target[row + at] = column
    return vertices


@inline
def _merge(traits: Traits, merged: Ptr[f32], vertex: Ptr[f32], primitive: Ptr[f32]) -> None:
    copy_bytes(merged, vertex, traits.rows * f32.size)
    for word in range(_MASK_WORDS):
        for bit in set_bits(traits.of_primitive[word]):
            merged[32 * word + bit] = primitive[32 * word + bit]


@inline
def _assemble(chunk: Chunk, frame: Meshing, made: Primitives, merged: Ptr[f32]) -> None:
    """A primitive that names a vertex past the last is left out."""
    traits, size = chunk.draw.program.last, made.size
    vertex_count, count = min(frame.made[0], traits.vertices), min(frame.made[1], traits.primitives)
    rows, provoking = round_up(traits.rows, 4), select(chunk.draw.provokes_last != 0, size - 1, 0)
    merges = max(*[traits.of_primitive[word] for word in unrolled(_MASK_WORDS)]) != 0
    vertices, made.count = _in_rows(chunk, Ptr[f32](frame.vertices), vertex_count, rows), 0
    for index in range(count):
        words, corners = (
            Ptr[u32](frame.primitives) + index * MAX_ROWS,
            made.vertices + made.count * size,
        )
        is_drawn = not (traits.flags & WRITES_CULLING and words[IS_CULLED])
        for corner in range(size):
            is_drawn = is_drawn & (words[INDICES + corner] < vertex_count)
            corners[corner] = vertex_address(vertices, u64(words[INDICES + corner]), rows)
        if is_drawn:
            if merges:
                vertex = Ptr[f32](frame.vertices) + words[INDICES + provoking] * MAX_ROWS
                _merge(traits, merged + made.count * MAX_ROWS, vertex, Ptr[f32](words))
            made.ids[made.count] = index
            made.count += 1
    if merges:
        copies = _in_rows(chunk, merged, made.count, rows)
        for index in range(made.count):
            made.vertices[index * size + provoking] = vertex_address(copies, u64(index), rows)
    chunk.counters[MESH_PRIMITIVES] += count
    chunk.counters[GENERATED] += count


@exported
def shade_meshes(chunk: Chunk) -> None:
    mesh, frame, made = chunk.draw.program.mesh, local(Meshing), local(Primitives)
    vertices, primitives, merged = [local(f32, _MESH_WORDS) for _ in unrolled(3)]
    open_meshing(frame, chunk.draw, chunk.call, chunk.meshes)
    frame.vertices, frame.primitives = Address(vertices), Address(primitives)
    made.vertices, made.ids = local(u64, 3 * MAX_MESH_OUTPUTS), local(u32, MAX_MESH_OUTPUTS)
    made.size = mesh.traits.primitive_size
    for vertex in range(mesh.traits.vertices):
        vertices[vertex * MAX_ROWS + POINT_SIZE] = 1.0
    for group in range(chunk.meshes.first, chunk.meshes.first + chunk.count):
        frame.made[0], frame.made[1] = 0, 0
        for primitive in range(
            mesh.traits.primitives if mesh.traits.flags & WRITES_CULLING else u32(0)
        ):
            primitives[primitive * MAX_ROWS + IS_CULLED] = 0.0
        call_pointer(mesh.entry, None, frame, group)
        _assemble(chunk, frame, made, merged)
        if made.count:
            set_up(chunk, made)
    chunk.counters[MESH_INVOCATIONS] += chunk.count * mesh.traits.invocations
