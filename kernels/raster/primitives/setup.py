"""Sets up eight primitives at a time. Triangles that need no clipping never leave their lanes."""

import operator
from functools import reduce

from ...interface.counters import CLIPPING_INVOCATIONS, CLIPPING_PRIMITIVES
from ...language import (
    INFINITY,
    Mask8,
    Ptr,
    Rows,
    Type,
    Value,
    bits_mask,
    ceil,
    clamp,
    count_bits,
    exported,
    f32,
    f32x8,
    floor,
    i32x8,
    inline,
    is_finite,
    local,
    mask_bits,
    outlined,
    select,
    set_bits,
    u32,
    unrolled,
)
from ...limits import MAX_VIEWPORTS
from ..chunks import Chunk, Primitives, first_lanes
from ..frames import CULL_DISTANCES, LAYER, POSITION, PRIMITIVE_ID, VIEWPORT, Packet
from ..state import FILLED, WRITES_LAYER, WRITES_PRIMITIVE_ID, WRITES_VIEWPORT
from .clipping import NEAREST_W
from .fans import Setup, flush_shapes
from .packets import SUBPIXELS, add_packet, clips_depth, polygon_flags, project
from .shapes import add_shape

# Pixels from the viewport's centre. Within this band, an edge's function fits 32 bits in a tile.
_GUARD_BAND = 16000.0


@inline
def _row(vertices: Rows, row: u32, type_: Type) -> Value:
    return type_.lanes(8)(*[Ptr[type_](vertex)[8 * row] for vertex in vertices])


@outlined
def _choose_viewports(setup: Setup, is_polygon: u32) -> None:
    """Nothing reaches out of the viewport. Only polygons have a guard band."""
    draw, screen, group = setup.chunk.draw, setup.screen, setup.group
    numbers, area = [group.viewports[lane] for lane in unrolled(8)], setup.chunk.shared.targets.area
    for axis in range(2):
        start, size = [
            f32x8(*[draw.viewports[6 * each + axis + at] for each in numbers]) for at in (0, 2)
        ]
        screen.scale[axis], screen.shift[axis] = (
            size * (SUBPIXELS / 2),
            (start + size / 2) * SUBPIXELS,
        )
        low, extent = [
            i32x8(*[draw.scissors[4 * each + axis + at] for each in numbers]) for at in (0, 2)
        ]
        low, high = (
            max(low, area[axis]),
            min(low + min(extent, (1 << 31) - 1 - low), area[axis] + area[axis + 2]),
        )
        screen.guard[axis] = 1.0
        low = max(low, i32x8(floor(min(start, start + size))))
        high = min(high, i32x8(ceil(max(start, start + size))))
        if is_polygon:
            whole = (floor(start) == start) & (floor(size) == size)
            screen.guard[axis] = select(whole, min(2 * _GUARD_BAND / abs(size), _GUARD_BAND), 1.0)
        group.bounds[axis], group.bounds[axis + 2] = low, high
    near, far = [f32x8(*[draw.viewports[6 * each + at] for each in numbers]) for at in (4, 5)]
    screen.shift[2] = select(draw.has_signed_depth != 0, (near + far) / 2, near)
    screen.scale[2] = far - screen.shift[2]
    is_free = (draw.frees_depth != 0) & (setup.chunk.shared.targets.depth_bits == 32)
    least, most = select(is_free, f32(-INFINITY), 0.0), select(is_free, f32(INFINITY), 1.0)
    group.depth_range[0] = clamp(select(draw.clamps_depth != 0, min(near, far), least), least, most)
    group.depth_range[1] = clamp(select(draw.clamps_depth != 0, max(near, far), most), least, most)


@inline
def _vertices(group: Packet, corner: u32) -> Rows:
    return [group.vertices[corner][lane] for lane in unrolled(8)]


