"""The state of a ray query for the eight lanes of a subgroup, and all that acts on it but the walk.

Each field holds one value per lane, so a shader reads and writes it as a vector.
"""

from ...language import (
    Mask8,
    Operand,
    Ptr,
    Rows,
    Struct,
    array,
    f32x8,
    inline,
    is_finite,
    lane_indices,
    select,
    u32,
    u32x8,
    u64,
    u64x8,
    unrolled,
)
from ...language.memory import Place, blend_into
from ...language.values import field_pointer
from ...limits import LANES
from .walks import BATCHES, Batch, Bundle, Walk

# Ray flags, as in SPIR-V.
FORCE_OPAQUE, FORCE_NOT_OPAQUE, FIRST_HIT, SKIP_CLOSEST_HIT = 1, 2, 4, 8
CULL_BACK, CULL_FRONT, CULL_OPAQUE, CULL_NOT_OPAQUE = 16, 32, 64, 128
SKIP_TRIANGLES, SKIP_BOXES, TWO_STATES = 256, 512, 1024

# Instance flags, as in Vulkan.
NO_FACE_CULLING, FLIP_FACING, INSTANCE_OPAQUE, INSTANCE_NOT_OPAQUE = 1, 2, 4, 8
INSTANCE_TWO_STATES, NO_MICROMAPS = 16, 32

MISSED, TRIANGLE, BOX = range(3)  # the kind of a hit
ON_SPHERE, ON_SWEPT_SPHERE = 2, 3  # the detail of one that shaders otherwise take for a TRIANGLE
# The progress of a lane. One that is QUEUED has left its bundle, but may have batches waiting.
FINISHED, FRESH, ALONE, BUNDLED, QUEUED = range(5)
ALL_LANES = 255


class Hits(Struct):
    t: f32x8
    u: f32x8
    v: f32x8
    kind: u32x8
    detail: u32x8  # 1 for the front of a triangle, or for an opaque box
    primitive: u32x8
    geometry: u32x8
    lane: u32x8  # within the leaf
    leaf: u64x8
    instance: u64x8  # the address of an InstanceLeaf, or 0


class Query(Struct):
    structure: u64x8
    flags: u32x8
    cull_mask: u32x8
    origin: Ptr[f32x8] = array(3)
    direction: Ptr[f32x8] = array(3)
    t_min: f32x8
    progress: u32x8
    committed: Hits  # `t` is also where the ray now ends
    candidate: Hits
    reach: f32x8  # where it ended when its walk last looked
    first_batch: u32  # both count on, around the ring
    batch_end: u32
    at_root: u32  # the lanes that this call has started alone
    unused: Ptr[u32] = array(5)
    bundle: Bundle
    batches: Ptr[Batch] = array(BATCHES)
    walks: Ptr[Walk] = array(LANES)


def walk_addresses(query: Query) -> u64x8:
    return u64(query.walks) + lane_indices(u64x8) * Walk.SIZE


def assign(owner: Place, field: str, value: Operand, mask: Mask8) -> None:
    """Sets a field in the lanes of `mask`."""
    blend_into(field_pointer(owner, field), value, mask)


@inline
def start_query(
    query: Query,
    mask: Mask8,
    structure: u64x8,
    flags: u32x8,
    cull_mask: u32x8,
    origin: Rows,
    t_min: f32x8,
    direction: Rows,
    t_max: f32x8,
) -> None:
    """A ray that is not a ray, or has nothing to hit, is finished at once."""
    valid = (structure != 0) & (t_min <= t_max)
    for axis in unrolled(3):
        blend_into(query.origin + axis, origin[axis], mask)
        blend_into(query.direction + axis, direction[axis], mask)
        valid = valid & is_finite(f32x8(origin[axis])) & is_finite(f32x8(direction[axis]))
    valid = valid & ((direction[0] != 0) | (direction[1] != 0) | (direction[2] != 0))
    assign(query, "structure", structure, mask)
    assign(query, "flags", flags, mask)
    assign(query, "cull_mask", cull_mask, mask)
    assign(query, "t_min", t_min, mask)
    assign(query, "progress", select(valid, u32x8(FRESH), FINISHED), mask)
    assign(query.committed, "t", t_max, mask)
    for hits in (query.committed, query.candidate):
        assign(hits, "kind", MISSED, mask)
        assign(hits, "instance", 0, mask)


@inline
def terminate(query: Query, mask: Mask8) -> None:
    assign(query, "progress", FINISHED, mask)


@inline
def commit_candidate(query: Query, mask: Mask8, t: f32x8) -> None:
    """Confirms a triangle, or generates a hit on a box, at distance `t`."""
    mask = mask & (query.candidate.kind != MISSED)
    for field in Hits.FIELDS:
        assign(query.committed, field, t if field == "t" else getattr(query.candidate, field), mask)
    terminate(query, mask & (query.flags & FIRST_HIT != 0))
