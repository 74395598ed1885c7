"""Chooses the triangles to cut into pieces before the tree is built (Karras and Aila 2013).

Each piece is a reference of its own, with the box of the part of the triangle that it stands for.
A leaf holds the whole triangle, but its box covers only the pieces.

Cutting removes only the *waste* of a box: the area beyond what its triangle's own shadows need. A
sliver off the axes is nearly all waste, and in n pieces has 1 / n of it. A wall has none, however
large it is or however it is turned: its pieces would be met as often, and lie deeper in the tree.
"""

from typing import NamedTuple

from ....language import (
    INFINITY,
    Ptr,
    Rows,
    Struct,
    any_lane,
    array,
    as_kind,
    boolean,
    clamp,
    f32,
    f32x4,
    f32x8,
    fill_bytes,
    floor,
    i32x8,
    inline,
    kernel,
    lane_indices,
    lane_sum,
    local,
    maximum,
    select,
    sqrt,
    u32,
    u32x8,
)
from ....threads.team import parallel
from ...format.boxes import area_of, cross, doubled_center, empty_box, without_spares
from ...format.layout import NO_DUPLICATE_ANY_HIT, PREFER_FAST_BUILD
from ..inputs import triangle_vertices, vertex_indices
from ..job import DIGITS, Chunk, Job, Range, cut_into_chunks, geometry_of
from .cutting import cut_triangle
from .morton import sorted_reference
from .references import REACH, ordinal_in, reference_to

_MAX_PIECES = 256.0  # of one triangle
_CLASS_SHIFT = 21  # leaves four classes of area for each power of two
_LEAF_CLASSES = 8  # a leaf's box has about four times the area of a triangle's
_LEAST_GAIN, _LEAST_GAIN_IN_HASTE = 0.25, 0.4  # of the area of all boxes
_BLOCK = 256
_SHADOWS = 2  # a box is waste beyond so many times what the pieces of its triangle need


class _Splitting(Struct):
    job: Ptr[Job]
    unit: f32  # the waste that a piece should have; a sliver in n pieces has 1 / n² in each
    counts: Ptr[u32] = array(DIGITS)  # of boxes, by the class of their area, or of their waste


class _Picked(Struct):
    """Some triangles of a block of references."""

    vertices: Ptr[f32x4] = array(3 * _BLOCK)
    places: Ptr[u32] = array(_BLOCK)
    count: u32


class _Forecast(NamedTuple):
    added: f32  # references
    gain: f32  # the area that goes
    total: f32


def _class_areas(classes: u32x8) -> f32x8:
    """The least area in each class."""
    return as_kind(classes << _CLASS_SHIFT, "f")


def _class_of(area: f32) -> u32:
    return as_kind(area, "u") >> _CLASS_SHIFT


@inline
def _sum_classes(work: _Splitting, chunks: u32) -> None:
    for first in range(0, DIGITS, 8):
        counts = u32x8(0)
        for index in range(chunks):
            counts += Ptr[u32x8](work.job.chunks[index].digits + first)[0]
        Ptr[u32x8](work.counts + first)[0] = counts


@kernel
def _classify_areas(work: _Splitting, index: u32) -> None:
    chunk, references = work.job.chunks[index], work.job.references[0]
    fill_bytes(chunk.digits, 0, DIGITS * u32.size)
    for at in range(chunk.begin, chunk.end):
        chunk.digits[_class_of(area_of(references[at]))] += 1


@inline
def _forecast(work: _Splitting, unit: u32) -> _Forecast:
    """With a class as the unit, and as if all that is counted were waste."""
    added, saved, total = f32x8(0), f32x8(0), f32x8(0)
    least = _class_areas(u32x8(unit))
    for first in range(0, DIGITS - 8, 8):
        counts = f32x8(i32x8(Ptr[u32x8](work.counts + first)[0]))
        areas = min(_class_areas(lane_indices(u32x8) + (first + 1)) / least, _MAX_PIECES**2)
        pieces = maximum(floor(sqrt(areas)), 1.0)
        added += counts * (pieces - 1)
        saved, total = saved + counts * areas * (1 - 1 / pieces), total + counts * areas
    return _Forecast(lane_sum(added), lane_sum(saved) * least[0], lane_sum(total) * least[0])


@inline
def _finest_unit(work: _Splitting, count: u32) -> u32:
    """No piece is smaller than a usual leaf."""
    usual, below = u32(0), u32(0)
    while usual < DIGITS - 2 * _LEAF_CLASSES and 3 * below < count - work.counts[0]:
        usual += 1
        below += work.counts[usual]
    return usual + _LEAF_CLASSES


@inline
def _fitting_unit(work: _Splitting, low: u32, limit: u32) -> u32:
    high = u32(DIGITS - 8)
    while low < high:
        middle = (low + high) // 2
        fits = _forecast(work, middle).added <= f32(limit)
        low, high = select(fits, low, middle + 1), select(fits, middle, high)
    return low


@inline
def _fetch_vertices(job: Job, picked: _Picked) -> None:
    """In a loop of their own, so that the cache misses overlap."""
    for index in range(picked.count):
        ordinal = ordinal_in(job.references[0][picked.places[index]])
        geometry = geometry_of(job, ordinal)
        indices = vertex_indices(geometry, ordinal - geometry.first)
        for corner, vertex in enumerate(triangle_vertices(geometry, indices)):
            picked.vertices[3 * index + corner] = vertex


def _vertices(picked: _Picked, index: u32) -> Rows:
    return [picked.vertices[3 * index + corner] for corner in range(3)]


@inline
def _pick(picked: _Picked, at: u32, wanted: boolean) -> None:
    picked.places[picked.count] = at
    picked.count += u32(wanted)