@outlined
def _apply_built_ins(setup: Setup, size: u32) -> u32:
    """Gives a bit for each primitive that its layer and cull distances let through."""
    chunk, group, traits = setup.chunk, setup.group, setup.chunk.draw.program.last
    provoking, kept = (
        _vertices(group, select(chunk.draw.provokes_last != 0, u32(2), 0)),
        Mask8(True),
    )
    if traits.flags & WRITES_LAYER:
        layers = _row(provoking, LAYER, u32)
        kept, group.slices = layers < chunk.shared.targets.layers, layers + chunk.call.view_index
    if traits.flags & WRITES_PRIMITIVE_ID:
        group.ids = _row(provoking, PRIMITIVE_ID, u32)
    if traits.flags & WRITES_VIEWPORT:
        group.viewports = _row(provoking, VIEWPORT, u32) % MAX_VIEWPORTS
        _choose_viewports(setup, u32(size == 3))
    for row in range(CULL_DISTANCES, CULL_DISTANCES + traits.cull_count):
        outside = Mask8(True)
        for corner in range(size):
            outside = outside & (_row(_vertices(group, corner), row, f32) < 0)
        kept = kept & ~outside
    return mask_bits(kept)


@inline
def _project_triangles(setup: Setup) -> tuple[Mask8, Mask8]:
    """Tells which lie wholly beyond one clip plane, and which within all."""
    group, screen, clips = setup.group, setup.screen, clips_depth(setup.chunk.draw)
    nearest = -f32(setup.chunk.draw.has_signed_depth != 0)
    beyond, within = [Mask8(True)] * 6, Mask8(True)
    for corner in range(3):
        vertices = _vertices(group, corner)
        x, y, z, w = [_row(vertices, POSITION + axis, f32) for axis in unrolled(4)]
        tests = [x < -w, x > w, y < -w, y > w, (z < nearest * w) & clips, (z > w) & clips]
        beyond = [beyond[plane] & tests[plane] for plane in unrolled(6)]
        within = within & (abs(x) <= screen.guard[0] * w) & (abs(y) <= screen.guard[1] * w)
        within = within & ~(tests[4] | tests[5]) & (w > NEAREST_W) & is_finite(w + z)
        across, down, depth, inverse = project(screen, (x, y, z, w))
        group.x[corner], group.y[corner], values = (
            i32x8(across),
            i32x8(down),
            group.planes + 4 * corner,
        )
        values[0], values[1] = depth, inverse
        values[2], values[3] = select(corner == 1, inverse, 0.0), select(corner == 2, inverse, 0.0)
    return reduce(operator.or_, beyond), within


@inline
def drawn_corners(size: u32) -> tuple[u32, u32, u32]:
    """Less a primitive's adjacent vertices: how many are left, the first, and the step."""
    return select(size > 3, size // 2, size), u32(size == 4), 1 + u32(size == 6)


@inline
def _take_group(group: Packet, given: Primitives, first: u32) -> None:
    """Spare lanes repeat the last primitive."""
    size, start, step = drawn_corners(given.size)
    second, third = step * min(size - 1, 1), step * (size - 1)
    for lane in range(8):
        index = min(first + lane, given.count - 1)
        vertices = given.vertices + (index * given.size + start)
        group.vertices[0][lane], group.vertices[1][lane] = vertices[0], vertices[second]
        group.vertices[2][lane], group.ids[lane] = vertices[third], given.ids[index]


@exported
def set_up(chunk: Chunk, given: Primitives) -> None:
    draw, setup = chunk.draw, local(Setup)
    chunk.counters[CLIPPING_INVOCATIONS] += given.count
    if draw.discards_all:
        chunk.counters[CLIPPING_PRIMITIVES] += given.count
        return
    group, traits, size = setup.group, draw.program.last, drawn_corners(given.size)[0]
    setup.chunk, setup.count = chunk, 0
    group.viewports, group.slices, group.flags = 0, chunk.call.view_index, polygon_flags(draw)
    _choose_viewports(setup, u32(size == 3))
    for first in range(0, given.count, 8):
        _take_group(group, given, first)
        lanes = first_lanes(given.count - first)
        if traits.flags | traits.cull_count:
            lanes &= _apply_built_ins(setup, size)
        simple = False
        if size == 3:
            beyond, within = _project_triangles(setup)
            lanes &= ~mask_bits(beyond)
            simple = (draw.polygon_mode == FILLED) & (lanes & ~mask_bits(within) == 0)
        chunk.counters[CLIPPING_PRIMITIVES] += count_bits(lanes)
        if not simple:
            for lane in set_bits(lanes):
                add_shape(setup, lane, size)
        elif lanes:
            flush_shapes(setup)
            add_packet(chunk, group, bits_mask(lanes), 1)
    flush_shapes(setup)
