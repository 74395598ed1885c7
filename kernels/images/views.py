"""What kernels know of an image view and of a sampler.

Levels follow one another. Within a level lie slices, then rows, then texels, with no padding.
A slice is a layer, a depth, or one sample of a layer. A partly resident image has tiles instead.
"""

from ..language import (
    Address,
    Mask8,
    Number,
    Operand,
    Ptr,
    Rows,
    Struct,
    Value,
    array,
    f32,
    f32x8,
    inline,
    load,
    maximum,
    minimum,
    permute_pair,
    select,
    u8,
    u32,
    u32x8,
    u64,
    u64x8,
)
from ..language.routines import Routines
from ..limits import MAX_LEVELS
from .formats import Format
from .tiles import in_holes, tiled_offset

ZERO, ONE = 4, 5  # in a swizzle, after the four components
MAX_BUFFER_BYTES = 2**32 - 1  # that a lane's offset reaches
_ADDRESS_BITS, _LENGTH_BITS = 48, 16  # in a texel buffer's place
LESS, EQUAL, GREATER = 1, 2, 4  # the bits of a VkCompareOp


class View(Struct):
    """All zero for a null descriptor."""

    base: Address
    routines: Ptr[Routines]  # that serve lookups in its format
    inner: Address  # the same view without its swizzle, or its Conversion from Y'CbCr
    extent: Ptr[u32] = array(3)  # of its first level; the third counts layers unless it is 3D
    levels: u32
    samples: u32
    texel_size: u32
    one: u32  # the bits of 1 or of 1.0
    buffer_length: u32  # see TexelBuffer
    min_lod: f32  # from its first level
    tile_shape: u32  # 0 unless it has tiles; then `base` is that of the whole level
    first_slice: u32  # with tiles
    holes: Ptr[u64]  # with tiles
    is_volume: u8
    block_side: u8  # in texels; above 1 if it is compressed
    swizzle: Ptr[u8] = array(4)
    starts: Ptr[u32] = array(MAX_LEVELS + 1)  # of each level, from `base`


class Sampler(Struct):
    key: u64  # its part of a lookup's Mode
    bias: f32
    min_lod: f32
    max_lod: f32
    anisotropy: f32
    border: Ptr[u32] = array(4)  # floats or integers


class TexelBuffer(Struct):
    """Its descriptor. The view serves all of one format whose lengths have the same high bits."""

    view: Ptr[View]
    place: u64  # the address, and above that the low bits of the length


def buffer_place(start: Number, length: Number) -> Number:
    return start % (1 << _ADDRESS_BITS) | length % (1 << _LENGTH_BITS) << _ADDRESS_BITS


def shared_view_key(format_: Number, length: Number) -> Number:
    """The view's `buffer_length`, above a VkFormat."""
    return length >> _LENGTH_BITS << _LENGTH_BITS + 32 | format_


def buffer_start(buffer: TexelBuffer) -> Value:
    return Address(buffer.place & 2**_ADDRESS_BITS - 1)


def buffer_length(buffer: TexelBuffer) -> Value:
    return buffer.view.buffer_length + u32(buffer.place >> _ADDRESS_BITS)


def level_extent(view: View, level: Value, is_volume: Operand) -> list[Value]:
    """Of a null view, zero."""
    sizes = [view.extent[axis] for axis in range(3)]
    shifts = level, level, level * is_volume
    pairs = zip(sizes, shifts, strict=True)
    return [maximum(size >> shift, minimum(size, 1)) for size, shift in pairs]


def level_start(view: View, level: Value) -> Value:
    return permute_pair(load(u32x8, view.starts), load(u32x8, view.starts, u32x8.size), level)


def texel_offsets(format_: Format, extent: Rows, x: Value, y: Value, z: Operand) -> Value:
    """Of texels, or of their blocks, from the start of their level."""
    across, down = extent[:2]
    if format_.block > 1:
        across, down, x, y = (each >> 2 for each in (across + 3, down + 3, x, y))
    return u32x8((z * down + y) * (across * format_.size) + x * format_.size)


def offsets_in_tiles(view: View, extent: Rows, x: Value, y: Value, z: Operand) -> Value:
    """As `texel_offsets`, in whichever format."""
    shift = u32(view.block_side) // 2  # of a side of 1 or 4
    blocks = [(each - 1 >> shift) + 1 for each in extent[:2]]
    return tiled_offset(view.tile_shape, blocks, (x >> shift, y >> shift, view.first_slice + z))


def probe(view: View, offsets: Value) -> Value:
    holes = in_holes(view.holes, u64(view.base) + u64x8(offsets), Mask8(True))
    return select(holes, f32x8(1), 0.0)


@inline
def compare(operation: u32, first: Value, second: Value) -> Value:
    return (
        (first < second) & (operation & LESS != 0)
        | (first == second) & (operation & EQUAL != 0)
        | (first > second) & (operation & GREATER != 0)
        | (operation == LESS | EQUAL | GREATER)
    )
