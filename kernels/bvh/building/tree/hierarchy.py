"""Builds a binary tree over the primitives, and finds how best to merge it into wide nodes.

The merge is the dynamic programme of Ylitie, Karras and Laine (2017). Lane i of a range's `cost`
is the least total area of the nodes below it, if it takes exactly i + 1 slots of its parent.
Lane i of its `shares` says how many of those, less one, its first half takes. Lane 0 holds the
number of slots, less one, that it fills as a node of its own.

Leaves cost the same in any such tree, and so count as 0, but for hollow ones.
"""

from ....language import (
    INFINITY,
    Ptr,
    Struct,
    bit_length,
    boolean,
    f32,
    f32x8,
    i32x8,
    inline,
    kernel,
    local,
    select,
    shuffle,
    u8x8,
    u32,
    unrolled,
    with_lane,
)
from ....threads.team import parallel
from ...format.boxes import area_of, extent
from ...format.layout import MAX_DEPTH, PREFER_FAST_BUILD, TRIANGLES, WIDTH
from ..job import SOLO_LIMIT, Job, Range, range_limit
from .binning import split_by_area, split_by_area_together
from .morton import sort_by_code, sorted_reference, sorts_by_code, split_by_code
from .references import ordinal_in

# As fractions of the whole: ranges that the team splits together, and that are one thread's to end.
_LARGE_RANGE, _SMALL_RANGE = 16, 192
_LARGE_LEAF = 1 / 8  # of the volume of the whole
_HOLLOW = 1 / 4  # of a leaf's volume, in the boxes of its triangles


class _Round(Struct):
    """The shared ranges of one depth."""

    job: Ptr[Job]
    ranges: Ptr[Range]
    large: u32


@inline
def _split(job: Job, whole: Range, halves: Ptr[Range], together: bool) -> None:
    # Halving from here on reaches single primitives within the depth limit.
    halve = whole.depth + bit_length(whole.end - whole.begin) >= MAX_DEPTH
    if job.by_code:
        middle = split_by_code(job, whole, halve, together)
    elif together:
        middle = split_by_area_together(job, whole, halves, halve)
    else:
        middle = split_by_area(job, whole, halves, halve)
    whole.middle = middle
    for side, begin, end in ((0, whole.begin, middle), (1, middle, whole.end)):
        half = halves[side]
        half.begin, half.end, half.children = begin, end, 0
        half.depth, half.side = whole.depth + 1, whole.side ^ 1


@inline
def _make_leaf(job: Job, leaf: Range) -> None:
    """Copies the leaf's ordinals out."""
    header, references = job.target, job.references[0]
    if not job.by_code:
        for index in range(leaf.begin, leaf.end):
            job.order[index] = ordinal_in(job.references[leaf.side][index])
        references[leaf.begin] = leaf.bounds  # for `pieces_box`
    elif header.active_count == header.primitive_count and not header.repeat_count:
        for index in range(leaf.begin, leaf.end):
            job.order[index] = u32(job.keys[0][index])
    else:
        for index in range(leaf.begin, leaf.end):
            job.order[index] = ordinal_in(sorted_reference(job, index))
    leaf.cost, leaf.leaves, leaf.middle = with_lane(f32x8(INFINITY), 0, 0.0), 1, 0


@inline
def _merge(job: Job, whole: Range, halves: Ptr[Range]) -> None:
    cost, shares = f32x8(INFINITY), i32x8(0)
    for share in unrolled(WIDTH - 1):
        rest = [lane - share - 1 if lane > share else WIDTH for lane in unrolled(WIDTH)]
        candidate = halves[0].cost[share] + shuffle(halves[1].cost, rest, f32x8(INFINITY))
        shares = select(candidate < cost, i32x8(share), shares)
        cost = min(candidate, cost)
    whole.leaves = min(halves[0].leaves + halves[1].leaves, WIDTH)
    if job.by_code:
        area = f32(whole.end - whole.begin)  # a surface has about equal area per triangle
    else:
        area = area_of(whole.bounds)
    whole.cost = with_lane(cost, 0, area + cost[whole.leaves - 1])
    split = job.splits[whole.middle]
    split.middles[0], split.middles[1] = halves[0].middle, halves[1].middle
    split.shares = u8x8(with_lane(shares, 0, whole.leaves - 1))


