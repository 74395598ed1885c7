"""All that happens to a list of blocks: tests, the shader, and blending."""

from ...language import (
    as_kind,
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
    store,
    u16,
    u32,
    u64,
    unrolled,
)
from ...limits import MAX_SAMPLES
from ..chunks import Chunk
from ..frames import CLIP_DISTANCES, KEPT_ROW, ROW_WORDS, SECOND_SOURCE, Fragments
from ..state import DISCARDS, PER_SAMPLE, SMOOTH, TESTS_FIRST
from .interpolation import interpolate, sample_place, vertices_of, weights_at
from .lanes import assign_lanes, at_sample, covered_fragments, outputs_of
from .lines import apply_stipple, fade_edges
from .rates import is_coarse


@cold
def _apply_clip_distances(fragments: Fragments) -> None:
    draw = fragments.draw
    for index in range(fragments.count):
        block = fragments.blocks[index]
        vertices = vertices_of(block)
        for sample in range(min(draw.samples, MAX_SAMPLES)):
            weights = weights_at(block, sample_place(fragments, sample), True)
            for row in range(CLIP_DISTANCES, CLIP_DISTANCES + draw.program.last.clip_count):
                distances = interpolate([vertex[8 * row] for vertex in vertices], weights)
                block.inside &= ~at_sample(mask_bits(distances < 0), sample)


@outlined
def _apply_discards(fragments: Fragments) -> None:
    for index in range(fragments.live_count):
        block, coverage = fragments.live[index], u64(0)
        kept = as_kind(outputs_of(fragments, block, KEPT_ROW)[0], "u")
        for sample in range(min(fragments.draw.samples, MAX_SAMPLES)):
            coverage |= at_sample(mask_bits(kept >> sample & 1 != 0), sample)
        block.coverage &= coverage


@outlined
def _cover_by_alpha(fragments: Fragments) -> None:
    """Dithered over each square of pixels."""
    samples = min(fragments.draw.samples, MAX_SAMPLES)
    for index in range(fragments.live_count):
        block = fragments.live[index]
        share = (
            outputs_of(fragments, block, 3)[0] * f32(samples) - f32x8(1, 5, 7, 3, 1, 5, 7, 3) / 8
        )
        for sample in range(samples):
            block.coverage &= ~at_sample(mask_bits(~(share > f32(sample))), sample)


@outlined
def _make_opaque(chunk: Chunk, fragments: Fragments) -> None:
    """Replaces alpha with 1, but for integers."""
    targets, locations = fragments.targets, u32(1 << SECOND_SOURCE)
    for attachment in set_bits(chunk.attachments):
        locations |= u32(targets.colours[attachment].one != 1) << targets.locations[attachment]
    for location in set_bits(locations):
        for first in range(0, fragments.lane_count, 8):
            store(fragments.outputs + ((4 * location + 3) * ROW_WORDS + first), 0, f32x8(1))


@outlined
def _count(fragments: Fragments, by_fragment: u32) -> u32:
    total = u32(0)
    for index in range(fragments.count):
        block = fragments.blocks[index]
        shaded = covered_fragments(fragments, block, is_coarse(fragments))
        total += u32(count_bits(u64(shaded) if by_fragment else block.coverage))
    return total


@outlined
def _assign_coarse_lanes(fragments: Fragments) -> None:
    assign_lanes(fragments, True)


@inline
def _start(fragments: Fragments, samples: u64) -> None:
    left, top, width, height = [fragments.targets.area[at] for at in unrolled(4)]
    for index in range(fragments.count):
        block = fragments.blocks[index]
        x, y = block.x - left, block.y - top
        block.at_edge = u16(x | y | (width - 4 - x) | (height - 2 - y) < 0)
        block.covered = block.coverage = block.inside & samples


@inline
def _run(chunk: Chunk, fragments: Fragments, samples: u64) -> None:
    draw, targets, shader, counts = chunk.draw, fragments.targets, chunk.shader, chunk.shared.counts
    _start(fragments, samples)
    if chunk.early_tests:
        call_pointer(chunk.early_tests, None, fragments)
    traits = draw.program.fragment.traits
    counts_first = traits.flags & TESTS_FIRST
    if counts and counts_first:
        fragments.passed += _count(fragments, 0)
    if shader:
        if counts:
            fragments.shaded += _count(fragments, 1)
        if is_coarse(fragments):
            _assign_coarse_lanes(fragments)
        else:
            assign_lanes(fragments, False)
        call_pointer(shader, None, draw, fragments)
        if traits.flags & DISCARDS:
            _apply_discards(fragments)
        if draw.line_mode == SMOOTH:
            fade_edges(fragments)
        if draw.alpha_to_coverage and traits.locations & 1:
            _cover_by_alpha(fragments)
        if draw.alpha_to_one:
            _make_opaque(chunk, fragments)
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
    if draw.stipples:
        apply_stipple(fragments)
    apart = (
        program.fragment.traits.flags & PER_SAMPLE or program.sample_shading * f32(draw.samples) > 1
    )
    for sample in range(min(draw.samples, MAX_SAMPLES) if apart else u32(1)):
        fragments.sample, fragments.place[0], fragments.place[1] = sample, 0.5, 0.5
        samples = chunk.sample_mask
        if apart:
            fragments.place[0], fragments.place[1] = sample_place(fragments, sample)
            samples &= at_sample(u32(255), sample)
        _run(chunk, fragments, samples)
