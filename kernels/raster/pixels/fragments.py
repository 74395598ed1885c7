"""All that happens to a list of blocks: tests, the shader, and blending."""

from ...language import (
    call_pointer,
    cold,
    count_bits,
    exported,
    f32,
    f32x8,
    inline,
    mask_bits,
    outlined,
    set_bits,
    u16,
    u32,
    unrolled,
)
from ..chunks import Chunk
from ..frames import CLIP_DISTANCES, SAMPLE_POSITIONS, SECOND_SOURCE, Fragments
from ..state import PER_SAMPLE, TESTS_FIRST
from .interpolation import covered_pixels, interpolate, sample_place, vertices_of, weights_at


@cold
def _apply_clip_distances(fragments: Fragments) -> None:
    draw = fragments.draw
    for index in range(fragments.count):
        block = fragments.blocks[index]
        vertices = vertices_of(block)
        for sample in range(min(draw.samples, len(SAMPLE_POSITIONS))):
            weights = weights_at(block, sample_place(fragments, sample), True)
            for row in range(CLIP_DISTANCES, CLIP_DISTANCES + draw.program.last.clip_count):
                distances = interpolate([vertex[8 * row] for vertex in vertices], weights)
                block.inside &= ~(mask_bits(distances < 0) << 8 * sample)


@outlined
def _apply_alpha(chunk: Chunk, fragments: Fragments) -> None:
    """Coverage from alpha is dithered over each square of pixels."""
    draw, targets = fragments.draw, fragments.targets
    for index in range(fragments.count):
        block = fragments.blocks[index]
        if draw.alpha_to_coverage and draw.program.fragment.traits.locations & 1:
            share = block.colours[3] * f32(draw.samples) - f32x8(1, 5, 7, 3, 1, 5, 7, 3) / 8
            for sample in range(min(draw.samples, len(SAMPLE_POSITIONS))):
                block.coverage &= ~(mask_bits(~(share > f32(sample))) << 8 * sample)
        if draw.alpha_to_one:
            block.colours[4 * SECOND_SOURCE + 3] = 1.0
            for attachment in set_bits(chunk.attachments):
                if targets.colours[attachment].one != 1:
                    block.colours[4 * targets.locations[attachment] + 3] = 1.0


@outlined
def _count(fragments: Fragments, by_pixel: u32) -> u32:
    total = u32(0)
    for index in range(fragments.count):
        coverage = fragments.blocks[index].coverage
        total += count_bits(covered_pixels(coverage) if by_pixel else coverage)
    return total


@inline
def _start(fragments: Fragments, samples: u32) -> None:
    left, top, width, height = [fragments.targets.area[at] for at in unrolled(4)]
    for index in range(fragments.count):
        block = fragments.blocks[index]
        x, y = block.x - left, block.y - top
        block.at_edge = u16(x | y | (width - 4 - x) | (height - 2 - y) < 0)
        block.covered = block.coverage = block.inside & samples


@inline
def _run(chunk: Chunk, fragments: Fragments, samples: u32) -> None:
    draw, targets, shader, counts = chunk.draw, fragments.targets, chunk.shader, chunk.shared.counts
    _start(fragments, samples)
    if chunk.early_tests:
        call_pointer(chunk.early_tests, None, fragments)
    counts_first = draw.program.fragment.traits.flags & TESTS_FIRST
    if counts and counts_first:
        fragments.passed += _count(fragments, 0)
    if shader:
        if counts:
            fragments.shaded += _count(fragments, 1)
        for index in range(fragments.count):
            if fragments.blocks[index].coverage:
                call_pointer(shader, None, draw, fragments, fragments.blocks[index])
        if draw.alpha_to_coverage | draw.alpha_to_one:
            _apply_alpha(chunk, fragments)
    if chunk.late_tests:
        call_pointer(chunk.late_tests, None, fragments)
    if counts and not counts_first:
        fragments.passed += _count(fragments, 0)
    for attachment in set_bits(chunk.attachments):
        view, location = targets.colours[attachment], targets.locations[attachment]
        call_pointer(chunk.writers[attachment], None, fragments, view, location)


@exported
def shade_blocks(chunk: Chunk, fragments: Fragments) -> None:
    draw, program = chunk.draw, chunk.draw.program
    if program.last.clip_count:
        _apply_clip_distances(fragments)
    apart = (
        program.fragment.traits.flags & PER_SAMPLE or program.sample_shading * f32(draw.samples) > 1
    )
    for sample in range(min(draw.samples, len(SAMPLE_POSITIONS)) if apart else u32(1)):
        fragments.sample, fragments.place[0], fragments.place[1] = sample, 0.5, 0.5
        samples = chunk.sample_mask
        if apart:
            fragments.place[0], fragments.place[1] = sample_place(fragments, sample)
            samples &= 255 << 8 * sample
        _run(chunk, fragments, samples)
