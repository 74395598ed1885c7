"""Cuts long and large triangles into pieces before the tree is built (Karras and Aila 2013).

Each piece is a reference of its own, with the box of the part of the triangle that it stands for.
A leaf holds the whole triangle, but its box covers only the pieces.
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
    concatenate,
    copy_bytes,
    f32,
    f32x4,
    f32x8,
    f64,
    f64x4,
    fill_bytes,
    floor,
    i32x8,
    inline,
    kernel,
    lane_indices,
    lane_sum,
    local,
    maximum,
    round_even,
    select,
    sqrt,
    u32,
    u32x8,
    unrolled,
)
from ....threads.team import parallel
from ...format.boxes import (
    box_between,
    cross,
    doubled_center,
    empty_box,
    extent,
    half_area,
    longest,
    without_spares,
)
from ...format.layout import NO_DUPLICATE_ANY_HIT, PREFER_FAST_BUILD
from ..inputs import triangle_vertices, vertex_indices
from ..job import DIGITS, Job, Range, cut_into_chunks, geometry_of
from .references import REACH, ordinal_in, reference_to

_MAX_PIECES = 256.0  # of one triangle
_CLASS_SHIFT = 21  # leaves four classes of area for each power of two
_LEAF_CLASSES = 8  # a leaf's box has about four times the area of a triangle's
_LEAST_GAIN, _LEAST_GAIN_IN_HASTE = 0.25, 0.4  # of the area of all boxes
_PLUMP_WEIGHT = 1 / 32  # a box that its triangle fills is still in the way of smaller things
_MAX_CORNERS = 12  # rounding aside, a triangle within a box has at most nine
_ROUNDING = 2.0**-22  # from float64, outward


class _Splitting(Struct):
    job: Ptr[Job]
    unit: f32  # the area that a piece should have; a sliver in n pieces has 1 / n² in each
    least_gain: f32  # in units, for splitting to be worth its while
    counts: Ptr[u32] = array(DIGITS)  # of boxes, by the class of their area


class _Forecast(NamedTuple):
    added: f32  # references
    gain: f32  # the area that goes, in units
    least_gain: f32


class _Polygon(Struct):
    corners: Ptr[f64x4] = array(2 * _MAX_CORNERS)
    count: u32


class _Pieces(Struct):
    """Where the pieces of one triangle go."""

    ordinal: u32
    box: f32x8
    centers: f32x8
    target: Ptr[f32x8]


def _area(box: f32x8) -> f32:
    size = extent(box)
    return abs(half_area(size[0], size[1], size[2]))


def _class_areas(classes: u32x8) -> f32x8:
    """The least area in each class."""
    return as_kind(classes << _CLASS_SHIFT, "f")


@kernel
def _classify_chunk(work: _Splitting, index: u32) -> None:
    chunk, references = work.job.chunks[index], work.job.references[0]
    fill_bytes(chunk.digits, 0, DIGITS * u32.size)
    for at in range(chunk.begin, chunk.end):
        chunk.digits[as_kind(_area(references[at]), "u") >> _CLASS_SHIFT] += 1


@inline
def _forecast(work: _Splitting, unit: u32) -> _Forecast:
    """With a class as the unit, and as if all triangles were slivers."""
    added, saved, total = f32x8(0), f32x8(0), f32x8(0)
    scale = 1.0 / _class_areas(u32x8(unit))
    for first in range(0, DIGITS - 8, 8):
        counts = f32x8(i32x8(Ptr[u32x8](work.counts + first)[0]))
        areas = min(_class_areas(lane_indices(u32x8) + (first + 1)) * scale, _MAX_PIECES**2)
        pieces = maximum(floor(sqrt(areas)), 1.0)
        added += counts * (pieces - 1)
        saved, total = saved + counts * areas * (1 - 1 / pieces), total + counts * areas
    in_haste = work.job.flags & PREFER_FAST_BUILD != 0
    share = select(in_haste, f32(_LEAST_GAIN_IN_HASTE), _LEAST_GAIN)
    return _Forecast(lane_sum(added), lane_sum(saved), lane_sum(total) * share)


@inline
def _choose_unit(work: _Splitting, count: u32, limit: u32) -> boolean:
    """No piece is smaller than a usual leaf. Gives whether splitting may be worth its while."""
    usual, below = u32(0), u32(0)
    while usual < DIGITS - 2 * _LEAF_CLASSES and 3 * below < count - work.counts[0]:
        usual += 1
        below += work.counts[usual]
    low, high = usual + _LEAF_CLASSES, u32(DIGITS - 8)
    finest = _forecast(work, low)
    if not finest.gain > finest.least_gain:
        return False
    while low < high:
        middle = (low + high) // 2
        fits = _forecast(work, middle).added <= f32(limit)
        low, high = select(fits, low, middle + 1), select(fits, middle, high)
    chosen = _forecast(work, low)
    work.unit, work.least_gain = _class_areas(u32x8(low))[0], chosen.least_gain
    return chosen.gain > chosen.least_gain


@inline
def _vertices(job: Job, ordinal: u32) -> Rows:
    geometry = geometry_of(job, ordinal)
    return triangle_vertices(geometry, vertex_indices(geometry, ordinal - geometry.first))


@inline
def _piece_count(work: _Splitting, reference: f32x8) -> u32:
    area, ordinal = _area(reference), ordinal_in(reference)
    if area < 4 * work.unit or geometry_of(work.job, ordinal).flags & NO_DUPLICATE_ANY_HIT:
        return 1
    a, b, c = _vertices(work.job, ordinal)
    normal = abs(cross(b - a, c - a))
    shadows = normal[0] + normal[1] + normal[2]  # twice the triangle's, along the axes
    if not shadows > 0 or any_lane(abs(without_spares(reference)) >= REACH):
        return 1
    weight = max(area - 2 * shadows, 0.0)
    return u32(clamp(sqrt(weight / work.unit), 1.0, _MAX_PIECES))


@kernel
def _count_chunk(work: _Splitting, index: u32) -> None:
    """Leaves each reference's number of pieces in `job.order`, and how many it adds in `place`."""
    job, added, gain = work.job, u32(0), f32(0)
    for at in range(job.chunks[index].begin, job.chunks[index].end):
        job.order[at] = _piece_count(work, job.references[0][at])
        if job.order[at] > 1:
            area = min(_area(job.references[0][at]) / work.unit, _MAX_PIECES**2)
            added, gain = added + (job.order[at] - 1), gain + (area - area / f32(job.order[at]))
    job.chunks[index].place, job.chunks[index].gain = added, gain


