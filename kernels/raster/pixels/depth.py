"""The depth bounds, stencil and depth tests, in a routine for each state."""

import operator
from functools import reduce
from typing import NamedTuple

from ...images.views import compare
from ...language import (
    Mask8,
    Number,
    Ptr,
    Value,
    as_kind,
    clamp,
    exported,
    f32,
    f32x8,
    i32x8,
    inline,
    kernel,
    mask_bits,
    round_even,
    routine,
    select,
    u32,
    u32x8,
    u64,
)
from ..frames import DEPTH_ROW, IS_BACK, STENCIL_ROW, Block, Fragments
from ..state import TESTS_FIRST, WRITES_STENCIL
from .attachments import Surface, block_start, open_window, surface_of, words_in, write_window
from .interpolation import DEPTH, plane_values, sample_place
from .lanes import at_sample, outputs_of

ALWAYS = 7
_COMPARISONS = (None, operator.lt, operator.eq, operator.le, operator.gt, operator.ne, operator.ge)


class _Tests(NamedTuple):
    bits: int  # 0 if depth is not read
    comparison: int
    writes: int
    bounds: int
    stencil: int
    from_shader: int
    is_free: int  # floats of any size and sign


def depth_key(*fields: Number) -> Number:
    """A byte for each field of the tests."""
    return reduce(operator.or_, (field << 8 * index for index, field in enumerate(fields)))


def _compared(comparison: int, new: Value, old: Value) -> Value:
    test = _COMPARISONS[comparison % ALWAYS]
    return test(new, old) if test else Mask8(comparison == ALWAYS)


@inline
def _quantized(depth: f32x8, tests: _Tests) -> Value:
    """As it is stored. Depths from 0 to 1 compare as their bits do."""
    bits = tests.bits
    if tests.is_free:
        return depth
    if bits == 32:
        return as_kind(abs(depth), "i")
    if bits == 16:
        return i32x8(depth * 65535 + 0.5)
    # Rounds depth * (2**24 - 1), of which the first term is exact.
    scaled = depth * 2.0**bits
    whole = round_even(scaled)
    return i32x8(whole) + i32x8(round_even(scaled - whole - depth))


@kernel
def _stencil_result(operation: u32, old: u32x8, reference: u32x8) -> u32x8:
    results = (old, 0, reference, min(old + 1, 255), max(old, 1) - 1, ~old, old + 1, old - 1)
    chosen = old
    for code, result in enumerate(results):
        chosen = select(operation == code, u32x8(result), chosen)
    return chosen


@exported
def test_stencil(fragments: Fragments, block: Block, sample: u32, lanes: u32, near: Mask8) -> u32:
    """`near` has the lanes that pass the depth test. Gives those that pass this one."""
    draw, surface = fragments.draw, surface_of(fragments.targets.stencil, 1)
    window = open_window(
        surface, block, block_start(surface, block) + sample * surface.sample_pitch, lanes
    )
    face, (old,) = u32(block.packet.flags[block.lane] & IS_BACK != 0), words_in(window)
    operations, reference = draw.stencil_operations + 4 * face, u32x8(draw.references[face])
    if draw.program.fragment.traits.flags & (WRITES_STENCIL | TESTS_FIRST) == WRITES_STENCIL:
        reference = as_kind(outputs_of(fragments, block, STENCIL_ROW)[0], "u")
    reference &= 255
    compared, written = draw.compare_masks[face], draw.write_masks[face]
    passed = compare(operations[3], reference & compared, old & compared)
    if written and operations[0] | operations[1] | operations[2]:
        failed, kept, hidden = [_stencil_result(operations[at], old, reference) for at in (0, 1, 2)]
        new = select(passed, select(near, kept, hidden), failed)
        write_window(surface, block, window, [new & written | old & ~written], lanes)
    return lanes & mask_bits(passed)


@inline
def _is_within(tests: _Tests, bounds: Ptr[f32], old: Value) -> Mask8:
    low, high = bounds[0], bounds[1]
    if tests.is_free:
        return (low <= old) & (old <= high)
    least, most = [_quantized(clamp(each, 0.0, 1.0), tests) for each in (low, high)]
    return (least <= old) & (old <= most) & (low <= 1) & (high >= 0)


@inline
def _test_sample(
    tests: _Tests, fragments: Fragments, surface: Surface, block: Block, sample: u32, lanes: u32
) -> u32:
    draw, bits = fragments.draw, tests.bits
    if not bits:
        return test_stencil(fragments, block, sample, lanes, True)
    window = open_window(
        surface, block, block_start(surface, block) + sample * surface.sample_pitch, lanes
    )
    (word,) = words_in(window)
    old = as_kind(word, "f") if tests.is_free else i32x8(word & (1 << min(bits, 31)) - 1)
    if tests.bounds:
        lanes &= mask_bits(_is_within(tests, draw.depth_bounds, old))
    depth = (
        outputs_of(fragments, block, DEPTH_ROW)[0]
        if tests.from_shader
        else plane_values(block, sample_place(fragments, sample), (DEPTH,))[0]
    )
    new = _quantized(
        clamp(depth, *[block.packet.depth_range[at][block.lane] for at in (0, 1)]), tests
    )
    near = _compared(tests.comparison, new, old)
    if tests.stencil:
        lanes = test_stencil(fragments, block, sample, lanes, near)
    lanes &= mask_bits(near)
    if tests.writes:
        write_window(surface, block, window, [as_kind(new, "u")], lanes)
    return lanes


@routine
def test_depth_and_stencil(fragments: Fragments, key: int) -> None:
    tests = _Tests._make(key.to_bytes(len(_Tests._fields), "little"))
    surface = surface_of(fragments.targets.depth, 2 if tests.bits == 16 else 4)
    for index in range(fragments.count):
        block = fragments.blocks[index]
        left, passed, sample = block.coverage, u64(0), u32(0)
        while left:
            if lanes := u32(left) & 255:
                passed |= at_sample(
                    _test_sample(tests, fragments, surface, block, sample, lanes), sample
                )
            left, sample = left >> 8, sample + 1
        block.coverage = passed
