"""The fast build: sorts primitives along a Z-order curve and splits at its cells (Lauterbach 2009).

A key is a 30-bit code above the index of a reference. Between the bits of its place, the code has
some for its size, which keep large primitives from swelling the nodes of small ones (Vinkler,
Bittner and Havran 2017). Primitives that share a code get new ones, on a grid of their own.
"""

from ....language import (
    Ptr,
    Rows,
    Struct,
    bit_length,
    boolean,
    clamp,
    f32x8,
    fill_bytes,
    i32x8,
    inline,
    kernel,
    lane_indices,
    local,
    masked_load,
    masked_store,
    outlined,
    prefetch,
    running_sum,
    select,
    transpose,
    u32,
    u32x8,
    u64,
    u64x8,
    unlikely,
    unrolled,
)
from ....threads.team import parallel
from ...format.boxes import doubled_center, empty_box, extent, longest
from ...format.layout import PREFER_FAST_BUILD
from ..job import DIGITS, SOLO_LIMIT, Job, Range, cut_into_chunks

_DIGIT_BITS, _CODE_BITS = 10, 30
_AHEAD = 32  # references
_LEVELS = 9  # of the grid
_SIZED_LEVELS = (0, 2, 4, 6)  # before these, a bit says if a primitive is about as large as a cell


class _Pass(Struct):
    job: Ptr[Job]
    centers: f32x8
    source: Ptr[u64]
    target: Ptr[u64]
    shift: u32
    is_first: boolean  # there are no keys yet


@inline
def sorts_by_code(job: Job, count: u32) -> boolean:
    return (job.flags & PREFER_FAST_BUILD != 0) & (count > SOLO_LIMIT)


@inline
def sorted_reference(job: Job, index: u32) -> f32x8:
    """For one who reads them in order: those that follow lie all over, and are asked for."""
    keys, last = job.keys[0], job.target.active_count + job.target.repeat_count - 1
    prefetch(job.references[0] + u32(keys[min(index + _AHEAD, last)]))
    return job.references[0][u32(keys[index])]


def _spread(bits: u32x8) -> u32x8:
    """Puts two zeros after each of ten bits."""
    for shift, mask in ((16, 0x030000FF), (8, 0x0300F00F), (4, 0x030C30C3), (2, 0x09249249)):
        bits = (bits | (bits << shift)) & mask
    return bits


@inline
def _codes(boxes: Rows, centers: f32x8) -> u32x8:
    span = longest(extent(centers))[0]
    scale = select(span > 1e-30, ((1 << _LEVELS) * 0.9999) / span, 0.0)
    lows, highs = transpose([box[:4] for box in boxes]), transpose([box[4:] for box in boxes])
    code = u32x8(0)
    for axis in unrolled(3):
        cells = u32x8(i32x8((highs[axis] - lows[axis] + centers[axis]) * scale))
        code |= _spread(cells & ((1 << _LEVELS) - 1)) << axis
    size = max(*[highs[axis] + lows[axis] for axis in unrolled(3)])
    for level in _SIZED_LEVELS:
        below = 3 * (_LEVELS - level)
        is_large = u32x8(size > span * (0.5 / 2**level))  # the centers are doubled
        code = (code >> below << 1 | is_large) << below | code & ((1 << below) - 1)
    return code >> (3 * _LEVELS + len(_SIZED_LEVELS) - _CODE_BITS)


@kernel
def _encode(step: _Pass, begin: u32, end: u32) -> None:
    references = step.job.references[0]
    for first in range(begin, end, 8):
        indices = min(lane_indices(u32x8) + first, end - 1)
        used = lane_indices(u32x8) < end - first
        if not step.is_first:
            indices = u32x8(masked_load(u64x8, step.source + first, used))
        code = _codes([references[indices[lane]] for lane in unrolled(8)], step.centers)
        masked_store(step.target + first, u64x8(code) << 32 | u64x8(indices), used)


@inline
def _centers(job: Job, begin: u32, end: u32) -> f32x8:
    centers, references, keys = empty_box(), job.references[0], job.keys[0]
    for at in range(begin, end):
        centers = max(doubled_center(references[u32(keys[at])]), centers)
    return centers


@inline
def _count(step: _Pass, begin: u32, end: u32, digits: Ptr[u32], count: u32) -> None:
    source, shift = step.source, step.shift
    fill_bytes(digits, 0, count * u32.size)
    for at in range(begin, end):
        digits[(source[at] >> shift) & (DIGITS - 1)] += 1


