"""All that happens to eight fragments: tests, the shader, and blending."""

from ..language import (
    call_pointer,
    count_bits,
    f32,
    f32x8,
    inline,
    kernel,
    mask_bits,
    outlined,
    set_bits,
    u32,
)
from .blending import write_colour
from .depth import test_depth_and_stencil
from .interpolation import interpolate, sample_place, weights_at
from .state import (
    CLIP_DISTANCES,
    COLOURS_SHIFT,
    MAY_TEST_FIRST,
    PER_SAMPLE,
    TESTS_FIRST,
    Draw,
    Fragments,
)


@outlined
def _unclipped(draw: Draw, fragments: Fragments) -> u32:
    kept = u32(0)
    for sample in range(draw.fixed.samples):
        weights, lanes = weights_at(fragments, sample_place(draw, sample), True), u32(255)
        for row in range(CLIP_DISTANCES, CLIP_DISTANCES + draw.fixed.clip_count):
            lanes &= mask_bits(interpolate(fragments, row, weights) >= 0)
        kept |= lanes << (8 * sample)
    return kept


@inline
def _alpha_coverage(fragments: Fragments, samples: u32) -> u32:
    """Dithered over each square of pixels."""
    kept, share = u32(0), fragments.colours[3] * f32(samples) - f32x8(1, 5, 7, 3, 1, 5, 7, 3) / 8
    for sample in range(samples):
        kept |= mask_bits(share > f32(sample)) << (8 * sample)
    return kept


@inline
def _test(draw: Draw, fragments: Fragments, coverage: u32) -> u32:
    if coverage and draw.tests_depth | draw.tests_stencil | draw.tests_bounds:
        return test_depth_and_stencil(draw, fragments, coverage)
    return coverage


@kernel
def _run(draw: Draw, fragments: Fragments, coverage: u32) -> None:
    fixed = draw.fixed
    traits = fixed.traits
    early = traits & TESTS_FIRST or (traits & MAY_TEST_FIRST and not fixed.alpha_to_coverage)
    if early:
        coverage = _test(draw, fragments, coverage)
        fragments.passed += count_bits(coverage)
    if coverage and fixed.fragment_shader:
        fragments.coverage = coverage
        call_pointer(fixed.fragment_shader, None, draw, fragments)
        coverage = fragments.coverage
        if fixed.alpha_to_coverage:
            coverage &= _alpha_coverage(fragments, fixed.samples)
    if not early:
        coverage = _test(draw, fragments, coverage)
        fragments.passed += count_bits(coverage)
    if coverage:
        for index in set_bits(traits >> COLOURS_SHIFT):
            write_colour(draw, fragments, index, coverage)


@outlined
def shade(draw: Draw, fragments: Fragments, coverage: u32) -> None:
    fixed = draw.fixed
    coverage &= fixed.sample_mask
    if fixed.clip_count:
        coverage &= _unclipped(draw, fragments)
    if not fixed.traits & PER_SAMPLE:
        _run(draw, fragments, coverage)
        return
    for sample in range(fixed.samples):
        fragments.sample = sample
        fragments.place[0], fragments.place[1] = sample_place(draw, sample)
        _run(draw, fragments, coverage & (255 << (8 * sample)))
