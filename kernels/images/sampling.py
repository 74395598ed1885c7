"""Samples an image in eight lanes, by the specification's chapter on sampling."""

from collections.abc import Sequence
from typing import NamedTuple

from .. import elementary
from ..language import (
    INFINITY,
    Mask8,
    Ptr,
    Rows,
    Struct,
    Value,
    any_lane,
    array,
    as_kind,
    boolean,
    ceil,
    clamp,
    exported,
    f32,
    f32x8,
    fill_bytes,
    floor,
    gather,
    highest_lane,
    i32x8,
    inline,
    kernel,
    local,
    multiply_add,
    round_even,
    select,
    sqrt,
    u32,
    u32x8,
    unrolled,
)
from .cubes import across_edge, choose_face, face_number, on_face
from .views import (
    AVERAGE,
    CLAMP_TO_BORDER,
    CLAMP_TO_EDGE,
    CUBE,
    MAXIMUM,
    MINIMUM,
    MIRRORED_REPEAT,
    NO_COMPARISON,
    ONE,
    REPEAT,
    ZERO,
    Sampler,
    View,
    compare,
    level_extent,
    read_at,
    texel_offsets,
)

_MAX_BIAS = 16.0
_FAR = 2.0**24  # texel coordinates stay within this


class Lookup(Struct):
    """A shader's question and its answer."""

    point: Ptr[f32x8] = array(3)
    layer: f32x8
    reference: f32x8
    lod: f32x8  # with gradients, the bias
    min_lod: f32x8
    gradients: Ptr[f32x8] = array(6)  # along x, then along y
    offsets: Ptr[i32x8] = array(3)
    texel: Ptr[u32x8] = array(4)


class _Place(Struct):
    point: Ptr[f32x8] = array(3)
    slice: i32x8
    face: i32x8


class _Footprint(NamedTuple):
    lod: f32x8  # before any bias
    taps: f32x8
    line: Rows  # that the taps lie on


@inline
def _locate(view: View, lookup: Lookup, place: _Place, kind: int) -> None:
    layers = view.extent[2] // (6 if kind == CUBE else 1)
    layer = i32x8(clamp(round_even(lookup.layer), 0.0, f32(layers - 1)))
    point = [lookup.point[axis] for axis in unrolled(min(kind, 3))]
    if kind == CUBE:
        face = choose_face(point)
        s, t, normal = on_face(face, point)
        point = [clamp(part / normal * 0.5 + 0.5, 0.0, 1.0) for part in (s, t)]
        place.face, layer = face_number(face), layer * 6
    place.slice = layer
    for axis, part in enumerate(point):
        place.point[axis] = part


@inline
def _gradients(lookup: Lookup, kind: int) -> Sequence[Rows]:
    pair = [[lookup.gradients[first + axis] for axis in unrolled(min(kind, 3))] for first in (0, 3)]
    if kind != CUBE:
        return pair
    point = [lookup.point[axis] for axis in unrolled(3)]
    face = choose_face(point)
    at = on_face(face, point)
    scale = 0.5 / (at[2] * at[2])
    steps = [on_face(face, gradient) for gradient in pair]
    return [
        [(step[axis] * at[2] - at[axis] * step[2]) * scale for axis in (0, 1)] for step in steps
    ]


@inline
def _footprint(view: View, sampler: Sampler, lookup: Lookup, kind: int) -> _Footprint:
    pair = _gradients(lookup, kind)
    scaled = [[part * f32(view.extent[axis]) for axis, part in enumerate(each)] for each in pair]
    squares = [sum([part * part for part in each]) for each in scaled]
    longer, taps = max(*squares), f32x8(1)
    if sampler.anisotropy > 1:
        ratio = clamp(min(sqrt(longer / min(*squares)), sqrt(longer)), 1.0, sampler.anisotropy)
        longer, taps = longer / (ratio * ratio), ceil(ratio - 0.01)
    line = [select(squares[0] > squares[1], x, y) for x, y in zip(*pair, strict=True)]
    return _Footprint(0.5 * elementary.log2(longer), taps, line)


