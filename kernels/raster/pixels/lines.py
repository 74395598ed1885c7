"""What the fragments of stippled and smooth lines lose."""

from ...language import (
    Rows,
    clamp,
    exported,
    f32,
    f32x8,
    floor,
    i32x8,
    inline,
    load,
    local,
    mask_bits,
    permute,
    select,
    store,
    u32,
    u32x8,
)
from ...limits import MAX_SAMPLES
from ..frames import COVERS_PIXELS, IS_MARKED, ROW_WORDS, Block, Fragments, Line
from .interpolation import pixels, sample_place
from .lanes import at_sample

_ALPHA_ROW = 3


@inline
def _from_start(line: Line, block: Block, place: Rows) -> Rows:
    """How far along the line, and how far beside it."""
    x, y = [f32x8(pixels(block)[axis]) + (place[axis] - line.start[axis]) for axis in (0, 1)]
    return x * line.along[0] + y * line.along[1], x * line.along[1] - y * line.along[0]


@exported
def apply_stipple(fragments: Fragments) -> None:
    factor, pattern = f32(max(fragments.draw.stipple[0], 1)), fragments.draw.stipple[1]
    for index in range(fragments.count):
        block = fragments.blocks[index]
        flags = block.packet.flags[block.lane]
        for sample in range(
            min(fragments.draw.samples, MAX_SAMPLES) if flags & IS_MARKED else u32(0)
        ):
            line = block.packet.lines[block.lane]
            place = [
                select(flags & COVERS_PIXELS != 0, 0.5, part)
                for part in sample_place(fragments, sample)
            ]
            counter = floor(max(_from_start(line, block, place)[0], 0.0) + line.stipple)
            bit = u32x8(i32x8((counter + 0.5) / factor)) & 15
            block.inside &= ~at_sample(mask_bits(pattern >> bit & 1 == 0), sample)


@exported
def fade_edges(fragments: Fragments) -> None:
    """Multiplies the first colour's alpha by about the share of the pixel that the line covers."""
    shares = local(f32, ROW_WORDS)
    for index in range(fragments.live_count):
        block, share = fragments.live[index], f32x8(1)
        if block.packet.flags[block.lane] & IS_MARKED:
            line = block.packet.lines[block.lane]
            along, beside = _from_start(line, block, [f32(0.5)] * 2)
            for inside in (min(along, line.length - along), line.half_width - abs(beside)):
                share *= clamp(inside + 0.5, 0.0, 1.0)
        store(shares + block.first, 0, permute(share, u32x8(block.to_row)))
    for first in range(0, fragments.lane_count, 8):
        alpha = fragments.outputs + (_ALPHA_ROW * ROW_WORDS + first)
        store(alpha, 0, load(f32x8, alpha) * load(f32x8, shares + first))
