"""Splits a range in two by the surface area heuristic, with binning (Wald 2007).

Beside the three axes, it may split by size: a wall among small things would swell every node on
the way to its center.

The partition is stable and the bins are exact, so a split is the same however it is shared out.
"""

from ....language import (
    INFINITY,
    Ptr,
    Rows,
    Struct,
    Value,
    boolean,
    copy_bytes,
    f32,
    f32x4,
    f32x8,
    i32,
    i32x4,
    i32x8,
    inline,
    kernel,
    local,
    lowest_bit,
    lowest_lane,
    mask_bits,
    outlined,
    permute,
    running_sum,
    select,
    shuffle,
    transpose,
    u32,
    u32x8,
    u64,
    unlikely,
    unrolled,
)
from ....threads.team import parallel
from ...format.boxes import area_of, doubled_center, empty_box, extent, half_area, longest
from ..job import MAX_BINS, Bins, Chunk, Job, Range, cut_into_chunks

_FEW_BINS = 8
_SWOLLEN = 1.4  # times the area of their centers, at which a range may hold large references
_FEW_LIMIT = 96  # smaller ranges get few bins
_BY_SIZE = 3  # in place of an axis: part the large references from the small
_HALVING = 4  # in place of an axis: split at `position` in the array


class _Plan(Struct):
    job: Ptr[Job]
    whole: Ptr[Range]
    scale: f32x8  # from a center's distance to the low corner, to its bin
    size_scale: f32  # from its longest side to its bin, or 0 if sizes do not count
    axis: u32
    position: u32  # the first bin on the right
    middle: u32


@inline
def _begin_plan(plan: _Plan, job: Job, whole: Range, bins: int) -> None:
    size = extent(whole.centers)
    scale = select(size > 1e-30, (bins * 0.9999) / size, 0.0)
    plan.job, plan.whole, plan.scale = (
        job,
        whole,
        shuffle(scale, (0, 1, 2, 4, 0, 1, 2, 4), f32x4(0)),
    )
    plan.size_scale = 0.0
    if bins == MAX_BINS and 4 * area_of(whole.bounds) > _SWOLLEN * area_of(whole.centers):
        span = longest(extent(whole.bounds))[0]
        plan.size_scale = select(span > 1e-30, (bins * 0.9999) / span, 0.0)


def _axes(plan: _Plan) -> u32:
    return 3 + u32(plan.size_scale != 0)


