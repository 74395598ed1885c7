"""Where the texels of a partly resident image lie, and which memory is not bound.

Each level is cut into tiles of one sparse block, in Vulkan's standard shapes. Tiles follow one
another along x, y and then the slices, and so do the texels within a tile.
"""

from collections.abc import Sequence

from ..language import (
    Address,
    Mask8,
    Number,
    Ptr,
    Value,
    bits_mask,
    boolean,
    exported,
    inline,
    mask_bits,
    set_bits,
    spill,
    u8,
    u32,
    u64,
    u64x8,
)

BLOCK_BITS = 16
ZONE_BITS = 32  # a table of holes has, for each such zone of addresses, 0 or a byte for each block
ZONES = 1 << 16
_SHIFT_BITS = 8


def tile_shape(texel_size: int, is_volume: bool) -> int:
    """The logarithm of each side, in a byte of its own. It counts blocks if they are compressed."""
    total, axes = BLOCK_BITS - (texel_size.bit_length() - 1), 2 + is_volume
    return sum((total + axes - 1 - axis) // axes << _SHIFT_BITS * axis for axis in range(axes))


def tile_shifts(shape: Number) -> list[Number]:
    return [shape >> _SHIFT_BITS * axis & (1 << _SHIFT_BITS) - 1 for axis in range(3)]


def tiled_offset(shape: Number, extent: Sequence[Number], point: Sequence[Number]) -> Number:
    """From the start of a level. Both count blocks if the texels are compressed."""
    (right, down, deep), (x, y, z) = tile_shifts(shape), point
    across, rows = (extent[0] - 1 >> right) + 1, (extent[1] - 1 >> down) + 1
    tile = ((z >> deep) * rows + (y >> down)) * across + (x >> right)
    x, y, z = x - (x >> right << right), y - (y >> down << down), z - (z >> deep << deep)
    return tile << BLOCK_BITS | ((z << down | y) << right | x) << BLOCK_BITS - right - down - deep


@inline
def _is_hole(holes: Ptr[u64], address: u64) -> boolean:
    zone = Ptr[u8](holes[address >> ZONE_BITS & ZONES - 1])
    return zone[u32(address) >> BLOCK_BITS] != 0 if zone else boolean(False)


@exported
def _lanes_in_holes(holes: Ptr[u64], addresses: Ptr[u64], lanes: u32) -> u32:
    found = u32(0)
    for lane in set_bits(lanes):
        found |= u32(_is_hole(holes, addresses[lane])) << lane
    return found


def in_holes(holes: Value, addresses: Value, mask: Value) -> Value:
    return bits_mask(_lanes_in_holes(holes, spill(u64x8(addresses)), mask_bits(Mask8(mask))))


@exported
def forget_writes(holes: Ptr[u64], addresses: Ptr[u64], size: u32, lanes: u32) -> None:
    """Puts zeros back where lanes have written into holes."""
    for lane in set_bits(lanes):
        start = addresses[lane]
        if _is_hole(holes, start) | _is_hole(holes, start + size - 1):
            for address in range(start, start + size):
                if _is_hole(holes, address):
                    Address(address)[0] = 0
