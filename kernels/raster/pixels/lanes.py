"""Gives each fragment that is to be shaded its place in the rows that the shader works on."""

from ...language import (
    Operand,
    Value,
    count_bits,
    f32x8,
    inline,
    load,
    permute,
    select,
    store,
    table,
    u8x8,
    u32,
    u32x8,
    u64,
)
from ...limits import MAX_SAMPLES
from ..frames import KEPT_ROW, ROW_WORDS, Block, Fragments
from ..state import NEEDS_HELPERS, PACKS_LANES
from .rates import coarsened, fragment_lanes

_ALL_SAMPLES = (1 << MAX_SAMPLES) - 1


def _orders() -> bytes:
    """For each set of lanes: those lanes in turn, and then how many lie before each lane."""
    sets = ([lane for lane in range(8) if bits >> lane & 1] for bits in range(256))
    rows = ((each * 8)[:8] or [0] * 8 for each in sets)
    return b"".join(
        bytes([*row, *((bits % (1 << lane)).bit_count() for lane in range(8))])
        for bits, row in enumerate(rows)
    )


@inline
def covered_pixels(coverage: u64) -> u32:
    folded = u32(coverage | coverage >> 32)
    folded |= folded >> 16
    return (folded | folded >> 8) & 255


def at_sample(lanes: Value, sample: Operand) -> Value:
    """As coverage."""
    return u64(lanes) << u64(8 * sample)


@inline
def whole_squares(lanes: u32) -> u32:
    return u32(lanes & 15 != 0) * 0x0F | u32(lanes >> 4 != 0) * 0xF0


@inline
def covered_fragments(fragments: Fragments, block: Block, coarse: Operand) -> u32:
    pixels = covered_pixels(block.coverage)
    return coarsened(fragments, pixels) if coarse else pixels


@inline
def assign_lanes(fragments: Fragments, coarse: bool) -> None:
    """Lists the blocks that are still covered."""
    flags, orders = fragments.draw.program.fragment.traits.flags, table(_orders(), u8x8)
    count, first, everyone = u32(0), u32(0), select(flags & PACKS_LANES != 0, u32(0), 255)
    for index in range(fragments.count):
        block = fragments.blocks[index]
        live = covered_fragments(fragments, block, coarse)
        lanes = whole_squares(live) if flags & NEEDS_HELPERS else live
        lanes |= select(live != 0, everyone, 0)
        block.first, block.to_row, block.from_row = first, orders[2 * lanes], orders[2 * lanes + 1]
        if coarse:
            block.from_row = u8x8(permute(u32x8(block.from_row), fragment_lanes(fragments)))
        kept = ((live >> u32x8(orders[2 * lanes])) & 1) * _ALL_SAMPLES
        store(fragments.outputs + (KEPT_ROW * ROW_WORDS + first), 0, kept)
        fragments.live[count] = block
        count, first = count + u32(live != 0), first + count_bits(lanes)
    fragments.live_count, fragments.lane_count = count, first


def outputs_of(fragments: Fragments, block: Block, row: Operand, count: int = 1) -> list[Value]:
    """What the shader left for a block in some rows, with each word back in its lane."""
    start, order = fragments.outputs + block.first + row * ROW_WORDS, u32x8(block.from_row)
    return [permute(load(f32x8, start + index * ROW_WORDS), order) for index in range(count)]