@inline
def _scatter(step: _Pass, begin: u32, end: u32, digits: Ptr[u32], kept: u64) -> None:
    source, target, shift = step.source, step.target, step.shift
    for at in range(begin, end):
        key = source[at]
        digit = (key >> shift) & (DIGITS - 1)
        place = digits[digit]
        target[place], digits[digit] = key & kept, place + 1


@kernel
def _bound_chunk(job: Job, index: u32) -> None:
    chunk = job.chunks[index]
    chunk.halves[0].centers = _centers(job, chunk.begin, chunk.end)


@kernel
def _encode_chunk(step: _Pass, index: u32) -> None:
    _encode(step, step.job.chunks[index].begin, step.job.chunks[index].end)


@kernel
def _count_chunk(step: _Pass, index: u32) -> None:
    chunk = step.job.chunks[index]
    _count(step, chunk.begin, chunk.end, chunk.digits, DIGITS)


@kernel
def _scatter_chunk(step: _Pass, index: u32) -> None:
    chunk = step.job.chunks[index]
    _scatter(step, chunk.begin, chunk.end, chunk.digits, -1)


@inline
def _place_digits(job: Job, chunks: u32, place: u32) -> None:
    """Turns the chunks' counts into the places where their digits start."""
    for first in range(0, DIGITS, 8):
        totals = u32x8(0)
        for index in range(chunks):
            totals += Ptr[u32x8](job.chunks[index].digits + first)[0]
        ends = running_sum(totals) + place
        starts, place = ends - totals, ends[7]
        for index in range(chunks):
            digits = Ptr[u32x8](job.chunks[index].digits + first)
            digits[0], starts = starts, starts + digits[0]


@kernel
def sort_by_code(job: Job, whole: Range, is_first: boolean) -> None:
    """Gives a range new keys and sorts them, by a stable radix sort that the team shares."""
    step, count = local(_Pass), cut_into_chunks(job, whole.begin, whole.end, DIGITS * 16)
    step.job, step.centers, step.is_first = job, whole.centers, is_first
    step.source, step.target = job.keys[0], job.keys[1]
    if not is_first:
        parallel(job.team, _bound_chunk.pointer(), job, count)
        step.centers = empty_box()
        for index in range(count):
            step.centers = max(step.centers, job.chunks[index].halves[0].centers)
    parallel(job.team, _encode_chunk.pointer(), step, count)
    for shift in range(32, 32 + _CODE_BITS, _DIGIT_BITS):
        step.source, step.target, step.shift = step.target, step.source, shift
        parallel(job.team, _count_chunk.pointer(), step, count)
        _place_digits(job, count, whole.begin)
        parallel(job.team, _scatter_chunk.pointer(), step, count)


@outlined
def _sort_roughly(job: Job, begin: u32, end: u32) -> None:
    """Gives a range new keys, of only as many bits as one pass of the sort is worth."""
    step, digits = local(_Pass), local(u32, DIGITS)
    step.job, step.centers, step.is_first = job, _centers(job, begin, end), False
    step.source, step.target = job.keys[0], job.keys[1]
    _encode(step, begin, end)
    bits = clamp(bit_length(end - begin), 4, _DIGIT_BITS)
    step.source, step.target, step.shift = step.target, step.source, 32 + _CODE_BITS - bits
    _count(step, begin, end, digits, 1 << bits)
    place = begin
    for digit in range(1 << bits):
        digits[digit], place = place, place + digits[digit]
    _scatter(step, begin, end, digits, u64(-1) << step.shift | 0xFFFFFFFF)


@inline
def _differing_bits(keys: Ptr[u64], whole: Range) -> u64:
    return (keys[whole.begin] ^ keys[whole.end - 1]) >> 32


@inline
def split_by_code(job: Job, whole: Range, halve: boolean, together: bool) -> u32:
    """Where the highest bit in which the range's codes differ turns to 1."""
    keys, first, count = job.keys[0], whole.begin, whole.end - whole.begin
    if unlikely(not _differing_bits(keys, whole)) and count > 2 and not halve:
        if together:
            sort_by_code(job, whole, False)
        else:
            _sort_roughly(job, whole.begin, whole.end)
    differing = _differing_bits(keys, whole)
    if halve or not differing:
        return first + count // 2
    bit = u64(1) << (bit_length(differing) + 31)
    while count > 1:
        half = count // 2
        first = select(keys[first + half] & bit == 0, first + half, first)
        count -= half
    if whole.end - whole.begin <= 2 * job.leaf_limit:  # two leaves will do
        return clamp(first + 1, whole.end - job.leaf_limit, whole.begin + job.leaf_limit)
    return first + 1