def _volume_share(job: Job, box: f32x8) -> f32:
    shares = extent(box) * job.inverse_size
    return shares[0] * shares[1] * shares[2]


@inline
def _is_hollow(job: Job, leaf: Range) -> boolean:
    """Whether its box takes much of the scene, and its triangles little of that, as walls do."""
    volume, filled = _volume_share(job, leaf.bounds), f32(0)
    if not volume > _LARGE_LEAF or leaf.end - leaf.begin == 1:
        return False
    for index in range(leaf.begin, leaf.end):
        filled += _volume_share(job, job.references[leaf.side][index])
    return filled < _HOLLOW * volume


@kernel
def _grow_hollow_leaf(job: Job, leaf: Range) -> None:
    """Every ray that starts in its box would test it. So it may take several slots, in parts."""
    if _is_hollow(job, leaf):
        halves = local(Range, 2)
        _split(job, leaf, halves, False)
        _grow_hollow_leaf(job, halves[0])
        _grow_hollow_leaf(job, halves[1])
        _merge(job, leaf, halves)
        job.references[0][leaf.begin] = leaf.bounds
    else:
        _make_leaf(job, leaf)
    cost = area_of(leaf.bounds) + _volume_share(job, leaf.bounds) * job.whole_area
    leaf.cost[0] = cost
    if not leaf.cost[leaf.leaves - 1] < cost:
        leaf.cost, leaf.leaves, leaf.middle = with_lane(f32x8(INFINITY), 0, cost), 1, 0


@kernel
def _grow(job: Job, whole: Range) -> None:
    if whole.end - whole.begin <= job.leaf_limit:
        if job.kind == TRIANGLES and not job.flags & PREFER_FAST_BUILD and _is_hollow(job, whole):
            _grow_hollow_leaf(job, whole)
        else:
            _make_leaf(job, whole)
        return
    halves = local(Range, 2)
    _split(job, whole, halves, False)
    _grow(job, halves[0])
    _grow(job, halves[1])
    _merge(job, whole, halves)


@kernel
def _grow_shared_range(job: Job, index: u32) -> None:
    whole = job.ranges[index]
    if not whole.children:
        _grow(job, whole)


@kernel
def _split_medium_range(work: _Round, index: u32) -> None:
    whole = work.ranges[index]
    if whole.children and whole.end - whole.begin <= work.large:
        _split(work.job, whole, work.job.ranges + whole.children, False)


@inline
def _share_out(job: Job, total: u32) -> u32:
    """Splits the first shared range until there are many, and gives their number."""
    work, small = local(_Round), max(total // _SMALL_RANGE, SOLO_LIMIT)
    work.job, work.large = job, max(total // _LARGE_RANGE, SOLO_LIMIT)
    first, count = u32(0), u32(1)
    while first < count:
        work.ranges, length = job.ranges + first, count - first
        for index in range(length):
            whole = work.ranges[index]
            if whole.end - whole.begin > small and count + 2 <= range_limit(total):
                whole.children, count = count, count + 2
                if whole.end - whole.begin > work.large:
                    _split(job, whole, job.ranges + whole.children, True)
        parallel(job.team, _split_medium_range.pointer(), work, length)
        first += length
    return count


@kernel
def build_hierarchy(job: Job, whole: Range) -> None:
    """Fills `job.order` and `job.splits`, and sets `whole.middle`."""
    job.by_code = boolean(sorts_by_code(job, whole.end))
    size = extent(whole.bounds)
    job.inverse_size, job.whole_area = select(size > 1e-30, 1.0 / size, 0.0), area_of(whole.bounds)
    if whole.end <= SOLO_LIMIT:
        _grow(job, whole)
        return
    if job.by_code:
        sort_by_code(job, whole, True)
    ranges = job.ranges
    ranges[0] = whole
    count = _share_out(job, whole.end)
    parallel(job.team, _grow_shared_range.pointer(), job, count)
    for back in range(count):
        parent = ranges[count - 1 - back]
        if parent.children:
            _merge(job, parent, ranges + parent.children)
    whole.middle = ranges[0].middle