@inline
def _fill_bins(plan: _Plan, begin: u32, end: u32, bins: Bins, count: int) -> None:
    for index in range(3 * count):
        bins.boxes[index] = empty_box()
    for group in unrolled(3 * count // 8):
        Ptr[u32x8](bins.counts)[group] = 0
    references = plan.job.references[plan.whole.side]
    offset, scale = plan.whole.centers[:4], plan.scale[:4]
    for index in range(begin, end):
        box = references[index]
        places = i32x4((box[4:] - box[:4] + offset) * scale)
        for axis in unrolled(3):
            place = u64(u32(places[axis])) + axis * count
            bins.boxes[place] = max(bins.boxes[place], box)
            bins.counts[place] += 1
    if count == MAX_BINS and plan.size_scale != 0:
        _fill_size_bins(plan, begin, end, bins)


@outlined
def _fill_size_bins(plan: _Plan, begin: u32, end: u32, bins: Bins) -> None:
    """Nearly all are in the first, which is why that one stays in registers."""
    boxes, counts = bins.boxes + _BY_SIZE * MAX_BINS, bins.counts + _BY_SIZE * MAX_BINS
    for index in range(MAX_BINS):
        boxes[index], counts[index] = empty_box(), 0
    references, small, others = plan.job.references[plan.whole.side], empty_box(), u32(0)
    for index in range(begin, end):
        box = references[index]
        if place := u32(i32(max(longest(extent(box))[0] * plan.size_scale, 0.0))):
            boxes[place], others = max(boxes[place], box), others + 1
            counts[place] += 1
        else:
            small = max(small, box)
    boxes[0], counts[0] = small, end - begin - others


@inline
def _areas(boxes: Rows) -> f32x8:
    x, y, z, _ = transpose([extent(box) for box in boxes])
    return half_area(x, y, z)


@inline
def _choose(plan: _Plan, bins: Bins, count: int) -> None:
    """Finds the cheapest plane. A leaf costs the same however full it is, so count in leaves."""
    whole, rounding = plan.whole, plan.job.leaf_limit - 1
    total, shift = whole.end - whole.begin, lowest_bit(rounding + 1)
    half = select(total > rounding + 1, (total // 2 + rounding) & ~rounding, total // 2)
    plan.axis, plan.position = _HALVING, whole.begin + half
    plan.middle = plan.position
    right_boxes = local(f32x8, count)
    best = f32(INFINITY)
    for axis in range(_axes(plan)):
        boxes = bins.boxes + axis * count
        box = empty_box()
        for index in reversed(unrolled(count)):
            right_boxes[index] = box
            box = max(box, boxes[index])
        box, before = empty_box(), u32(0)
        for group in range(0, count, 8):
            left_boxes: list[Value] = []
            for index in unrolled(8):
                box = max(box, boxes[group + index])
                left_boxes = [*left_boxes, box]
            left = running_sum(Ptr[u32x8](bins.counts + axis * count + group)[0]) + before
            right, before = total - left, left[7]
            cost = _areas(left_boxes) * f32x8(i32x8((left + rounding) >> shift))
            right_areas = _areas([right_boxes[group + index] for index in unrolled(8)])
            cost += right_areas * f32x8(i32x8((right + rounding) >> shift))
            cost = select((left != 0) & (right != 0), cost, INFINITY)
            cheapest = lowest_lane(cost)
            lane = lowest_bit(mask_bits(cost == cheapest) | 128)
            better = cheapest < best
            best = min(cheapest, best)
            plan.axis = select(better, axis, plan.axis)
            plan.position = select(better, group + lane + 1, plan.position)
            plan.middle = select(better, whole.begin + left[lane], plan.middle)


@kernel
def _partition(plan: _Plan, begin: u32, end: u32, halves: Ptr[Range]) -> None:
    """Moves references to the other array, from each half's `begin` on, and bounds the halves."""
    whole, job = plan.whole, plan.job
    source, target = job.references[whole.side], job.references[whole.side ^ 1]
    offset = shuffle(whole.centers, (0, 1, 2, 3, 0, 1, 2, 3))
    scale, axis, position = plan.scale, u32x8(plan.axis + 4), plan.position
    is_no_axis, plane = plan.axis >= _BY_SIZE, f32(position)
    left, right = halves[0].begin, halves[1].begin
    left_bounds, left_centers, right_bounds, right_centers = [empty_box() for _ in unrolled(4)]
    for index in range(begin, end):
        box = source[index]
        center = doubled_center(box)
        place = permute((center + offset) * scale, axis)
        if unlikely(is_no_axis):
            by_index = select(index >= position, f32(INFINITY), -1.0)
            by_size = longest(extent(box))[0] * plan.size_scale
            place = f32x8(by_index if plan.axis == _HALVING else by_size)
        goes_right = place >= plane
        side = mask_bits(goes_right) & 1
        target[select(side != 0, right, left)] = box
        left, right = left + 1 - side, right + side
        left_bounds = max(select(goes_right, -INFINITY, box), left_bounds)
        left_centers = max(select(goes_right, -INFINITY, center), left_centers)
        right_bounds = max(select(goes_right, box, -INFINITY), right_bounds)
        right_centers = max(select(goes_right, center, -INFINITY), right_centers)
    halves[0].bounds, halves[0].centers = left_bounds, left_centers
    halves[1].bounds, halves[1].centers = right_bounds, right_centers


@inline
def _plan_halving(plan: _Plan) -> None:
    middle = (plan.whole.begin + plan.whole.end) // 2
    plan.axis, plan.position, plan.middle = _HALVING, middle, middle


@kernel
def _plan_alone(plan: _Plan, job: Job, whole: Range, bins: Bins, count: int) -> None:
    _begin_plan(plan, job, whole, count)
    _fill_bins(plan, whole.begin, whole.end, bins, count)
    _choose(plan, bins, count)


@outlined
def split_by_area(job: Job, whole: Range, halves: Ptr[Range], halve: boolean) -> u32:
    """Gives where the second half starts. With `halve`, that is the middle of the array."""
    plan, bins = local(_Plan), local(Bins)
    if whole.end - whole.begin < _FEW_LIMIT:
        _plan_alone(plan, job, whole, bins, _FEW_BINS)
    else:
        _plan_alone(plan, job, whole, bins, MAX_BINS)
    if halve:
        _plan_halving(plan)
    halves[0].begin, halves[1].begin = whole.begin, plan.middle
    _partition(plan, whole.begin, whole.end, halves)
    return plan.middle


@kernel
def _bin_chunk(plan: _Plan, index: u32) -> None:
    chunk = plan.job.chunks[index]
    _fill_bins(plan, chunk.begin, chunk.end, chunk.bins, MAX_BINS)


@kernel
def _partition_chunk(plan: _Plan, index: u32) -> None:
    chunk = plan.job.chunks[index]
    _partition(plan, chunk.begin, chunk.end, chunk.halves)


@inline
def _count_left(plan: _Plan, chunk: Chunk) -> u32:
    if plan.axis == _HALVING:
        return min(max(plan.position, chunk.begin), chunk.end) - chunk.begin
    count = u32(0)
    for index in range(plan.position):
        count += chunk.bins.counts[plan.axis * MAX_BINS + index]
    return count


@kernel
def split_by_area_together(job: Job, whole: Range, halves: Ptr[Range], halve: boolean) -> u32:
    """The same split as `split_by_area`, by the whole team."""
    plan, bins, chunks = local(_Plan), local(Bins), job.chunks
    _begin_plan(plan, job, whole, MAX_BINS)
    count = cut_into_chunks(job, whole.begin, whole.end)
    parallel(job.team, _bin_chunk.pointer(), plan, count)
    copy_bytes(bins, chunks[0].bins, Bins.SIZE)
    for index in range(1, count):
        for place in range(_axes(plan) * MAX_BINS):
            bins.boxes[place] = max(bins.boxes[place], chunks[index].bins.boxes[place])
            bins.counts[place] += chunks[index].bins.counts[place]
    _choose(plan, bins, MAX_BINS)
    if halve:
        _plan_halving(plan)

    left, right = whole.begin, plan.middle
    for index in range(count):
        chunk = chunks[index]
        chunk.halves[0].begin, chunk.halves[1].begin = left, right
        lefts = _count_left(plan, chunk)
        left, right = left + lefts, right + (chunk.end - chunk.begin - lefts)
    parallel(job.team, _partition_chunk.pointer(), plan, count)
    for side in range(2):
        half = halves[side]
        half.bounds, half.centers = empty_box(), empty_box()
        for index in range(count):
            half.bounds = max(half.bounds, chunks[index].halves[side].bounds)
            half.centers = max(half.centers, chunks[index].halves[side].centers)
    return plan.middle
