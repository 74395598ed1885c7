"""The bytes of an acceleration structure. docs/format.md describes them in prose.

    header | nodes, breadth first | leaves, in their parents' order | geometry table
           | micromap indices | handles

All offsets count from the header, so a structure works wherever it is copied. Only the handles
are addresses: a top level's of bottom levels, and a bottom level's of opacity micromaps.
"""

from typing import Any

from ...language import Ptr, Struct, array, f32, f32x8, round_up, select, u8, u8x8, u32, u32x8, u64

Size = Any  # a Python number or a run-time value, since these formulas serve both

READABLE_VERSIONS = (1, 2, 3)  # a structure of version 1 is also one of version 2

VERSION_WITHOUT_SPHERES = 2  # such blobs keep it, so that older releases load them

MAGIC = 0x48564250  # "PBVH" in little-endian memory

TRIANGLES, BOXES, INSTANCES, SPHERES, SWEPT_SPHERES = 1, 2, 3, 5, 6  # 4 is a micromap
KIND_NAMES = {
    TRIANGLES: "triangles",
    BOXES: "boxes",
    INSTANCES: "instances",
    SPHERES: "spheres",
    SWEPT_SPHERES: "swept spheres",
}

# Build flags and geometry flags have Vulkan's values.
ALLOW_UPDATE, ALLOW_COMPACTION, PREFER_FAST_TRACE, PREFER_FAST_BUILD, LOW_MEMORY = 1, 2, 4, 8, 16
ALLOW_DISABLING_MICROMAPS = 128
OPAQUE_GEOMETRY, NO_DUPLICATE_ANY_HIT = 1, 2

# A micromap index from here up is one of Vulkan's special indices, whose state is ~index.
FIRST_SPECIAL_INDEX = 0xFFFFFFFC
NO_MICROMAP = FIRST_SPECIAL_INDEX - 1  # the index in a geometry that has none

WIDTH = 8  # children of a node, and triangles or spheres in a leaf
MAX_DEPTH = 48

# A link is a child's offset divided by 4. Offsets are multiples of 8, which frees bit 0.
LINK_UNIT = 4
LEAF = 1
EMPTY = LEAF  # the link in an unused slot

# Rows of a leaf are read in whole vectors, so reads may pass the last leaf by this much.
LEAF_SLACK = 64
HANDLE_SIZE = 8


class Header(Struct):
    """128 bytes."""

    magic: u32
    kind: u8
    packed: u8  # 1 after compaction
    depth: u8  # in nodes
    by_handle: u8  # 1 if deserialization was given handles in place of addresses
    flags: u32
    root: u32  # a link
    geometry_count: u32
    primitive_count: u32  # with the inactive ones
    active_count: u32
    node_count: u32
    leaves: u64  # offsets of the parts
    geometries: u64
    handles: u64
    size: u64
    compact_size: u64  # 0 without ALLOW_COMPACTION
    micromaps: u64  # the offset of a micromap index for each ordinal, or 0
    repeat_count: u32  # how often leaves hold a triangle that another place holds already
    dense: u8  # 1 if compaction gives, or gave, dense leaves
    unused: Ptr[u8] = array(11)
    bounds: f32x8  # as in boxes.py


class WideNode(Struct):
    """224 bytes: low x, high x, low y, high y, low z, high z of eight children."""

    children: u32x8
    planes: Ptr[f32x8] = array(6)


class PackedNode(Struct):
    """104 bytes: each plane is origin + step * byte, and each step a power of two."""

    children: u32x8
    planes: Ptr[u8x8] = array(6)
    origin: Ptr[f32] = array(3)
    step: Ptr[f32] = array(3)


class TriangleLeaf(Struct):
    """Up to eight triangles. These 8 bytes are followed by, with no gaps:

    f32 x[row], y[row], z[row]   plain: all first corners, then the second, then the third;
                                 shared: each distinct vertex once
    u16 corners[count]           three 4-bit indices into the shared vertices
    ordinals[count]              to add to the base, each 1, 2 or 4 bytes wide

    An ordinal counts the primitives of all geometries in a row.
    """

    count: u8
    row: u8
    live: u8  # a bit for each triangle that has an area
    opaque: u8
    base: u32  # the lowest ordinal, and the two fields below


ORDINAL_MASK = (1 << 29) - 1
SHARED = 1 << 29
WIDTH_SHIFT = 30  # two bits: log2 of the bytes per ordinal
MAX_SHARED_VERTICES = 16
UNSHARED = 0xFFFF  # the corners in a leaf that compaction leaves plain


class DenseLeaf(Struct):
    """16 bytes: up to eight triangles, whose vertices and ordinals lie in a DenseBlock."""

    shape: u8  # the count of triangles, and the two fields below
    first: u8  # DENSE, which no `row` reaches, plus the index of its first vertex in the block
    live: u8
    opaque: u8
    corners: Ptr[u8] = array(12)  # three 4-bit indices from `first` for each triangle