@inline
def _waste(job: Job, reference: f32x8, vertices: Rows) -> f32:
    a, b, c = vertices
    normal = abs(cross(b - a, c - a))
    shadows = normal[0] + normal[1] + normal[2]  # twice the triangle's, along the axes
    if not shadows > 0 or any_lane(abs(without_spares(reference)) >= REACH):
        return 0.0
    if geometry_of(job, ordinal_in(reference)).flags & NO_DUPLICATE_ANY_HIT:
        return 0.0
    return max(area_of(reference) - _SHADOWS * shadows, 0.0)


@kernel
def _classify_waste(work: _Splitting, index: u32) -> None:
    """Leaves each reference's in `job.order`, and the area that counts in the chunk.

    What is left of a large box counts as one piece, since it will lie apart, near the root.
    """
    job, chunk, least, total = work.job, work.job.chunks[index], 4 * work.unit, f32(0)
    references, wastes, picked = job.references[0], Ptr[f32](job.order), local(_Picked)
    fill_bytes(chunk.digits, 0, DIGITS * u32.size)
    for first in range(chunk.begin, chunk.end, _BLOCK):
        picked.count = 0
        for at in range(first, min(first + _BLOCK, chunk.end)):
            area, wastes[at] = area_of(references[at]), 0.0
            total += min(area, least)
            _pick(picked, at, area >= least)
        _fetch_vertices(job, picked)
        for which in range(picked.count):
            at = picked.places[which]
            wastes[at] = waste = _waste(job, references[at], _vertices(picked, which))
            chunk.digits[_class_of(waste)] += 1
            total += min(waste, work.unit * _MAX_PIECES**2)
    chunk.area = total


@kernel
def _count_pieces(work: _Splitting, index: u32) -> None:
    """Leaves each reference's number in `job.order`, and how many they add in `place`."""
    order, chunk, scale, added = work.job.order, work.job.chunks[index], 1.0 / work.unit, u32(0)
    for at in range(chunk.begin, chunk.end):
        order[at] = count = u32(clamp(sqrt(Ptr[f32](order)[at] * scale), 1.0, _MAX_PIECES))
        added += count - 1
    chunk.place = added


@inline
def _split_one(job: Job, chunk: Chunk, at: u32, vertices: Rows) -> None:
    """One piece takes its triangle's place, and the others go to the end of the array."""
    references, count, boxes = job.references[0], job.order[at], local(f32x8, int(_MAX_PIECES))
    ordinal, centers = ordinal_in(references[at]), chunk.halves[0].centers
    cut_triangle(vertices, without_spares(references[at]), count, boxes)
    for piece in range(count):
        centers = max(doubled_center(boxes[piece]), centers)
        place = select(piece == 0, at, chunk.place + piece - 1)
        references[place] = reference_to(ordinal, boxes[piece])
    chunk.halves[0].centers, chunk.place = centers, chunk.place + count - 1


@kernel
def _split_chunk(work: _Splitting, index: u32) -> None:
    job, chunk, picked = work.job, work.job.chunks[index], local(_Picked)
    chunk.halves[0].centers = empty_box()
    for first in range(chunk.begin, chunk.end, _BLOCK):
        picked.count = 0
        for at in range(first, min(first + _BLOCK, chunk.end)):
            _pick(picked, at, job.order[at] > 1)
        _fetch_vertices(job, picked)
        for which in range(picked.count):
            _split_one(job, chunk, picked.places[which], _vertices(picked, which))


@inline
def _choose_unit(work: _Splitting, chunks: u32, count: u32, limit: u32) -> boolean:
    """Gives whether splitting is worth its while."""
    job, in_haste = work.job, work.job.flags & PREFER_FAST_BUILD != 0
    share = select(in_haste, f32(_LEAST_GAIN_IN_HASTE), _LEAST_GAIN)
    parallel(job.team, _classify_areas.pointer(), work, chunks)
    _sum_classes(work, chunks)
    finest = _finest_unit(work, count)
    at_best = _forecast(work, finest)
    if not at_best.gain > share * at_best.total:
        return False
    work.unit, total = _class_areas(u32x8(finest))[0], f32(0)
    parallel(job.team, _classify_waste.pointer(), work, chunks)
    _sum_classes(work, chunks)
    for index in range(chunks):
        total += job.chunks[index].area
    unit = _fitting_unit(work, finest, limit)
    work.unit = _class_areas(u32x8(unit))[0]
    return _forecast(work, unit).gain > share * total


@kernel
def split_triangles(job: Job, whole: Range, limit: u32) -> u32:
    """Adds up to `limit` references to `whole`, and gives their number."""
    work, chunks = local(_Splitting), cut_into_chunks(job, 0, whole.end, 4 * DIGITS)
    work.job = job
    if not _choose_unit(work, chunks, whole.end, limit):
        return 0
    parallel(job.team, _count_pieces.pointer(), work, chunks)
    added = u32(0)
    for index in range(chunks):
        chunk = job.chunks[index]
        chunk.place, added = whole.end + added, added + chunk.place
    if added > limit:
        return 0
    parallel(job.team, _split_chunk.pointer(), work, chunks)
    for index in range(chunks):
        whole.centers = max(whole.centers, job.chunks[index].halves[0].centers)
    whole.end += added
    return added


@inline
def pieces_box(job: Job, begin: u32, end: u32) -> f32x8:
    """The box of a leaf's references, once the hierarchy is built."""
    box = job.references[0][begin]
    if job.by_code:
        box = empty_box()
        for index in range(begin, end):
            box = max(sorted_reference(job, index), box)
    return select(box >= REACH, INFINITY, box)
