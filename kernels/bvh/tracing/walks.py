"""Where a ray, or a bundle of rays, has got to in a top level and the bottom level below it.

No pointer into it is used across calls, so a query may be moved between them.
"""

from ...language import Address, Ptr, Struct, array, f32, f32x4, f32x8, i32, u32, u32x4, u64
from ..format.layout import MAX_DEPTH, WIDTH, Header, InstanceLeaf

# Past this depth a bundle breaks up, and one ray keeps a single entry for each node on its way.
ROOMY_DEPTH = 48
# Stacks are written in whole vectors, and so need a node's worth of room above their top.
BUNDLE_STACK_SIZE = ROOMY_DEPTH + 2 * WIDTH
STACK_SIZE = BUNDLE_STACK_SIZE + 2 * MAX_DEPTH + WIDTH
BATCHES = 32
# What a ray that walks alone does next. Solids are boxes, spheres and swept spheres.
AT_NODE, AT_TRIANGLES, AT_HITS, AT_SOLIDS, AT_INSTANCE, STOPPED = range(6)


class Traits(Struct):
    """Of a structure, as rays walk it. 32 bytes."""

    header: Ptr[Header]
    packed: u32
    tag: i32  # INSIDE for a bottom level
    steps: Ptr[u32] = array(2)  # their kinds, at a node and at a leaf
    width: f32  # of a bundle: at its origins, and how it grows with distance
    spread: f32


class Level(Struct):
    """A ray as one structure sees it: distance = plane * scale + shift. 128 bytes."""

    far_scale: f32x4  # of a bundle
    near_scale: f32x4
    near_shift: f32x4
    far_shift: f32x4
    near_planes: u32x4  # by axis: where in a node they lie
    far_planes: u32x4
    traits: Traits


class Placement(Struct):
    """An instance, and what its flags and the ray's make of its triangles. 32 bytes."""

    instance: Ptr[InstanceLeaf]
    # Each is a mask of all ones or all zeros:
    keeps_opaque: u32
    makes_opaque: u32
    flips: u32
    culls: u32  # the ray flags that apply
    micromap_states: u32  # 0 if micromaps do not count, else 2 or 4
    has_solids: u32


class Passing(Struct):
    """How the line of one ray passes the triangles of a leaf."""

    weights: Ptr[f32x8] = array(3)
    depths: Ptr[f32x8] = array(3)
    lanes: u32
    ray: u32  # in a crew
    unused: Ptr[u32] = array(6)


class Found(Struct):
    """Where one ray hits the triangles of a leaf."""

    t: f32x8
    u: f32x8
    v: f32x8
    area: f32x8


class Position(Struct):
    """How far a ray has got. 32 bytes."""

    place: Address  # of the node or leaf on top of its stack, when it last looked ahead
    depth: u32
    roomy_depth: u32  # 0 once it has been deeper
    hits: u32  # the triangles of its last leaf that it has hit, and has yet to take
    owned: u32  # among spheres: those that it has yet to take
    top: Ptr[Header]


class Walk(Position):
    """One ray. What most steps need lies together."""

    t_min: f32  # these four are dealt out as one, as are the four of `shift`
    t_max: f32
    lane: u32
    flags: u32
    level: Ptr[Level]  # that the place is in
    following: Address  # outside a crew: the walk whose turn is next
    levels: Ptr[Level] = array(2)  # top, bottom
    placement: Placement
    shift: Ptr[f32] = array(3)  # for triangles: the origin, negated, along its axes
    z_scale: f32
    shear: f32x4
    axes: u32x4
    leaf: Address  # of what it has found
    step: u64  # outside a crew: the kind of its next one
    found: Found
    origin: f32x4  # for solids: in the instance
    direction: f32x4
    keys: Ptr[i32] = array(STACK_SIZE)
    links: Ptr[u32] = array(STACK_SIZE)


class Beam(Struct):
    """The rays of a bundle, along their axes, and how close beside one in the middle they run."""

    shift: Ptr[f32x8] = array(3)  # as in a walk
    shear: Ptr[f32x8] = array(2)
    z_scale: f32x8
    middle: Ptr[f32] = array(4)  # its shift in x and y, then its shear
    spread: Ptr[f32] = array(4)  # of those
    middle_depth: f32  # its shift in z
    axes: Ptr[u32] = array(3)
    unused: Ptr[u32] = array(4)


class Bundle(Struct):
    """Rays that run close beside one another."""

    levels: Ptr[Level] = array(2)
    placement: Placement
    origin: Ptr[f32x8] = array(3)  # in the instance
    direction: Ptr[f32x8] = array(3)
    slabs: Ptr[f32x8] = array(9)  # for boxes, of each axis: scale, near shift, far shift
    beam: Beam
    flags: u32
    members: u32
    inside: u32  # the members that meet the instance
    depth: u32
    keeps_candidates: u32
    unused: Ptr[u32] = array(3)
    keys: Ptr[i32] = array(BUNDLE_STACK_SIZE)
    links: Ptr[u32] = array(BUNDLE_STACK_SIZE)


class Batch(Struct):
    """One primitive, and the rays of a bundle for which it waits to be a candidate. 160 bytes."""

    t: f32x8
    u: f32x8
    v: f32x8
    lanes: u32
    detail: u32  # a bit for each lane
    kind: u32
    geometry: u32
    primitive: u32
    lane: u32  # within the leaf
    leaf: u64
    instance: u64
    unused: Ptr[u64] = array(3)