COUNT_MASK = 15
LATER_SHIFT = 4  # three bits: how many leaves lie between this one and its block
LOOSE = 128  # it has no corners, and its vertices lie as those of a plain leaf do
DENSE = 32
ORDINAL_ROW = 3


class DenseBlock(Struct):
    """Follows the dense leaves of one node. These 24 bytes are followed by four rows of bit fields,
    each padded to a byte and all to 8: x, y and z of the vertices, then the triangles' ordinals.

    A key is its row's base plus its field. An ordinal is its key, and a coordinate has the bits
    of its key, rotated left by its axis's coding.
    """

    bases: Ptr[u32] = array(4)
    widths: Ptr[u8] = array(4)  # in bits
    codings: Ptr[u8] = array(3)
    vertex_count: u8


# The codings of normalized 16-bit input: a coordinate is (key - FRACTION_BIAS) / divisor.
SIGNED_FRACTION, UNSIGNED_FRACTION, FRACTION_BIAS = 32, 33, 1 << 15
DIVISORS = {SIGNED_FRACTION: 32767.0, UNSIGNED_FRACTION: 65535.0}


class BoxLeaf(Struct):
    """32 bytes: one box of procedural geometry."""

    low: Ptr[f32] = array(3)
    ordinal: u32
    high: Ptr[f32] = array(3)
    opaque: u32


class SphereLeaf(Struct):
    """Up to eight spheres or swept spheres. These 8 bytes are followed by, with no gaps:

    f32 x[row], y[row], z[row], radius[row]   all ends, then the starts that are not joined
    u32 ordinals[count]                       rising

    A plain sphere has an end alone.
    """

    count: u8
    is_swept: u8
    # Each has a bit for each primitive:
    opaque: u8
    start_caps: u8
    end_caps: u8
    joinable: u8  # it starts at the end of the one before it
    joined: u8  # the same after compaction, and 0 before
    unused: u8


class InstanceLeaf(Struct):
    """112 bytes. Each matrix is four columns of three."""

    to_object: Ptr[f32] = array(12)
    index_and_mask: u32  # as in VkAccelerationStructureInstanceKHR
    offset_and_flags: u32
    slot: u32  # which handle is its bottom level
    ordinal: u32
    to_world: Ptr[f32] = array(12)


def is_round(kind: Size) -> Size:
    return (kind == SPHERES) | (kind == SWEPT_SPHERES)


def is_bottom_kind(kind: Size) -> Size:
    return (kind == TRIANGLES) | (kind == BOXES) | is_round(kind)


def has_wide_leaves(kind: Size) -> Size:
    """Whether a leaf holds several primitives, and compaction changes it."""
    return (kind == TRIANGLES) | is_round(kind)


def sphere_leaf_size(count: Size, row: Size) -> Size:
    return round_up(SphereLeaf.SIZE + 16 * row + 4 * count, 8)


def triangle_leaf_size(count: Size, row: Size, ordinal_size: Size) -> Size:
    return round_up(TriangleLeaf.SIZE + 12 * row + (2 + ordinal_size) * count, 8)


def geometry_table_size(count: Size) -> Size:
    """The table holds the first ordinal of each geometry, and ends the leaves' slack."""
    return round_up(4 * count + LEAF_SLACK, 8)


def max_nodes(kind: Size, primitives: Size) -> Size:
    """A node that has a node below it is full, and one with wide leaves holds over eight."""
    return select(has_wide_leaves(kind), primitives, 4 * primitives) // 7 + 1


def micromap_indices_size(primitives: Size) -> Size:
    return round_up(4 * primitives, 8)


def max_size(kind: Size, geometries: Size, primitives: Size, has_micromaps: Size = False) -> Size:
    """Room for any structure of this many geometries and primitives. A kernel passes u64 counts."""
    boxes, instances = primitives * BoxLeaf.SIZE, primitives * (InstanceLeaf.SIZE + HANDLE_SIZE)
    triangles = primitives * triangle_leaf_size(1, 3, 4)
    leaves = select(kind == TRIANGLES, triangles, select(kind == BOXES, boxes, instances))
    for round_kind, row in ((SPHERES, 1), (SWEPT_SPHERES, 2)):
        leaves = select(kind == round_kind, primitives * sphere_leaf_size(1, row), leaves)
    links = select(has_micromaps, micromap_indices_size(primitives) + geometries * HANDLE_SIZE, 0)
    nodes = max_nodes(kind, primitives) * WideNode.SIZE
    return Header.SIZE + nodes + leaves + geometry_table_size(geometries) + links


def handle_count(header: Header) -> int:
    return int(header.size - header.handles) // HANDLE_SIZE
