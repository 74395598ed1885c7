"""From the corners of eight triangles on the screen to a packet."""

from ...language import (
    Address,
    Mask8,
    Ptr,
    Rows,
    Struct,
    Value,
    any_lane,
    array,
    as_kind,
    boolean,
    clamp,
    copy_bytes,
    exported,
    f32,
    f32x8,
    f64x8,
    i32,
    i32x8,
    inline,
    pointer,
    round_even,
    select,
    u32,
    u32x8,
    unrolled,
)
from ...limits import SUBPIXEL_BITS
from ..chunks import Chunk, allocate
from ..frames import COVERS_PIXELS, IS_BACK, IS_BIASED, IS_CONSERVATIVE, Packet
from ..state import CLIPS_UNLESS_CLAMPED, EXACT_BIAS, FLOAT_BIAS, UNORM_BIAS, Draw

SUBPIXELS = 1 << SUBPIXEL_BITS
_FAR = 1 << 30


class Corners(Packet):
    """A packet to be. Its planes are four values for each corner, and its bounds only limits."""

    x: Ptr[i32x8] = array(3)  # in subpixels
    y: Ptr[i32x8] = array(3)


class Screen(Struct):
    """The viewport of each of eight primitives."""

    scale: Ptr[f32x8] = array(3)  # in subpixels, but for depth
    shift: Ptr[f32x8] = array(3)
    guard: Ptr[f32x8] = array(2)  # how far x / w and y / w may reach before they are clipped


@inline
def project(screen: Screen, position: Rows) -> Rows:
    """Gives x and y in whole subpixels, depth, and 1 / w. Every corner goes through this."""
    inverse = 1 / position[3]
    plane = [
        clamp(position[axis] * inverse, -screen.guard[axis], screen.guard[axis]) for axis in (0, 1)
    ]
    x, y = [round_even(plane[axis] * screen.scale[axis] + screen.shift[axis]) for axis in (0, 1)]
    return x, y, position[2] / position[3] * screen.scale[2] + screen.shift[2], inverse


@inline
def clips_depth(draw: Draw) -> boolean:
    return select(
        draw.clips_depth == CLIPS_UNLESS_CLAMPED, draw.clamps_depth == 0, draw.clips_depth != 0
    )


@inline
def is_back(draw: Draw, area: Value) -> Value:
    return (area > 0) != (draw.clockwise != 0)


@inline
def is_culled(draw: Draw, back: Value) -> Value:
    return select(back, draw.cull_mode & 2, draw.cull_mode & 1) != 0


@inline
def polygon_flags(draw: Draw) -> u32:
    conservative = u32(draw.conservative != 0) * (IS_CONSERVATIVE | COVERS_PIXELS)
    return conservative | u32(draw.biases_depth != 0) * IS_BIASED


@exported
def depth_bias(chunk: Chunk, slope: f32x8, deepest: f32x8) -> f32x8:
    constant, limit, factor = [chunk.draw.depth_bias[at] for at in unrolled(3)]
    # With no depth attachment only the constant's unit is undefined, and a float's serves.
    bits = select(chunk.shared.targets.depth_bits != 0, chunk.shared.targets.depth_bits, 32)
    kind = u32(i32(chunk.draw.depth_bias[3]))
    unit = f32x8(1 / f32((u32(1) << min(bits, 24)) - u32(kind & EXACT_BIAS == 0)))
    if kind & FLOAT_BIAS:
        unit = f32x8(1)
    elif bits == 32 and not kind & UNORM_BIAS:
        unit = as_kind(as_kind(deepest, "u") & 0x7F800000, "f") * 2.0**-23
    bias = slope * factor + unit * constant
    return select(limit > 0, min(bias, limit), select(limit < 0, max(bias, limit), bias))


