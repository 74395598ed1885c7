"""The depth bounds, stencil and depth tests."""

from ..images.views import View, compare
from ..language import (
    Mask8,
    Rows,
    Type,
    as_kind,
    bits_mask,
    clamp,
    concatenate,
    f32x8,
    f64,
    f64x8,
    i32x8,
    inline,
    kernel,
    load,
    mask_bits,
    masked_store,
    outlined,
    round_even,
    select,
    shuffle,
    u8,
    u16,
    u32,
    u32x8,
)
from .interpolation import clamped_depth, plane_values, sample_place
from .state import TESTS_FIRST, WRITES_DEPTH, Draw, Fragments

_ROW_ORDER = (0, 1, 4, 5, 2, 3, 6, 7)  # from lanes to two rows of four, and back


@inline
def _rows(draw: Draw, view: View, fragments: Fragments, sample: u32) -> Rows:
    width, height, y = view.extent[0], view.extent[1], u32(fragments.y)
    first = (draw.view_index * view.samples + sample) * height
    starts = [(first + row) * width + u32(fragments.x) for row in (y, min(y + 1, height - 1))]
    return [view.base + start * view.texel_size for start in starts]


@inline
def _read(rows: Rows, type_: Type) -> u32x8:
    return u32x8(shuffle(concatenate(*[load(type_.lanes(4), row) for row in rows]), _ROW_ORDER))


@inline
def _write(rows: Rows, type_: Type, values: u32x8, mask: Mask8) -> None:
    narrow, mask = type_.lanes(8)(shuffle(values, _ROW_ORDER)), shuffle(mask, _ROW_ORDER)
    masked_store(rows[0], narrow[:4], mask[:4])
    masked_store(rows[1], narrow[4:], mask[4:])


@inline
def _quantized(depth: f32x8, bits: u32) -> u32x8:
    """As it is stored. Depths from 0 to 1 compare as their bits do."""
    if bits == 32:
        return as_kind(abs(depth), "u")
    if bits == 16:
        return u32x8(i32x8(depth * 65535 + 0.5))
    return u32x8(i32x8(round_even(f64x8(depth) * f64((1 << bits) - 1))))


@kernel
def _stencil_result(operation: u32, old: u32x8, reference: u32) -> u32x8:
    results = (old, 0, reference, min(old + 1, 255), max(old, 1) - 1, ~old, old + 1, old - 1)
    chosen = old
    for code, result in enumerate(results):
        chosen = select(operation == code, u32x8(result), chosen)
    return chosen


@inline
def _test_stencil(draw: Draw, fragments: Fragments, sample: u32, mask: Mask8, deep: Mask8) -> Mask8:
    """`deep` has the lanes that fail the depth test."""
    face, rows = fragments.is_back, _rows(draw, draw.targets.stencil, fragments, sample)
    operations, old = draw.stencil_operations + 4 * face, _read(rows, u8)
    reference, compared = draw.references[face] & 255, draw.compare_masks[face]
    passed = compare(operations[3], reference & compared, old & compared)
    failed, kept, hidden = [_stencil_result(operations[at], old, reference) for at in (0, 1, 2)]
    new, written = select(passed, select(deep, hidden, kept), failed), draw.write_masks[face]
    _write(rows, u8, new & written | old & ~written, mask)
    return passed


@inline
def _test_sample(draw: Draw, fragments: Fragments, sample: u32, mask: Mask8) -> Mask8:
    bits, rows = draw.targets.depth_bits, _rows(draw, draw.targets.depth, fragments, sample)
    deep, new = Mask8(False), u32x8(0)
    if bits:
        old = (
            _read(rows, u16) if bits == 16 else _read(rows, u32) & (u32(-1) >> (32 - min(bits, 31)))
        )
        if draw.tests_bounds:
            low, high = [_quantized(clamp(draw.depth_bounds[at], 0.0, 1.0), bits) for at in (0, 1)]
            mask &= (low <= old) & (old <= high)
        if draw.tests_depth:
            depth = fragments.depth
            if draw.fixed.traits & (WRITES_DEPTH | TESTS_FIRST) != WRITES_DEPTH:
                depth = plane_values(fragments, sample_place(draw, sample)).depth
            new = _quantized(clamped_depth(draw, depth), bits)
            deep = ~compare(draw.depth_comparison, i32x8(new), i32x8(old))
    if draw.tests_stencil and draw.targets.stencil.levels:
        mask &= _test_stencil(draw, fragments, sample, mask, deep)
    mask &= ~deep
    if bits and draw.tests_depth and draw.writes_depth:
        if bits == 16:
            _write(rows, u16, new, mask)
        else:
            _write(rows, u32, new, mask)
    return mask


@outlined
def test_depth_and_stencil(draw: Draw, fragments: Fragments, coverage: u32) -> u32:
    """Gives the samples that pass."""
    passed = u32(0)
    for sample in range(draw.fixed.samples):
        if lanes := (coverage >> (8 * sample)) & 255:
            passed |= mask_bits(_test_sample(draw, fragments, sample, bits_mask(lanes))) << (
                8 * sample
            )
    return passed
