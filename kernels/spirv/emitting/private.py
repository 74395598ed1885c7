"""Memory of which each lane has its own copy: local variables, payloads and hit attributes.

It is interleaved by word, whatever it holds: a lane's word at offset o lies at 8 * o + 4 * lane.
So it can be copied under a mask with no knowledge of its types.
"""

from ...language import Address, Ptr, Type, load, u32, u32x8, u64x8
from ...language.memory import blend_into
from ...limits import LANES
from ..reading.trees import Leaf, Mask
from .lanes import is_wide, lane_numbers, resized
from .pointers import Pointer
from .spread import read_within, write_anywhere

_WORD = 4


def _varying_offsets(offset: Leaf) -> Leaf:
    return offset * LANES + lane_numbers() * _WORD


def _read_word(base: Leaf, offset: Leaf, mask: Mask) -> Leaf:
    if is_wide(offset):
        return read_within(base, _varying_offsets(offset), None, mask, u32, 1)[0]
    return load(u32x8, Address(base), offset * LANES)


def _write_word(base: Leaf, offset: Leaf, word: Leaf, mask: Mask) -> None:
    if is_wide(offset):
        write_anywhere(base + u64x8(_varying_offsets(offset)), [word], mask)
    else:
        blend_into(Ptr[u32x8](Address(base) + offset * LANES), word, mask)


def load_private(pointer: Pointer, at: int, type_: Type, mask: Mask) -> Leaf:
    """An unsigned integer that lies `at` bytes after the pointer."""
    base, offset = pointer.base, pointer.start + (pointer.displacement + at)
    if type_.size < _WORD:
        return resized(_read_word(base, offset & -_WORD, mask) >> 8 * (offset % _WORD), type_)
    word = _read_word(base, offset, mask)
    if type_.size == _WORD:
        return word
    return u64x8(word) | u64x8(_read_word(base, offset + _WORD, mask)) << 32


def store_private(pointer: Pointer, at: int, value: Leaf, mask: Mask) -> None:
    base, offset, word = (
        pointer.base,
        pointer.start + (pointer.displacement + at),
        resized(value, u32),
    )
    if value.ty.bits < 32:
        shift, offset = 8 * (offset % _WORD), offset & -_WORD
        kept = _read_word(base, offset, mask) & ~(u32((1 << value.ty.bits) - 1) << shift)
        word = kept | word << shift
    _write_word(base, offset, word, mask)
    if value.ty.bits > 32:
        _write_word(base, offset + _WORD, resized(value >> 32, u32), mask)