@inline
def _bounds(draw: Draw, corners: Corners) -> Rows:
    # The samples of a pixel lie at least this far inside it.
    least = select(draw.places_samples != 0, i32(0), SUBPIXELS // 16)
    margin = i32x8(select(draw.samples == 1, i32(SUBPIXELS // 2), least))
    margin = select(corners.flags & IS_CONSERVATIVE != 0, -1, margin)
    axes = [(at[0], at[1], at[2]) for at in (corners.x, corners.y)]
    lows = [
        max((min(*at) + margin - 1) >> SUBPIXEL_BITS, corners.bounds[axis])
        for axis, at in enumerate(axes)
    ]
    highs = [
        min(((max(*at) - margin) >> SUBPIXEL_BITS) + 1, corners.bounds[axis + 2])
        for axis, at in enumerate(axes)
    ]
    return [*lows, *highs]


@inline
def _fit_planes(
    chunk: Chunk, packet: Packet, corners: Corners, dx: Rows, dy: Rows, area: f64x8
) -> None:
    scale, values, planes = SUBPIXELS / area, corners.planes, packet.planes
    dx, dy = [each * scale for each in dx], [each * scale for each in dy]
    for plane in range(4):
        second, third = [f64x8(values[plane + at]) - f64x8(values[plane]) for at in (4, 8)]
        planes[plane] = values[plane]
        planes[plane + 4] = f32x8(second * dy[1] - third * dy[0])
        planes[plane + 8] = f32x8(third * dx[0] - second * dx[1])
    packet.origin[0], packet.origin[1] = (
        f32x8(corners.x[0]) / SUBPIXELS,
        f32x8(corners.y[0]) / SUBPIXELS,
    )
    if chunk.draw.biases_depth:
        deepest = max(*[abs(values[at]) for at in (0, 4, 8)])
        bias = depth_bias(chunk, max(abs(planes[4]), abs(planes[8])), deepest)
        planes[0] += select(corners.flags & IS_BIASED != 0, bias, 0.0)


@inline
def _fit_edges(packet: Packet, corners: Corners, clockwise: Mask8) -> None:
    for corner in range(3):
        x, y, following = corners.x[corner], corners.y[corner], (corner + 1) % 3
        steps = y - corners.y[following], corners.x[following] - x
        x_step, y_step = [select(clockwise, step, -step) for step in steps]
        loses_ties = (x_step < 0) | (x_step == 0) & (y_step < 0)
        # To the pixel's farthest corner, and a subpixel more for the rounding of the vertices.
        reach = select(corners.flags & IS_CONSERVATIVE != 0, abs(x_step) + abs(y_step), 0)
        edge = f64x8(SUBPIXELS // 2 - x) * f64x8(x_step) + f64x8(SUBPIXELS // 2 - y) * f64x8(y_step)
        packet.edges[corner] = edge + f64x8(reach) * (SUBPIXELS // 2 + 1) - f64x8(i32x8(loses_ties))
        packet.x_steps[corner], packet.y_steps[corner] = x_step, y_step


@exported
def add_packet(chunk: Chunk, corners: Corners, live: Mask8, decides_facing: u32) -> None:
    draw, flags = chunk.draw, corners.flags
    dx, dy = [[f64x8(at[corner] - at[0]) for corner in (1, 2)] for at in (corners.x, corners.y)]
    area = dx[0] * dy[1] - dy[0] * dx[1]
    if decides_facing:
        back = is_back(draw, area)
        live, flags = live & ~is_culled(draw, back), flags | u32x8(back) * IS_BACK
    bounds = _bounds(draw, corners)
    live = live & (area != 0) & (bounds[0] < bounds[2]) & (bounds[1] < bounds[3])
    if not any_lane(live):
        return
    packet = Packet.at(allocate(chunk, Packet.SIZE))
    packet.next, chunk.link[0], chunk.link = 0, Address(packet), pointer(packet.next)
    for side, (nothing, extreme) in enumerate([(_FAR, min)] * 2 + [(0, max)] * 2):
        packet.bounds[side] = select(live, bounds[side], nothing)
        chunk.bounds[side] = extreme(chunk.bounds[side], packet.bounds[side])
    _fit_edges(packet, corners, area > 0)
    _fit_planes(chunk, packet, corners, dx, dy, area)
    packet.flags, packet.slices, packet.lines = flags, corners.slices, corners.lines
    rest = Packet.offset_of("depth_range")
    copy_bytes(packet.depth_range, corners.depth_range, Packet.SIZE - rest)
