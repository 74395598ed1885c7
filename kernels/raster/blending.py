"""Blends a fragment shader's colours into their attachments."""

from ..images.access import write_at
from ..images.views import View, read_at
from ..language import (
    Ptr,
    bits_mask,
    clamp,
    f32,
    f32x8,
    inline,
    kernel,
    local,
    select,
    table,
    u8,
    u32,
    u32x8,
    unrolled,
)
from .interpolation import pixels
from .state import Blend, Draw, Fragments

_ADD, _SUBTRACT, _REVERSE_SUBTRACT, _MIN, _MAX = range(5)
_ALPHA_SATURATE = 14
# Blending takes its terms from a table of rows: the source, the target, the constants, and 0.
_SOURCE, _TARGET, _CONSTANTS, _ZERO = 0, 4, 8, 12
# By half a VkBlendFactor: the row, and whether the component is added to it. An odd factor is
# 1 less the one before it.
_ROWS = bytes((_ZERO, _SOURCE, _TARGET, _SOURCE + 3, _TARGET + 3, _CONSTANTS, _CONSTANTS + 3, 0))
_BY_COMPONENT = 0b0100110


@inline
def _factor(terms: Ptr[f32x8], factor: u32, component: u32) -> f32x8:
    if factor == _ALPHA_SATURATE:
        return min(terms[_SOURCE + 3], 1 - terms[_TARGET + 3]) if component < 3 else f32x8(1)
    kind = (factor >> 1) & 7
    term = terms[table(_ROWS, u8)[kind] + component * ((_BY_COMPONENT >> kind) & 1)]
    return select(factor & 1 != 0, 1 - term, term)


@inline
def _blended(terms: Ptr[f32x8], rule: Ptr[u32], component: u32) -> f32x8:
    source, target, operation = terms[_SOURCE + component], terms[_TARGET + component], rule[2]
    if operation >= _MIN:
        return min(source, target) if operation == _MIN else max(source, target)
    source, target = (
        source * _factor(terms, rule[0], component),
        target * _factor(terms, rule[1], component),
    )
    if operation == _ADD:
        return source + target
    return source - target if operation == _SUBTRACT else target - source


@kernel
def _merge(
    draw: Draw, view: View, blend: Blend, colour: Ptr[f32x8], terms: Ptr[f32x8], result: Ptr[f32x8]
) -> None:
    """The target's colour is among the terms already."""
    blends = blend.enabled and view.one != 1
    if blends:
        terms[_ZERO] = 0.0
        for component in unrolled(4):
            for row, value in (
                (_SOURCE, colour[component]),
                (_CONSTANTS, f32x8(draw.blend_constants[component])),
            ):
                terms[row + component] = (
                    clamp(value, 1 - f32(view.bounded), 1.0) if view.bounded else value
                )
    for component in range(4):
        if not (blend.write_mask >> component) & 1:
            result[component] = terms[_TARGET + component]
        elif blends:
            result[component] = _blended(
                terms, blend.colour if component < 3 else blend.alpha, component
            )
        else:
            result[component] = colour[component]


@inline
def write_colour(draw: Draw, fragments: Fragments, index: u32, coverage: u32) -> None:
    view, blend = draw.targets.colours[index], draw.fixed.blends[index]
    if not (view.levels and blend.write_mask):
        return
    terms, merged, (x, y) = local(f32x8, _ZERO + 1), local(f32x8, 4), pixels(fragments)
    for sample in range(view.samples):
        if lanes := (coverage >> (8 * sample)) & 255:
            first, colour = (
                (draw.view_index * view.samples + sample) * view.extent[1],
                fragments.colours + 4 * index,
            )
            offsets = u32x8(((y + first) * view.extent[0] + x) * view.texel_size)
            if blend.enabled or ~blend.write_mask & ((1 << u32(view.components)) - 1):
                read_at(view, terms + _TARGET, offsets, u32(0), u32(0), bits_mask(lanes))
                _merge(draw, view, blend, colour, terms, merged)
                colour = merged
            write_at(view, colour, offsets, bits_mask(lanes))