@inline
def _box_of(polygon: _Polygon, within: f32x8) -> f32x8:
    box = empty_box()
    for index in range(polygon.count):
        corner = f32x4(polygon.corners[index])
        box = max(box_between(corner, corner), box)
    # The size covers what interpolation loses, in float64, near 0.
    size = longest(extent(within)) * _ROUNDING**2
    return min(box + (abs(box) * _ROUNDING + concatenate(size, size)), within)


@inline
def _add_corner(polygon: _Polygon, corner: f64x4, wanted: boolean) -> None:
    polygon.corners[polygon.count] = corner
    polygon.count += u32(wanted)


@inline
def _clip(whole: _Polygon, axis: u32, plane: f64, halves: Ptr[_Polygon]) -> None:
    halves[0].count, halves[1].count = 0, 0
    start = whole.corners[whole.count - 1]
    before = whole.corners[whole.count - 1][axis] - plane
    for index in range(whole.count):
        end, after = whole.corners[index], whole.corners[index][axis] - plane
        crossing = start + (end - start) * (before / (before - after))
        for side in unrolled(2):
            _add_corner(halves[side], crossing, before * after < 0)
            _add_corner(halves[side], end, after >= 0 if side else after <= 0)
        start, before = end, after


@kernel
def _cut(pieces: _Pieces, polygon: _Polygon, count: u32) -> None:
    """Writes exactly `count` references, which together cover the polygon."""
    box = _box_of(polygon, pieces.box)
    size = extent(box)
    length = longest(size)[0]
    if count > 1 and polygon.count < _MAX_CORNERS:
        # Planes lie on one grid of powers of two, so that neighbours are cut alike.
        axis = select(size[0] == length, u32(0), 2 - u32(size[1] == length))
        low, step = -box[axis], as_kind(as_kind(length * 0.7, "u") & 0x7F800000, "f")
        plane = round_even((low + length / 2) / step) * step
        halves = local(_Polygon, 2)
        _clip(polygon, axis, f64(plane), halves)
        if min(halves[0].count, halves[1].count) >= 3:
            first = u32(clamp(round_even((plane - low) / length * f32(count)), 1.0, f32(count - 1)))
            _cut(pieces, halves[0], first)
            _cut(pieces, halves[1], count - first)
            return
    pieces.centers = max(doubled_center(box), pieces.centers)
    for _ in range(count):
        pieces.target[0] = reference_to(pieces.ordinal, box)
        pieces.target = pieces.target + 1


@kernel
def _split_chunk(work: _Splitting, index: u32) -> None:
    """One piece takes its triangle's place, and the others go to the end of the array."""
    job, chunk = work.job, work.job.chunks[index]
    references, place = job.references[0], chunk.place
    pieces, triangle, made = local(_Pieces), local(_Polygon), local(f32x8, int(_MAX_PIECES))
    pieces.centers, triangle.count = empty_box(), 3
    for at in range(chunk.begin, chunk.end):
        if added := job.order[at] - 1:
            pieces.ordinal, pieces.box = ordinal_in(references[at]), without_spares(references[at])
            for corner, vertex in enumerate(_vertices(job, pieces.ordinal)):
                triangle.corners[corner] = f64x4(vertex)
            pieces.target = made
            _cut(pieces, triangle, added + 1)
            references[at] = made[added]
            copy_bytes(references + place, made, added * f32x8.size)
            place += added
    chunk.halves[0].centers = pieces.centers


@kernel
def split_triangles(job: Job, whole: Range, limit: u32) -> u32:
    """Adds up to `limit` references to `whole`, and gives their number."""
    work, chunks = local(_Splitting), cut_into_chunks(job, 0, whole.end, 4 * DIGITS)
    work.job = job
    parallel(job.team, _classify_chunk.pointer(), work, chunks)
    for first in range(0, DIGITS, 8):
        counts = u32x8(0)
        for index in range(chunks):
            counts += Ptr[u32x8](job.chunks[index].digits + first)[0]
        Ptr[u32x8](work.counts + first)[0] = counts
    if not _choose_unit(work, whole.end, limit):
        return 0
    parallel(job.team, _count_chunk.pointer(), work, chunks)
    added, gain = u32(0), f32(0)
    for index in range(chunks):
        chunk = job.chunks[index]
        gain += chunk.gain
        chunk.place, added = whole.end + added, added + chunk.place
    if added > limit or gain <= work.least_gain:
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
            box = max(job.references[0][u32(job.keys[0][index])], box)
    return select(box >= REACH, INFINITY, box)
