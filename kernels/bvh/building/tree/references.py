"""The first step of a build: a box for each active primitive, with its ordinal in a spare lane.

These boxes guide the choice of splits. The tree's own boxes come from the refit, which keeps within
these where a triangle is split or trimmed.
"""

from ....language import (
    Address,
    any_lane,
    as_kind,
    boolean,
    clamp,
    f32x4,
    f32x8,
    inline,
    is_nan,
    kernel,
    u32,
    with_lane,
)
from ....threads.team import parallel
from ...format.boxes import box_between, doubled_center, empty_box
from ...format.layout import BOXES, INSTANCES, ORDINAL_MASK, SPHERES, TRIANGLES, is_round
from ...format.spheres import swept_box
from ..inputs import Geometry, box_corners, instance_at, triangle_vertices, vertex_indices
from ..instances import world_box
from ..job import SOLO_LIMIT, Job, Range, cut_into_chunks, geometry_number, geometry_of
from ..micromaps import trims_boxes, visible_box
from ..sphere_inputs import end_indices, sphere_at

REACH = 2.0**46  # keeps every sum of areas finite
_NORMAL = 1 << 30  # makes an ordinal a normal float, which costs no arithmetic extra


def reference_to(ordinal: u32, box: f32x8) -> f32x8:
    return as_kind(with_lane(as_kind(box, "u"), 3, ordinal | _NORMAL), "f")


def ordinal_in(reference: f32x8) -> u32:
    return as_kind(reference, "u")[3] & ORDINAL_MASK


@inline
def _primitive_box(
    job: Job, kind: int, trims: bool, geometry: Geometry, index: u32
) -> tuple[boolean, f32x8]:
    """Whether a primitive is active, and its box."""
    if kind == TRIANGLES:
        a, b, c = triangle_vertices(geometry, vertex_indices(geometry, index))
        inactive = is_nan(a[0]) | is_nan(b[0]) | is_nan(c[0])
        box = box_between(min(a, b, c), max(a, b, c))
        if trims and not inactive:
            source = job.micromaps[geometry_number(job, geometry.first + index)]
            return visible_box(source, index, (a, b, c), box)
        return not inactive, box
    if kind == BOXES:
        low, high = box_corners(geometry, index)
        return not is_nan(low[0]), box_between(min(low, high), max(low, high))
    if kind == SPHERES:
        start, end = [sphere_at(geometry, each) for each in end_indices(geometry, index)]
        return not any_lane(is_nan(start) | is_nan(end)), swept_box(start, end)
    instance, bottom = instance_at(geometry, index), job.bottom_levels[index]
    box = world_box(instance, bottom, 1)
    if not box[0] + box[4] >= 0:
        place = f32x4(instance.transform[3], instance.transform[7], instance.transform[11], 0)
        box = box_between(place, place)
    return bottom != Address(0), box


@inline
def _list_kind(job: Job, kind: int, trims: bool, begin: u32, end: u32, found: Range) -> None:
    bounds, centers = empty_box(), empty_box()
    references, filled = job.references[0], found.begin
    while begin < end:
        geometry = geometry_of(job, begin)
        first = geometry.first
        stop = min(end, first + geometry.count)
        for ordinal in range(begin, stop):
            active, box = _primitive_box(job, kind, trims, geometry, ordinal - first)
            if active:
                box = clamp(box, -REACH, REACH)
                bounds, centers = max(box, bounds), max(doubled_center(box), centers)
                references[filled] = reference_to(ordinal, box)
                if kind == INSTANCES:
                    job.slots[ordinal] = filled
                filled += 1
        begin = stop
    found.bounds, found.centers, found.end = bounds, centers, filled


@kernel
def _list_part(job: Job, begin: u32, end: u32, found: Range) -> None:
    if trims_boxes(job):
        _list_kind(job, TRIANGLES, True, begin, end, found)
        return
    if is_round(job.kind):
        _list_kind(job, SPHERES, False, begin, end, found)
    for kind in (TRIANGLES, BOXES, INSTANCES):
        if job.kind == kind:
            _list_kind(job, kind, False, begin, end, found)


@kernel
def _list_chunk(job: Job, index: u32) -> None:
    chunk = job.chunks[index]
    _list_part(job, chunk.begin, chunk.end, chunk.halves[0])


@kernel
def list_primitives(job: Job, whole: Range) -> None:
    """Fills the first reference array, and describes it in `whole`."""
    whole.begin, whole.depth, whole.side, whole.children = 0, 0, 0, 0
    if job.primitive_count <= SOLO_LIMIT:
        _list_part(job, 0, job.primitive_count, whole)
        return
    chunks = cut_into_chunks(job, 0, job.primitive_count)
    for index in range(chunks):
        job.chunks[index].halves[0].begin = job.chunks[index].begin
    parallel(job.team, _list_chunk.pointer(), job, chunks)
    whole.bounds, whole.centers, whole.end = empty_box(), empty_box(), 0
    for index in range(chunks):
        found = job.chunks[index].halves[0]
        whole.bounds = max(whole.bounds, found.bounds)
        whole.centers = max(whole.centers, found.centers)
        found.begin, whole.end = whole.end, whole.end + (found.end - found.begin)
    if whole.end < job.primitive_count:  # once more, without the gaps of inactive primitives
        parallel(job.team, _list_chunk.pointer(), job, chunks)