@inline
def _wrapped(mode: u32, index: i32x8, size: i32x8) -> i32x8:
    """A texel outside the image stays there only under CLAMP_TO_BORDER."""
    if mode == CLAMP_TO_BORDER:
        return index
    if mode == REPEAT or mode == MIRRORED_REPEAT:
        period = size << i32x8(mode)
        index -= period * i32x8(floor((f32x8(index) + 0.5) / f32x8(period)))
        index = min(index, 2 * size - 1 - index)
    elif mode != CLAMP_TO_EDGE:
        index = max(index, ~index)
    return clamp(index, 0, size - 1)


@inline
def _read_corner(
    view: View,
    sampler: Sampler,
    lookup: Lookup,
    texel: Ptr[u32x8],
    start: u32x8,
    extent: Rows,
    at: Rows,
    mask: Mask8,
) -> None:
    x, y, z = [u32x8(part) for part in at]
    inside = (x < extent[0]) & (y < extent[1]) & (z < extent[2])
    read_at(view, texel, start + texel_offsets(view, extent, x, y, z), x, y, mask & inside)
    if any_lane(mask & ~inside):
        for component in range(u32(view.components)):
            border = view.one * sampler.border[component // 3]
            texel[component] = select(inside, texel[component], border)
    if sampler.comparison != NO_COMPARISON:
        reference = clamp(lookup.reference, 0.0, 1.0) if view.bounded else lookup.reference
        passed = compare(sampler.comparison, reference, as_kind(texel[0], "f"))
        texel[0] = as_kind(f32x8(passed), "u")


@inline
def _swizzle(view: View, texel: Ptr[u32x8], component: u32) -> u32x8:
    texel[ZERO], texel[ONE] = 0, view.one
    return texel[view.swizzle[component]]


@inline
def _accumulate(reduction: u32, total: Ptr[f32x8], texel: Ptr[f32x8], weight: f32x8) -> None:
    """A sole texel is taken as it is, so integers pass through."""
    for component in unrolled(4):
        old, new = total[component], texel[component]
        if reduction == AVERAGE:
            mixed = multiply_add(new, weight, old)
        else:
            mixed = min(new, old) if reduction == MINIMUM else max(new, old)
        total[component] = select(weight == 1, new, select(weight > 0, mixed, old))


@kernel
def _filter(
    view: View,
    sampler: Sampler,
    lookup: Lookup,
    place: _Place,
    level: u32x8,
    linear: Mask8,
    weight: f32x8,
    total: Ptr[f32x8],
    kind: int,
    gathers: bool,
) -> None:
    """Adds the texels around a point on one level to `total`. A gather leaves them in a row."""
    axes, texel, mask = 2 if kind == CUBE else kind, local(u32x8, 4), weight > 0
    extent = level_extent(view, level, kind == 3)
    start = gather(u32x8, view.starts, i32x8(level * 4), mask) if view.levels > 1 else u32x8(0)
    sides: list[tuple[Value, ...]] = []
    for axis in unrolled(axes):
        size = i32x8(extent[axis])
        at = place.point[axis] * select(sampler.unnormalized != 0, f32x8(1), f32x8(size))
        at = clamp(at - select(linear, f32x8(0.5), 0.0), -_FAR, _FAR)
        low = i32x8(floor(at)) + lookup.offsets[axis]
        if kind == CUBE:
            pair = [select(linear, low, min(low, size - 1)), low + 1]
        else:
            pair = [_wrapped(sampler.addressing[axis], low + step, size) for step in (0, 1)]
        sides = [*sides, (*pair, select(linear, at - floor(at), 0.0))]
    for corner in range(u32(1 << axes) if any_lane(linear & mask) else 1):
        share, index = weight, [i32x8(0), i32x8(0), place.slice]
        for axis, (low, high, fraction) in enumerate(sides):
            far = (corner >> axis) & 1 != 0
            share *= select(far, fraction, 1 - fraction)
            index = [*index[:axis], select(far, high, low), *index[axis + 1 :]]
        if kind == CUBE:
            face, x, y = place.face, index[0], index[1]
            if any_lane(mask & (max(u32x8(x), u32x8(y)) >= extent[0])):
                face, x, y = across_edge(face, x, y, i32x8(extent[0]))
            index = [x, y, place.slice + face]
        if gathers:
            _read_corner(view, sampler, lookup, total + 6 * corner, start, extent, index, mask)
        else:
            _read_corner(view, sampler, lookup, texel, start, extent, index, mask)
            _accumulate(sampler.reduction, total, texel, share)


@inline
def _choose_levels(view: View, sampler: Sampler, lod: f32x8) -> tuple[f32x8, f32x8]:
    """The finer of two levels, and the share of the coarser."""
    depth = clamp(lod, 0.0, f32(view.levels - 1))
    if sampler.blends_levels:
        return floor(depth), depth - floor(depth)
    return ceil(depth + 0.5) - 1, f32x8(0)


@inline
def _is_null(view: View, lookup: Lookup) -> boolean:
    if not view.levels:
        fill_bytes(lookup.texel, 0, 4 * u32x8.size)
    return view.levels == 0


@exported
def sample_image(
    view: View, sampler: Sampler, lookup: Lookup, mask: Mask8, kind: int, has_gradients: int
) -> None:
    """`kind` is the number of dimensions, or CUBE."""
    if _is_null(view, lookup):
        return
    place, total = local(_Place), local(f32x8, 6)
    _locate(view, lookup, place, kind)
    if has_gradients:
        lod, taps, line = _footprint(view, sampler, lookup, kind)
        lod += clamp(lookup.lod + sampler.bias, -_MAX_BIAS, _MAX_BIAS)
    else:
        lod, taps, line = lookup.lod + sampler.bias, f32x8(1), []
    lod = clamp(lod, max(lookup.min_lod, sampler.min_lod), sampler.max_lod)
    linear = select(lod > 0, Mask8(sampler.minifies_linearly), Mask8(sampler.magnifies_linearly))
    level, coarser = _choose_levels(view, sampler, lod)
    blank = select(sampler.reduction == MINIMUM, f32(INFINITY), 0.0)
    for component in unrolled(4):
        total[component] = select(sampler.reduction == MAXIMUM, -INFINITY, blank)
    centre = [place.point[axis] for axis in unrolled(len(line))]
    for tap in range(u32(highest_lane(select(mask, taps, 1.0)))):
        weight = select(mask & (f32(tap) < taps), 1 / taps, 0.0)
        for axis, step in enumerate(line):
            moved = centre[axis] + step * (f32(tap + 1) / (taps + 1) - 0.5)
            moved = clamp(moved, 0.0, 1.0) if kind == CUBE else moved
            place.point[axis] = select(taps > 1, moved, centre[axis])
        for rung in range(1 + u32(any_lane(mask & (coarser > 0)))):
            share = weight * (coarser if rung else 1 - coarser)
            chosen = min(u32x8(i32x8(level)) + rung, view.levels - 1)
            _filter(view, sampler, lookup, place, chosen, linear, share, total, kind, False)
    if view.bounded:  # rounded weights can add up to more than 1
        for component in unrolled(4):
            total[component] = clamp(total[component], -1.0, 1.0)
    for component in unrolled(4):
        lookup.texel[component] = _swizzle(view, total, component)


@exported
def gather_image(
    view: View, sampler: Sampler, lookup: Lookup, mask: Mask8, component: u32, kind: int
) -> None:
    if _is_null(view, lookup):
        return
    place, corners = local(_Place), local(u32x8, 4 * 6)
    _locate(view, lookup, place, kind)
    _filter(view, sampler, lookup, place, 0, True, f32x8(mask), corners, kind, True)
    for index, corner in enumerate((2, 3, 1, 0)):
        lookup.texel[index] = _swizzle(view, corners + 6 * corner, component & 3)


@exported
def query_lod(view: View, sampler: Sampler, lookup: Lookup, mask: Mask8, kind: int) -> None:
    """Leaves the level that would be read, and the level of detail before its clamps."""
    if _is_null(view, lookup):
        return
    lod = _footprint(view, sampler, lookup, kind).lod + sampler.bias
    level, coarser = _choose_levels(view, sampler, clamp(lod, sampler.min_lod, sampler.max_lod))
    lookup.texel[0], lookup.texel[1] = as_kind(level + coarser, "u"), as_kind(lod, "u")
