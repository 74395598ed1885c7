"""From a coordinate to the two texels beside it, by the sampler's address mode."""

from typing import NamedTuple

from ...language import (
    Value,
    clamp,
    f32x8,
    floor,
    i32x8,
    maximum,
    minimum,
    multiply_add,
    round_even,
    select,
    u32x8,
)
from ..lookups import CLAMP_TO_BORDER, CLAMP_TO_EDGE, GATHER, MIRRORED_REPEAT, REPEAT, offset_along
from .footprints import Source

_FAR = 2.0**24  # texel coordinates stay within this
_PERIODS = {REPEAT: 1.0, MIRRORED_REPEAT: 2.0}  # of normalized coordinates
# A point this near a texel's centre reads that texel alone. It is well within the sub-texel
# precision, and lets a pass that maps pixels to texels skip the filter.
_SNAP = 2.0**-10


class Side(NamedTuple):
    """A texel lies outside the image only under CLAMP_TO_BORDER, or beyond a cube's face."""

    low: Value
    high: Value
    fraction: Value  # the weight of `high`
    parted: Value | None  # the lanes in which `high` counts, and does not follow `low` in memory


def _wrapped(address_mode: int, index: Value, size: Value) -> Value:
    if address_mode == CLAMP_TO_BORDER:
        return index
    if address_mode in (REPEAT, MIRRORED_REPEAT):
        period = size if address_mode == REPEAT else 2 * size
        index -= period * i32x8(floor((f32x8(index) + 0.5) / f32x8(period)))
        index = index if address_mode == REPEAT else minimum(index, period - 1 - index)
    elif address_mode != CLAMP_TO_EDGE:
        index = maximum(index, ~index)
    return clamp(index, 0, size - 1)


def find_side(source: Source, axis: int, at: Value, size: Value, linear: Value) -> Side:
    mode, size = source.mode, i32x8(size)
    address_mode, scale = mode.addressing[axis], f32x8(size)
    repeats = address_mode == REPEAT and not mode.offsets and not mode.joins_faces
    clamps = address_mode == CLAMP_TO_EDGE and mode.operation != GATHER and not mode.joins_faces
    if repeats:
        at -= floor(at)
    elif address_mode in _PERIODS and not mode.joins_faces:
        period = _PERIODS[address_mode]
        at -= period * round_even(at * (1 / period))  # exact, however far it is
    shift = select(linear, f32x8(_SNAP - 0.5), 0.0)
    at = at + shift if mode.unnormalized else multiply_add(at, scale, shift)
    if clamps:
        at = at + f32x8(offset_along(source.operands, axis)) if mode.offsets else at
        at = clamp(at, 0.0, scale - 1)
    elif not repeats and not mode.joins_faces:
        at = clamp(at, -_FAR, _FAR)
    whole = floor(at)
    low, fraction = i32x8(at if clamps else whole), at - whole
    is_between = linear & (fraction > 2 * _SNAP)
    fraction = select(is_between, fraction - _SNAP, 0.0)
    parted = None
    if clamps:
        high = low + i32x8(is_between)
    elif repeats:
        last = u32x8(size - 1)
        low = minimum(u32x8(low), last)  # from -1 to the last texel
        high, parted = minimum(low + 1, low - last), low == last
    elif mode.joins_faces:
        low = minimum(low, size - 1)
        high = low + 1
    else:
        low += offset_along(source.operands, axis) if mode.offsets else 0
        low, high = (_wrapped(address_mode, low + step, size) for step in (0, 1))
        parted = high == 0 if address_mode == CLAMP_TO_BORDER else high != low + 1
    return Side(u32x8(low), u32x8(high), fraction, parted)
