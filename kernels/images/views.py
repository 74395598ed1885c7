"""What kernels know of an image view and of a sampler.

Levels follow one another. Within a level lie slices, then rows, then texels, with no padding.
A slice is a layer, a depth, or one sample of a layer.
"""

from ..language import (
    Address,
    Mask8,
    Ptr,
    Rows,
    Struct,
    Value,
    array,
    call_pointer,
    f32,
    inline,
    maximum,
    select,
    u8,
    u32,
    u32x8,
)
from ..limits import MAX_LEVELS

CUBE = 4  # in place of a number of dimensions
ZERO, ONE = 4, 5  # in a swizzle, after the four components

# These have Vulkan's values.
REPEAT, MIRRORED_REPEAT, CLAMP_TO_EDGE, CLAMP_TO_BORDER, MIRROR_CLAMP_TO_EDGE = range(5)
AVERAGE, MINIMUM, MAXIMUM = range(3)
LESS, EQUAL, GREATER = 1, 2, 4  # the bits of a VkCompareOp
NO_COMPARISON = 8


class View(Struct):
    """All zero for a null descriptor."""

    base: Address
    read: Address  # the format's read_texels and write_texels
    write: Address
    extent: Ptr[u32] = array(3)  # of its first level; the third counts layers unless it is 3D
    levels: u32
    samples: u32
    texel_size: u32
    one: u32  # the bits of 1 or of 1.0
    block_shift: u8
    components: u8
    bounded: u8  # 1 if it holds values from 0 to 1, and 2 if from -1 to 1
    swizzle: Ptr[u8] = array(4)
    starts: Ptr[u32] = array(MAX_LEVELS + 1)  # of each level, from `base`


class Sampler(Struct):
    magnifies_linearly: u8
    minifies_linearly: u8
    blends_levels: u8
    unnormalized: u8
    addressing: Ptr[u8] = array(3)
    comparison: u8
    reduction: u8
    border: Ptr[u8] = array(2)  # 0 or 1: of the colour, and of alpha
    bias: f32
    min_lod: f32
    max_lod: f32
    anisotropy: f32


@inline
def level_extent(view: View, level: Value, is_volume: int) -> Rows:
    extent = [maximum(view.extent[axis] >> level, min(view.extent[axis], 1)) for axis in (0, 1, 2)]
    return [*extent[:2], extent[2] if is_volume else view.extent[2] + (level & 0)]


@inline
def texel_offsets(view: View, extent: Rows, x: Value, y: Value, z: Value) -> u32x8:
    shift = u32(view.block_shift)
    across, down = [(size + ((1 << shift) - 1)) >> shift for size in extent[:2]]
    return ((z * down + (y >> shift)) * across + (x >> shift)) * view.texel_size


@inline
def read_at(
    view: View, texels: Ptr[u32x8], offsets: u32x8, x: Value, y: Value, mask: Mask8
) -> None:
    """Lanes outside `mask` get some texel of the view."""
    within = u32x8((y & 3) * 4 + (x & 3))
    call_pointer(view.read, None, texels, view.base, select(mask, offsets, 0), within)


@inline
def compare(operation: u32, first: Value, second: Value) -> Value:
    return (
        (first < second) & (operation & LESS != 0)
        | (first == second) & (operation & EQUAL != 0)
        | (first > second) & (operation & GREATER != 0)
        | (operation == LESS | EQUAL | GREATER)
    )
