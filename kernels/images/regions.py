"""Checks and copies lists of regions, between images and to and from plain memory."""

from ..language import (
    Address,
    Ptr,
    Struct,
    array,
    boolean,
    count_bits,
    exported,
    i32,
    i64,
    inline,
    kernel,
    local,
    lowest_bit,
    select,
    set_bits,
    u32,
    u64,
    unrolled,
)
from ..threads.team import Team
from .transfer import Copy, Memory, copy_box

TO_IMAGE, FROM_IMAGE, BETWEEN_IMAGES = range(3)
NO_LEVEL, NO_ASPECT, OTHER_SIZE, OUTSIDE_IMAGE, OUTSIDE_MEMORY, NULL = range(1, 7)  # problems
_MOST_PLANES = 3
_LONGEST_SLICE = 1 << 44  # texels; more than any memory has, and too few to overflow


class LevelLayout(Struct):
    """One mip level of one plane."""

    address: Address
    blocks: Ptr[u32] = array(3)  # across, down, and the depth or the layers
    block_side: u32
    block_size: u32
    tile_shape: u32


class Layout(Struct):
    levels: Ptr[LevelLayout]  # of each plane in turn
    level_count: u32
    layers: u32
    samples: u32
    aspects: Ptr[u32] = array(_MOST_PLANES)  # that name each plane


class _Corner(Struct):
    """Where a region starts in an image."""

    aspects: u32
    level: u32
    layer: u32
    layer_count: u32
    offset: Ptr[i32] = array(3)


class _PackedRegion(Struct):
    memory_offset: u64
    spacing: Ptr[u32] = array(2)  # the texels in a row and the rows in a slice, or 0
    corner: _Corner
    extent: Ptr[u32] = array(3)


class _ImageRegion(Struct):
    source: _Corner
    target: _Corner
    extent: Ptr[u32] = array(3)


class End(Struct):
    """The source or the target of a command."""

    address: Address  # of plain memory, or of an image's Layout
    size: u64  # of plain memory
    number: u64  # by which Python names it


class Order(Struct):
    """One command. Its regions follow, and then the next order."""

    source: End
    target: End
    kind: u32
    count: u32
    stride: u32  # of the regions
    skipped: u32  # at the start of each


class Orders(Struct):
    start: Address
    size: u64
    only_checks: u32
    # What stopped the kernel, at which order's offset, and in which of its regions:
    problem: u32
    order: u64
    region: u32


@inline
def _planes_in(image: Layout, corner: _Corner) -> u32:
    return sum(
        [u32(image.aspects[at] & corner.aspects != 0) << at for at in unrolled(_MOST_PLANES)]
    )


@inline
def _level_of(image: Layout, corner: _Corner, plane: u32) -> LevelLayout:
    return image.levels[plane * image.level_count + corner.level]


@inline
def _in_blocks(level: LevelLayout, texels: u32) -> u32:
    return u32((u64(texels) + 3) >> 2) if level.block_side > 1 else texels


@kernel
def _measure(copy: Copy, image: Layout, corner: _Corner, plane: u32, extent: Ptr[u32]) -> None:
    level = _level_of(image, corner, plane)
    layers = min(corner.layer_count, image.layers - min(corner.layer, image.layers))
    copy.texel_size = level.block_size
    copy.box.extent[0], copy.box.extent[1] = [_in_blocks(level, extent[at]) for at in (0, 1)]
    copy.box.extent[2] = u32(min(u64(max(extent[2], layers)) * image.samples, 0xFFFFFFFF))


