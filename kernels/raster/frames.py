"""What the shaders of a draw are called with.

Eight vertices lie together as rows of eight words, so word r of a vertex is at [8 * r].
"""

from ..interface.root import Dispatch
from ..language import (
    Address,
    Ptr,
    Struct,
    array,
    f32,
    f32x8,
    f64x8,
    i32,
    i32x8,
    u8x8,
    u16,
    u32,
    u32x8,
    u64,
    u64x8,
)
from ..limits import MAX_ATTACHMENTS, MAX_DISTANCES, MAX_SAMPLES, MAX_VERTEX_WORDS
from .state import Call, Draw, Targets

POSITION, POINT_SIZE, LAYER, VIEWPORT, PRIMITIVE_ID, CLIP_DISTANCES = 0, 4, 5, 6, 7, 8
CULL_DISTANCES = CLIP_DISTANCES + MAX_DISTANCES
VARYINGS = CULL_DISTANCES + MAX_DISTANCES  # then four for each location
MAX_ROWS = MAX_VERTEX_WORDS

# A patch is the words of each of its vertices in turn. Those of the patch itself come first, as if
# it were one more, with the levels in place of the position.
OUTER_LEVELS, INNER_LEVELS = 0, 4
# A mesh is the words of each of its vertices in turn, and so are its primitives. Those have these:
INDICES, IS_CULLED = POSITION, POINT_SIZE

SECOND_SOURCE = MAX_ATTACHMENTS  # where the colour with index 1 is kept, as if it were a location
# By the count of samples: x and y of each, in sixteenths of a pixel.
SAMPLE_POSITIONS = {
    1: (8, 8),
    2: (12, 12, 4, 4),
    4: (6, 2, 14, 6, 2, 10, 10, 14),
    8: (9, 5, 7, 11, 13, 9, 5, 3, 3, 13, 1, 7, 11, 15, 15, 1),
}
EVERY_SAMPLE = 0x0101010101010101  # coverage has eight bits for each sample
# A block is two squares of pixels, side by side.
LANE_X, LANE_Y = (0, 1, 0, 1, 2, 3, 2, 3), (0, 0, 1, 1, 0, 0, 1, 1)
MAX_BLOCKS = 64
ROW_WORDS = 8 * (MAX_BLOCKS + 2)  # a word for each fragment of a list, and room for a last store
# A fragment shader's outputs are such rows: four for each colour, and then these.
DEPTH_ROW = 4 * (SECOND_SOURCE + 1)
STENCIL_ROW = DEPTH_ROW + 1
KEPT_ROW = STENCIL_ROW + 1  # a bit for each sample that it does not discard; 0 for a helper

# A triangle's flags.
IS_BACK, IS_POINT, COVERS_PIXELS, IS_CONSERVATIVE, IS_BIASED = 1, 2, 4, 8, 16
IS_MARKED = 32  # as part of a stippled or smooth line


class Invocations(Struct):
    """Up to eight of a stage that makes vertices. Each stage uses some of the fields."""

    inputs: Address
    outputs: Address
    lanes: u32  # a bit for each that runs
    patch_size: u32
    vertices: u32x8
    instances: u32x8
    primitives: u32x8
    invocations: u32x8
    coordinates: Ptr[f32x8] = array(3)
    # For a geometry shader:
    emitted: Ptr[f32x8]  # the rows of its first vertices, then of its second
    places: Ptr[u32x8]  # of each of those within its strip, and in the top byte its stream
    counts: u32x8
    strip: u32x8  # vertices since the strip began


class Meshing(Dispatch):
    """The workgroups of a task or mesh shader."""

    call: Ptr[Call]
    payload: Address
    vertices: Address
    primitives: Address
    made: Ptr[u32] = array(3)  # a task's workgroups, or how many vertices and primitives


class Line(Struct):
    """In pixels."""

    start: Ptr[f32] = array(2)
    along: Ptr[f32] = array(2)  # a unit vector; under Bresenham's rules, that of the major axis
    length: f32
    half_width: f32
    stipple: f32  # the counter at its start
    padding: f32


class Packet(Struct):
    """Eight triangles. Points, lines and clipped primitives become several."""

    next: Address
    lines: Ptr[Line]  # for each triangle that IS_MARKED
    padding: Ptr[u64] = array(2)
    bounds: Ptr[i32x8] = array(4)  # in pixels: left, top, and just past right and bottom
    # Each edge has a function that is 0 or more inside. Its steps are per subpixel.
    x_steps: Ptr[i32x8] = array(3)
    y_steps: Ptr[i32x8] = array(3)
    edges: Ptr[f64x8] = array(3)  # whole numbers: their values at the centre of pixel (0, 0)
    flags: u32x8
    slices: u32x8  # the layer, or the view
    origin: Ptr[f32x8] = array(2)  # in pixels
    # Depth, 1 / w, u / w and v / w at the origin, then their steps in x, then in y. u and v are the
    # weights of the primitive's second and third vertex, or else the point coordinates.
    planes: Ptr[f32x8] = array(12)
    depth_range: Ptr[f32x8] = array(2)
    vertices: Ptr[u64x8] = array(3)  # points and lines repeat their last
    ids: u32x8
    viewports: u32x8


class Block(Struct):
    """Eight fragments of one triangle."""

    packet: Ptr[Packet]
    lane: u16
    at_edge: u16  # whether it reaches out of the render area
    x: i32
    y: i32
    first: u32  # of its words in a row
    inside: u64  # the samples that the triangle covers
    covered: u64  # those that are being shaded
    coverage: u64  # those that have passed all tests so far
    to_row: u8x8  # the lane of each of those words
    from_row: u8x8  # the word of each lane


class Fragments(Struct):
    """Blocks of one draw, in order. Each step runs over all of them before the next."""

    outputs: Ptr[f32] = array((KEPT_ROW + 1) * ROW_WORDS)
    blocks: Ptr[Block] = array(MAX_BLOCKS)
    live: Ptr[Ptr[Block]] = array(MAX_BLOCKS)  # those that pass the early tests
    count: u32
    live_count: u32
    lane_count: u32  # of words in a row
    draw: Ptr[Draw]
    call: Ptr[Call]
    targets: Ptr[Targets]
    sample_places: Ptr[f32] = array(2 * MAX_SAMPLES)
    coarseness: Ptr[u32] = array(2)  # the logarithms of a fragment's width and height
    sample: u32
    place: Ptr[f32] = array(2)  # in the pixel, where inputs are taken
    # For queries:
    shaded: u64
    passed: u64
