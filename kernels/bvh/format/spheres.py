"""Leaves of spheres and of swept spheres. A sphere is four floats: its center, then its radius."""

from ...language import (
    Address,
    Ptr,
    Rows,
    bits_mask,
    copy_bytes,
    count_bits,
    f32,
    f32x4,
    f32x8,
    i32x8,
    inline,
    lane_indices,
    load,
    outlined,
    permute_pair,
    running_sum,
    select,
    set_bits,
    shuffle,
    store,
    u32,
    u64,
    unrolled,
)
from .boxes import box_between
from .layout import WIDTH, Header, SphereLeaf, sphere_leaf_size
from .nodes import children_of, follow, leaf_slots

_ROUNDING = 2.0**-22  # of adding a radius to a center


@inline
def swept_box(start: f32x4, end: f32x4) -> f32x8:
    boxes = list[f32x8]()
    for sphere in (start, end):
        radius = abs(shuffle(sphere, (3, 3, 3, 3)))
        reach = radius + (radius + abs(sphere)) * _ROUNDING
        boxes.append(box_between(sphere - reach, sphere + reach))
    return max(*boxes)


def used_bits(leaf: SphereLeaf) -> u32:
    return (1 << u32(leaf.count)) - 1


def own_starts(leaf: SphereLeaf, joined: u32) -> u32:
    """A bit for each primitive whose start is stored apart from all ends."""
    return used_bits(leaf) & ~u32(joined) & -u32(leaf.is_swept)


def row_length(leaf: SphereLeaf, joined: u32) -> u32:
    return u32(leaf.count) + count_bits(own_starts(leaf, joined))


def size_if(leaf: SphereLeaf, joined: u32) -> u32:
    return sphere_leaf_size(u32(leaf.count), row_length(leaf, joined))


def sphere_rows(leaf: SphereLeaf) -> list[Ptr[f32]]:
    """Of x, y, z and the radii."""
    first, row = Ptr[f32](Address(leaf) + SphereLeaf.SIZE), row_length(leaf, leaf.joined)
    return [first + index * row for index in range(4)]


def sphere_ordinals(leaf: SphereLeaf) -> Ptr[u32]:
    return Ptr[u32](Address(leaf) + SphereLeaf.SIZE + f32x4.size * row_length(leaf, leaf.joined))


def ends_of(leaf: SphereLeaf) -> Rows:
    return [load(f32x8, row) for row in sphere_rows(leaf)]


def starts_of(leaf: SphereLeaf) -> Rows:
    """Of swept spheres."""
    own = bits_mask(~u32(leaf.joined))
    places = select(own, running_sum(i32x8(own)) + (WIDTH - 1), lane_indices(i32x8) - 1)
    return [
        permute_pair(load(f32x8, row), load(f32x8, row + u32(leaf.count)), places)
        for row in sphere_rows(leaf)
    ]


@inline
def primitive_at(leaf: SphereLeaf, lane: u32) -> tuple[f32x4, f32x4]:
    """Its start and its end, which are the same for a plain sphere."""
    own = own_starts(leaf, leaf.joined)
    shared, apart = lane - u32(leaf.is_swept), u32(leaf.count) + count_bits(own & (1 << lane) - 1)
    start, rows = select(own >> lane & 1 != 0, apart, shared), sphere_rows(leaf)
    return f32x4(*[row[start] for row in rows]), f32x4(*[row[lane] for row in rows])


@inline
def put_primitive(leaf: SphereLeaf, lane: u32, start: f32x4, end: f32x4) -> None:
    own, rows = own_starts(leaf, leaf.joined), sphere_rows(leaf)
    for index in unrolled(4):
        rows[index][lane] = end[index]
    if own >> lane & 1:
        for index in unrolled(4):
            rows[index][u32(leaf.count) + count_bits(own & (1 << lane) - 1)] = start[index]


@inline
def clear_padding(leaf: SphereLeaf) -> None:
    """Before the ordinals are written, since an even count has none."""
    store(leaf, size_if(leaf, leaf.joined) - u32.size, u32(0))


@outlined
def pack_spheres(leaf: SphereLeaf, target: SphereLeaf) -> u32:
    """Gives the size of the target."""
    copy_bytes(target, leaf, SphereLeaf.SIZE)
    target.joined = leaf.joinable
    clear_padding(target)
    for lane in range(u32(leaf.count)):
        put_primitive(target, lane, *primitive_at(leaf, lane))
        sphere_ordinals(target)[lane] = sphere_ordinals(leaf)[lane]
    return size_if(target, target.joined)


@outlined
def packed_spheres_size(header: Header, node: Address) -> u64:
    """What compaction makes of a node's leaves."""
    size = u64(0)
    for slot in set_bits(leaf_slots(node)):
        leaf = SphereLeaf.at(follow(header, children_of(node)[slot]))
        size += size_if(leaf, leaf.joinable)
    return size
