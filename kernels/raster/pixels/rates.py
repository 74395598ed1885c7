"""Fragments of several pixels.

None reaches out of its block. They take the block's first lanes, laid out as its pixels are, and
the lanes that lie past it can be helpers.
"""

from ...language import Rows, Value, cold, inline, set_bits, u32, u32x8
from ...limits import MAX_COARSE_SAMPLES
from ..frames import LANE_X, LANE_Y, Fragments
from ..state import MAY_BE_COARSE, SMOOTH


def lane_at(x: Value, y: Value) -> Value:
    return x & 1 | (y & 1) << 1 | (x & 2) << 1


@inline
def choose_rate(fragments: Fragments) -> None:
    """Whatever works pixel by pixel rules a coarse one out."""
    draw = fragments.draw
    fragments.coarseness[0], fragments.coarseness[1] = 0, 0
    if draw.program.fragment.traits.flags & MAY_BE_COARSE and draw.samples <= MAX_COARSE_SAMPLES:
        across, down = u32(draw.fragment_size[0] > 1), u32(draw.fragment_size[1] > 1)
        masked = ~draw.sample_mask & (u32(1) << (draw.samples << across + down)) - 1
        is_fine = (draw.program.sample_shading > 0) | (draw.line_mode == SMOOTH)
        if not (masked | draw.conservative | draw.places_samples or is_fine):
            fragments.coarseness[0], fragments.coarseness[1] = across, down


def is_coarse(fragments: Fragments) -> Value:
    return fragments.coarseness[0] | fragments.coarseness[1] != 0


def fragment_lanes(fragments: Fragments) -> Value:
    """Of each pixel."""
    return lane_at(
        u32x8(*LANE_X) >> fragments.coarseness[0], u32x8(*LANE_Y) >> fragments.coarseness[1]
    )


def first_pixels(fragments: Fragments) -> Rows:
    """Of each fragment, from its block's."""
    return [u32x8(*at) << fragments.coarseness[axis] for axis, at in enumerate((LANE_X, LANE_Y))]


@cold
def coarsened(fragments: Fragments, pixels: u32) -> u32:
    """From a bit for each covered pixel to one for each such fragment."""
    lanes, covered = fragment_lanes(fragments), u32(0)
    for pixel in set_bits(pixels):
        covered |= u32(1) << lanes[pixel]
    return covered
