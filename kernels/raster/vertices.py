"""Assembles primitives from a draw's vertices, and fetches their attributes."""

from ..language import (
    Address,
    Mask8,
    Ptr,
    Rows,
    Struct,
    any_lane,
    array,
    boolean,
    call_pointer,
    exported,
    fill_bytes,
    inline,
    local,
    mask_bits,
    select,
    set_bits,
    u16,
    u32,
    u32x8,
    u64,
    u64x8,
)
from .state import LINE_STRIP, LINES, POINTS, TRIANGLE_FAN, TRIANGLE_STRIP, TRIANGLES, Draw, Packet


class Cursor(Struct):
    """How far assembly has come. It starts as zeros."""

    instance: u32
    position: u32
    run: u32  # vertices since the last restart
    recent: Ptr[u32] = array(3)  # the first of the run, the one before the last, the last


@inline
def corner_count(draw: Draw) -> u32:
    return 1 + u32(draw.topology > POINTS) + u32(draw.topology > LINE_STRIP)


@inline
def _vertex_at(draw: Draw, position: u32) -> tuple[u32, boolean]:
    """The vertex, and whether it is none but a restart."""
    at, size, indices = u64(draw.first) + position, draw.index_size, draw.indices
    if not size:
        return u32(at), False
    index = u32(0)
    if (at + 1) * size <= indices.size:
        index = u32(Ptr[u16](indices.address)[at]) if size == 2 else Ptr[u32](indices.address)[at]
    restarts = (draw.restarts != 0) & (index == u32(-1) >> (32 - 8 * size))
    return index + draw.vertex_offset, restarts


@inline
def _primitive(topology: u32, run: u32, recent: Rows, vertex: u32) -> tuple[boolean, Rows]:
    """Whether `vertex` completes a primitive, and its corners, the provoking one first."""
    first, older, last = recent
    if topology == TRIANGLES:
        return run % 3 == 2, (older, last, vertex)
    if topology == TRIANGLE_STRIP:
        odd = run & 1 != 0
        return run >= 2, (older, select(odd, vertex, last), select(odd, last, vertex))
    if topology == TRIANGLE_FAN:
        return run >= 2, (last, vertex, first)
    if topology == POINTS:
        return True, (vertex, vertex, vertex)
    return select(topology == LINES, run & 1, run) != 0, (last, vertex, vertex)


@inline
def assemble(draw: Draw, cursor: Cursor, packets: Ptr[Packet], room: u32) -> u32:
    """Lists the next primitives, at most `room`. Gives how many."""
    count, position, run = u32(0), cursor.position, cursor.run
    recent = [cursor.recent[at] for at in (0, 1, 2)]
    while count < room and cursor.instance < draw.instance_count:
        if position == draw.count:
            cursor.instance, position, run = cursor.instance + 1, u32(0), u32(0)
            continue
        vertex, restarts = _vertex_at(draw, position)
        position += 1
        if restarts:
            run = u32(0)
            continue
        complete, corners = _primitive(draw.topology, run, recent, vertex)
        if complete:
            packet, lane = packets[count // 8], count % 8
            for corner, index in enumerate(corners):
                packet.vertices[corner][lane] = index
            packet.instances[lane] = draw.first_instance + cursor.instance
            count += 1
        recent, run = [select(run == 0, vertex, recent[0]), recent[2], vertex], run + 1
    cursor.position, cursor.run = position, run
    cursor.recent[0], cursor.recent[1], cursor.recent[2] = recent
    return count


@exported
def fetch_attribute(
    draw: Draw, location: u32, result: Ptr[u32x8], vertices: u32x8, instances: u32x8, mask: Mask8
) -> None:
    """What lies outside its buffer reads as zeros."""
    attribute = draw.fixed.attributes[location]
    if not attribute.read:
        fill_bytes(result, 0, 4 * u32x8.size)
        return
    stream, stride = draw.streams[attribute.binding], draw.strides[attribute.binding]
    indices = select(attribute.per_instance != 0, instances, vertices)
    offsets = u64x8(indices) * u64(stride) + attribute.offset
    inside = mask & (offsets + attribute.size <= stream.size)
    base = select(any_lane(inside), stream.address, Address(draw))
    call_pointer(attribute.read, None, result, base, select(inside, u32x8(offsets), 0), u32x8(0))
    for lane in set_bits(mask_bits(inside & (offsets >> 32 != 0))):
        far = local(u32x8, 4)
        call_pointer(attribute.read, None, far, base + offsets[lane], u32x8(0), u32x8(0))
        for component in range(4):
            result[component][lane] = far[component][0]
    if any_lane(mask & ~inside):
        for component in range(attribute.components):
            result[component] = select(inside, result[component], 0)
