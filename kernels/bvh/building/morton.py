"""The fast build: sorts primitives along a Z-order curve and splits at its cells (Lauterbach 2009).

A key is a 30-bit Morton code above the primitive's ordinal.
"""

from ...language import (
    Ptr,
    Struct,
    as_kind,
    bit_length,
    boolean,
    fill_bytes,
    i32x8,
    inline,
    kernel,
    local,
    round_up,
    select,
    transpose,
    u32,
    u32x8,
    u64,
    u64x8,
    unrolled,
)
from ...threads.team import parallel
from ..format.boxes import doubled_center, extent, longest
from ..format.layout import ORDINAL_MASK, PREFER_FAST_BUILD
from .job import SOLO_LIMIT, Job, Range, cut_into_chunks

_BITS = 10  # per axis, and per pass of the sort
_DIGITS = 1 << _BITS


class _Pass(Struct):
    job: Ptr[Job]
    whole: Ptr[Range]
    source: Ptr[u64]
    target: Ptr[u64]
    shift: u32


@inline
def sorts_by_code(job: Job, count: u32) -> boolean:
    return (job.flags & PREFER_FAST_BUILD != 0) & (count > SOLO_LIMIT)


def sorted_keys(job: Job) -> Ptr[u64]:
    return Ptr[u64](job.references[0])


def _spread(bits: u32x8) -> u32x8:
    """Puts two zeros after each of ten bits."""
    for shift, mask in ((16, 0x030000FF), (8, 0x0300F00F), (4, 0x030C30C3), (2, 0x09249249)):
        bits = (bits | (bits << shift)) & mask
    return bits


@kernel
def _encode_chunk(step: _Pass, index: u32) -> None:
    """Works in whole vectors; the arrays have room for that past their ends."""
    chunk, centers = step.job.shared.chunks[index], step.whole.centers
    size = longest(extent(centers))[0]
    scale = select(size > 1e-30, (_DIGITS * 0.9999) / size, 0.0)
    for first in range(round_up(chunk.begin, 8), round_up(chunk.end, 8), 8):
        boxes = [step.job.references[0][first + lane] for lane in unrolled(8)]
        points = transpose([doubled_center(box)[4:] for box in boxes])
        ordinals = as_kind(transpose([box[:4] for box in boxes])[3], "u") & ORDINAL_MASK
        code = u32x8(0)
        for axis in unrolled(3):
            cells = u32x8(i32x8((points[axis] + centers[axis]) * scale))
            code |= _spread(cells & (_DIGITS - 1)) << axis
        Ptr[u64x8](step.target + first)[0] = u64x8(code) << 32 | u64x8(ordinals)


@kernel
def _count_chunk(step: _Pass, index: u32) -> None:
    chunk, source, shift = step.job.shared.chunks[index], step.source, step.shift
    fill_bytes(chunk.digits, 0, _DIGITS * u32.size)
    for at in range(chunk.begin, chunk.end):
        chunk.digits[(source[at] >> shift) & (_DIGITS - 1)] += 1


@kernel
def _scatter_chunk(step: _Pass, index: u32) -> None:
    chunk, source, target = step.job.shared.chunks[index], step.source, step.target
    shift = step.shift
    for at in range(chunk.begin, chunk.end):
        key = source[at]
        digit = (key >> shift) & (_DIGITS - 1)
        place = chunk.digits[digit]
        target[place], chunk.digits[digit] = key, place + 1


@kernel
def sort_by_code(job: Job, whole: Range) -> None:
    """Replaces the references with sorted keys, by a stable radix sort."""
    step, chunks = local(_Pass), job.shared.chunks
    step.job, step.whole = job, whole
    step.source, step.target = sorted_keys(job), Ptr[u64](job.references[1])
    count = cut_into_chunks(job, 0, whole.end, _DIGITS * 16)
    parallel(job.team, _encode_chunk.pointer(), step, count)
    for shift in range(32, 32 + 3 * _BITS, _BITS):
        step.source, step.target, step.shift = step.target, step.source, shift
        parallel(job.team, _count_chunk.pointer(), step, count)
        place = u32(0)
        for digit in range(_DIGITS):
            for index in range(count):
                digits = chunks[index].digits
                digits[digit], place = place, place + digits[digit]
        parallel(job.team, _scatter_chunk.pointer(), step, count)


@inline
def split_by_code(job: Job, whole: Range, halve: boolean) -> u32:
    """Where the highest bit in which the range's codes differ turns to 1."""
    keys, first, count = sorted_keys(job), whole.begin, whole.end - whole.begin
    differing = (keys[first] ^ keys[whole.end - 1]) >> 32
    if halve or not differing:
        return first + count // 2
    bit = u64(1) << (bit_length(differing) + 31)
    while count > 1:
        half = count // 2
        first = select(keys[first + half] & bit == 0, first + half, first)
        count -= half
    return first + 1
