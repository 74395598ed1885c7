"""What becomes of a hit: whether it is culled, opaque, or the first of two equally near."""

from ...language import Address, Ptr, Value, boolean, inline, mask_bits, select, u32, u64, unlikely
from ..format.geometries import micromap_addresses, micromap_indices
from ..format.layout import (
    BOXES,
    INSTANCES,
    MAGIC,
    NO_MICROMAP,
    TRIANGLES,
    Header,
    InstanceLeaf,
    has_wide_leaves,
)
from ..format.micromaps import OPAQUE, TRANSPARENT, micromap_state
from .query import (
    ALL_LANES,
    CULL_BACK,
    CULL_FRONT,
    CULL_NOT_OPAQUE,
    CULL_OPAQUE,
    FLIP_FACING,
    FORCE_NOT_OPAQUE,
    FORCE_OPAQUE,
    INSTANCE_NOT_OPAQUE,
    INSTANCE_OPAQUE,
    INSTANCE_TWO_STATES,
    NO_FACE_CULLING,
    NO_MICROMAPS,
    SKIP_BOXES,
    SKIP_TRIANGLES,
    TRIANGLE,
    TWO_STATES,
    Hits,
)
from .walks import Placement

_CULL_FACES, _CULL_OPACITY = CULL_FRONT | CULL_BACK, CULL_OPAQUE | CULL_NOT_OPAQUE


@inline
def is_top_level(header: Header) -> boolean:
    return (header.magic == MAGIC) & (header.kind == INSTANCES)


@inline
def bottom_level(top: Header, instance: InstanceLeaf) -> Header:
    return Ptr[Ptr[Header]](Address(top) + top.handles)[instance.slot]


@inline
def is_skipped(bottom: Header, flags: u32) -> boolean:
    has_built_ins = has_wide_leaves(bottom.kind) & (flags & SKIP_TRIANGLES == 0)
    has_boxes = (bottom.kind == BOXES) & (flags & SKIP_BOXES == 0)
    return ~((bottom.magic == MAGIC) & (has_built_ins | has_boxes))


@inline
def place(placement: Placement, instance: InstanceLeaf, bottom: Header, flags: u32) -> None:
    """The ray overrules the instance, and that the geometry."""
    chosen = instance.offset_and_flags >> 24
    placement.instance, placement.has_solids = instance, u32(bottom.kind != TRIANGLES)
    placement.flips = -u32(chosen & FLIP_FACING != 0)
    placement.keeps_opaque, placement.makes_opaque = -1, 0
    if flags & (FORCE_OPAQUE | FORCE_NOT_OPAQUE) | chosen & (INSTANCE_OPAQUE | INSTANCE_NOT_OPAQUE):
        by_instance = chosen & (INSTANCE_OPAQUE | INSTANCE_NOT_OPAQUE) == INSTANCE_OPAQUE
        opaque = (flags & FORCE_NOT_OPAQUE == 0) & ((flags & FORCE_OPAQUE != 0) | by_instance)
        placement.keeps_opaque, placement.makes_opaque = 0, -u32(opaque)
    faces = select(chosen & NO_FACE_CULLING | placement.has_solids != 0, u32(0), _CULL_FACES)
    placement.culls, placement.micromap_states = flags & (_CULL_OPACITY | faces), 0
    if unlikely(bottom.micromaps) and not chosen & NO_MICROMAPS:
        has_two = flags & TWO_STATES | chosen & INSTANCE_TWO_STATES != 0
        placement.micromap_states = select(has_two, u32(2), 4)


def opacity(placement: Placement, stored: u32) -> u32:
    """Takes and gives a bit for each hit."""
    return stored & placement.keeps_opaque | placement.makes_opaque


@inline
def cull(placement: Placement, lanes: u32, opaque: u32, front: u32) -> u32:
    """The hits that the ray's flags leave."""
    if culls := placement.culls:
        for flag, culled in (
            *((CULL_OPAQUE, opaque), (CULL_NOT_OPAQUE, ~opaque)),
            *((CULL_FRONT, front), (CULL_BACK, ~front)),
        ):
            lanes &= ~(culled & -u32(culls & flag != 0))
    return lanes


@inline
def mapped_opacity(
    placement: Placement,
    bottom: Header,
    geometry: u32,
    ordinal: u32,
    u: Value,
    v: Value,
    stored: u32,
) -> tuple[u32, u32]:
    """Which hits on a triangle count at all, and which are opaque, as its micromap has it."""
    micromap, index = micromap_addresses(bottom)[geometry], micromap_indices(bottom)[ordinal]
    if index == NO_MICROMAP:
        return u32(ALL_LANES), stored
    state = micromap_state(micromap, index, u, v) & (placement.micromap_states - 1)
    as_bits = mask_bits if u.ty.count else u32
    return as_bits(state != TRANSPARENT), as_bits(state == OPAQUE)


@inline
def wins_tie(hits: Hits, instance: InstanceLeaf, geometry: u32, primitive: u32) -> u32:
    """The lanes in which this triangle counts before an equally near one, in any order."""
    earlier = (geometry < hits.geometry) | (geometry == hits.geometry) & (
        primitive < hits.primitive
    )
    earlier = (u64(instance) < hits.instance) | (u64(instance) == hits.instance) & earlier
    return mask_bits(earlier & (hits.kind == TRIANGLE))