@kernel
def _place(memory: Memory, copy: Copy, image: Layout, corner: _Corner, plane: u32) -> u32:
    """Gives the problem, if there is one."""
    level, extent, samples = _level_of(image, corner, plane), copy.box.extent, i64(image.samples)
    if level.block_size != copy.texel_size:
        return OTHER_SIZE
    x, y = [i64(corner.offset[at]) >> select(level.block_side > 1, i64(2), 0) for at in (0, 1)]
    z = (i64(corner.offset[2]) + i64(corner.layer)) * samples
    for axis, (start, each) in enumerate(((x, 1), (y, 1), (z, samples))):
        if start < 0 or start + i64(extent[axis]) > i64(level.blocks[axis]) * each:
            return OUTSIDE_IMAGE
    memory.tile_shape = level.tile_shape
    if level.tile_shape:
        memory.address, memory.extent[0], memory.extent[1] = (
            level.address,
            level.blocks[0],
            level.blocks[1],
        )
        memory.corner[0], memory.corner[1], memory.corner[2] = u32(x), u32(y), u32(z)
        return 0
    memory.row_pitch = u64(level.blocks[0]) * level.block_size
    memory.slice_pitch = memory.row_pitch * level.blocks[1]
    memory.address = (
        level.address + x * level.block_size + y * memory.row_pitch + z * memory.slice_pitch
    )
    return 0


@inline
def _is_empty(copy: Copy) -> boolean:
    return not (copy.box.extent[0] and copy.box.extent[1] and copy.box.extent[2])


@inline
def _copy_packed(team: Team, order: Order, region: _PackedRegion, only_checks: u32) -> u32:
    copy, corner, is_upload = local(Copy), region.corner, order.kind == TO_IMAGE
    image = Layout.at(order.target.address if is_upload else order.source.address)
    memory = order.source if is_upload else order.target
    if corner.level >= image.level_count:
        return NO_LEVEL
    if count_bits(planes := _planes_in(image, corner)) != 1:
        return NO_ASPECT
    plane = lowest_bit(planes)
    _measure(copy, image, corner, plane, region.extent)
    if problem := _place(copy.target if is_upload else copy.source, copy, image, corner, plane):
        return problem
    if _is_empty(copy):
        return 0
    level, packed = _level_of(image, corner, plane), copy.source if is_upload else copy.target
    across, down = [
        u64(_in_blocks(level, region.spacing[at] if region.spacing[at] else region.extent[at]))
        for at in (0, 1)
    ]
    packed.address, packed.tile_shape = memory.address + region.memory_offset, 0
    if not packed.address:
        return NULL
    packed.row_pitch = across * copy.texel_size
    packed.slice_pitch = min(across * down, _LONGEST_SLICE) * copy.texel_size
    width, height, depth = [u64(copy.box.extent[at]) for at in unrolled(3)]
    size = (depth - 1) * packed.slice_pitch + ((height - 1) * across + width) * copy.texel_size
    if region.memory_offset > memory.size or size > memory.size - region.memory_offset:
        return OUTSIDE_MEMORY
    if not only_checks:
        copy_box(team, copy)
    return 0


@inline
def _copy_between(team: Team, order: Order, region: _ImageRegion, only_checks: u32) -> u32:
    copy = local(Copy)
    source, target = Layout.at(order.source.address), Layout.at(order.target.address)
    if region.source.level >= source.level_count or region.target.level >= target.level_count:
        return NO_LEVEL
    read, written = _planes_in(source, region.source), _planes_in(target, region.target)
    if not read or count_bits(read) != count_bits(written):
        return NO_ASPECT
    for plane in set_bits(read):
        _measure(copy, source, region.source, plane, region.extent)
        if problem := _place(copy.source, copy, source, region.source, plane):
            return problem
        if problem := _place(copy.target, copy, target, region.target, lowest_bit(written)):
            return problem
        if not (only_checks or _is_empty(copy)):
            copy_box(team, copy)
        written &= written - 1
    return 0


@exported
def copy_regions(team: Team, orders: Orders) -> None:
    """In order, up to the first with a problem."""
    offset = u64(0)
    while offset < orders.size:
        order = Order.at(orders.start, offset)
        for index in range(order.count):
            place = Address(order) + (Order.SIZE + u64(index) * order.stride + order.skipped)
            if order.kind == BETWEEN_IMAGES:
                problem = _copy_between(team, order, _ImageRegion.at(place), orders.only_checks)
            else:
                problem = _copy_packed(team, order, _PackedRegion.at(place), orders.only_checks)
            if problem:
                orders.problem, orders.order, orders.region = problem, offset, index
                return
        offset += Order.SIZE + u64(order.count) * order.stride
